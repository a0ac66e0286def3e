"""Where a chain's classes start."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Grouping:
    """k-means with `count` groups: of the cells, or if `lasting` of the areas' means over time.

    The groups are held as they are for the first `held` iterations.
    """

    count: int
    lasting: bool = False
    held: int = 0

    @classmethod
    def for_chain(cls, rng: np.random.Generator, G: int, held: int = 0) -> Grouping:
        """The first chain and every other one start from k-means; the rest from one class."""
        seed: Any = rng.bit_generator.seed_seq
        return cls(1, held=held) if seed.spawn_key[-1] % 2 else cls(G)

    def apply(self, values: np.ndarray, G: int, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """The G centres (in one row, or one for each period if `lasting`) and each value's class.

        The largest group is the middle class if it can be. Unused classes lie `spacing` apart.
        """
        count = min(self.count, G)
        if count == 1:
            centres, groups = np.zeros((1, 1)), np.zeros(values.shape, dtype=int)
        else:
            centres, groups = _k_means(values.mean(axis=0) if self.lasting else values, count)
            centres, groups = centres[None], np.broadcast_to(groups, values.shape)
        if self.lasting:
            centres = centres.repeat(len(values), axis=0)
            for group in np.unique(groups):
                centres[:, group] = values[:, groups[0] == group].mean(axis=1)
        first = int(np.clip((G - 1) // 2 - np.bincount(groups.ravel()).argmax(), 0, G - count))
        places = np.arange(G) - first
        nearest = places.clip(0, count - 1)
        return centres[:, nearest] + spacing * (places - nearest), groups + first


def _k_means(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Sorted centres, and each value's class."""
    from scipy.cluster.vq import kmeans, vq

    guess = np.quantile(values, (np.arange(count) + 0.5) / count)
    found = kmeans(values.reshape(-1, 1), guess[:, None])[0].ravel()  # it drops empty clusters
    centres = np.sort(np.resize(found, count))
    return centres, vq(values.reshape(-1, 1), centres[:, None])[0].reshape(values.shape)
