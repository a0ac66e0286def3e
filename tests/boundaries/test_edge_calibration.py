"""Simulation-based calibration of the models that estimate edge weights, from the tilted prior."""

from functools import partial

import numpy as np
import pytest
from scipy.special import expit

import carpy
from carpy.graph.estimate import with_edges
from carpy.models.adaptive import CARadaptive
from carpy.models.boundary import CARboundary
from carpy.models.dissimilarity import CARdissimilarity

from ..support import calibration, oracle
from ..support.maps import grid

GRAPH = carpy.Graph(grid(2, 4))
FIRST, SECOND, _ = GRAPH.edge_positions
ENDS = np.eye(8)[FIRST] - np.eye(8)[SECOND]
PRIOR_TAU2, PRIOR_NU2, PRIOR_TAU2_W, BETA_VARIANCE = (4.0, 0.3), (4.0, 0.5), (4.0, 400.0), 0.2
METRIC = np.array([0.0, 5.0, 1.0, 7.5, 4.0, 0.4, 9.0, 2.2])
KEPT = 1 - np.eye(10)[[0, 2, 3, 5]] - np.eye(10)[[8, 7, 9, 1]]
CANDIDATES = [with_edges(GRAPH, row > 0) for row in KEPT]


def dissimilarity(rng, n):
    pairs = np.abs(METRIC[:, None] - METRIC)
    alpha = rng.uniform(0, np.log(2) / np.median(pairs[pairs > 0]), n)
    weights = np.exp(-np.outer(alpha, pairs[FIRST, SECOND])) >= 0.5
    return {"alpha": alpha}, weights, np.full(n, 0.99), 0.0


def adaptive(rng, n):
    variance = PRIOR_TAU2_W[1] / rng.gamma(PRIOR_TAU2_W[0], size=4 * n)
    logits = 15 - np.sqrt(variance)[:, None] * np.abs(rng.standard_normal((4 * n, 10)))
    allowed = np.flatnonzero(logits.min(axis=1) > -15)[:n]
    weights, rho = expit(logits[allowed]), rng.uniform(size=n)
    return {"tau2.w": variance[allowed], "w": weights[:, 0], "rho.S": rho}, weights, rho, 0.0


def boundary(rng, n):
    choice = rng.integers(len(KEPT), size=n)
    return {"candidate": choice}, KEPT[choice], np.ones(n), 1e-5


MODELS = {
    dissimilarity: partial(CARdissimilarity, Z="z"),
    adaptive: partial(CARadaptive, prior_tau2_w=PRIOR_TAU2_W),
    boundary: partial(CARboundary, candidates=CANDIDATES),
}


def propose(model, n_periods, rng, n):
    truth, weights, rho, epsilon = model(rng, n)
    laplacians = (ENDS.T * weights[:, None, :]) @ ENDS
    Q = rho[:, None, None] * (laplacians - np.eye(8)) + (1 + epsilon) * np.eye(8)
    truth["tau2"] = PRIOR_TAU2[1] / rng.gamma(PRIOR_TAU2[0], size=n)
    rho_T = rng.uniform(size=n)
    if n_periods > 1:
        truth["rho.T"] = rho_T
    lags = np.subtract.outer(np.arange(n_periods), np.arange(n_periods))
    response = np.tril(rho_T[:, None, None] ** np.abs(lags))
    in_time = truth["tau2"][:, None, None] * response @ response.transpose(0, 2, 1)
    joint = np.einsum("nts,nij->ntisj", in_time, np.linalg.inv(Q))
    return truth, joint.reshape(n, 8 * n_periods, -1)


def replicate(model, family, rng):
    n_periods = 1 if model is dissimilarity else 3
    size = 8 * n_periods
    truth, phi = calibration.restricted_prior_draw(
        rng, partial(propose, model, n_periods), np.ones(size), n_proposals=200
    )
    intercept, nu2 = rng.normal(0, np.sqrt(BETA_VARIANCE)), PRIOR_NU2[1] / rng.gamma(PRIOR_NU2[0])
    offset, trials = np.linspace(0, 2, size), np.full(size, 15)
    eta = offset + intercept + phi
    y = oracle.simulate_response(rng, family, eta, trials, nu2)
    y[2] = np.nan
    fit = MODELS[model](
        "y ~ offset(o)",
        family=family,
        data={"y": y, "o": offset, "z": np.tile(METRIC, n_periods)},
        W=GRAPH,
        trials=trials if family == "binomial" else None,
        prior_var_beta=[BETA_VARIANCE],
        prior_tau2=PRIOR_TAU2,
        prior_nu2=PRIOR_NU2,
        burnin=100,
        n_sample=700,
        thin=6,
        seed=int(rng.integers(2**32)),
        verbose=False,
    )
    draws = fit.samples
    truth |= {"(Intercept)": intercept, "phi": phi[0]}
    pairs = {
        name: (value, draws[name][:, 0] if name in draws else fit.parameter_draws(name)[0])
        for name, value in truth.items()
    }
    etas = offset + draws["beta"] + draws["phi"]
    pairs["log likelihood"] = (
        oracle.log_likelihood(family, y, eta[None], trials, nu2)[0],
        oracle.log_likelihood(family, y, etas, trials, np.ravel(draws.get("nu2", 1))),
    )
    return pairs


# With a ridge of 1e-5 the prior's period means are in the tens, so only Gaussian data make sense.
CASES = [(dissimilarity, "poisson"), (adaptive, "binomial"), (boundary, "gaussian")]


@pytest.mark.parametrize("n_replicates", [60, pytest.param(250, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("model", "family"), CASES)
def test_calibration(model, family, n_replicates):
    assert calibration.miscalibrations(partial(replicate, model, family), n_replicates) == {}
