"""A graph as the samplers want it: areas in colour order, with nested blocks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from .._ext.partitions import aggregate, colour
from .determinant import determinant_table
from .graph import Graph

_NEARBY = 1024  # areas whose values stay in the processor's cache together


@dataclass(frozen=True)
class Partition:
    """Blocks of areas, numbered so that each colour is a run of mutually non-adjacent blocks."""

    block_of_area: np.ndarray
    block_starts: np.ndarray  # into members
    members: np.ndarray
    colour_starts: np.ndarray  # into the blocks


class Lattice:
    """Position k holds area `order[k]` of the graph; area a sits at `position[a]`."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.n_areas = matrix.shape[0]
        colours = _colours(matrix)
        nearness = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True)) // _NEARBY
        # Runs of equal degree make the loop over neighbours predictable.
        self.order = np.lexsort((np.diff(matrix.indptr), nearness, colours))
        self.position = np.argsort(self.order)
        self.adjacency = _with_int_indices(matrix[self.order][:, self.order])
        self.degrees = np.ravel(self.adjacency.sum(axis=1))
        self.components = connected_components(self.adjacency, directed=False)[1]
        self.sites = _partition(np.arange(self.n_areas), colours[self.order])

    @staticmethod
    def of(graph: Graph) -> Lattice:
        if graph not in _LATTICES:
            _LATTICES[graph] = Lattice(graph.to_sparse())
        return _LATTICES[graph]

    @cached_property
    def determinant(self) -> np.ndarray:
        return determinant_table(self.adjacency)

    @cached_property
    def partitions(self) -> list[Partition]:
        """Single areas, then ever larger connected blocks, up to the whole components."""
        levels = [self.sites]
        blocks, coarse = np.arange(self.n_areas), self.adjacency
        while coarse.nnz:
            merged = aggregate(coarse.indptr, coarse.indices)
            blocks = merged[blocks]
            entries = coarse.tocoo()
            i, j = merged[entries.row], merged[entries.col]
            shape = (merged.max() + 1,) * 2
            coarse = _with_int_indices(
                sparse.csr_array((entries.data[i != j], (i[i != j], j[i != j])), shape=shape)
            )
            levels.append(_partition(blocks, _colours(coarse)))
        return levels


_LATTICES: WeakKeyDictionary[Graph, Lattice] = WeakKeyDictionary()


def _with_int_indices(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.sort_indices()
    matrix.indptr, matrix.indices = matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc)
    return matrix


def _colours(matrix: sparse.csr_array) -> np.ndarray:
    busiest_first = np.argsort(-np.diff(matrix.indptr), kind="stable").astype(np.intc)
    return colour(matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc), busiest_first)


def group_starts(labels: np.ndarray, n_groups: int = 0) -> np.ndarray:
    """Where each label's run would start if the labels were sorted, and where the last ends."""
    return np.r_[0, np.cumsum(np.bincount(labels, minlength=n_groups))].astype(np.intc)


def _partition(blocks: np.ndarray, colours: np.ndarray) -> Partition:
    renumbered = np.argsort(np.argsort(colours, kind="stable"))[blocks].astype(np.intc)
    members = np.argsort(renumbered, kind="stable").astype(np.intc)
    return Partition(renumbered, group_starts(renumbered), members, group_starts(colours))
