"""Fitted means and fit criteria, from one pass over the draws of the linear predictor."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..families import Likelihood
from .draws import Block, column_chunks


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
    y = observations.response
    fitted, mean_eta, mean_log, var_log, log_mean, log_cpo = np.empty((6, len(y)))
    # An unobserved cell can wander far enough to overflow; it has no part in the criteria.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        for cells in column_chunks(predictor.values):
            eta = np.ascontiguousarray(predictor.stacked(cells), dtype=float)
            parameters = likelihood.parameters(family_draws, cells)
            average = np.full(len(eta), 1 / len(eta))
            fitted[cells] = average @ likelihood.mean(eta, parameters)
            mean_eta[cells] = average @ eta
            log_density = likelihood.log_density(y[cells], eta, parameters)
            mean_log[cells] = average @ log_density
            log_density -= mean_log[cells]
            var_log[cells] = np.einsum("ij,ij->j", log_density, log_density) / (len(eta) - 1)
            log_mean[cells] = mean_log[cells] + _log_mean_exp(log_density, average)
            log_cpo[cells] = mean_log[cells] - _log_mean_exp(-log_density, average)

        means = {name: draws.mean(axis=0, keepdims=True) for name, draws in family_draws.items()}
        plug_in = likelihood.parameters(means, slice(None))
        log_likelihood = np.ravel(likelihood.log_density(y, mean_eta, plug_in))
        variance = np.ravel(likelihood.pearson_variance(fitted, mean_eta, plug_in))
    observed = observations.observed
    at_mean = log_likelihood[observed].sum()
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


def _log_mean_exp(centred: np.ndarray, average: np.ndarray) -> np.ndarray:
    """By column. Each has mean zero, so the result cannot underflow, and overflows only rarely."""
    result = np.log(average @ np.exp(centred))
    for j in np.flatnonzero(np.isinf(result)):
        peak = centred[:, j].max()
        result[j] = peak + np.log(average @ np.exp(centred[:, j] - peak))
    return result
