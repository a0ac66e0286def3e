"""Starting values: a rough fit with an independent effect in each cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..families import Likelihood

_NEWTON_STEPS = 10


@dataclass(frozen=True)
class Start:
    beta: np.ndarray
    beta_root: np.ndarray  # times standard normals: one posterior SD of error in beta
    residual: np.ndarray  # each cell's shrunken departure from the regression
    weight: np.ndarray  # the precision that each cell's data give it
    variance: float  # of the residual's prior
    dispersion: float  # the Gaussian family's noise variance; otherwise 1


def rough_fit(
    likelihood: Likelihood,
    design: np.ndarray,
    offset: np.ndarray,
    prior_mean: np.ndarray,
    prior_precision: np.ndarray,
    *,
    with_effects: bool,
) -> Start:
    """Penalised quasi-likelihood (Breslow and Clayton 1993), with a damped step."""
    observed = likelihood.observations.observed
    eta = np.where(observed, likelihood.empirical_predictor(), 0.0)
    target = (eta - offset)[observed]
    fitted = design[observed] @ np.linalg.lstsq(design[observed], target, rcond=None)[0]
    spread = max(float(np.mean((target - fitted) ** 2)), 1e-4)
    has_noise = "nu2" in likelihood.blocks
    dispersion = spread / 2 if has_noise else 1.0
    variance = (spread / 2 if has_noise else min(spread, 1.0)) if with_effects else 0.0
    for _ in range(1 if has_noise else _NEWTON_STEPS):
        response, weight = likelihood.working_response(eta)
        response = np.where(observed, response - offset, 0.0)
        weight = np.where(observed, weight / dispersion, 0.0)
        marginal = weight / (1 + variance * weight)
        precision = (design.T * marginal) @ design + np.diag(prior_precision)
        beta = np.linalg.solve(
            precision, design.T @ (marginal * response) + prior_precision * prior_mean
        )
        residual = variance * marginal * (response - design @ beta)
        eta = eta + np.clip(offset + design @ beta + residual - eta, -2.0, 2.0)
        if with_effects and not has_noise:
            # MacKay's fixed point: the sum of squares over the effective number of parameters.
            variance = float(np.clip(residual @ residual / (variance * marginal.sum()), 1e-3, 25))
    scales, axes = np.linalg.eigh(precision)
    # With almost no information (all counts zero), a posterior SD would be an absurd start.
    root = axes / np.sqrt(np.maximum(scales, 1 / max(spread, 1.0)))
    return Start(beta, root, residual, weight, variance, dispersion)
