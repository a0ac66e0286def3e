"""The data of one fit: checked, and in cell order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .cells import Cells


@dataclass(frozen=True)
class Observations:
    """One entry for each cell. A cell with no row is NaN wherever the value is unknown."""

    formula: str
    cells: Cells
    response: np.ndarray
    offset: np.ndarray
    design: np.ndarray
    columns: list[str]
    trials: np.ndarray  # ones, unless the family has trials
    unit_size: int = 1  # this many consecutive cells are the categories of one multinomial draw

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.response)

    @property
    def observed_units(self) -> np.ndarray:
        """The units that count in the fit criteria: those with no response missing."""
        return ~np.isnan(self.response.reshape(-1, self.unit_size).sum(axis=1))

    @property
    def has_covariates(self) -> np.ndarray:
        return ~np.isnan(self.design).any(axis=1)

    @property
    def predictable(self) -> np.ndarray:
        """Where everything but the response is known, so that there is a fitted value."""
        return self.has_covariates & ~np.isnan(self.offset + self.trials)


def as_table(data: Any) -> pd.DataFrame:
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(dict(data))
        except ValueError as error:
            raise InputError(f"data cannot be made into a table: {error}.") from None
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"data must be a pandas DataFrame or a dict of columns, not a {type(data).__name__}. "
            "carpy.read_table reads one from a file."
        )
    if len(data) == 0:
        raise InputError("data has no rows.")
    return data
