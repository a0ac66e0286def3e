"""Simulation-based calibration of MVS.CARleroux and MVST.CARar."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_softmax, softmax

import carpy
from carpy.graph import lattice
from carpy.models import multivariate
from carpy.models.covariance import CovariancePrior
from carpy.models.effects import Autoregression

from ..support import calibration, oracle
from ..support.maps import grid

pytestmark = pytest.mark.slow
W = grid(2, 3).toarray()
DF, SCALES, PRIOR_NU2 = 6.0, np.array([0.5, 0.8]), (4.0, 0.5)
BETA_VARIANCE, TEMPORAL_SD, TRIALS = 0.2, 0.5, 15


def propose(order, n_periods, rng, n):
    """Two independent fields of unit variance. Sigma's own prior is not tilted."""
    rho, temporal = rng.uniform(size=n), rng.normal(0, TEMPORAL_SD, (n, order))
    response = np.tile(np.eye(n_periods), (n, 1, 1))
    for t in range(order, n_periods):
        for lag in range(1, order + 1):
            response[:, t] += temporal[:, lag - 1, None] * response[:, t - lag]
    in_time = np.kron(np.eye(2), response @ response.transpose(0, 2, 1))
    in_space = calibration.leroux_covariances(W, rho, np.ones(n))
    size = 2 * n_periods * len(W)
    joint = np.einsum("nts,nij->ntisj", in_time, in_space).reshape(n, size, size)
    return {"rho": np.column_stack([rho, temporal])}, joint


def replicate(family, order, graph, rng):
    n_periods = (1, 3, 4)[order]
    size = n_periods * len(W)
    truth, white = calibration.restricted_prior_draw(
        rng, partial(propose, order, n_periods), np.kron(np.eye(2), np.ones(size)), 200
    )
    a = SCALES**-2 / rng.gamma(0.5, size=2)
    sigma = stats.invwishart.rvs(DF + 1, np.diag(2 * DF / a), random_state=rng)
    phi = (np.linalg.cholesky(sigma) @ white.reshape(2, size)).T
    beta = rng.normal(0, np.sqrt(BETA_VARIANCE), (2, 2))
    nu2 = PRIOR_NU2[1] / rng.gamma(PRIOR_NU2[0], size=2)
    design = np.column_stack([np.ones(size), np.arange(size) % 2])
    eta = 0.5 + design @ beta.T + phi
    if family == "multinomial":
        y = rng.multinomial(TRIALS, softmax(np.c_[np.zeros(size), eta], axis=1)).astype(float)
        y[2, :2] = np.nan
    else:
        y = oracle.simulate_response(rng, family, eta, TRIALS, nu2)
        y[2, 0] = np.nan
    names = list("abc"[: y.shape[1]])
    common = {
        "family": family,
        "data": {**dict(zip(names, y.T, strict=True)), "x": design[:, 1], "o": np.full(size, 0.5)},
        "trials": np.full(size, TRIALS) if "nomial" in family else None,
        "prior_var_beta": [BETA_VARIANCE] * 2,
        "prior_nu2": PRIOR_NU2,
        "burnin": 100,
        "n_sample": 700,
        "thin": 6,
        "seed": int(rng.integers(2**32)),
        "verbose": False,
    }
    formula = f"cbind({', '.join(names)}) ~ offset(cbind(o, o)) + x"
    draws = multivariate.fit_multivariate(
        multivariate.prepare(formula, common, graph, temporal=order > 0, families=(family,)),
        None,
        Autoregression(order, None if order else (), TEMPORAL_SD**-2),
        CovariancePrior(DF, SCALES),
    ).samples
    truth |= {"beta": beta, "Sigma": sigma, "phi": phi[:2]}
    truth |= {"nu2": nu2} if family == "gaussian" else {}
    pairs = {
        f"{name}[{j}]": (value, draws[name][:, j])
        for name, values in truth.items()
        for j, value in enumerate(np.ravel(values))
    }
    # A sampler that ignored the data would pass on the parameters alone.
    etas = 0.5 + design @ draws["beta"].reshape(-1, 2, 2).transpose(0, 2, 1)
    etas = np.concatenate([eta[None], etas + draws["phi"].reshape(etas.shape)])
    if family == "multinomial":
        log_p = log_softmax(np.concatenate([0 * etas[..., :1], etas], axis=2), axis=2)
        fit = np.nansum(y * log_p, axis=(1, 2))
    else:
        fit = oracle.log_likelihood(family, y[:, 1], etas[..., 1], np.full(size, TRIALS), 1.0)
    return pairs | {"fit to the data": (fit[0], fit[1:])}


def miscalibrations(family, order, n_replicates):
    return calibration.miscalibrations(
        partial(replicate, family, order, carpy.Graph(W)), n_replicates
    )


@pytest.mark.parametrize(
    "family, order",
    [("poisson", 0), ("multinomial", 0), ("gaussian", 0), ("poisson", 1), ("binomial", 2)],
)
def test_calibration(family, order):
    assert miscalibrations(family, order, 120) == {}


def test_the_check_fails_without_the_determinant(monkeypatch):
    monkeypatch.setattr(lattice, "determinant_table", lambda adjacency: np.zeros((3, 2)))
    assert "bias of rho[0]" in miscalibrations("poisson", 0, 40)
