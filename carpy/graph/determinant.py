"""log|Q(rho)| for Q = rho L + (1 - rho) I, tabulated once for each graph.

With t = (1 - rho) / rho, log|Q| = K log rho + sum of log(t + eigenvalue). Small graphs use the
eigenvalues. Large ones interpolate sparse factorisations: in v = log((t + low) / (t + high)),
where low and high bound the positive eigenvalues, the sum is analytic within pi of the real axis,
so a Chebyshev series converges geometrically.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..errors import InputError

LOGIT_LIMIT = 30.0  # an estimated rho stays 1e-13 away from 0 and from 1
LARGEST_DENSE_GRAPH = 1000
TOLERANCE = 1e-4  # on log|Q|, for interpolated factorisations

# Takes t; returns the sum of log(t + eigenvalue) over the positive eigenvalues, and its derivative.
ShiftedSum = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def determinant_table(adjacency: sparse.csr_array) -> np.ndarray:
    """Rows of log|Q| and its slope, at evenly spaced logit(rho) within the limit."""
    n_areas = adjacency.shape[0]
    laplacian = sparse.csc_array(sparse.diags_array(adjacency.sum(axis=1)) - adjacency)
    n_zero, labels = connected_components(adjacency, directed=False)
    if n_areas <= LARGEST_DENSE_GRAPH or n_zero == n_areas:
        shifted_sum, per_unit = _from_eigenvalues(laplacian, n_zero), 16
    else:
        shifted_sum, per_unit = _from_factorisations(laplacian, labels), 64
    logit = np.linspace(-LOGIT_LIMIT, LOGIT_LIMIT, 2 * int(LOGIT_LIMIT) * per_unit + 1)
    t = np.exp(-logit)
    total, derivative = shifted_sum(t)
    value = total - n_zero * logit - n_areas * np.log1p(t)
    slope = -t * derivative - n_zero + n_areas * t / (1 + t)
    return np.column_stack([value, slope])


def _from_eigenvalues(laplacian: sparse.csc_array, n_zero: int) -> ShiftedSum:
    positive = np.empty(0)
    if n_zero < laplacian.shape[0]:
        positive = np.maximum(np.linalg.eigvalsh(laplacian.toarray())[n_zero:], 0.0)

    def shifted_sum(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shifted = t[:, None] + positive
        return np.log(shifted).sum(axis=1), (1 / shifted).sum(axis=1)

    return shifted_sum


def factorise(matrix: Any, ordering: str = "MMD_AT_PLUS_A") -> Any:
    """SuperLU without pivoting, for a symmetric positive definite matrix."""
    return splu(
        sparse.csc_array(matrix),
        permc_spec=ordering,
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )


def _from_factorisations(laplacian: sparse.csc_array, labels: np.ndarray) -> ShiftedSum:
    n_areas, sizes = len(labels), np.bincount(labels)
    n_positive = n_areas - len(sizes)
    identity = sparse.eye_array(n_areas, format="csc")
    high = 2.0 * laplacian.diagonal().max()

    # Inverse iteration outside the null space finds the smallest positive eigenvalue.
    solver = factorise(laplacian + 1e-12 * high * identity)
    vector = np.sin(np.arange(n_areas) ** 2.0)
    for _ in range(6):
        vector = solver.solve(vector)
        vector -= (np.bincount(labels, vector) / sizes)[labels]
        vector /= np.linalg.norm(vector)
    low = max(0.5 * float(vector @ (laplacian @ vector)), 1e-12 * high)
    order = np.argsort(solver.perm_c)
    ordered = laplacian[order][:, order]

    def exact(v: np.ndarray) -> np.ndarray:
        """The sum of log((t + eigenvalue) / (t + high))."""
        shifts = (low - high * np.exp(v)) / np.expm1(v)
        pivots = (factorise(ordered + t * identity, "NATURAL").U.diagonal() for t in shifts)
        totals = np.array([np.log(diagonal).sum() for diagonal in pivots])
        return totals - len(sizes) * np.log(shifts) - n_positive * np.log(shifts + high)

    domain = [np.log(low / high), 0.0]
    probes = domain[0] * np.array([0.13, 0.47, 0.91])
    expected = exact(probes)
    for degree in (31, 63, 127):
        series = Chebyshev.interpolate(exact, degree, domain)
        if np.abs(series(probes) - expected).max() + np.abs(series.coef[-2:]).sum() < TOLERANCE:
            break
    else:
        raise InputError(
            "W's weights span too wide a range for its determinant to be computed accurately. "
            "Use binary or less extreme weights, or fix rho."
        )

    def shifted_sum(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        v = np.log((t + low) / (t + high))
        dv_dt = (high - low) / ((t + low) * (t + high))
        return (
            series(v) + n_positive * np.log(t + high),
            series.deriv()(v) * dv_dt + n_positive / (t + high),
        )

    return shifted_sum
