"""The penalised-complexity prior (Simpson et al. 2017) of the spatial share in BYM2."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, exprel, logit

from ..errors import InputError
from ..graph.determinant import LARGEST_DENSE_GRAPH, LOGIT_LIMIT, TOLERANCE
from ..graph.lattice import Lattice

SHARE_LIMIT = 14.0  # of the table, on the logit scale
# A divergence is a small difference of large terms. Below these it is too inexact to use.
_SMALLEST_FROM_EIGENVALUES, _SMALLEST_INTERPOLATED = 1e-6, 100 * TOLERANCE


def share_prior(
    lattice: Lattice, variances: np.ndarray, point: float, probability: float
) -> np.ndarray:
    """Rows of log p(rho) and its slope, evenly spaced in logit(rho); P(rho < point) = probability.

    `lattice` has scaled weights and the marginal `variances`. The distance from the model with no
    spatial effect is exponential, cut off at its value for rho = 1. The rate is negative if that
    is what it takes to meet the probability.
    """
    logits, distance, slope = _distances(lattice, variances)
    scale = distance[-1]
    distance, slope = distance / scale, slope / scale
    at_point = np.exp(np.interp(logit(point), logits, np.log(distance)))

    def shortfall(rate: float) -> float:
        below = _log_integral(rate * at_point) + np.log(at_point) - _log_integral(rate)
        return below - np.log(probability)

    rate = brentq(shortfall, -1e12, 1e12, maxiter=500)
    log_density = np.log(slope) - rate * distance - _log_integral(rate)
    return np.column_stack([log_density, np.gradient(log_density, logits)])


def _log_integral(rate: float) -> float:
    """Of exp(-rate x) over (0, 1)."""
    return float(np.log(exprel(-abs(rate))) + max(-rate, 0.0))


def _distances(
    lattice: Lattice, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """logit(rho), the distance d = sqrt(2 KL), and its derivative in rho.

    With e the positive eigenvalues of the Laplacian, d^2 is the sum of rho (1 / e - 1) -
    log(1 - rho + rho / e). The logarithms are a Leroux determinant at 1 - rho.
    """
    value, slope = lattice.determinant[::-1].T
    logits = np.linspace(-LOGIT_LIMIT, LOGIT_LIMIT, len(value))
    rho, rest = expit(logits), expit(-logits)
    n_null = lattice.components.max() + 1
    excess = variances.sum() - (lattice.n_areas - n_null)
    logarithms = value - n_null * np.log(rho)
    squared = rho * excess - (logarithms - logarithms[0])
    rise = excess + (slope + n_null * rest) / (rho * rest)

    inside = np.abs(logits) <= SHARE_LIMIT
    logits, rho, squared, rise = logits[inside], rho[inside], squared[inside], rise[inside]
    dense = lattice.n_areas <= LARGEST_DENSE_GRAPH
    inexact = squared < (_SMALLEST_FROM_EIGENVALUES if dense else _SMALLEST_INTERPOLATED)
    if inexact[-1]:
        raise InputError(
            "On this map the spatial effect cannot be told from the independent one. Use "
            "S.CARleroux with rho=0."
        )
    first = np.max(np.flatnonzero(inexact), initial=-1) + 1
    # Near zero, d is proportional to rho.
    distance = np.sqrt(np.maximum(squared, squared[first]))
    derivative = rise / (2 * distance)
    derivative[:first] = distance[first] / rho[first]
    distance[:first] = derivative[:first] * rho[:first]
    return logits, distance, derivative
