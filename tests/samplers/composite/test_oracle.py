"""The models that are sums of effects, against a plain statement of their joint density."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from carpy._ext.effects import Level
from carpy.families import negative_binomial, zero_inflated
from carpy.models import bym2, exchange, sepspatial

from ...support import oracle
from ...support.maps import dense
from . import statement
from .statement import FUNCTIONS, OWN_VARIANCE, blocks_of, layout, terms, trend

GRAPHS = {
    "kite": dense(4, [(0, 1), (1, 2, 2.5), (0, 2), (2, 3, 0.5)]),
    "path": dense(3, [(0, 1), (1, 2, 2.0)]),
    "pieces": dense(6, [(0, 1), (1, 2), (3, 4, 2.0)]),
    "pair and island": dense(3, [(0, 1)]),
}
PRIOR_TAU2, PRIOR_SIGMA2, PRIOR_NU2 = (3.0, 0.8), (2.5, 0.3), (4.0, 0.6)
PRIOR_ALPHA = (0.3, 0.25)
PRIOR_DELTA = np.array([-0.5, 0.2]), np.array([1.5, 0.6])
PRIOR_SIGMA, PRIOR_RHO = (1.0, 0.1), (0.4, 0.7)


class Case:
    def __init__(self, model, family, graph, *, intercept=True, n_periods=3, **options):
        self.model, self.family, self.intercept, self.options = model, family, intercept, options
        self.name = f"{model}-{family}-{graph}{'' if intercept else '-no intercept'}{options or ''}"
        self.W = GRAPHS[graph]
        self.area, self.period = layout(model, len(self.W), n_periods)
        self.terms = terms(model, family, self.W, self.area, self.period, options)
        keep = slice(0 if intercept else 1, None)
        self.beta_prior = np.array([0.4, -0.1])[keep], np.array([0.1, 0.2])[keep]

    def __str__(self):
        return self.name

    @property
    def variance_priors(self):
        priors = {term.variance: PRIOR_TAU2 for term in self.terms if self.model != "bym2"}
        priors |= {"sigma2": PRIOR_SIGMA2} if self.model == "bym" else {}
        return priors | (
            {OWN_VARIANCE[self.family]: PRIOR_NU2} if self.family in OWN_VARIANCE else {}
        )

    @property
    def rhos(self):
        if self.model == "bym2":
            return ["rho"]
        return sorted({term.rho for term in self.terms if isinstance(term.rho, str)})


OVERDISPERSED = Case("glm", "negative_binomial", "pieces")
INFLATED = Case("glm", "zip", "pieces")
BYM2 = Case("bym2", "poisson", "kite")
BYM = Case("bym", "poisson", "kite")
SEPARATE = Case("sepspatial", "poisson", "path", n_periods=2)
CASES = [
    OVERDISPERSED,
    INFLATED,
    BYM2,
    BYM,
    Case("anova", "poisson", "path"),
    SEPARATE,
]
SLOW_CASES = [
    Case("multilevel", "binomial", "kite"),
    Case("linear", "poisson", "path"),
    Case("glm", "poisson", "pieces"),
    Case("glm", "gaussian", "pieces"),
    Case("leroux", "zip", "pieces"),
    Case("leroux", "negative_binomial", "kite"),
    Case("bym", "zip", "kite"),
    Case("bym2", "binomial", "pieces"),
    Case("bym2", "zip", "kite"),
    Case("sepspatial", "negative_binomial", "path", n_periods=2),
    Case("glm", "binomial", "pieces"),
    Case("bym", "binomial", "pieces"),
    Case("bym", "poisson", "kite", intercept=False),
    Case("multilevel", "gaussian", "kite"),
    Case("multilevel", "poisson", "pieces", rho=1),
    Case("linear", "gaussian", "path", intercept=False),
    Case("linear", "binomial", "pair and island", rho_int=1, rho_slo=1),
    Case("anova", "gaussian", "path"),
    Case("anova", "binomial", "pair and island", rho_S=1, rho_T=1),
    Case("anova", "poisson", "path", n_periods=2, intercept=False),
    Case("anova", "poisson", "path", interaction=False, rho_T=0),
    Case("sepspatial", "gaussian", "path"),
    Case("sepspatial", "binomial", "pair and island", rho_S=1, rho_T=1),
    Case("sepspatial", "poisson", "path", n_periods=2, intercept=False),
]


@cache
def table(case):
    rng = np.random.default_rng(1)
    size = len(case.area)
    data = pd.DataFrame({"x": rng.normal(2, 3, size), "o": rng.uniform(0, 1.5, size), "n": 12})
    eta = data.o.to_numpy() + rng.normal(0.2, 0.7, size)
    data["y"] = statement.simulate_response(rng, case.family, eta, data.n, 0.2)
    if any(term.rho == 1 for term in case.terms):
        data["y"] = data.y.clip(1, 11)
    if case.family == "zip":
        data.loc[[0, 2, 3], "y"] = 0, 0, 4
    data.loc[1, "y"] = np.nan
    return data


@cache
def oracle_draws(case):
    data = table(case)
    x, y, offset, trials = (data[name].to_numpy() for name in "xyon")
    centre, scale = x.mean() * case.intercept, x.std(ddof=1)
    design = np.column_stack([np.ones(len(x))] * case.intercept + [(x - centre) / scale])
    bases = [oracle.zero_sum_basis(len(term.W)) for term in case.terms]
    sizes = {"b": design.shape[1], "alpha": int(case.model == "linear")}
    sizes |= {i: len(basis) for i, basis in enumerate(bases)}
    sizes |= dict.fromkeys([*case.variance_priors, *case.rhos], 1)
    sizes |= {"d": 2} if case.family == "zip" else {}
    if case.model == "bym2":
        sizes["sigma"] = 1
        share_density = statement.share_distribution(case.terms[0].W, *PRIOR_RHO)[1]
        linked = case.W.any(axis=1)
        n_free_levels = linked.sum() - np.linalg.matrix_rank(statement.laplacian(case.W)) - 1
    ends = np.cumsum(list(sizes.values()))
    slices = {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}
    mean, variance = case.beta_prior
    priors, rhos, slope = case.variance_priors, case.rhos, trend(case.period)

    def multipliers(part):
        """BYM2 is stated as its authors do, with fields of unit variance."""
        if case.model != "bym2":
            return [1.0] * len(bases)
        return [np.exp(part["sigma"]) * np.sqrt(expit(sign * part["rho"])) for sign in (1, -1)]

    def log_density(point):
        part = {name: point[:, where] for name, where in slices.items()}
        total = -0.5 * ((part["b"] - mean) ** 2 / variance).sum(axis=1)
        total -= 0.5 * ((part["alpha"] - PRIOR_ALPHA[0]) ** 2).sum(axis=1) / PRIOR_ALPHA[1]
        total += sum(oracle.log_inverse_gamma(part[name][:, 0], priors[name]) for name in priors)
        total += sum(oracle.log_uniform(part[name][:, 0]) for name in rhos)
        eta = offset + part["b"] @ design.T + part["alpha"].sum(axis=1, keepdims=True) * slope
        variances = {name: np.exp(part[name][:, 0]) for name in priors}
        if case.model == "bym2":
            sigma, share = np.exp(part["sigma"][:, 0]), expit(part["rho"][:, 0])
            total += np.log(sigma * share_density(share))
            total += sigma * np.log(PRIOR_SIGMA[1]) / PRIOR_SIGMA[0]
            # A free level is flat on the scale of the predictor, not on that of the unit field.
            total += n_free_levels * np.log(sigma * np.sqrt(share))
            variances |= dict.fromkeys(["spatial", "independent"], np.ones(len(point)))
        for i, (term, size) in enumerate(zip(case.terms, multipliers(part), strict=True)):
            field = part[i] @ bases[i]
            rho = expit(part[term.rho][:, 0]) if term.rho in rhos else term.rho
            total += oracle.log_leroux(term.W, field[:, None], rho, variances[term.variance])
            eta += size * field @ term.loadings.T
        own = variances.get(OWN_VARIANCE.get(case.family))
        if case.family == "zip":
            total -= 0.5 * ((part["d"] - PRIOR_DELTA[0]) ** 2 / PRIOR_DELTA[1]).sum(axis=1)
            own = part["d"] @ design.T - offset
        return total + statement.log_likelihood(case.family, y, eta, trials, own)

    draws = oracle.metropolis(log_density, np.zeros(ends[-1]), n_steps=max(2000, 300 * ends[-1]))
    part = {name: draws[..., where] for name, where in slices.items()}
    fields = [size * (part[i] @ bases[i]) for i, size in enumerate(multipliers(part))]
    beta = part["b"] / ([1] * case.intercept + [scale])
    beta[..., 0] -= centre * beta[..., -1]
    eta = offset + part["b"] @ design.T + part["alpha"].sum(axis=2, keepdims=True) * slope
    eta += sum(field @ term.loadings.T for field, term in zip(fields, case.terms, strict=True))
    found = {"beta": beta, "eta": eta, **blocks_of(case.terms, fields)}
    found |= {name: part[name] for name in priors} | {name: expit(part[name]) for name in rhos}
    if case.model == "bym2":
        found["sigma"] = np.exp(part["sigma"])
    if case.family == "zip":
        logit = part["d"] @ design.T - offset
        found["delta"] = part["d"] @ [[1, 0], [-centre / scale, 1 / scale]]
        structural = expit(np.where(y == 0, logit + np.exp(eta), logit))[..., ~(y > 0)]
        found["Z"] = 1.0 * (np.random.default_rng(0).uniform(size=structural.shape) < structural)
    return found | ({"alpha": part["alpha"]} if case.model == "linear" else {})


def carpy_draws(case):
    arguments = dict(case.options)
    if case.model != "glm":
        arguments["W"] = case.W
    if case.model not in ("glm", "bym2"):
        arguments["prior_tau2"] = PRIOR_TAU2
    if case.family == "zip":
        arguments["formula_omega"] = "~ offset(-o) + x"
        arguments["prior_mean_delta"], arguments["prior_var_delta"] = PRIOR_DELTA
    arguments |= {
        "bym": {"prior_sigma2": PRIOR_SIGMA2},
        "bym2": {"prior_sigma": PRIOR_SIGMA, "prior_rho": PRIOR_RHO},
        "multilevel": {"ind_area": case.area + 1},
        "linear": {"prior_mean_alpha": PRIOR_ALPHA[0], "prior_var_alpha": PRIOR_ALPHA[1]},
    }.get(case.model, {})
    fit = FUNCTIONS[case.model](
        "y ~ offset(o) + x" + ("" if case.intercept else " - 1"),
        family=case.family,
        data=table(case),
        trials="n" if case.family == "binomial" else None,
        prior_mean_beta=case.beta_prior[0],
        prior_var_beta=case.beta_prior[1],
        prior_nu2=PRIOR_NU2,
        prior_dispersion=PRIOR_NU2,
        burnin=500,
        n_sample=30_500,
        thin=3,
        seed=1,
        verbose=False,
        **arguments,
    )
    found = {name: block.stacked() for name, block in fit.blocks.items()}
    found["eta"] = found["eta"][:, : len(case.area)]
    if case.family == "zip":
        positive = table(case).y.to_numpy() > 0
        assert not found["Z"][:, positive].any()
        found["Z"] = found["Z"][:, ~positive]
    found |= {name: np.log(fit.parameter_draws(name)) for name in case.variance_priors}
    return found | {name: fit.parameter_draws(name) for name in case.rhos}


def disagreements(case):
    return oracle.disagreements(carpy_draws(case), oracle_draws(case))


@pytest.mark.parametrize(
    "case", CASES + [pytest.param(case, marks=pytest.mark.slow) for case in SLOW_CASES], ids=str
)
def test_posterior_matches_the_oracle(case):
    assert disagreements(case) == {}
    with oracle.occasional_steps_dominating():
        assert disagreements(case) == {}


def test_the_check_fails_without_the_auxiliary_level_in_the_shape(monkeypatch):
    correct = exchange.PriorAsLikelihood
    monkeypatch.setattr(
        exchange,
        "PriorAsLikelihood",
        lambda state, effect, shape, scale: correct(state, effect, shape - 0.5, scale),
    )
    with oracle.occasional_steps_dominating():
        assert "mean of sigma2[0]" in disagreements(BYM)


def test_the_check_fails_if_a_period_keeps_its_mean(monkeypatch):
    monkeypatch.setattr(sepspatial, "PeriodLevel", lambda *arguments: Level())
    assert disagreements(SEPARATE) != {}


def test_the_check_fails_without_the_gamma_functions(monkeypatch):
    correct = negative_binomial.DispersionStep
    monkeypatch.setattr(
        negative_binomial,
        "DispersionStep",
        lambda state, family, y, prior: correct(state, family, 0 * y, prior),
    )
    assert "mean of dispersion[0]" in disagreements(OVERDISPERSED)


def test_the_check_fails_without_the_zeros_in_the_update_of_delta(monkeypatch):
    correct = zero_inflated.InflationStep

    def faulty(state, family, delta, offset, observed, is_zero, root):
        return correct(state, family, delta, offset, observed, 0 * is_zero, root)

    monkeypatch.setattr(zero_inflated, "InflationStep", faulty)
    assert "mean of delta[0]" in disagreements(INFLATED)


def test_the_check_fails_without_the_correction_for_the_prior(monkeypatch):
    monkeypatch.setattr(bym2, "PriorCorrectedStep", lambda state, prior, step, effect: step)
    assert "mean of sigma[0]" in disagreements(BYM2)


def test_the_check_fails_with_a_wrong_jacobian_in_the_noncentred_move(monkeypatch):
    correct = bym2.NoncentredStep
    monkeypatch.setattr(
        bym2, "NoncentredStep", lambda state, prior, n: correct(state, prior, n + 1)
    )
    assert "mean of rho[0]" in disagreements(BYM2)
