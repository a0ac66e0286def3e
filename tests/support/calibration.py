"""Simulation-based calibration (Talts et al. 2018)."""

from unittest import mock

import numpy as np
import pandas as pd

from carpy.sampling import diagnostics

Z_LIMIT = 4.0


def miscalibrations(replicate, n_replicates, seed=0):
    """The quantities whose true values do not rank uniformly among their posterior draws.

    `replicate(rng)` draws from the prior, fits, and returns {name: (truth, draws)}. The first
    two Legendre polynomials of the ranks test for bias and for a wrong spread.
    """
    ranks = {}
    blank = lambda values, labels: pd.DataFrame(np.nan, labels, diagnostics.COLUMNS)  # noqa: E731
    with mock.patch.object(diagnostics, "diagnose", blank):  # most of a tiny fit's time
        for child in np.random.SeedSequence(seed).spawn(n_replicates):
            rng = np.random.default_rng(child)
            for name, (truth, draws) in replicate(rng).items():
                place = np.sum(draws < truth) + rng.uniform() * (1 + np.sum(draws == truth))
                ranks.setdefault(name, []).append(place / (np.size(draws) + 1))
    scores = {}
    for name, values in ranks.items():
        u = 2 * np.array(values) - 1
        scores[f"bias of {name}"] = np.sqrt(3 * len(u)) * u.mean()
        scores[f"spread of {name}"] = np.sqrt(5 * len(u)) * (1.5 * u**2 - 0.5).mean()
    return {name: round(float(z), 1) for name, z in scores.items() if not abs(z) < Z_LIMIT}


def restricted_prior_draw(rng, propose, constraints, n_proposals=400):
    """Hyperparameters and a field from a prior restricted to `constraints @ field = 0`.

    `propose(rng, n)` returns n draws of the stated hyperprior, as a dict of arrays, and their
    (n, size, size) covariances. The restriction tilts the hyperprior by the density of the
    constraints at zero; this resamples by that weight, with a bias of order 1 / n_proposals.
    """
    hyperparameters, covariances = propose(rng, n_proposals)
    constraints = np.atleast_2d(constraints)
    weights = np.linalg.det(constraints @ covariances @ constraints.T) ** -0.5
    pick = rng.choice(n_proposals, p=weights / weights.sum())
    covariance = covariances[pick]
    field = np.linalg.cholesky(covariance) @ rng.standard_normal(len(covariance))
    cross = covariance @ constraints.T
    field -= cross @ np.linalg.solve(constraints @ cross, constraints @ field)
    return {name: values[pick] for name, values in hyperparameters.items()}, field


def leroux_covariances(W, rho, tau2):
    """(n, areas, areas), for arrays of rho < 1 and tau2."""
    eigenvalues, vectors = np.linalg.eigh(np.diag(W.sum(axis=1)) - W)
    variances = tau2[:, None] / (1 + rho[:, None] * (eigenvalues - 1))
    return (vectors * variances[:, None, :]) @ vectors.T
