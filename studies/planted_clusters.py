"""Counts with planted clusters on Georgia's counties, after Lee and Lawson (2014, section 4.1)."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import carpy

N_CLUSTERED = 26  # the paper's Rand index for finding no cluster, 0.726, implies this many
FIELD_SD = 0.04  # the paper's RMSE for a flat estimate of a map with no clusters
FIELD_RANGE = 100_000.0  # metres; the paper does not give one


@cache
def georgia() -> tuple[carpy.Graph, np.ndarray, np.ndarray]:
    """The map, which counties are in a cluster, and a root of the field's correlation."""
    graph = carpy.datasets.georgia().graph
    points = graph.coordinates()
    places = (points - points.min(axis=0)) / np.ptp(points, axis=0)

    def nearest(x: float, y: float) -> np.ndarray:
        return np.argsort(np.hypot(*(places - (x, y)).T))

    planted = np.zeros(len(graph), dtype=bool)
    planted[nearest(0.85, 0.15)[0]] = True  # a singleton
    planted[graph.to_sparse()[[nearest(0.25, 0.2)[0]]].indices] = True  # a ring
    planted[[nearest(x, 0.48)[0] for x in np.linspace(0.45, 0.85, 40)]] = True  # a line
    planted[nearest(0.25, 0.8)[: N_CLUSTERED - planted.sum()]] = True  # a block
    correlation = np.exp(-cdist(points, points) / FIELD_RANGE)
    return graph, planted, np.linalg.cholesky(correlation)


def simulate(
    rng: np.random.Generator,
    risks: list[float],
    expected: tuple[float, float],
    field_sd: float = FIELD_SD,
) -> pd.DataFrame:
    """`risks` is the clusters' risk in each period. Each period has a fresh smooth field."""
    graph, planted, root = georgia()
    level = np.where(planted, np.array(risks)[:, None], 1.0)
    risk = np.ravel(level * np.exp(field_sd * rng.standard_normal(level.shape) @ root.T))
    counts = rng.uniform(*expected, risk.size)
    return pd.DataFrame(
        {
            "area": np.tile(graph.ids, len(risks)),
            "time": np.repeat(np.arange(1, len(risks) + 1), len(graph)),
            "expected": counts,
            "observed": rng.poisson(counts * risk),
            "risk": risk,
            "clustered": np.ravel(level > 1),
        }
    )
