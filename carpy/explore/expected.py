"""Expected counts by indirect standardisation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, first_few, warn
from ..inputs import checks
from ..inputs.observations import as_table


def expected_counts(
    data: Any,
    cases: str,
    population: str,
    *,
    area: str,
    strata: str | Sequence[str] = (),
    time: str | None = None,
    rates: Any = None,
    by_period: bool = False,
) -> pd.DataFrame:
    """The cases that each area would have at the reference rate of each of its strata.

    Parameters
    ----------
    data : DataFrame
        One row for each area, period and stratum. Finer rows are summed.
    cases, population, area, time : str
        The names of columns. `population` may be person-years.
    strata : str or list of str
        Columns such as age group and sex.
    rates : DataFrame, Series or dict, optional
        External rates per person: a table of the strata (and `time`, if they vary by period) with
        a column `rate`, or a mapping from stratum to rate. By default the rates are those of all
        the data pooled, so the expected counts add up to the cases.
    by_period : bool, default False
        Pool each period apart. That removes the overall trend from the risks.

    Returns
    -------
    DataFrame
        One row for each area and period: its `cases` and `population` under their own names,
        `expected`, and `ratio`, which is the cases over the expected count.
    """
    data = as_table(data)
    strata = [strata] if isinstance(strata, str) else list(strata)
    units = [area] if time is None else [area, time]
    if checks.flag("by_period", by_period) and (time is None or rates is not None):
        raise InputError("by_period=True needs time=, and cannot go with external rates.")
    names = [*units, *strata, cases, population]
    if len({*names, "expected", "ratio"}) < len(names) + 2:
        raise InputError(
            "area, time, strata, cases and population must name different columns, and none "
            f"may be called 'expected' or 'ratio'; got {first_few(names, 10)}."
        )
    for name in (*units, *strata):
        blank = checks.column("area, time or strata", name, data).isna()
        _refuse(data, blank, f"{name!r} is blank", "Fill it in, or drop those rows.")
    table = pd.DataFrame(data[[*units, *strata]]).reset_index(drop=True)
    y = table[cases] = checks.per_row("cases", cases, data)
    n = table[population] = checks.per_row("population", population, data)
    _refuse(data, ~np.isfinite(n) | (n < 0), f"{population!r} is missing or negative")
    _refuse(data, np.isinf(y) | (y < 0), f"{cases!r} is negative or infinite")
    _refuse(data, (y > 0) & (n == 0), "There are cases but no population")

    if rates is None:
        groups = [*strata, time] if by_period and time else strata
        rate = _pooled_rates(table, y, n, groups)
    else:
        rate = _external_rates(table, rates, strata, time)
    unknown = np.isnan(rate) & (n > 0)
    if unknown.any():
        named = table.loc[unknown, strata].drop_duplicates().astype(str).to_numpy().tolist()
        raise InputError(
            f"There is no rate for the strata {first_few(map(' / '.join, named)) or '(all)'}. "
            "Give one in rates=, or merge them with others."
        )
    table["expected"] = n * np.nan_to_num(rate)
    grouped = table.groupby(units, observed=True)
    result = grouped[[cases, population, "expected"]].sum()
    incomplete = grouped[cases].count() < grouped.size()
    result[cases] = result[cases].mask(incomplete)
    if incomplete.any():
        warn(f"Some cases are missing for {first_few(result.index[incomplete])}, so the total is.")
    empty = result["expected"] == 0
    if empty.any():
        warn(f"The expected count is 0 for {first_few(result.index[empty])}. Drop those rows.")
    result["ratio"] = result[cases] / result["expected"].mask(empty)
    return result.reset_index()


def _refuse(data: pd.DataFrame, bad: Any, problem: str, remedy: str = "Correct them.") -> None:
    if bad.any():
        raise InputError(f"{problem} in rows {first_few(data.index[np.asarray(bad)])}. {remedy}")


def _pooled_rates(
    table: pd.DataFrame, y: np.ndarray, n: np.ndarray, groups: list[str]
) -> np.ndarray:
    """A row whose cases are missing counts in neither the numerator nor the denominator."""
    group = np.zeros(len(table), dtype=int)
    if groups:
        group = table.groupby(groups, observed=True).ngroup().to_numpy()
    with np.errstate(invalid="ignore"):
        return (np.bincount(group, np.nan_to_num(y)) / np.bincount(group, n * ~np.isnan(y)))[group]


def _external_rates(
    table: pd.DataFrame, rates: Any, strata: list[str], time: str | None
) -> np.ndarray:
    if isinstance(rates, Mapping | pd.Series) and pd.Series(rates).index.nlevels == len(strata):
        rates = pd.Series(rates).rename_axis(strata).reset_index(name="rate")
    if not isinstance(rates, pd.DataFrame) or not {*strata, "rate"} <= set(rates.columns):
        raise InputError(
            f"rates must be a table with the columns {first_few([*strata, 'rate'], 10)}, or a "
            "mapping from stratum to rate."
        )
    keys = [*strata, time] if time in rates.columns else strata
    values = checks.per_row("rates", "rate", rates)
    _refuse(rates, ~np.isfinite(values) | (values < 0), "rates is missing or negative")
    if (values > 1).any():
        warn("Some rates exceed 1. They must be per person: divide a rate per 100,000 by 100,000.")
    wanted, given = (
        pd.Index(map(tuple, source[keys].astype(str).to_numpy()), tupleize_cols=False)
        for source in (table, rates)
    )
    _refuse(rates, given.duplicated(), "rates repeats a stratum", "Give each one rate.")
    return np.append(values, np.nan)[given.get_indexer(wanted)]
