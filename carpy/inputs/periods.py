"""Putting periods in time order."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..errors import InputError, first_few, warn

_NUMBER = re.compile(r"\d+")


def order_periods(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's period as a position, and the distinct periods in time order."""
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        used = values.cat.remove_unused_categories()
        return used.cat.codes.to_numpy(dtype=np.intp), pd.Index(used.cat.categories)
    values = values.astype(object).infer_objects()
    periods = pd.Index(values.unique())
    if all(isinstance(period, str) for period in periods):
        periods = _order_text(periods, str(values.name))
    else:
        try:
            periods = periods.sort_values()
        except TypeError:
            raise InputError(
                f"The periods in {values.name!r} mix types: {first_few(map(repr, periods))}. "
                "Write them all in one way."
            ) from None
    if pd.api.types.is_numeric_dtype(periods) and len(periods) > 2:
        steps = np.diff(periods.to_numpy(dtype=float))
        if not np.allclose(steps, steps.min(), rtol=0.25):
            warn(
                f"The periods in {values.name!r} are unevenly spaced after "
                f"{first_few(periods[:-1][steps > 1.25 * steps.min()])}, but the model treats "
                "them as consecutive. To keep a gap, add a row for it with a missing response."
            )
    return periods.get_indexer(pd.Index(values)), periods


def _order_text(periods: pd.Index, name: str) -> pd.Index:
    """Labels that differ only in their numbers, the largest unit first: t2, 2007Q1, 2007-03."""
    numbers = [_NUMBER.findall(period) for period in periods]
    one_pattern = len({_NUMBER.sub("0", period) for period in periods}) == 1
    year_first = all(len(found) == 1 or (found and len(found[0]) == 4) for found in numbers)
    if len(periods) > 1 and not (one_pattern and year_first):
        raise InputError(
            f"The time order of the periods in {name!r} is unclear: {first_few(periods)}. Use "
            "numbers, dates or an ordered pandas Categorical."
        )
    return periods[sorted(range(len(periods)), key=lambda i: [int(n) for n in numbers[i]])]
