"""A call's data as R needs them: every area in every period, in order, with a dense W."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from carpy.graph.graph import Graph
from carpy.inputs import checks
from carpy.inputs.cells import Cells
from carpy.inputs.identifiers import holds_ids
from carpy.sampling.storage import require_memory

from .values import Value, as_value, listing

_COPIES_OF_A_MATRIX = 8  # in Python, in transit and in R's own checks and eigenvalues


@dataclass(frozen=True)
class Layout:
    """R's rows follow carpy's cells. One with no row of data gets a missing response."""

    data: pd.DataFrame
    graph: Graph | None
    r_row: np.ndarray  # for each row of data, its position among R's rows
    area: np.ndarray  # for each of R's rows, a position among the map's areas

    @classmethod
    def of(cls, data: pd.DataFrame, graph: Graph | None, cells: Cells) -> Layout:
        """The several outcomes of an area and period share one row."""
        cell_of_row, n_outcomes = cells.cell_of_row.reshape(len(data), -1), cells.n_outcomes
        return cls(data, graph, cell_of_row[:, 0] // n_outcomes, cells.area[::n_outcomes])

    def __len__(self) -> int:
        return len(self.area)

    @property
    def is_complete(self) -> bool:
        return len(self) == len(self.data)

    def arrange(self, values: np.ndarray, filler: Any = np.nan) -> np.ndarray:
        """Numbers for each row of data, in R's rows."""
        arranged = np.full((len(self), *values.shape[1:]), filler, dtype=float)
        arranged[self.r_row] = values
        return arranged

    def per_row(self, name: str, given: Any) -> np.ndarray:
        """A column's name or values, or several of them; any valid value serves an absent row."""
        if isinstance(given, list | tuple) and all(isinstance(item, str) for item in given):
            values = np.column_stack([checks.per_row(name, item, self.data) for item in given])
        elif np.ndim(given) == 2:
            values = np.asarray(given, dtype=float)
        else:
            values = checks.per_row(name, given, self.data)
        return self.arrange(values, values[0])

    def dissimilarities(self, given: Any) -> Value:
        """Z as a list of matrices; a column gives the absolute differences between all areas."""
        if isinstance(given, Mapping):
            return as_value({name: self._metric(item) for name, item in given.items()})
        is_several = isinstance(given, list | tuple) or np.ndim(given) == 3
        items = list(given) if is_several else [given]
        if all(isinstance(item, str) for item in items):
            return as_value({item: self._metric(item) for item in items})
        return listing(self._metric(item) for item in items)

    def _metric(self, item: Any) -> np.ndarray:
        assert self.graph is not None
        if isinstance(item, str) or np.ndim(item) == 1:
            values = self.per_row("Z", item)
            return np.abs(values[:, None] - values)
        if isinstance(item, pd.DataFrame) and holds_ids(item.columns, self.graph.ids):
            return Graph.from_matrix(item).subgraph(self.graph.ids).to_dense()
        return item.toarray() if sparse.issparse(item) else np.asarray(item, dtype=float)


def dense_weights(graph: Graph) -> np.ndarray:
    require_memory(
        8.0 * _COPIES_OF_A_MATRIX * len(graph) ** 2,
        f"R takes W as a dense matrix, which for {len(graph):,} areas",
        "Compare the two programs on part of the map, with Graph.subgraph.",
    )
    return graph.to_dense()
