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
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import spilu, splu

from .._ext.fronts import Fronts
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
    n_zero = connected_components(adjacency, directed=False)[0]
    if n_areas <= LARGEST_DENSE_GRAPH or n_zero == n_areas:
        shifted_sum, per_unit = _from_eigenvalues(laplacian, n_zero), 16
    else:
        shifted_sum, per_unit = _from_factorisations(laplacian, n_zero), 64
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
        total, derivative = np.empty((2, len(t)))
        for start in range(0, len(t), 32):  # in pieces that stay in the cache
            rows = slice(start, start + 32)
            shifted = t[rows, None] + positive
            total[rows], derivative[rows] = np.log(shifted).sum(axis=1), (1 / shifted).sum(axis=1)
        return total, derivative

    return shifted_sum


def factorise(matrix: Any, ordering: str = "MMD_AT_PLUS_A") -> Any:
    """SuperLU without pivoting, for a symmetric positive definite matrix."""
    return splu(
        sparse.csc_array(matrix),
        permc_spec=ordering,
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )


def _sparse_order(matrix: sparse.csc_array) -> np.ndarray:
    """Minimum degree. SuperLU offers it only with a factorisation, so that drops every entry."""
    near = reverse_cuthill_mckee(matrix, symmetric_mode=True)  # the search is then kind to caches
    factors = spilu(
        matrix[near][:, near],
        drop_tol=1.0,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return near[np.argsort(factors.perm_c)]


def _eigenvalue_floor(fronts: Fronts, n_zero: int, guess: float, least: float) -> float:
    """A lower bound on the positive eigenvalues, from the curvature of their sum of logarithms.

    Each adds at least (t / (2 t + eigenvalue))^2 to the second difference over t, 2 t and 3 t.
    """
    t = guess / 10
    while t > least:
        first, second, third = (fronts.log_determinant(k * t) for k in (1, 2, 3))
        difference = 2 * second - first - third - n_zero * np.log(4 / 3)
        if difference < 0.1:
            return t * (max(difference, 1e-6) ** -0.5 - 2)
        t /= 30
    return least


def _from_factorisations(laplacian: sparse.csc_array, n_zero: int) -> ShiftedSum:
    n_areas = laplacian.shape[0]
    n_positive, high = n_areas - n_zero, 2.0 * laplacian.diagonal().max()
    dominant = sparse.csc_array(laplacian / high + sparse.eye_array(n_areas))
    fronts = Fronts(laplacian, _sparse_order(dominant))
    low = min(_eigenvalue_floor(fronts, n_zero, high / n_areas, 1e-12 * high), high / 2)

    def exact(v: np.ndarray) -> np.ndarray:
        """The sum of log((t + eigenvalue) / (t + high))."""
        shifts = (low - high * np.exp(v)) / np.expm1(v)
        totals = np.array([fronts.log_determinant(t) for t in shifts])
        return totals - n_zero * np.log(shifts) - n_positive * np.log(shifts + high)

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
