"""The ancillary data V, whose spatial pattern resembles that of the response."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from . import checks
from .cells import Cells


def ancillary_values(V: Any, data: pd.DataFrame, cells: Cells) -> np.ndarray:
    """One value for each cell, or NaN where it has no row. Several columns are averaged."""
    years = np.array([checks.per_row("V", column, data) for column in _columns(V)])
    if len(years) == 0:
        raise InputError("V is empty. Name a column of ancillary data, such as last year's rates.")
    unusable = (np.abs(years) > 1e100).any(axis=0)
    if unusable.any():
        raise InputError(
            f"V is infinite, or exceeds 1e100, in {cells.name_rows(unusable)}. If it is the log "
            "of a rate, add 0.5 to the counts first."
        )
    blank = np.isnan(years).all(axis=0)
    if blank.any():
        raise InputError(
            f"V is missing in {cells.name_rows(blank)}. Fill it in, or drop those rows and match "
            "the rest with area=."
        )
    values = np.nanmean(years, axis=0)
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(
            "V is the same in every area, so it cannot say which areas are alike. Give data with "
            "the response's spatial pattern, such as earlier years' rates, or use S.CARleroux."
        )
    return cells.from_rows(values)


def _columns(V: Any) -> list[Any]:
    if isinstance(V, pd.DataFrame):
        return [V.iloc[:, j] for j in range(V.shape[1])]
    if isinstance(V, list | tuple | pd.Index) and all(isinstance(name, str) for name in V):
        return list(V)
    if isinstance(V, np.ndarray) and V.ndim == 2:
        return list(V.T)
    return [V]
