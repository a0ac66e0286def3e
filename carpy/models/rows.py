"""Cells for the models in which each row of the data is an observation of its own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..inputs.cells import Cells, complete_column


def rows_as_cells(data: pd.DataFrame, ids: pd.Index, area_of_row: np.ndarray) -> Cells:
    """The rows in their own order, and then one cell for each area that has none."""
    empty = np.flatnonzero(np.bincount(area_of_row, minlength=len(ids)) == 0)
    area = np.r_[area_of_row, empty].astype(np.intp)
    return Cells(ids, None, area, np.zeros_like(area), np.arange(len(data)), data.index)


def unmapped_cells(data: pd.DataFrame, area: str | None) -> Cells:
    """Without a map, `area` only labels the rows."""
    if area is None:
        return rows_as_cells(data, pd.RangeIndex(len(data)), np.arange(len(data)))
    area_of_row, ids = pd.factorize(complete_column("area", area, data))
    return rows_as_cells(data, pd.Index(np.asarray(ids)), area_of_row)
