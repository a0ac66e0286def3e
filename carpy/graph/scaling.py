"""Scaling an intrinsic CAR so that its variance means the same on any map (Sørbye and Rue 2014)."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._ext.inverse import inverse_diagonal
from .determinant import factorise


def marginal_variances(adjacency: sparse.csr_array) -> np.ndarray:
    """The diagonal of the Laplacian's pseudo-inverse, which is 0 for an isolated area.

    Holding one area of each component at zero gives a proper field with covariance G. Centring it
    within each component gives the intrinsic one.
    """
    labels = connected_components(adjacency, directed=False)[1]
    sizes = np.bincount(labels)[labels]
    free = np.delete(np.arange(len(labels)), np.unique(labels, return_index=True)[1])
    diagonal, row_means = np.zeros((2, len(labels)))
    if len(free):
        laplacian = sparse.csr_array(sparse.diags_array(adjacency.sum(axis=1)) - adjacency)
        factors = factorise(laplacian[free][:, free])
        permuted = inverse_diagonal(sparse.tril(factors.L, -1), factors.U.diagonal())
        diagonal[free] = permuted[factors.perm_c]
        row_means[free] = factors.solve(1 / sizes[free])
    return diagonal - 2 * row_means + np.bincount(labels, row_means)[labels] / sizes


def scale_components(adjacency: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
    """Weights under which each component's marginal variances have a geometric mean of 1.

    Those variances are returned too.
    """
    labels = connected_components(adjacency, directed=False)[1]
    sizes = np.bincount(labels)
    variances = marginal_variances(adjacency)
    logarithms = np.log(np.where(sizes[labels] > 1, variances, 1.0))
    scales = np.exp(np.bincount(labels, logarithms) / sizes)[labels]
    scaled = adjacency.copy()
    scaled.data = scaled.data * scales[scaled.indices]
    return scaled, variances / scales
