"""R-hat and effective sample sizes (Vehtari et al. 2021), for many quantities at once.

Arrays are (quantities, chains, draws). The values are ArviZ's, to rounding; ArviZ itself takes
longer to import than a small model takes to fit.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from .._ext.ranks import rank_scores

_LAGS = (8, 24, None)  # tried in turn: a chain that mixes well needs only a few


def split(draws: np.ndarray) -> np.ndarray:
    """Each chain as two, without its middle draw if the length is odd."""
    n_quantities, n_chains, length = draws.shape
    if length % 2:
        draws = np.delete(draws, length // 2, axis=2)
    return draws.reshape(n_quantities, 2 * n_chains, length // 2)


class Ranked:
    """Blom's normal scores of the draws' ranks over all chains, from one sort.

    `folded` are those of the distances from the median. Ties share their average rank.
    """

    def __init__(self, draws: np.ndarray) -> None:
        flat = draws.reshape(len(draws), -1)
        order = np.argsort(flat).astype(np.int64, copy=False)
        self.ascending = np.array([row[at] for row, at in zip(flat, order, strict=True)])
        both = rank_scores(self.ascending, order, _score_table(flat.shape[1]))
        self.scores, self.folded = both.reshape(2, *draws.shape)


@lru_cache(2)
def _score_table(size: int) -> np.ndarray:
    """For the ranks 0, 1/2, 1, ... size - 1."""
    lower = ndtri((np.arange(size) / 2 + 5 / 8) / (size + 1 / 4))
    return np.concatenate([lower, -lower[-2::-1]])


def effective_size(draws: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence, from two or more chains. A constant counts in full."""
    _, n_chains, length = draws.shape
    means = draws.mean(axis=2, keepdims=True)
    centred, between = draws - means, means.var(axis=1, ddof=1)
    times, left = np.empty(len(draws)), np.arange(len(draws))
    for n_lags in _LAGS:
        covariance = _first_covariances(centred, n_lags) if n_lags else _all_covariances(centred)
        times[left], ended = _correlation_time(covariance, between[left], length)
        if ended.all():
            break
        left, centred = left[~ended], centred[~ended]
    size = n_chains * length
    sizes = size / np.maximum(times, 1 / np.log10(size))
    return np.where((draws == draws[:, :1, :1]).all(axis=(1, 2)), size, sizes)


def _first_covariances(centred: np.ndarray, n_lags: int) -> np.ndarray:
    length = centred.shape[2]
    lags = range(min(n_lags, length))
    sums = [np.vecdot(centred[:, :, lag:], centred[:, :, : length - lag]) for lag in lags]
    return np.mean(sums, axis=2).T / length


def _all_covariances(centred: np.ndarray) -> np.ndarray:
    length = centred.shape[2]
    # Any padding beyond the length avoids wrapping round; these sizes are quick to transform.
    padded = min(odd << ((2 * length - 1) // odd).bit_length() for odd in (1, 3, 5))
    spectrum = np.fft.rfft(centred, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    return np.fft.irfft(power, padded)[:, :length] / length


def _correlation_time(
    covariance: np.ndarray, between: np.ndarray, length: int
) -> tuple[np.ndarray, np.ndarray]:
    """From (quantities, lags); and whether the sequence ended within those lags."""
    within = covariance[:, :1] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[:, :1] + between)
    correlation[:, 0] = 1
    n_pairs = min(max((length - 3) // 2, 0) + 1, covariance.shape[1] // 2)
    even = correlation[:, : 2 * n_pairs : 2]
    pairs = even + correlation[:, 1 : 2 * n_pairs : 2]
    counted = np.logical_and.accumulate(pairs > 0, axis=1)
    ended = ~counted[:, -1]
    counted[:, -1] = False
    total = np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=counted)
    last = np.arange(len(pairs)), counted.sum(axis=1)
    rest = np.where((even[last] > 0) | (pairs[last] >= 0), even[last], 0.0)
    return 2 * total - 1 + rest, ended


def tail_size(halves: np.ndarray, ascending: np.ndarray) -> np.ndarray:
    """The lower of the effective sizes at the 5% and 95% points of the whole chains' draws."""
    sizes = []
    for probability in (0.05, 0.95):
        # No draw lies between the one that precedes an interpolated quantile and that quantile.
        end = ascending[:, int(probability * (ascending.shape[1] - 1))]
        sizes.append(effective_size((halves <= end[:, None, None]).astype(float)))
    return np.minimum(*sizes)


def rank_rhat(scores: np.ndarray, folded: np.ndarray) -> np.ndarray:
    """The larger of R-hat for split chains' normal scores, and for those of their spread."""
    bulk, tail = _rhat(scores), _rhat(folded)
    return np.where(tail > bulk, tail, bulk)


def _rhat(draws: np.ndarray) -> np.ndarray:
    length, means = draws.shape[2], draws.mean(axis=2, keepdims=True)
    centred = draws - means
    within = np.vecdot(centred, centred).mean(axis=1) / (length - 1)
    return np.sqrt(means[:, :, 0].var(axis=1, ddof=1) / within + 1 - 1 / length)
