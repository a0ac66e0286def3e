"""Simulation-based calibration of the class models.

The overall level has a flat prior, so no truth can be drawn for it. The Gaussian family is
equivariant under shifts, which makes the ranks uniform for any fixed overall level.
"""

import numpy as np
import pandas as pd
import pytest

from ..support.calibration import leroux_covariances, miscalibrations, restricted_prior_draw
from ..support.maps import grid
from .models import (
    LOCALISED,
    MODELS,
    all_paths,
    draw_paths,
    kernels,
    levels_allowed,
    log_path_prior,
)

W = grid(2, 3).toarray()
POINTS = np.array([(i, j) for i in range(2) for j in range(3)], dtype=float)
G, REACH, MAX_PENALTY, MAX_RHO = 3, 2.0, 2.5, 3.0
TAU2, SIGMA2, NU2 = (4.0, 0.3), (4.0, 0.1), (4.0, 0.3)


def variance(rng, prior, size=None):
    return prior[1] / rng.gamma(prior[0], size=size)


def draw_levels(rng, n_rows):
    """By rejection, because the ordering tilts sigma2."""
    while True:
        sigma2 = variance(rng, SIGMA2)
        steps = rng.normal(0, np.sqrt(sigma2), (n_rows, G))
        steps[0] = rng.uniform(0, REACH, G) * [-1, 0, 1]
        if levels_allowed(steps.cumsum(axis=0)[None], REACH)[0]:
            return steps.cumsum(axis=0), sigma2


def draw_field(rng, model, n_periods):
    if model == "none":
        return {}, np.zeros((n_periods, len(W)))
    tau2 = variance(rng, TAU2)
    noise = rng.normal(0, np.sqrt(tau2), (n_periods, len(W)))
    if model == "S":
        eigenvalues, vectors = np.linalg.eigh(np.diag(W.sum(axis=1)) - W)
        return {"tau2": tau2}, noise[:, 1:] / np.sqrt(eigenvalues[1:]) @ vectors[:, 1:].T
    if model == "convolution":
        rho = rng.uniform(0, MAX_RHO, 1)
        return {"tau2": tau2, "rho": rho[0]}, noise @ kernels(POINTS, rho)[0].T

    def propose(rng, n):
        drawn = {"tau2": variance(rng, TAU2, n), "rho.S": rng.random(n), "rho.T": rng.random(n)}
        lags = np.subtract.outer(np.arange(n_periods), np.arange(n_periods))
        root = np.tril(drawn["rho.T"][:, None, None] ** np.abs(lags))
        in_space = leroux_covariances(W, drawn["rho.S"], drawn["tau2"])
        covariances = np.einsum("nts,nij->ntisj", root @ root.transpose(0, 2, 1), in_space)
        return drawn, covariances.reshape(n, n_periods * len(W), -1)

    drawn, phi = restricted_prior_draw(rng, propose, np.ones(n_periods * len(W)))
    return drawn, phi.reshape(n_periods, -1)


def replicate(rng, model, fitted_reach=REACH):
    localised = model in LOCALISED
    n_periods = 1 if model == "S" else 3
    truth, phi = draw_field(rng, model, n_periods)
    levels, sigma2 = draw_levels(rng, n_periods)
    alpha, delta = rng.uniform(localised, MAX_PENALTY, (2, 1))
    prior = log_path_prior(model, G, n_periods, alpha, delta)
    Z = all_paths(G, n_periods)[draw_paths(rng, prior.repeat(len(W), axis=0))].T
    eta = np.ravel(np.take_along_axis(levels, Z, axis=1) + phi)
    truth |= {"delta": delta[0], "nu2": variance(rng, NU2)}
    options = {} if model == "none" else {"prior_tau2": TAU2}
    if not localised:
        truth |= {"alpha": alpha[0], "sigma2": sigma2}
        options["prior_sigma2"] = SIGMA2
    if model == "convolution":
        options |= {"coords": POINTS, "prior_rho": MAX_RHO}
    fit = MODELS[model](
        "y ~ 1",
        family="gaussian",
        data=pd.DataFrame({"y": rng.normal(eta, np.sqrt(truth["nu2"]))}),
        W=W,
        G=G,
        prior_delta=MAX_PENALTY,
        prior_lambda=fitted_reach,
        prior_nu2=NU2,
        burnin=200,
        n_sample=1000,
        thin=8,
        seed=int(rng.integers(2**32)),
        verbose=False,
        **options,
    )
    return {
        **{name: (value, fit.parameter_draws(name)) for name, value in truth.items()},
        **{f"lambda{g}": (levels[-1, g], fit.samples["lambda"][:, g - G]) for g in range(G)},
        "Z": (Z[0, 0] + 1, fit.samples["Z"][:, 0]),
        "eta": (eta[-1], fit.samples["fitted"][:, -1]),
    }


@pytest.mark.slow
@pytest.mark.parametrize("model", ["S", "none", "ar", "convolution"])
def test_is_calibrated(model):
    assert miscalibrations(lambda rng: replicate(rng, model), 120) == {}


@pytest.mark.slow
def test_the_check_fails_under_the_wrong_prior():
    assert miscalibrations(lambda rng: replicate(rng, "S", fitted_reach=10 * REACH), 60)
