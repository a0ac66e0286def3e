"""The number of borders between every two areas, in one or two bytes a pair."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from .._ext.basis import PANEL_WIDTH, fill_hops
from ..errors import InputError
from .graph import Graph

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # `map`, or a pool's
_LONGEST_PATH = 32_764


@dataclass(frozen=True)
class Hops:
    """Row and column i belong to area order[i] of the graph. Runs of them lie close together."""

    order: np.ndarray
    counts: np.ndarray  # the type's largest value means that there is no path
    farthest: np.ndarray  # each area's largest count within its own component


def count_hops(
    graph: Graph,
    wanted: np.ndarray,
    *,
    reserve: Callable[[int], None] = lambda n_bytes: None,
    mapper: Mapper = map,
) -> Hops:
    """Between the areas in the mask `wanted`, by paths through any area. Weights are ignored.

    `reserve` is told the size of the table before it is made, and may refuse it.
    """
    size = int(wanted.sum())
    reserve(size**2)
    matrix = graph.to_sparse()
    order = compact_order(matrix)
    order = order[np.argsort(~wanted[order], kind="stable")]
    matrix = matrix[order][:, order]
    fill = partial(fill_hops, matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc))
    for dtype, limit in ((np.uint8, 254), (np.uint16, _LONGEST_PATH)):
        reserve(size**2 * np.dtype(dtype).itemsize)
        counts = np.empty((size, size), dtype)
        # The first areas lie at one end of the map, so they nearly always show an overflow.
        farthest = fill(counts, 0)
        if farthest.max() <= limit:
            others = mapper(partial(fill, counts), range(PANEL_WIDTH, size, PANEL_WIDTH))
            farthest = np.concatenate([farthest, *others])
        if farthest.max() <= limit:
            return Hops(order[:size], counts, farthest)
        del counts
    raise InputError(f"Some areas are over {_LONGEST_PATH:,} borders apart. Check that W is a map.")


def compact_order(matrix: sparse.csr_array) -> np.ndarray:
    """An order in which runs of areas lie close together, by cutting the map again and again.

    Cuts fall on powers of two, so the runs that start at multiples of one are the most compact.
    """
    blocks, pending = [], [(np.arange(matrix.shape[0]), matrix)]
    while pending:
        areas, part = pending.pop()
        if len(areas) <= PANEL_WIDTH:
            blocks.append(areas)
            continue
        order = _end_to_end(part)
        cut = 2 ** ((len(areas) - 1).bit_length() - 1)
        pending += [(areas[half], part[half][:, half]) for half in (order[cut:], order[:cut])]
    return np.concatenate(blocks)


def _end_to_end(matrix: sparse.csr_array) -> np.ndarray:
    """The largest component, breadth first from one of its ends; then the others."""
    labels = connected_components(matrix, directed=False)[1]
    largest = labels == np.bincount(labels).argmax()
    end = breadth_first_order(matrix, largest.argmax(), return_predecessors=False)[-1]
    others = np.flatnonzero(~largest)
    order = breadth_first_order(matrix, end, return_predecessors=False)
    return np.concatenate([order, others[np.argsort(labels[others], kind="stable")]])
