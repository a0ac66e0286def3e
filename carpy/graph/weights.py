"""Checking a neighbourhood matrix and its IDs."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError, first_few


def checked_ids(ids: Any, n_areas: int | None = None) -> pd.Index:
    try:
        index = pd.Index(ids, tupleize_cols=False).rename(None)
    except (TypeError, ValueError):
        raise InputError(f"ids must be a sequence of area IDs; got {ids!r}.") from None
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(index.to_numpy())
    if n_areas is not None and len(index) != n_areas:
        raise InputError(f"There are {len(index)} IDs for {n_areas} areas. Give one for each.")
    if index.isna().any():
        raise InputError(
            f"The areas at positions {first_few(np.flatnonzero(index.isna()))} have no ID. Fill "
            "the IDs in, or drop those areas."
        )
    if index.has_duplicates:
        raise InputError(
            f"These area IDs are repeated: {first_few(index[index.duplicated()].unique())}. Give "
            "each area one ID; merge an area's several polygons with GeoDataFrame.dissolve."
        )
    return index


def as_sparse(matrix: Any) -> sparse.csr_array:
    try:
        if not sparse.issparse(matrix):
            matrix = np.asarray(matrix)
            matrix = matrix if matrix.dtype.kind in "biufc" else matrix.astype(float)
        if matrix.dtype.kind == "c":
            raise TypeError("complex weights")
        shape = matrix.shape
        if len(shape) == 2 and shape[0] == shape[1] > 0:
            result = sparse.csr_array(matrix, dtype=float, copy=True)
            result.check_format(full_check=True)
            result.sum_duplicates()
            result.eliminate_zeros()
            return result
    except (TypeError, ValueError) as error:
        raise InputError(
            "W must be a Graph, a GeoDataFrame, a libpysal graph or a square matrix of numbers "
            f"({error}). Graph.from_file reads a map, and Graph.from_edges a table of pairs."
        ) from None
    raise InputError(
        f"W must be a square matrix, but has shape {shape}. Use Graph.from_edges for a table of "
        "neighbouring pairs."
    )


def checked_weights(matrix: sparse.csr_array, ids: pd.Index) -> sparse.csr_array:
    """The matrix, exactly symmetric, if it can be the W of a CAR prior."""
    entries = matrix.tocoo()

    def pairs(rows: np.ndarray, columns: np.ndarray) -> str:
        named = [f"({ids[i]}, {ids[j]})" for i, j in zip(rows[:5], columns[:5], strict=True)]
        return first_few(named + list(rows[5:]))

    bad = ~np.isfinite(entries.data) | (entries.data < 0)
    if bad.any():
        raise InputError(
            f"W has negative, missing or infinite weights at "
            f"{pairs(entries.row[bad], entries.col[bad])}. Use 0 for areas that do not touch."
        )
    if matrix.diagonal().any():
        raise InputError(
            f"W has a non-zero diagonal for areas {first_few(ids[matrix.diagonal() != 0])}. An "
            "area is not its own neighbour: set the diagonal to 0."
        )
    sums = matrix.sum(axis=1)
    if (entries.data < 0.99).any() and np.allclose(sums[sums > 0], 1.0, rtol=0, atol=1e-6):
        raise InputError(
            "W is row-standardised (every row sums to 1), but a CAR prior needs the symmetric "
            "weights from before that step. Pass the binary matrix, W > 0, or in libpysal set "
            "the transform to 'b'."
        )
    excess = sparse.triu(abs(matrix - matrix.T) - 1e-12 * (matrix + matrix.T)).tocoo()
    if (excess.data > 0).any():
        raise InputError(
            "W is not symmetric: the two directions differ for "
            f"{pairs(excess.row[excess.data > 0], excess.col[excess.data > 0])}. Make it "
            "symmetric, for example with numpy.maximum(W, W.T)."
        )
    symmetric = sparse.csr_array(matrix.maximum(matrix.T))
    symmetric.sort_indices()
    return symmetric
