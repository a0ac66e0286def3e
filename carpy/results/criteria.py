"""Fitted means and fit criteria, from one pass over the draws of the linear predictor."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from .._ext.moments import CELLS_IN_TILE, sums_over_draws
from ..families import Likelihood
from ..families.standard import Binomial, Gaussian, Poisson
from ..sampling.tasks import map_tasks
from .draws import PREDICTOR, Block, column_chunks

if TYPE_CHECKING:
    from .fit import Fit

_OVERFLOWING = 1e300  # the compiled exp stops growing at 8e307


@dataclass(frozen=True)
class CellSummary:
    """In cell order."""

    fitted: np.ndarray
    pearson_variance: np.ndarray
    modelfit: pd.Series


def summarise_cells(
    likelihood: Likelihood, predictor: Block, family_draws: Mapping[str, np.ndarray]
) -> CellSummary:
    """DIC (Spiegelhalter et al. 2002), WAIC (Watanabe 2010) and LMPL, as R defines them."""
    observations = likelihood.observations
    y, unit_size = observations.response, observations.unit_size
    # An unobserved cell can wander far enough to overflow; it has no part in the criteria.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        by_cell, by_unit, left = _compiled_averages(likelihood, predictor, family_draws)
        for units, cells in _unit_chunks(predictor, unit_size):
            if left[units].any():
                by_cell[:, cells], by_unit[:, units] = _averages(
                    likelihood, predictor, family_draws, cells
                )
        (fitted, mean_eta), (mean_log, var_log, log_mean, log_cpo) = by_cell, by_unit

        if unit_size > 1:  # the mean log probabilities are right only up to a constant
            mean_eta = np.ravel(log_softmax(mean_eta.reshape(-1, unit_size), axis=1))
        means = {name: draws.mean(axis=0, keepdims=True) for name, draws in family_draws.items()}
        plug_in = likelihood.parameters(means, slice(None))
        log_likelihood = np.ravel(likelihood.log_density(y, mean_eta, plug_in))
        variance = np.ravel(likelihood.pearson_variance(fitted, mean_eta, plug_in))
    observed = observations.observed_units
    at_mean = _by_unit(log_likelihood, unit_size)[observed].sum()
    p_d, p_w = 2 * (at_mean - mean_log[observed].sum()), var_log[observed].sum()
    modelfit = {
        "DIC": -2 * at_mean + 2 * p_d,
        "p.d": p_d,
        "WAIC": -2 * (log_mean[observed].sum() - p_w),
        "p.w": p_w,
        "LMPL": log_cpo[observed].sum(),
        "loglikelihood": at_mean,
    }
    fitted[~observations.predictable] = np.nan
    return CellSummary(fitted, variance, pd.Series(modelfit))


def _averages(
    likelihood: Likelihood, predictor: Block, family_draws: Mapping[str, np.ndarray], cells: slice
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each cell's mean response and eta; each unit's mean and variance of log p, the log of its
    mean p, and the log of its harmonic mean p."""
    observations = likelihood.observations
    eta = np.ascontiguousarray(predictor.stacked(cells), dtype=float)
    parameters = likelihood.parameters(family_draws, cells)
    average = np.full(len(eta), 1 / len(eta))
    log_density = _by_unit(
        likelihood.log_density(observations.response[cells], eta, parameters),
        observations.unit_size,
    )
    mean_log = average @ log_density
    log_density -= mean_log
    return [average @ likelihood.mean(eta, parameters), average @ eta], [
        mean_log,
        np.einsum("ij,ij->j", log_density, log_density) / (len(eta) - 1),
        mean_log + _log_mean_exp(log_density, average),
        mean_log - _log_mean_exp(-log_density, average),
    ]


def _compiled_averages(
    likelihood: Likelihood, predictor: Block, family_draws: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`_averages` for all the cells, and the units that are left for it to do.

    Those are the units that overflow here, or all of them if the family has no kernel.
    """
    observations = likelihood.observations
    y, n_units = observations.response, len(observations.response) // observations.unit_size
    if type(likelihood) not in (Poisson, Binomial, Gaussian):
        return np.empty((2, len(y))), np.empty((4, n_units)), np.ones(n_units, dtype=bool)
    variances = np.ravel(family_draws.get("nu2", 1.0))
    # Whole tiles, so that even the rounding is the same on any number of threads.
    share = CELLS_IN_TILE * math.ceil(len(y) / CELLS_IN_TILE / predictor.n_threads)
    tasks = [
        (
            likelihood.name,
            predictor.values[:, :, cells],
            y[cells],
            observations.trials[cells],
            variances,
        )
        for cells in (slice(start, start + share) for start in range(0, len(y), share))
    ]
    sums = np.hstack(list(map_tasks(sums_over_draws, tasks, n_cores=len(tasks))))
    count = predictor.values.shape[0] * predictor.values.shape[1]
    eta, mean, shift, square, density, reciprocal = sums / count
    first = likelihood.parameters({k: draws[:1] for k, draws in family_draws.items()}, slice(None))
    reference = np.ravel(likelihood.log_density(y, predictor.values[0, 0].astype(float), first))
    by_unit = [
        reference + shift,
        (square - shift**2) * count / (count - 1),
        reference + np.log(density),
        reference - np.log(reciprocal),
    ]
    return np.array([mean, eta]), np.array(by_unit), np.ravel((sums > _OVERFLOWING).any(axis=0))


def unit_log_likelihood(fit: Fit) -> np.ndarray:
    """(draws, observed units). A unit is a cell, or a whole row of a multinomial response."""
    observations, likelihood = fit.observations, fit.likelihood
    cells = np.flatnonzero(np.repeat(observations.observed_units, observations.unit_size))
    log_density = likelihood.log_density(
        observations.response[cells],
        fit.blocks[PREDICTOR].stacked(cells).astype(float),
        likelihood.parameters(fit.family_draws, cells),
    )
    return _by_unit(log_density, observations.unit_size)


def _unit_chunks(predictor: Block, unit_size: int) -> Iterator[tuple[slice, slice]]:
    """Matching slices of the units and of their cells."""
    for units in column_chunks(predictor.values[:, :, ::unit_size]):
        yield units, slice(units.start * unit_size, units.stop * unit_size)


def _by_unit(log_density: np.ndarray, unit_size: int) -> np.ndarray:
    if unit_size == 1:
        return log_density
    return log_density.reshape(*log_density.shape[:-1], -1, unit_size).sum(axis=-1)


def _log_mean_exp(centred: np.ndarray, average: np.ndarray) -> np.ndarray:
    """By column. Each has mean zero, so the result cannot underflow, and overflows only rarely."""
    result = np.log(average @ np.exp(centred))
    for j in np.flatnonzero(np.isinf(result)):
        peak = centred[:, j].max()
        result[j] = peak + np.log(average @ np.exp(centred[:, j] - peak))
    return result
