"""Matching the rows of a table to the areas and periods of a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..errors import InputError, first_few
from . import checks
from .identifiers import locate
from .periods import order_periods


@dataclass(frozen=True)
class Cells:
    """The model's units in R's order: period by period, with the area varying fastest.

    With several outcomes, each area and period has a cell for each, and the outcome varies
    fastest. `cell_of_row` then has a column for each outcome.
    """

    area_ids: pd.Index
    periods: pd.Index | None  # None in a purely spatial model
    area: np.ndarray  # for each cell, a position in area_ids
    period: np.ndarray  # for each cell, a position in periods
    cell_of_row: np.ndarray
    row_index: pd.Index
    outcomes: pd.Index | None = None  # None in a model of one response

    def __len__(self) -> int:
        return len(self.area)

    @property
    def n_periods(self) -> int:
        return 1 if self.periods is None else len(self.periods)

    @property
    def n_outcomes(self) -> int:
        return 1 if self.outcomes is None else len(self.outcomes)

    @property
    def outcome(self) -> np.ndarray:
        """For each cell, a position in `outcomes`."""
        return np.arange(len(self)) % self.n_outcomes

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions into which the cells unfold, slowest first."""
        if self.outcomes is None and not self.is_grid:
            return ("cell",)
        labels = {"time": self.periods, "area": self.area_ids, "outcome": self.outcomes}
        return tuple(dim for dim, values in labels.items() if values is not None)

    def with_outcomes(self, names: Sequence[str]) -> Cells:
        count = len(names)
        return replace(
            self,
            area=np.repeat(self.area, count),
            period=np.repeat(self.period, count),
            cell_of_row=count * self.cell_of_row[:, None] + np.arange(count),
            outcomes=pd.Index(names),
        )

    @property
    def is_grid(self) -> bool:
        """Whether there is exactly one cell for each area in each period."""
        n_areas = len(self.area_ids)
        grid = np.arange(n_areas * self.n_periods)
        return np.array_equal(self.period * n_areas + self.area, grid)

    @property
    def has_row(self) -> np.ndarray:
        return np.bincount(self.cell_of_row.ravel(), minlength=len(self)) > 0

    def from_rows(self, values: np.ndarray) -> np.ndarray:
        """Values for each row, put in cell order, with NaN for a cell that has no row."""
        result = np.full((len(self), *values.shape[self.cell_of_row.ndim :]), np.nan)
        result[self.cell_of_row] = values
        return result

    def table(self) -> pd.DataFrame:
        """The `area` of each cell, and its `time` and `outcome` where there are several."""
        table = pd.DataFrame({"area": self.area_ids[self.area]})
        if self.periods is not None:
            table["time"] = self.periods[self.period]
        if self.outcomes is not None:
            table["outcome"] = self.outcomes[self.outcome]
        return table

    def name(self, cell: int) -> str:
        area = f"area {self.area_ids[self.area[cell]]}"
        if self.outcomes is not None:
            area = f"{self.outcomes[cell % self.n_outcomes]} in {area}"
        return area if self.periods is None else f"{area} at {self.periods[self.period[cell]]}"

    def name_rows(self, mask: np.ndarray) -> str:
        """Words for the rows in a mask, such as 'row 3 (area A at 2007)'."""
        mask = np.reshape(mask, (len(self.row_index), -1))
        rows = np.flatnonzero(mask.any(axis=1))
        cells = self.cell_of_row.reshape(len(mask), -1)[rows, mask[rows].argmax(axis=1)]
        named = [f"{self.row_index[r]} ({self.name(cells[i])})" for i, r in enumerate(rows[:5])]
        return f"row{'s' if len(rows) > 1 else ''} {first_few(named + list(rows[5:]))}"


def match_rows(
    data: pd.DataFrame, ids: pd.Index, area: str | None, time: str | None, *, temporal: bool
) -> Cells:
    """Match by ID where `area` and `time` name columns, and otherwise by position."""
    n_areas = len(ids)
    periods: pd.Index | None = None
    period_of_row = np.zeros(len(data), dtype=np.intp)
    if temporal and time is not None:
        period_of_row, periods = order_periods(complete_column("time", time, data))
    elif temporal:
        if area is not None:
            raise InputError("area= needs time= too: name the column that holds the period.")
        if len(data) % n_areas:
            raise InputError(
                f"data has {len(data)} rows, which is not a multiple of the {n_areas} areas in "
                "W. Name the ID and period columns with area= and time=."
            )
        period_of_row = np.arange(len(data)) // n_areas
        periods = pd.RangeIndex(1, len(data) // n_areas + 1)
    n_periods = 1 if periods is None else len(periods)

    if area is not None:
        area_of_row = locate_areas(complete_column("area", area, data), ids)
    elif (np.bincount(period_of_row) != n_areas).any():
        raise InputError(
            f"data must have one row for each of the {n_areas} areas in W"
            f"{' in every period' if temporal else ''}, but has {len(data)} rows. Name the ID "
            "column with area= to match rows by ID."
        )
    else:
        area_of_row = pd.Series(period_of_row).groupby(period_of_row).cumcount().to_numpy()

    period, area_of_cell = np.divmod(np.arange(n_areas * n_periods), n_areas)
    cell_of_row = period_of_row * n_areas + area_of_row
    cells = Cells(ids, periods, area_of_cell, period, cell_of_row, data.index)
    repeated = np.bincount(cell_of_row)[cell_of_row] > 1
    if repeated.any():
        unit = "area and period" if temporal else "area"
        other = "" if temporal else ", or use a model in carpy.ST for several periods"
        raise InputError(
            f"data has duplicate rows for an {unit}: {cells.name_rows(repeated)}. Keep or sum "
            f"them into one row for each {unit}{other}."
        )
    return cells


def locate_areas(values: pd.Series, ids: pd.Index) -> np.ndarray:
    """Each row's position among the map's IDs."""
    positions = locate(values, ids)
    unlabelled = isinstance(ids, pd.RangeIndex)
    # Without IDs of its own, W would silently shift data that are numbered from 1.
    if unlabelled and ids.start == 0 and ((positions < 0).any() or 0 not in positions):
        raise InputError(
            f"area= names {values.name!r}, with IDs such as {first_few(values.unique(), 3)}, but "
            f"W's areas are only numbered 0 to {len(ids) - 1}. Give W its IDs, with "
            "Graph.from_matrix(W, ids=...) or Graph.from_geodataframe(map, id=...)."
        )
    if (positions < 0).any():
        raise InputError(
            f"These areas are in data[{values.name!r}] but not in W: "
            f"{first_few(values[positions < 0].unique())}. W's IDs look like "
            f"{first_few(ids[:3])}. Correct the IDs, or drop those rows."
        )
    return positions


def complete_column(name: str, label: str, data: pd.DataFrame) -> pd.Series:
    values = checks.column(name, label, data)
    if values.isna().any():
        raise InputError(
            f"The {name} column {label!r} is blank in rows "
            f"{first_few(data.index[values.isna().to_numpy()])}. Fill it in, or drop those rows."
        )
    return values
