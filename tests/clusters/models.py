"""The class models by short names, and the pieces of their definitions that tests share."""

import itertools
from functools import partial

import numpy as np
from scipy.special import logsumexp

from carpy.models import cluster, localised, localised_in_time

MODELS = {
    "S": localised.CARlocalised,
    "ST": localised_in_time.CARlocalised,
    **{name: partial(cluster.CARcluster, smoothing=name) for name in cluster.SMOOTHING},
}
LOCALISED = ("S", "ST")


def all_paths(G, n_periods):
    return np.array(list(itertools.product(range(G), repeat=n_periods)))


def log_path_prior(model, G, n_periods, alpha, delta):
    """(draws, paths), for arrays of the penalties."""
    g, paths = np.arange(G), all_paths(G, n_periods)
    middle = np.ceil(G / 2) if model in LOCALISED else (G + 1) / 2
    first = -delta[:, None] * (g + 1 - middle) ** 2
    later = first[:, None, :] - alpha[:, None, None] * (g[:, None] - g) ** 2
    first = first - np.log(np.exp(first).sum(axis=1, keepdims=True))
    later = later - np.log(np.exp(later).sum(axis=2, keepdims=True))
    return first[:, paths[:, 0]] + later[:, paths[:, :-1], paths[:, 1:]].sum(axis=2)


def log_sided_path_prior(G, n_periods, below, above):
    """Each step takes the penalty of the side that it ends on, or else of the side that it left."""
    paths, middle = all_paths(G, n_periods), (G - 1) // 2

    def log_chances(h):
        g = np.arange(G)
        cost = (g - middle) ** 2 + (0 if h is None else (g - h) ** 2)
        is_below = (g < middle) | ((g == middle) & (h is not None and h < middle))
        terms = -cost * np.where(is_below, below[:, None], above[:, None])
        return terms - np.log(np.exp(terms).sum(axis=1, keepdims=True))

    later = np.stack([log_chances(h) for h in range(G)], axis=1)
    return log_chances(None)[:, paths[:, 0]] + later[:, paths[:, :-1], paths[:, 1:]].sum(axis=2)


def draw_paths(rng, log_weights):
    """An index into the last axis."""
    weights = np.exp(log_weights - logsumexp(log_weights, axis=-1, keepdims=True))
    return (weights.cumsum(axis=-1) < rng.uniform(size=(*weights.shape[:-1], 1))).sum(axis=-1)


def levels_allowed(levels, reach, min_gap=0.0):
    """For (draws, periods, classes)."""
    first = levels[:, 0]
    near = np.abs(first - first[:, [(first.shape[1] - 1) // 2]]).max(axis=1) < reach
    return near & (np.diff(levels, axis=2) > min_gap).all(axis=(1, 2))


def kernels(points, rho):
    """(draws, areas, areas)"""
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    np.fill_diagonal(distances, np.inf)
    exponents = -((distances / distances.min(axis=1).mean()) ** 2) / (2 * rho[:, None, None])
    weights = np.exp(exponents - exponents.max(axis=2, keepdims=True))
    return weights / weights.sum(axis=2, keepdims=True)
