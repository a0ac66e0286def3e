"""Neighbours from shapes and coordinates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, first_few


def touching_pairs(geometry: Any, ids: pd.Index, *, rook: bool, snap: float) -> np.ndarray:
    """A (2, edges) array of the positions of polygons that meet, or come within `snap`."""
    import shapely

    shapes = np.asarray(geometry.array)
    unusable = (shapely.get_dimensions(shapes) != 2) | shapely.is_empty(shapes)
    if unusable.any():
        raise InputError(
            f"These areas have no polygon: {first_few(ids[unusable])}. Drop them, or list the "
            "neighbours yourself with Graph.from_edges."
        )
    invalid = ~shapely.is_valid(shapes)
    if invalid.any():
        shapes = shapes.copy()
        shapes[invalid] = shapely.make_valid(shapes[invalid])
    tree = shapely.STRtree(shapes)
    pairs = tree.query(shapes, "dwithin", snap) if snap else tree.query(shapes, "intersects")
    pairs = pairs[:, pairs[0] < pairs[1]]
    if rook:
        reach = shapely.buffer(shapes, snap) if snap else shapes
        shared = shapely.intersection(shapely.boundary(shapes[pairs[0]]), reach[pairs[1]])
        # Around a mere corner, the buffer catches up to a few times its own width.
        pairs = pairs[:, shapely.length(shared) > 4 * snap]
    return pairs


def shared_borders(geometry: Any, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The line that each pair of polygons shares; empty if they meet only at points."""
    import shapely

    outlines = shapely.boundary(shapely.make_valid(np.asarray(geometry.array), method="structure"))
    return shapely.line_merge(shapely.intersection(outlines[first], outlines[second]))


def planar(geometry: Any) -> Any:
    """The shapes in coordinates in which distances mean something."""
    if geometry.crs is not None and geometry.crs.is_geographic:
        return geometry.to_crs(geometry.estimate_utm_crs())
    return geometry


def nearest_pair(shapes: np.ndarray, inside: np.ndarray) -> tuple[int, int]:
    """The positions of the closest two shapes, one in the mask `inside` and one outside it."""
    import shapely

    members, others = np.flatnonzero(inside), np.flatnonzero(~inside)
    pairs, distances = shapely.STRtree(shapes[others]).query_nearest(
        shapes[members], return_distance=True
    )
    best = np.lexsort((pairs[1], pairs[0], distances))[0]
    return int(members[pairs[0, best]]), int(others[pairs[1, best]])
