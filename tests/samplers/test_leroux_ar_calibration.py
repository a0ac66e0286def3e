"""Simulation-based calibration of S.CARleroux and ST.CARar, from the tilted prior."""

from functools import partial

import numpy as np
import pytest

import carpy
from carpy.graph import lattice
from carpy.models.autoregressive import fit_autoregressive
from carpy.models.effects import Autoregression
from carpy.models.problem import prepare

from ..support import calibration, oracle
from ..support.maps import grid

W = grid(3, 3).toarray()
PRIOR_TAU2, PRIOR_NU2, BETA_VARIANCE = (4.0, 1.0), (4.0, 0.5), 0.2
SECOND_ORDER_SD = 0.4  # stands in for the flat prior, from which nothing can be simulated
FAMILIES = ["poisson", "binomial", "gaussian"]


def propose(order, n_periods, rng, n):
    rho, tau2 = rng.uniform(size=n), PRIOR_TAU2[1] / rng.gamma(PRIOR_TAU2[0], size=n)
    temporal = (
        rng.normal(0, SECOND_ORDER_SD, (n, 2)) if order == 2 else rng.uniform(size=(n, order))
    )
    response = np.tile(np.eye(n_periods), (n, 1, 1))  # of each period to each innovation
    for t in range(order, n_periods):
        for lag in range(1, order + 1):
            response[:, t] += temporal[:, lag - 1, None] * response[:, t - lag]
    in_time = response @ response.transpose(0, 2, 1)
    joint = np.einsum("nts,nij->ntisj", in_time, calibration.leroux_covariances(W, rho, tau2))
    size = n_periods * len(W)
    return {"tau2": tau2, "rho": np.column_stack([rho, temporal])}, joint.reshape(n, size, size)


def replicate(family, order, graph, rng):
    n_periods = (1, 3, 4)[order]
    size = n_periods * len(W)
    truth, phi = calibration.restricted_prior_draw(
        rng, partial(propose, order, n_periods), np.ones(size)
    )
    beta = rng.normal(0, np.sqrt(BETA_VARIANCE), 2)
    nu2 = PRIOR_NU2[1] / rng.gamma(PRIOR_NU2[0])
    x, offset, trials = np.arange(size) % 2, np.linspace(-1, 2, size), np.full(size, 15)
    eta = offset + beta[0] + beta[1] * x + phi
    y = oracle.simulate_response(rng, family, eta, trials, nu2)
    y[2] = np.nan
    common = {
        "family": family,
        "data": {"y": y, "x": x, "o": offset},
        "trials": trials if family == "binomial" else None,
        "prior_var_beta": [BETA_VARIANCE] * 2,
        "prior_nu2": PRIOR_NU2,
        "burnin": 100,
        "n_sample": 700,
        "thin": 6,
        "seed": int(rng.integers(2**32)),
        "verbose": False,
    }
    formula = "y ~ offset(o) + x"
    if order == 0:
        fit = carpy.S.CARleroux(formula, W=graph, prior_tau2=PRIOR_TAU2, **common)
    else:
        in_time = Autoregression(order, precision=SECOND_ORDER_SD**-2)
        problem = prepare(formula, common, graph, temporal=True)
        fit = fit_autoregressive(problem, None, in_time, PRIOR_TAU2)
    draws = fit.samples
    truth |= {"beta": beta, "phi": phi[:3], **({"nu2": nu2} if family == "gaussian" else {})}
    pairs = {
        f"{name}[{j}]": (value, draws[name][:, j])
        for name, values in truth.items()
        for j, value in enumerate(np.atleast_1d(values))
    }
    # A sampler that ignored the data would pass on the parameters alone.
    etas = offset + draws["beta"] @ [np.ones(size), x] + draws["phi"]
    pairs["log likelihood"] = (
        oracle.log_likelihood(family, y, eta[None], trials, nu2)[0],
        oracle.log_likelihood(family, y, etas, trials, np.ravel(draws.get("nu2", 1))),
    )
    return pairs


def miscalibrations(family, order, n_replicates):
    return calibration.miscalibrations(
        partial(replicate, family, order, carpy.Graph(W)), n_replicates
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("order", [0, 1])
def test_calibration(family, order):
    assert miscalibrations(family, order, 120) == {}


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("order", [0, 1, 2])
def test_long_calibration(family, order):
    assert miscalibrations(family, order, 1500) == {}


def test_the_check_fails_without_the_determinant(monkeypatch):
    monkeypatch.setattr(lattice, "determinant_table", lambda adjacency: np.zeros((3, 2)))
    assert "bias of rho[0]" in miscalibrations("poisson", 0, 60)
