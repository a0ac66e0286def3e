"""A made-up region, and rates with steps on it, after Lee (2024, section 5.1).

The paper's map and its split into high and low areas come from English data. Here areas are the
Voronoi cells of points that crowd into towns, and the split is a thresholded random field.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial import Delaunay

import carpy

SMOOTH_SD = 0.1
# The paper's global model predicts a held-out area with an RMSE of 0.52 times half the step.
# Neighbours predict the split here equally well.
ROUGHNESS = 0.52
_WAVES = 500


@dataclass(frozen=True)
class Region:
    graph: carpy.Graph
    points: np.ndarray
    split: np.ndarray  # -1 or 1
    range: float  # of the smooth surface's exponential correlation

    def smooth_surface(self, rng: np.random.Generator) -> np.ndarray:
        """A sum of waves. Cauchy frequencies give an exponential correlation (Bochner)."""
        frequencies = rng.normal(size=(2, _WAVES)) / np.abs(rng.normal(size=_WAVES)) / self.range
        waves = np.cos(self.points @ frequencies + rng.uniform(0, 2 * np.pi, _WAVES))
        return SMOOTH_SD * np.sqrt(2 / _WAVES) * waves.sum(axis=1)


@cache
def region(size: int) -> Region:
    rng = np.random.default_rng(size)
    towns = rng.uniform(0.15, 0.85, (max(size // 400, 2), 2))
    points = rng.uniform(size=(size, 2))
    urban = size * 2 // 3
    points[:urban] = rng.normal(rng.choice(towns, urban), 0.12 / np.sqrt(len(towns)))
    graph = carpy.Graph.from_edges(borders(points), ids=range(size))
    distances = np.hypot(*(points[rng.integers(size, size=10**5)] - rng.choice(points, 10**5)).T)
    # Areas at the 5th percentile of distance have a correlation of 0.75.
    return Region(graph, points, _split(graph, rng), -np.percentile(distances, 5) / np.log(0.75))


def borders(points: np.ndarray) -> np.ndarray:
    """Delaunay edges, less the long ones that would be short cuts round the rim."""
    triangles = Delaunay(points).simplices
    pairs = np.vstack([triangles[:, [0, 1]], triangles[:, [1, 2]], triangles[:, [0, 2]]])
    lengths = np.hypot(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T)
    shortest = np.full(len(points), np.inf)
    np.minimum.at(shortest, pairs, lengths[:, None])
    return pairs[lengths <= np.maximum(6 / np.sqrt(len(points)), shortest[pairs].max(axis=1))]


def _split(graph: carpy.Graph, rng: np.random.Generator) -> np.ndarray:
    W, degrees = graph.to_sparse(), graph.degrees.to_numpy()
    field = rng.normal(size=len(graph))
    while True:
        field = (field + W @ field / degrees) / 2
        split = np.where(field > np.median(field), 1.0, -1.0)
        if np.sqrt(np.mean((split - W @ split / degrees) ** 2)) <= ROUGHNESS:
            return split
