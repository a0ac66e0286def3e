"""The eight ways of grouping areas by their values in Yin (2022, table 4.1). None uses the map.

Each takes (points, dimensions) values and a largest k, no greater than the number of distinct
points, and yields the points' labels for k = 2, 3, ...
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

Labels = Iterator[np.ndarray]

MOST_POINTS = 2000  # most of the methods hold every distance
_KMEANS_STARTS = 5
_MOST_ROUNDS = 100


def _kmeans(points: np.ndarray, K: int) -> Labels:
    from sklearn.cluster import KMeans

    for k in range(2, K + 1):
        yield KMeans(k, n_init=_KMEANS_STARTS, random_state=0).fit(points).labels_


def _mixture(points: np.ndarray, K: int) -> Labels:
    """Each component has its own mean and one variance. It may be no point's likeliest."""
    from sklearn.mixture import GaussianMixture

    for k in range(2, K + 1):
        yield GaussianMixture(k, covariance_type="spherical", random_state=0).fit_predict(points)


def _kmedoids(points: np.ndarray, K: int) -> Labels:
    """Medoids are added greedily, then alternately given their points and moved to their middle."""
    distance = cdist(points, points)
    greedy = [int(distance.sum(axis=1).argmin())]
    for k in range(2, K + 1):
        nearest = distance[greedy].min(axis=0)
        greedy.append(int(np.minimum(distance, nearest).sum(axis=1).argmin()))
        labels = distance[greedy].argmin(axis=0)
        for _ in range(_MOST_ROUNDS):
            members = labels[:, None] == np.arange(k)
            medoids = np.where(members, distance @ members, np.inf).argmin(axis=0)
            labels, before = distance[medoids].argmin(axis=0), labels
            if np.array_equal(labels, before):
                break
        yield labels


def _agglomerative(linkage: str, points: np.ndarray, K: int) -> Labels:
    from scipy.cluster import hierarchy

    merges = hierarchy.linkage(points, linkage)
    # Cut by the order of the merges: heights can tie, and under centroid linkage can fall.
    merges[:, 2] = np.arange(len(merges))
    for k in range(2, K + 1):
        yield hierarchy.fcluster(merges, len(points) - k - 0.5, "distance")


def _divisive(points: np.ndarray, K: int) -> Labels:
    """DIANA (Kaufman and Rousseeuw): the widest cluster loses a splinter group."""
    distance = cdist(points, points)
    labels = np.zeros(len(points), dtype=int)
    for k in range(1, K):
        reach = np.where(labels[:, None] == labels, distance, 0.0).max(axis=1)
        members = np.flatnonzero(labels == labels[reach.argmax()])
        labels[members[_splinter(distance[np.ix_(members, members)])]] = k
        yield labels.copy()


def _splinter(distance: np.ndarray) -> np.ndarray:
    """Points leave one at a time, while any is on average nearer to those that have left."""
    size = len(distance)
    left = np.zeros(size, dtype=bool)
    to_all, to_left = distance.sum(axis=1), np.zeros(size)
    for count in range(size - 1):
        pull = (to_all - to_left) / (size - count - 1) - to_left / max(count, 1)
        leaver = np.where(left, -np.inf, pull).argmax()
        if pull[leaver] <= 0:
            break
        left[leaver] = True
        to_left += distance[leaver]
    return left


METHODS: dict[str, Callable[[np.ndarray, int], Labels]] = {
    "kmeans": _kmeans,
    "kmedoids": _kmedoids,
    **{name: partial(_agglomerative, name) for name in ("centroid", "complete", "average", "ward")},
    "divisive": _divisive,
    "mixture": _mixture,
}


@cache
def _thread_pools() -> Any:
    """Finding the pools is slow. scikit-learn's is among them once that has been imported."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def group(points: np.ndarray, method: str, K: int) -> np.ndarray:
    """(K, points) labels, for k = 1..K. They do not depend on the points' order, nor on a seed.

    Equal points share a label, so the last rows repeat if fewer than K are distinct. Of more than
    MOST_POINTS, that many are taken at even ranks of their means, and the rest follow the nearest.
    """
    from sklearn.exceptions import ConvergenceWarning

    order = np.lexsort((*points.T, points.mean(axis=1)))
    ranks = np.linspace(0, len(points) - 1, min(len(points), MOST_POINTS)).round().astype(int)
    sample = points[order[ranks]]
    largest = min(K, len(np.unique(sample, axis=0)))
    rows = [np.zeros(len(sample), dtype=int)]
    if largest > 1:
        # One thread, because the order of a parallel sum can decide a near tie.
        with warnings.catch_warnings(), _thread_pools().limit(limits=1):
            warnings.simplefilter("ignore", ConvergenceWarning)
            rows += METHODS[method](sample, largest)
    rows += [rows[-1]] * (K - largest)
    return np.array(rows)[:, KDTree(sample).query(points)[1]]
