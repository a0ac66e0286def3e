"""ST.CARclustrends against its joint density with the labels summed out, and by calibration."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, gammaln, softmax

import carpy
from carpy.models import trend_pilots
from carpy.models.clustrends import CARclustrends

from ..support import calibration, oracle
from ..support.maps import dense, grid

W = dense(5, [(0, 1), (1, 2, 2.5), (0, 2), (2, 3, 0.5)])  # area 4 is an island, with no data
T = np.arange(1.0, 5.0)
PRIOR_TAU2, PRIOR_NU2, BETA_VARIANCE, TRIALS = (3.0, 0.8), (4.0, 0.6), 0.1, 20
TURN, SPLINE = np.maximum(T - 2, 0), (np.maximum(T - 2.5, 0) / 1.5) ** 3
SHAPES = {  # the basis and the signs, for changepoint 2 and one knot
    "LD": ([T], [-1]),
    "LI": ([T], [1]),
    "CP": ([T, TURN], [1, -1]),
    "CT": ([T, TURN], [-1, 1]),
    "MD": ([T / 4, SPLINE], [-1, -1]),
    "MI": ([T / 4, SPLINE], [1, 1]),
}


@dataclass(frozen=True)
class Case:
    family: str
    trends: tuple

    @property
    def signs(self):
        return np.concatenate([SHAPES[name][1] for name in self.trends])

    @property
    def concentration(self):
        return np.linspace(1, 2, len(self.trends) + 1)

    @property
    def priors(self):
        return {
            "prior_mean_gamma": 0.1 * self.signs,
            "prior_var_gamma": np.full(len(self.signs), 0.09),
            "prior_lambda": self.concentration,
            "prior_tau2": PRIOR_TAU2,
            "prior_nu2": PRIOR_NU2,
            "prior_dispersion": PRIOR_NU2,  # the dispersion goes by the name of nu2 here
            "prior_var_beta": [BETA_VARIANCE] * 2,
        }

    def curves(self, gamma):
        """(draws, trends, periods)"""
        found, first = [np.zeros((len(gamma), len(T)))], 0
        for name in self.trends:
            basis = np.array(SHAPES[name][0])
            found.append(gamma[:, first : first + len(basis)] @ basis)
            first += len(basis)
        return np.stack(found, axis=1)

    def fit(self, data, graph, **run):
        return CARclustrends(
            "y ~ offset(o) + x",
            family=self.family,
            data=data,
            W=graph,
            trials=np.full(len(data["y"]), TRIALS) if self.family == "binomial" else None,
            trends=["Constant", *self.trends],
            changepoint=2,
            knots=1,
            verbose=False,
            **self.priors,
            **run,
        )


CASES = [Case("poisson", ("LD", "CP"))]
SLOW_CASES = [
    Case("binomial", ("CT", "MI")),
    Case("gaussian", ("LI", "MD")),
    Case("negative_binomial", ("LI",)),
]


@cache
def table(case):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"x": rng.integers(2, size=20), "o": rng.uniform(0.5, 1.5, 20)})
    eta = data.o.to_numpy() + np.outer(T, [0.2, -0.3, 0, 0.1, 0]).ravel()
    data["y"] = oracle.simulate_response(
        rng, case.family.replace("negative_binomial", "poisson"), eta, TRIALS, 0.2
    )
    data.loc[[1, 4, 9, 14, 19], "y"] = np.nan
    return data


@cache
def oracle_draws(case):
    data, basis = table(case), oracle.zero_sum_basis(len(W))
    x, y, offset = (data[name].to_numpy().reshape(len(T), -1) for name in ("x", "y", "o"))
    seen, y = ~np.isnan(y), np.nan_to_num(y)
    sizes = [
        2,
        len(basis),
        len(case.signs),
        len(case.trends),
        1,
        1,
        case.family in ("gaussian", "negative_binomial"),
    ]

    def unpack(point):
        beta, free, root, logits, log_tau2, logit, log_nu2 = np.split(
            point, np.cumsum(sizes)[:-1], -1
        )
        shares = softmax(np.c_[np.zeros(len(point)), logits], axis=1)
        # Folding at zero gives each coefficient its sign.
        return beta, free @ basis, case.signs * abs(root), shares, log_tau2, logit, log_nu2

    def odds(beta, phi, gamma, shares, log_nu2):
        """(draws, trends, areas): each share times the likelihood of the area's data."""
        eta = offset + beta[:, :1, None] + beta[:, 1:, None] * x + phi[:, None]
        eta = eta[:, None] + case.curves(gamma)[..., None]
        if case.family == "poisson":
            terms = y * eta - np.exp(eta)
        elif case.family == "binomial":
            terms = y * eta - TRIALS * np.log1p(np.exp(eta))
        elif case.family == "negative_binomial":
            size = np.exp(-log_nu2)[..., None, None]
            terms = gammaln(y + size) - gammaln(size) + size * np.log(size)
            terms = terms + y * eta - (y + size) * np.log(size + np.exp(eta))
        else:
            log_nu2 = log_nu2[..., None, None]
            terms = -0.5 * ((y - eta) ** 2 * np.exp(-log_nu2) + log_nu2)
        return shares[..., None] * np.exp(np.einsum("dctk,tk->dck", terms, 1.0 * seen))

    def log_density(point):
        beta, phi, gamma, shares, log_tau2, logit, log_nu2 = unpack(point)
        total = -0.5 * (beta**2).sum(axis=1) / BETA_VARIANCE + np.log(shares) @ case.concentration
        total -= 0.5 * ((gamma - 0.1 * case.signs) ** 2).sum(axis=1) / 0.09
        total += oracle.log_inverse_gamma(log_tau2[:, 0], PRIOR_TAU2)
        total += oracle.log_inverse_gamma(log_nu2, PRIOR_NU2).sum(axis=1)
        total += oracle.log_uniform(logit[:, 0])
        rho = 0.99 * expit(logit[:, 0])
        total += oracle.log_leroux(W, phi[:, None], rho, np.exp(log_tau2[:, 0]))
        return total + np.log(odds(beta, phi, gamma, shares, log_nu2).sum(axis=1)).sum(axis=1)

    draws = oracle.metropolis(log_density, np.zeros(sum(sizes)), n_chains=128, n_steps=3000)
    beta, phi, gamma, shares, log_tau2, logit, log_nu2 = unpack(draws.reshape(-1, sum(sizes)))
    cumulative = odds(beta, phi, gamma, shares, log_nu2)[..., :4].cumsum(axis=1)
    uniform = np.random.default_rng(0).uniform(size=(len(beta), 1, 4))
    labels = (cumulative < uniform * cumulative[:, -1:]).sum(axis=1)
    w = np.eye(shares.shape[1])[labels]
    found = quantities(beta, phi, gamma, shares, log_tau2, 0.99 * expit(logit), log_nu2, w)
    return {name: values.reshape(*draws.shape[:2], -1) for name, values in found.items()}


