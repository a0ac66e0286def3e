"""The graphs of a lattice's nested blocks, on which multigrid sweeps run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .lattice import Lattice, _with_int_indices


@dataclass(frozen=True)
class Coarsening:
    """Blocks of a finer graph's nodes, in colour order. Their S is the finer S, summed."""

    block_of_node: np.ndarray
    adjacency: sparse.csr_array
    diagonal: np.ndarray
    mass: np.ndarray  # areas in each block
    colour_starts: np.ndarray


def coarsenings(lattice: Lattice, diagonal: np.ndarray) -> list[Coarsening]:
    """Ever coarser graphs, for S = diag(diagonal) - W."""
    edges, row_sums = lattice.adjacency.tocoo(), diagonal - lattice.degrees
    levels = []
    for finer, partition in zip(lattice.partitions, lattice.partitions[1:], strict=False):
        block, size = partition.block_of_area, len(partition.block_starts) - 1
        i, j = block[edges.row], block[edges.col]
        adjacency = sparse.csr_array((edges.data[i != j], (i[i != j], j[i != j])), (size, size))
        levels.append(
            Coarsening(
                block[finer.members[finer.block_starts[:-1]]],
                _with_int_indices(adjacency),
                np.ravel(adjacency.sum(axis=1)) + np.bincount(block, row_sums, size),
                np.bincount(block).astype(float),
                partition.colour_starts,
            )
        )
    return levels
