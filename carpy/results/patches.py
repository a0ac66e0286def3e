"""The spatially contiguous pieces of a classification."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..graph.graph import Graph


def label_patches(graph: Graph, classes: np.ndarray) -> np.ndarray:
    """Number the connected sets of areas that share a class, from 1, in order of appearance.

    `classes` holds one map or several (such as periods), each in the graph's order, stacked or end
    to end. The result has its shape. Each map is numbered afresh.
    """
    first, second, _ = graph.edge_positions
    maps = np.reshape(classes, (-1, len(graph)))
    patches = np.empty(maps.shape, dtype=np.int64)
    for i, labels in enumerate(maps):
        same = labels[first] == labels[second]
        links = sparse.csr_array(
            (np.ones(same.sum()), (first[same], second[same])), shape=(len(graph),) * 2
        )
        patches[i] = connected_components(links, directed=False)[1] + 1
    return patches.reshape(np.shape(classes))
