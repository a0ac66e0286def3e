"""The pattern of a graph's sparse Cholesky factor, which serves any weights on its edges."""

from __future__ import annotations

from itertools import chain

import numpy as np
from scipy import sparse

from .determinant import factorise
from .graph import Graph
from .lattice import Lattice, group_starts


class Elimination:
    """Areas are numbered as in the graph's lattice, and edges as in `graph.edges`."""

    def __init__(self, graph: Graph) -> None:
        lattice, n_areas = Lattice.of(graph), graph.n_areas
        first, second = lattice.position[np.array(graph.edge_positions[:2])]
        self.first, self.second = first.astype(np.intc), second.astype(np.intc)
        stored = lattice.adjacency.tocoo()
        keys = stored.row.astype(np.int64) * n_areas + stored.col
        both_ways = np.column_stack([first * n_areas + second, second * n_areas + first])
        self.adjacency_entries = np.searchsorted(keys, both_ways).astype(np.intc)

        dominant = sparse.diags_array(2 * lattice.degrees + 1) - lattice.adjacency
        self.rank = factorise(dominant).perm_c.astype(np.intc)
        earlier, later = np.sort(self.rank[[first, second]], axis=0).astype(np.int64)
        below: list[set[int]] = [set() for _ in range(n_areas)]
        for column, row in zip(earlier.tolist(), later.tolist(), strict=True):
            below[column].add(row)
        for rows in below:  # eliminating an area joins its later neighbours to each other
            if rows:
                parent = min(rows)
                below[parent] |= rows - {parent}
        counts = np.array([len(rows) for rows in below])
        self.rows = np.fromiter(chain.from_iterable(map(sorted, below)), np.intc)
        columns = np.repeat(np.arange(n_areas), counts)
        self.columns = columns.astype(np.intc)
        self.column_starts = group_starts(columns, n_areas)
        self.row_starts = group_starts(self.rows, n_areas)
        self.row_entries = np.argsort(self.rows, kind="stable").astype(np.intc)
        self.entry_of_edge = np.searchsorted(
            columns * n_areas + self.rows, earlier * n_areas + later
        ).astype(np.intc)
        self.cost = float(counts @ counts) / 2  # multiplications in one factorisation
