"""R-hat and effective sample sizes (Vehtari et al. 2021), for many quantities at once.

Arrays are (quantities, chains, draws). The values are ArviZ's, to rounding; ArviZ itself takes
longer to import than a small model takes to fit.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

_FIRST_LAGS = 24


def split(draws: np.ndarray) -> np.ndarray:
    """Each chain as two, without its middle draw if the length is odd."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


def normal_scores(draws: np.ndarray) -> np.ndarray:
    """Blom's scores of the ranks over all chains. Ties share their average rank."""
    flat = draws.reshape(len(draws), -1)
    size = flat.shape[1]
    without_ties = _score(np.arange(size), size)
    scores = np.empty(flat.shape)
    for values, row in zip(flat, scores, strict=True):
        order = np.argsort(values)
        row[order] = without_ties
        ordered = values[order]
        starts_run = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]])
        if not starts_run.all():
            edges = np.flatnonzero(starts_run)
            lengths = np.diff(edges)
            tied = lengths > 1
            middles = edges[:-1][tied] + (lengths[tied] - 1) / 2
            row[order[np.repeat(tied, lengths)]] = np.repeat(_score(middles, size), lengths[tied])
    return scores.reshape(draws.shape)


def _score(position: np.ndarray, size: int) -> np.ndarray:
    return ndtri((position + 5 / 8) / (size + 1 / 4))


def effective_size(draws: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence, from two or more chains. A constant counts in full."""
    _, n_chains, length = draws.shape
    means = draws.mean(axis=2, keepdims=True)
    centred, between = draws - means, means.var(axis=1, ddof=1)
    times, ended = _correlation_time(_first_covariances(centred), between, length)
    if not ended.all():
        slow = ~ended
        times[slow] = _correlation_time(_all_covariances(centred[slow]), between[slow], length)[0]
    size = n_chains * length
    sizes = size / np.maximum(times, 1 / np.log10(size))
    return np.where((draws == draws[:, :1, :1]).all(axis=(1, 2)), size, sizes)


def _first_covariances(centred: np.ndarray) -> np.ndarray:
    """At the few lags that are enough for a chain that mixes well."""
    length = centred.shape[2]
    lags = range(min(_FIRST_LAGS, length))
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


def tail_size(draws: np.ndarray) -> np.ndarray:
    """The lower of the effective sizes at the 5% and 95% points, from whole chains."""
    ends = np.quantile(np.sort(draws.reshape(len(draws), -1)), [0.05, 0.95], axis=1)
    halves = split(draws)
    return np.minimum(*(effective_size(halves <= end[:, None, None]) for end in ends))


def rank_rhat(halves: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The larger of R-hat for split chains' `normal_scores`, and for those of their spread."""
    medians = np.median(np.sort(halves.reshape(len(halves), -1)), axis=1)
    bulk, tail = _rhat(scores), _rhat(normal_scores(np.abs(halves - medians[:, None, None])))
    return np.where(tail > bulk, tail, bulk)


def _rhat(draws: np.ndarray) -> np.ndarray:
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / draws.shape[2])
