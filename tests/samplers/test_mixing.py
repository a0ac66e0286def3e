"""Posteriors that defeat single-site samplers converge within a modest number of iterations."""

import numpy as np
import pytest
from scipy import sparse

import carpy

from ..support.maps import grid

X = np.random.default_rng(1).normal(size=225)
SMOOTH = np.add.outer(np.sin(np.arange(15) / 3), np.cos(np.arange(15) / 4)).ravel()
CASES = {
    "sparse counts": ("poisson", "y ~ x", lambda rng: rng.poisson(0.3 * np.exp(SMOOTH / 2))),
    "counts with no field": ("poisson", "y ~ x", lambda rng: rng.poisson(5, 225)),
    "overdispersed": ("poisson", "y ~ x", lambda rng: rng.poisson(np.exp(rng.normal(0, 3, 225)))),
    "no intercept": ("poisson", "y ~ x - 1", lambda rng: rng.poisson(np.exp(X + SMOOTH / 2))),
    "noise with no field": ("gaussian", "y ~ x", lambda rng: rng.normal(size=225)),
    "a field with no noise": ("gaussian", "y ~ x", lambda rng: 5 * SMOOTH + X),
}


@pytest.mark.parametrize(("family", "formula", "simulate"), CASES.values(), ids=CASES)
def test_converges(family, formula, simulate):
    data = {"y": simulate(np.random.default_rng(0)), "x": X}
    fit = carpy.S.CARleroux(
        formula, family=family, data=data, W=grid(15, 15), max_sample=50_000, seed=1, verbose=False
    )
    assert fit.converged, fit.convergence_statement


PANELS = {
    "sparse and persistent": pytest.param(
        "poisson",
        lambda rng: rng.poisson(0.1 * np.exp(np.tile(SMOOTH, 12) / 2)),
        marks=pytest.mark.slow,
    ),
    "noise with no field": ("gaussian", lambda rng: rng.normal(size=3 * 225)),
    "a field with no noise": (
        "gaussian",
        lambda rng: (SMOOTH + rng.normal(size=(3, 225)).cumsum(axis=0)).ravel(),
    ),
}


@pytest.mark.parametrize(("family", "simulate"), PANELS.values(), ids=PANELS)
def test_a_panel_converges(family, simulate):
    data = {"y": simulate(np.random.default_rng(0))}
    fit = carpy.ST.CARar(
        "y ~ 1", family=family, data=data, W=grid(15, 15), max_sample=50_000, seed=1, verbose=False
    )
    assert fit.converged, fit.convergence_statement


@pytest.mark.parametrize("n_islands", [1, 5])
def test_islands_with_small_counts_mix(n_islands):
    """An island's prior is wide, so its series is far from Gaussian."""
    W = sparse.block_diag([grid(6, 6), np.zeros((n_islands, n_islands))], format="csr")
    data = {"y": np.random.default_rng(0).poisson(0.4, W.shape[0] * 20)}
    fixed = {"rho_S": 0.997, "rho_T": 0.97, "prior_tau2": (1e4, 1e2)}
    run = {"n_sample": 10_000, "thin": 4, "seed": 1, "verbose": False}
    fit = carpy.ST.CARar("y ~ 1", family="poisson", data=data, W=W, **fixed, **run)
    assert fit.diagnostics["n.effective"].min() > 400
