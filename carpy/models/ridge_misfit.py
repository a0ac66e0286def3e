"""The part of each area's true value that the basis cannot reach.

The ridge variance takes the basis as given. But V is noisy, and an area's fitted value follows
its own V, noise included. No amount of data from other areas removes that error, so on a large
map it is nearly all of the error. It is treated as an independent term of variance tau2.

Let V = V* + noise of variance nu2, and let the true predictor rise by c for each unit of V*. If
the fit rises by b for each unit of an area's own V, then tau2 = b c nu2 (Tweedie's formula).
"""

from __future__ import annotations

import numpy as np

from ..graph.graph import Graph
from .ridge_solver import RidgeSolver
from .ridge_variance import Variances

_WEAK_INSTRUMENT = 2.0  # a t statistic


def misfit_variance(solver: RidgeSolver, graph: Graph, variances: Variances) -> tuple[float, bool]:
    """tau2, and whether V has enough spatial pattern for its noise to be told apart.

    Counts have a known variance, so their overdispersion is a second measure of tau2, and one
    that sees every cause of it. The larger of the two is taken.
    """
    weight, observed = solver.weight, solver.regression.observed
    left = (1 - weight * variances.predictor)[observed]  # of each area's noise, in its residual
    pearson = float(np.sum(solver.score[observed] ** 2 / _positive(weight[observed])))
    per_unit = float(_positive(weight[observed] @ left))
    noise = _noise_in_v(solver, graph)
    slope = np.average(solver.basis.response_to_v(solver.gamma), weights=weight)
    # It cannot exceed all that the residuals hold.
    tau2 = float(np.clip(slope * (noise or 0.0), 0.0, pearson / per_unit))
    if not solver.regression.is_linear:
        tau2 = max(tau2, (pearson - left.sum()) / per_unit)
    return tau2, noise is not None


def _noise_in_v(solver: RidgeSolver, graph: Graph) -> float | None:
    """c nu2, from differences across borders, which are free of any broad trend.

    Noise in V weakens the least-squares slope of the response on it. The V of an area's other
    neighbours shares its pattern but not its noise, so as an instrument it gives the full slope c.
    """
    regression, weight = solver.regression, solver.weight
    working = solver.eta - regression.offset + solver.score / _positive(weight)
    both, root = np.column_stack([working, solver.basis.v]), np.sqrt(weight)[:, None]
    explained = np.linalg.lstsq(regression.design * root, both * root, rcond=None)[0]
    y, v = (both - regression.design @ explained).T

    adjacent = (graph.to_sparse()[regression.order][:, regression.order] != 0).astype(float)
    degrees, sums = adjacent.sum(axis=1), adjacent @ v
    i, j = adjacent.nonzero()
    usable = regression.observed & (degrees > 1)
    once = (i < j) & usable[i] & usable[j]
    i, j = i[once], j[once]
    instrument = (sums[i] - v[j]) / (degrees[i] - 1) - (sums[j] - v[i]) / (degrees[j] - 1)
    share = weight[i] * weight[j] / _positive(weight[i] + weight[j])
    dy, dv = y[i] - y[j], v[i] - v[j]
    relevance = share * instrument * dv
    if relevance.sum() <= _WEAK_INSTRUMENT * np.linalg.norm(relevance):
        return None
    c = (share * instrument) @ dy / relevance.sum()
    return float(np.average(c * dv**2 - dy * dv, weights=share)) / 2


def widened(variances: Variances, solver: RidgeSolver, dispersion: float, tau2: float) -> Variances:
    """Variances at unit dispersion become those of the fit's whole error.

    With leverage h an area's own response reveals that share of its term, which leaves
    tau2 (1 - h). To other areas, and to the coefficients, the term is further noise. That
    is one factor for the whole map: right for equal weights, and too large for uneven ones.
    """
    weight = solver.weight
    extra = tau2 * (weight @ weight) / weight.sum()
    # A Gaussian dispersion was estimated from residuals that hold the term already.
    noise = max(dispersion - extra, 0.0) if solver.regression.is_linear else dispersion
    scale = np.where(solver.regression.observed, noise, noise + extra)
    predictor = scale * variances.predictor + tau2 * np.maximum(1 - weight * variances.predictor, 0)
    return Variances(predictor, (noise + extra) * variances.coefficients)


def _positive(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, 1e-100)
