"""The dissimilarity metrics Z, reduced to what a model needs without a K x K matrix."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError, first_few
from ..graph.graph import Graph
from ..graph.weights import checked_ids
from . import checks
from .cells import Cells
from .identifiers import holds_ids, locate

_LARGEST, _SMALLEST = 1e100, 1e-100


@dataclass(frozen=True)
class Metric:
    name: str
    on_edges: np.ndarray
    median: float  # of the non-zero values over all pairs of areas, neighbours or not
    largest: float


def read_metrics(Z: Any, data: pd.DataFrame, cells: Cells, graph: Graph) -> list[Metric]:
    """Z is a column's name or a matrix, or a list or dict of those."""
    if isinstance(Z, Mapping):
        named = [(str(name), value) for name, value in Z.items()]
    else:
        several = isinstance(Z, list | tuple) and not _is_nested_matrix(Z)
        named = [
            (value if isinstance(value, str) else f"Z[[{i}]]", value)
            for i, value in enumerate(Z if several else [Z], 1)
        ]
    if not named:
        raise InputError("Z is empty. Name a column whose differences may mark boundaries.")
    metrics = [
        _from_column(name, checks.per_row("Z", value, data), cells, graph)
        if isinstance(value, str | pd.Series)
        else _from_matrix(name, value, graph)
        for name, value in named
    ]
    for metric in metrics:
        if not metric.on_edges.any() or metric.median < _SMALLEST:
            raise InputError(
                f"The metric {metric.name!r} does not differ between any two neighbours, so it "
                "cannot mark boundaries. Leave it out of Z."
            )
    return metrics


def _is_nested_matrix(Z: Any) -> bool:
    return len(Z) > 0 and all(
        isinstance(row, list | tuple) and all(map(np.isscalar, row)) for row in Z
    )


def _from_column(name: str, rows: np.ndarray, cells: Cells, graph: Graph) -> Metric:
    values = cells.from_rows(rows)
    unusable = ~(np.abs(values) < _LARGEST)
    if unusable.any():
        raise InputError(
            f"The metric {name!r} is missing or infinite for the areas "
            f"{first_few(graph.ids[unusable])}. Every area needs a row with a value, even if its "
            "response is blank."
        )
    first, second, _ = graph.edge_positions
    steps = np.abs(values[first] - values[second])
    return Metric(name, steps, median_difference(values), float(np.ptp(values)))


def median_difference(values: np.ndarray) -> float:
    """The median of the non-zero |values[i] - values[j]|, by bisection; 0 if there are none."""
    ordered = np.sort(values) - np.min(values)

    def pairs_within(distance: float) -> int:
        return int(np.searchsorted(ordered, ordered + distance, side="right").sum())

    def smallest(rank: int) -> float:
        low, high = 0.0, 2 * float(ordered[-1])
        while low < (middle := (low + high) / 2) < high:
            low, high = (low, middle) if pairs_within(middle) - tied >= rank else (middle, high)
        return high

    tied = pairs_within(0.0)
    count = len(ordered) ** 2 - tied
    return (smallest((count + 1) // 2) + smallest(count // 2 + 1)) / 2 if count else 0.0


def _is_labelled(matrix: pd.DataFrame, ids: pd.Index) -> bool:
    """Rows that could be merely numbered count as IDs only if the columns do too."""
    is_range = isinstance(matrix.index, pd.RangeIndex)
    return not is_range or all(holds_ids(axis.unique(), ids) for axis in matrix.axes)


def _from_matrix(name: str, matrix: Any, graph: Graph) -> Metric:
    if isinstance(matrix, pd.DataFrame) and _is_labelled(matrix, graph.ids):
        rows, columns = (locate(graph.ids, checked_ids(labels)) for labels in matrix.axes)
        absent = (rows < 0) | (columns < 0)
        if absent.any():
            raise InputError(
                f"The metric {name!r} has no row or column for the areas "
                f"{first_few(graph.ids[absent])}. Label both with the IDs of W."
            )
        matrix = matrix.iloc[rows, columns]
    try:
        convert = sparse.csr_array if sparse.issparse(matrix) else np.asarray
        matrix = convert(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"Z must hold column names or matrices of numbers: {error}.") from None
    if matrix.shape != (graph.n_areas,) * 2:
        raise InputError(
            f"The metric {name!r} has shape {matrix.shape}, but must be a column's name or a "
            f"matrix with a row and a column for each of the {graph.n_areas} areas."
        )
    values = matrix.data if sparse.issparse(matrix) else matrix
    if not ((values >= 0) & (values < _LARGEST)).all():
        raise InputError(
            f"The metric {name!r} has negative, missing or infinite values. Use absolute "
            "differences, or give the column's name."
        )
    first, second, _ = graph.edge_positions
    steps = np.ravel(matrix[first, second])
    lopsided = ~np.isclose(steps, np.ravel(matrix[second, first]), rtol=1e-9, atol=0)
    if lopsided.any():
        pairs = zip(graph.ids[first[lopsided]], graph.ids[second[lopsided]], strict=True)
        raise InputError(
            f"The metric {name!r} is not symmetric at "
            f"{first_few(f'({a}, {b})' for a, b in pairs)}. Give each pair one value."
        )
    positive = values[values > 0] if values.any() else np.zeros(1)
    return Metric(name, steps, float(np.median(positive)), float(positive.max()))