def quantities(beta, phi, gamma, shares, log_tau2, rho, log_nu2, w):
    found = {"beta": beta, "phi": phi, "gamma": gamma, "lambda": shares, "log tau2": log_tau2}
    found |= {"rho": rho, "log nu2": log_nu2, "w": w, "phi by trend": w * phi[:, :4, None]}
    return {name: values for name, values in found.items() if values.shape[-1]}


def carpy_draws(case):
    draws = case.fit(table(case), W, burnin=500, n_sample=60_500, thin=5, seed=1).samples
    w = draws["w"].reshape(len(draws["w"]), len(W), -1)[:, :4]
    log_tau2 = np.log(draws["tau2"])
    log_nu2 = np.log(draws.get("nu2", draws.get("dispersion", np.empty((0, 0)))))
    given = [draws[name] for name in ("beta", "phi", "gamma", "lambda")]
    return quantities(*given, log_tau2, draws["rho"], log_nu2, w)


@pytest.mark.parametrize(
    "case", CASES + [pytest.param(case, marks=pytest.mark.slow) for case in SLOW_CASES], ids=str
)
def test_posterior_matches_the_oracle(case):
    assert oracle.disagreements(carpy_draws(case), oracle_draws(case)) == {}
    with oracle.occasional_steps_dominating():
        assert oracle.disagreements(carpy_draws(case), oracle_draws(case)) == {}


@pytest.mark.slow
def test_the_check_fails_if_the_jump_misstates_its_proposal(monkeypatch):
    def give_to(proposal, step):
        # With weights that add up to 50, only the first component is ever drawn.
        step.propose_from(
            50 * proposal.weights / proposal.weights[0], proposal.means, proposal.factors, 8.0
        )

    monkeypatch.setattr(trend_pilots.JumpProposal, "give_to", give_to)
    assert oracle.disagreements(carpy_draws(CASES[0]), oracle_draws(CASES[0])) != {}


def replicate(case, adjacency, graph, rng):
    def propose(rng, n):
        rho, tau2 = rng.uniform(0, 0.99, n), PRIOR_TAU2[1] / rng.gamma(PRIOR_TAU2[0], size=n)
        return {"rho": rho, "tau2": tau2}, calibration.leroux_covariances(adjacency, rho, tau2)

    n_areas = len(adjacency)
    truth, phi = calibration.restricted_prior_draw(rng, propose, np.ones(n_areas))
    sizes = rng.normal(0.1, 0.3, (len(case.signs), 40))
    gamma = case.signs * np.array([row[row > 0][0] for row in sizes])
    shares, beta = rng.dirichlet(case.concentration), rng.normal(0, np.sqrt(BETA_VARIANCE), 2)
    labels = rng.choice(len(shares), n_areas, p=shares)
    x = np.arange(len(T) * n_areas) % 2
    eta = 2 + beta[0] + beta[1] * x + np.ravel(phi + case.curves(gamma[None])[0, labels].T)
    y = oracle.simulate_response(rng, case.family, eta)
    y[2] = np.nan
    data = {"y": y, "x": x, "o": np.full(len(y), 2.0)}
    run = {"burnin": 100, "n_sample": 700, "thin": 6, "seed": int(rng.integers(2**32))}
    fit = case.fit(data, graph, **run)
    truth |= {"beta": beta, "gamma": gamma, "lambda": shares, "phi": phi[:2]}
    truth["w"] = np.eye(len(shares))[labels[0]]
    pairs = {
        f"{name}[{j}]": (value, fit.samples[name][:, j])
        for name, values in truth.items()
        for j, value in enumerate(np.atleast_1d(values))
    }
    fits = oracle.log_likelihood(case.family, y, np.vstack([eta, np.log(fit.samples["fitted"])]))
    return pairs | {"log likelihood": (fits[0], fits[1:])}


@pytest.mark.slow
def test_calibration(monkeypatch):
    monkeypatch.setattr(trend_pilots, "WARM_UP", 30)
    monkeypatch.setattr(trend_pilots, "STAGE_LENGTH", 100)
    monkeypatch.setattr(trend_pilots, "EXTRA_PILOTS", 0)
    adjacency = grid(3, 3).toarray()
    one = partial(replicate, CASES[0], adjacency, carpy.Graph(adjacency))
    assert calibration.miscalibrations(one, 150) == {}
