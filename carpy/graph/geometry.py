"""Neighbours from shapes and coordinates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, first_few

_HAIRLINE = 1e-3  # of a typical area's width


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
    shapes = _repaired(shapes)
    if snap and snap > _typical_width(shapes):
        degrees = geometry.crs is not None and geometry.crs.is_geographic
        raise InputError(
            f"snap={snap:g} is wider than a typical area ({_typical_width(shapes):.2g}). It is in "
            f"the map's own units{', which are degrees' if degrees else ''}: give a smaller one."
        )
    tree = shapely.STRtree(shapes)
    pairs = tree.query(shapes, "dwithin", snap) if snap else tree.query(shapes, "intersects")
    pairs = pairs[:, pairs[0] < pairs[1]]
    return pairs[:, _side_by_side(shapes, pairs, snap)] if rook else pairs


def _repaired(shapes: np.ndarray) -> np.ndarray:
    import shapely

    invalid = ~shapely.is_valid(shapes)
    if invalid.any():
        shapes = shapes.copy()
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure")
    return shapes


def _typical_width(shapes: np.ndarray) -> float:
    import shapely

    return float(np.sqrt(np.median(shapely.area(shapes))))


def _side_by_side(
    shapes: np.ndarray, pairs: np.ndarray, snap: float, widths: float = 4
) -> np.ndarray:
    """Around a mere corner, a buffer catches an outline for up to a few times its own width."""
    import shapely

    reach = shapes
    if snap:
        reach, used = shapes.copy(), np.unique(pairs[1])
        reach[used] = shapely.buffer(shapes[used], snap)
    shared = shapely.intersection(shapely.boundary(shapes[pairs[0]]), reach[pairs[1]])
    return shapely.length(shared) > widths * snap


def near_misses(geometry: Any, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, float]:
    """The pairs, other than these neighbours, that a hairline parts; and the widest such gap."""
    import shapely

    shapes = _repaired(np.asarray(geometry.array))
    hairline = _HAIRLINE * _typical_width(shapes)
    boxes = shapely.box(*(shapely.bounds(shapes) + hairline * np.array([-1, -1, 1, 1])).T)
    pairs = shapely.STRtree(shapes).query(boxes)
    known = np.isin(pairs[0] * len(shapes) + pairs[1], first.astype(int) * len(shapes) + second)
    pairs = pairs[:, (pairs[0] < pairs[1]) & ~known]
    shapely.prepare(shapes)
    pairs = pairs[:, shapely.dwithin(shapes[pairs[0]], shapes[pairs[1]], hairline)]
    shapely.destroy_prepared(shapes)
    pairs = pairs[:, _side_by_side(shapes, pairs, hairline, widths=50)]
    gaps = shapely.distance(shapes[pairs[0]], shapes[pairs[1]])
    return pairs[:, gaps > 0], float(gaps.max(initial=0.0))


def shared_borders(geometry: Any, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The line that each pair of polygons shares; empty if they meet only at points.

    Across a gap that snapping closed, it is the first one's side of the gap.
    """
    import shapely

    shapes = _repaired(np.asarray(geometry.array))
    outlines = shapely.boundary(shapes)
    lines = shapely.line_merge(shapely.intersection(outlines[first], outlines[second]))
    lost = np.flatnonzero(shapely.is_empty(lines))
    if len(lost):
        near, far = shapes[first[lost]], shapes[second[lost]]
        gaps = shapely.distance(near, far)
        reach = np.where(gaps < 0.05 * _typical_width(shapes), 2 * gaps, 0.0)
        sides = shapely.intersection(outlines[first[lost]], shapely.buffer(far, reach))
        found = shapely.length(sides) > 4 * reach
        lines[lost[found]] = shapely.line_merge(sides[found])
    return lines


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
