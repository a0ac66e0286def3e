"""The table of smoothed risks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import InputError
from ..inputs import checks
from .draws import PREDICTOR, column_chunks

if TYPE_CHECKING:
    from .fit import Fit


def interval_ends(level: float) -> list[float]:
    """The probabilities that bound a central credible interval."""
    if not 0 < checks.numbers("level", level, 1, "such as 0.95")[0] < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return [(1 - level) / 2, (1 + level) / 2]


def risk_draws(fit: Fit, cells: slice | np.ndarray) -> np.ndarray:
    """(draws, cells); NaN where a cell with no row leaves the risk unknown."""
    observations = fit.observations
    eta = fit.blocks[PREDICTOR].stacked(cells).astype(float)
    offset = observations.offset[cells]
    with np.errstate(over="ignore"):
        draws = fit.likelihood.risk(eta, np.nan_to_num(offset))
    # A relative risk leaves the offset out; a probability or a mean needs it.
    needs_offset = fit.likelihood.neutral_risk is None
    draws[:, ~observations.has_covariates[cells] | (needs_offset & np.isnan(offset))] = np.nan
    return draws


def _sorted_quantile(rows: np.ndarray, probability: float) -> np.ndarray:
    """As `np.quantile`, which would put each row in order again."""
    whole, part = divmod(probability * (rows.shape[1] - 1), 1)
    below, above = rows[:, int(whole)], rows[:, min(int(whole) + 1, rows.shape[1] - 1)]
    with np.errstate(invalid="ignore"):
        return np.where(below == above, below, below + part * (above - below))


def risk_table(fit: Fit, threshold: float | None, level: float) -> pd.DataFrame:
    ends = interval_ends(level)
    if threshold is None:
        threshold = fit.likelihood.neutral_risk
    else:
        threshold = checks.numbers("threshold", threshold, 1, "a level of risk")[0]
    table = fit.observations.cells.table()
    values = np.full((4, len(table)), np.nan)
    for cells in column_chunks(fit.blocks[PREDICTOR].values):
        draws = np.ascontiguousarray(risk_draws(fit, cells).T)
        values[0, cells] = draws.mean(axis=1)
        draws.sort()
        values[1:3, cells] = [_sorted_quantile(draws, end) for end in ends]
        if threshold is not None:
            values[3, cells] = (draws > threshold).mean(axis=1)
    table["estimate"], table["lower"], table["upper"] = values[:3]
    if threshold is not None:
        table["exceedance"] = np.where(np.isnan(values[0]), np.nan, values[3])
    table.attrs = {"measure": fit.likelihood.risk_name, "level": level, "threshold": threshold}
    return table
