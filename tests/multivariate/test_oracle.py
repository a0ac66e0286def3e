"""The models of several responses against a plain statement of their joint density."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space
from scipy.special import expit, softmax

from carpy import MVS
from carpy.families import multinomial
from carpy.models import covariance, multivariate
from carpy.models.effects import Autoregression
from carpy.models.multinomial import fit_multinomial_glm

from ..support import oracle
from ..support.maps import dense

GRAPHS = {
    "kite": dense(4, [(0, 1), (1, 2, 2.5), (0, 2), (2, 3, 0.5)]),
    "path": dense(3, [(0, 1), (1, 2, 2.0)]),
    "pair": dense(2, [(0, 1, 1.5)]),
    "pieces": dense(5, [(0, 1), (2, 3, 2.0)]),
    None: np.zeros((5, 5)),
}
DF, SCALES, PRIOR_NU2, TEMPORAL_SD = 5.0, np.array([0.5, 0.8, 0.3]), (4.0, 0.6), 0.6
TRIALS = 12


@dataclass(frozen=True)
class Case:
    family: str
    graph: str | None
    order: int = 0
    rho: float | None = None
    rho_T: tuple | None = None
    n_fields: int = 2
    intercept: bool = True

    @property
    def n_periods(self):
        return (1, 3, 4)[self.order]

    @property
    def names(self):
        return list("abcd"[: self.n_fields + (self.family == "multinomial")])

    @property
    def beta_prior(self):
        keep = slice(0 if self.intercept else 1, None)
        return np.array([0.4, -0.1])[keep], np.array([0.1, 0.2])[keep]


CASES = [
    Case("poisson", "kite"),
    Case("multinomial", None),
]
SLOW_CASES = [
    Case("multinomial", "path"),
    Case("gaussian", "pair", order=1),
    Case("gaussian", "kite"),
    Case("binomial", "path", n_fields=3),
    Case("poisson", "pieces", rho=1),
    Case("poisson", "pair", order=2),
    Case("binomial", "pair", order=1, rho=1, rho_T=(1.2,)),
    Case("multinomial", "path", rho=0.5, intercept=False),
]


@cache
def table(case):
    rng = np.random.default_rng(2)
    size = len(GRAPHS[case.graph]) * case.n_periods
    data = pd.DataFrame({"x": rng.normal(2, 3, size), "n": TRIALS})
    offset = rng.uniform(0, 1.2, (size, case.n_fields))
    eta = offset + rng.normal(0.2, 0.7, (size, 1)) + rng.normal(0, 0.3, offset.shape)
    if case.family == "multinomial":
        y = rng.multinomial(TRIALS, softmax(np.c_[np.zeros(size), eta], axis=1)).astype(float)
        y[0, 1] = y[1, 0] = y[1, 2] = np.nan
        y[3:4] = np.nan
    else:
        y = oracle.simulate_response(rng, case.family, eta, TRIALS, 0.2)
        y = y.clip(1, 11) if case.rho == 1 and case.family != "gaussian" else y
        y[1, 0] = np.nan
    data[case.names] = y
    data[[f"o{j}" for j in range(case.n_fields)]] = offset
    return data


def log_multinomial(y, eta):
    """The missing categories of a row are pooled into one."""
    odds = [np.ones(eta.shape[:2]), *np.exp(eta.transpose(2, 0, 1))]
    p, missing = np.array(odds) / sum(odds), np.isnan(y.T)[:, None]
    pooled = (p * missing).sum(axis=0) + ~missing.any(axis=0)
    counted = (np.nan_to_num(y.T)[:, None] * np.log(p)).sum(axis=0)
    return (counted + (TRIALS - np.nansum(y, axis=1)) * np.log(pooled)).sum(axis=1)


def log_huang_wand(root, log_a):
    """The density of (log a, and the Cholesky factor of Sigma with its diagonal logged)."""
    count = root.shape[1]
    log_diagonal = np.log(np.diagonal(root, axis1=1, axis2=2))
    rows = []  # of the inverse, by forward substitution
    for i, unit in enumerate(np.eye(count)):
        known = sum(root[:, i, k, None] * rows[k] for k in range(i))
        rows.append((unit - known) / root[:, i, i, None])
    inverse_diagonal = sum(row**2 for row in rows)
    df = DF + count - 1
    wishart = -0.5 * df * log_a - (df + count + 1) * log_diagonal
    wishart -= DF * np.exp(-log_a) * inverse_diagonal
    jacobian = (count + 1 - np.arange(count)) * log_diagonal
    mixing = oracle.log_inverse_gamma(log_a, (0.5, SCALES[:count] ** -2.0))
    return (wishart + jacobian + mixing).sum(axis=1)


def quantities(beta, phi, sigma, rho, nu2):
    scales = np.sqrt(np.diagonal(sigma, axis1=-2, axis2=-1))
    i, j = np.triu_indices(scales.shape[-1], 1)
    found = {
        "beta": beta,
        "phi": np.arcsinh(phi),
        "root of SD": np.sqrt(scales),
        "correlation": sigma[..., i, j] / (scales[..., i] * scales[..., j]),
        "rho": rho,
        "log nu2": np.log(nu2),
    }
    return {name: values for name, values in found.items() if values.shape[-1]}


@cache
def oracle_draws(case):
    W, data, order, count = GRAPHS[case.graph], table(case), case.order, case.n_fields
    x, y = data.x.to_numpy(), data[case.names].to_numpy()
    offset = data[[f"o{j}" for j in range(count)]].to_numpy()
    centre = x.mean() if case.intercept else 0.0
    design = np.column_stack([np.ones(len(x))] * case.intercept + [(x - centre) / x.std(ddof=1)])
    basis = oracle.zero_sum_basis(len(data))
    levels = np.zeros((len(data), len(data)))  # projects on the directions that have no prior
    if case.rho == 1:
        structure = np.diag(W.sum(axis=1) + (W.sum(axis=1) == 0)) - W
        restricted = basis @ np.kron(np.eye(case.n_periods), structure) @ basis.T
        flat = basis.T @ null_space(restricted, rcond=1e-10)
        levels = flat @ flat.T
    spatial = case.graph is not None
    sizes = [
        count * design.shape[1],
        spatial * count * len(basis),
        spatial * count * (count + 1) // 2,
        spatial * count,
        spatial * (case.rho is None),
        order * (case.rho_T is None),
        count * (case.family == "gaussian"),
    ]
    mean, variance = case.beta_prior

    def fields(free, triangle):
        """Phi is the Cholesky factor of Sigma times independent fields, plus free levels."""
        root = np.zeros((len(free), count, count))
        root[:, *np.tril_indices(count)] = triangle
        root[:, range(count), range(count)] = np.exp(root[:, range(count), range(count)])
        white = (free.reshape(-1, len(basis)) @ basis).reshape(len(free), count, -1)
        unscaled = (white.reshape(-1, len(data)) @ levels).reshape(white.shape)
        return root, white, (root @ (white - unscaled) + unscaled).transpose(0, 2, 1)

    def log_density(point):
        b, free, triangle, log_a, logit, temporal, log_nu2 = np.split(
            point, np.cumsum(sizes)[:-1], -1
        )
        b = b.reshape(len(b), count, -1)
        total = -0.5 * ((b - mean) ** 2 / variance).sum(axis=(1, 2))
        regression = b.reshape(-1, design.shape[1]) @ design.T
        eta = offset + regression.reshape(len(b), count, -1).transpose(0, 2, 1)
        if spatial:
            root, white, phi = fields(free, triangle)
            eta += phi
            total += log_huang_wand(root, log_a) + oracle.log_uniform(logit).sum(axis=1)
            total -= 0.5 * (temporal**2).sum(axis=1) / TEMPORAL_SD**2
            temporal = temporal if case.rho_T is None else np.array([case.rho_T])
            layers = white.reshape(len(white), count, case.n_periods, -1)
            innovations = layers.copy()
            for lag in range(1, order + 1):
                earlier = layers[:, :, order - lag : -lag]
                innovations[:, :, order:] -= temporal[:, lag - 1, None, None, None] * earlier
            rho = expit(logit[:, 0]) if case.rho is None else case.rho
            total += oracle.log_leroux(W, innovations.reshape(len(b), -1, len(W)), rho, 1.0)
        if case.family == "multinomial":
            return total + log_multinomial(y, eta)
        total += oracle.log_inverse_gamma(log_nu2, PRIOR_NU2).sum(axis=1)
        for j in range(count):
            nu2 = np.exp(log_nu2[:, j : j + 1].sum(axis=1))
            total += oracle.log_likelihood(case.family, y[:, j], eta[..., j], data.n.values, nu2)
        return total

    n_steps = 150 * sum(sizes)
    draws = oracle.metropolis(log_density, np.zeros(sum(sizes)), n_chains=128, n_steps=n_steps)
    flat = draws.reshape(-1, draws.shape[2])
    b, free, triangle, _, logit, temporal, log_nu2 = np.split(flat, np.cumsum(sizes)[:-1], -1)
    beta = b.reshape(len(b), count, -1) / ([1] * case.intercept + [x.std(ddof=1)])
    beta[..., 0] -= centre * beta[..., -1]
    found = {"beta": beta}
    if spatial:
        root, _, phi = fields(free, triangle)
        sigma = root @ root.transpose(0, 2, 1)
        found = quantities(beta, phi, sigma, np.c_[expit(logit), temporal], np.exp(log_nu2))
    return {name: values.reshape(*draws.shape[:2], -1) for name, values in found.items()}


def carpy_draws(case):
    count = case.n_fields
    offsets = ", ".join(f"o{j}" for j in range(count))
    formula = f"cbind({', '.join(case.names)}) ~ offset(cbind({offsets})) + x"
    formula += "" if case.intercept else " - 1"
    common = {
        "family": case.family,
        "data": table(case),
        "trials": "n" if "nomial" in case.family else None,
        "prior_mean_beta": case.beta_prior[0],
        "prior_var_beta": case.beta_prior[1],
        "prior_nu2": PRIOR_NU2,
        "burnin": 500,
        "n_sample": 40_500,
        "thin": 5,
        "seed": 1,
        "verbose": False,
    }
    W, scales = GRAPHS[case.graph], SCALES[:count]
    if case.graph is None:
        return {"beta": fit_multinomial_glm(formula, common).samples["beta"]}
    if case.order:
        # Under the flat prior, data this few leave rho.T with tails too heavy to compare.
        fit = multivariate.fit_multivariate(
            multivariate.prepare(formula, common, W, temporal=True),
            case.rho,
            Autoregression(case.order, case.rho_T, TEMPORAL_SD**-2),
            covariance.CovariancePrior(DF, scales),
        )
    else:
        fit = MVS.CARleroux(
            formula, W=W, rho=case.rho, prior_Sigma_df=DF, prior_Sigma_scale=scales, **common
        )
    draws = fit.samples
    sigma, nu2 = draws["Sigma"].reshape(-1, count, count), draws.get("nu2", np.empty((0, 0)))
    return quantities(draws["beta"], draws["phi"], sigma, draws["rho"], nu2)


@pytest.mark.parametrize(
    "case", CASES + [pytest.param(case, marks=pytest.mark.slow) for case in SLOW_CASES], ids=str
)
def test_posterior_matches_the_oracle(case):
    assert oracle.disagreements(carpy_draws(case), oracle_draws(case)) == {}
    with oracle.occasional_steps_dominating():
        assert oracle.disagreements(carpy_draws(case), oracle_draws(case)) == {}


def test_the_check_fails_with_the_wrong_power_of_the_determinant(monkeypatch):
    original = covariance.Covariance
    monkeypatch.setattr(
        covariance, "Covariance", lambda *given: original(*given[:-1], given[-1] + 0.5)
    )
    problems = oracle.disagreements(carpy_draws(CASES[0]), oracle_draws(CASES[0]))
    assert any("SD" in problem for problem in problems)


def test_the_check_fails_if_unallocated_trials_are_never_redrawn(monkeypatch):
    original = multinomial.RowStep
    monkeypatch.setattr(
        multinomial,
        "RowStep",
        lambda state, family, totals, rest, missing: original(
            state, family, totals, 0 * rest, missing
        ),
    )
    assert oracle.disagreements(carpy_draws(CASES[1]), oracle_draws(CASES[1])) != {}
