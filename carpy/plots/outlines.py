"""A map's shapes as they are drawn: flat, and with no more detail than a page can show."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import shapely
from matplotlib.collections import PathCollection
from matplotlib.path import Path

from .style import OUTLINE

_RESOLUTION = 4000  # steps across the map


class Outlines:
    def __init__(self, geometry: Any) -> None:
        self._stretch, self._wraps = 1.0, False
        shapes = np.asarray(geometry.array)
        if geometry.crs is not None and geometry.crs.is_geographic:
            longitude, latitude = shapely.get_coordinates(shapes).T
            self._stretch = np.cos(np.radians((latitude.min() + latitude.max()) / 2))
            self._wraps = np.ptp(longitude % 360) < np.ptp(longitude) - 1  # over the date line
        shapes = self.flatten(shapes)
        self.bounds = shapely.total_bounds(shapes)
        self.extent = np.maximum(self.bounds[2:] - self.bounds[:2], np.finfo(float).tiny)
        self.step = self.extent.max() / _RESOLUTION
        self.shapes = shapely.orient_polygons(shapely.simplify(shapes, self.step))

    def flatten(self, shapes: np.ndarray) -> np.ndarray:
        """A degree of longitude is shortened to its length in the middle of the map."""

        def move(points: np.ndarray) -> np.ndarray:
            x = points[:, 0] % 360 if self._wraps else points[:, 0]
            return np.column_stack([x * self._stretch, points[:, 1]])

        return shapely.transform(shapes, move)

    @cached_property
    def rings(self) -> list[list[np.ndarray]]:
        """For each area, the points of its outer rings and holes."""
        parts, owner = shapely.get_parts(self.shapes, return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        return _grouped(rings, owner[part], len(self.shapes))

    def strokes(self, lines: Any) -> list[list[np.ndarray]]:
        """For each border, the points of its pieces."""
        flat = shapely.simplify(self.flatten(np.asarray(lines)), self.step)
        parts, owner = shapely.get_parts(flat, return_index=True)
        return _grouped(parts, owner, len(flat))

    @cached_property
    def _paths(self) -> list[Path]:
        return [
            Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
            for rings in self.rings
        ]

    def draw(self, axis: Any, colours: Any) -> None:
        width = min(0.3, 60 / len(self.shapes))
        areas = PathCollection(
            self._paths, facecolors=colours, edgecolors=OUTLINE, linewidths=width
        )
        axis.add_collection(areas, autolim=False)
        left, bottom, right, top = self.bounds + 0.01 * self.extent.max() * np.array([-1, -1, 1, 1])
        axis.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")


def _grouped(lines: np.ndarray, owner: np.ndarray, count: int) -> list[list[np.ndarray]]:
    points, line = shapely.get_coordinates(lines, return_index=True)
    pieces = np.split(points, np.searchsorted(line, np.arange(1, len(lines))))
    groups: list[list[np.ndarray]] = [[] for _ in range(count)]
    for i, piece in zip(owner, pieces, strict=False):
        if len(piece) > 1:
            groups[i].append(piece)
    return groups
