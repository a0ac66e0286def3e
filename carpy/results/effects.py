"""Covariate effects, exceedance probabilities and the overall trend, on the scale of risk."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from ..inputs import checks
from .risk import interval_ends, risk_draws

if TYPE_CHECKING:
    from .fit import Fit

_MEASURES = {"binomial": "Odds ratio", "multinomial": "Odds ratio", "gaussian": "Difference"}


def effect_table(fit: Fit, increase: Mapping[str, Any] | None, level: float) -> pd.DataFrame:
    ends = interval_ends(level)
    measure = _MEASURES.get(fit.family, "Relative risk")
    scale = (lambda x: x) if measure == "Difference" else np.exp
    steps = _default_increases(fit) if increase is None else _chosen_increases(fit, increase)
    rows = []
    for label, step in steps.items():
        with np.errstate(over="ignore"):
            if fit.blocks:
                change = step * fit.parameter_draws(label).ravel()
                values = [scale(change).mean(), *scale(np.quantile(change, ends))]
                rows.append([step, *values, np.mean(change > 0)])
                continue
            if level != 0.95:
                raise InputError(f"{fit.name} gives covariate effects at level=0.95 only.")
            estimate, *limits = step * fit.summary_results.loc[label, ["Mean", "2.5%", "97.5%"]]
            rows.append([step, *scale(np.array([estimate, *sorted(limits)])), np.nan])
    columns = ["increase", "estimate", "lower", "upper", "P(raises)"]
    table = pd.DataFrame(rows, index=pd.Index(list(steps), name="covariate"), columns=columns)
    table.attrs = {"measure": measure, "level": level}
    return table


def _default_increases(fit: Fit) -> dict[str, float]:
    """One standard deviation, or the whole step of a column that takes two values."""
    observations, cells = fit.observations, fit.observations.cells
    steps = {}
    for label, column in zip(observations.columns, observations.design.T, strict=True):
        rows = cells.has_row
        if cells.outcomes is not None:  # a coefficient belongs to one outcome
            rows = rows & np.isin(cells.outcome, cells.outcome[rows & (column != 0)])
        distinct = np.unique(column[rows])
        if len(distinct) > 1:
            steps[label] = np.ptp(distinct) if len(distinct) == 2 else column[rows].std(ddof=1)
    return steps


def _chosen_increases(fit: Fit, increase: Any) -> dict[str, float]:
    if not isinstance(increase, Mapping):
        raise InputError(f"increase must be a dict, such as {{'pm10': 5}}; got {increase!r}.")
    known, outcomes = list(_default_increases(fit)), fit.observations.cells.outcomes
    steps: dict[str, float] = {}
    for name, step in increase.items():
        spellings = [name, *(f"{each} - {name}" for each in ([] if outcomes is None else outcomes))]
        labels = [label for label in known if label in spellings]
        if not labels:
            hint = suggestion(name, known) if known else "The model has none."
            raise InputError(f"{name!r} is not a covariate's coefficient. {hint}")
        size = checks.numbers(f"The increase in {name}", step, 1, "in its own units")[0]
        steps |= dict.fromkeys(labels, float(size))
    return steps


def exceedance_table(fit: Fit, thresholds: Any) -> pd.DataFrame:
    if thresholds is None:
        thresholds = fit.likelihood.neutral_risk
    if thresholds is None:
        raise InputError(f"Give a threshold: the {fit.family} family has no neutral risk.")
    table = fit.observations.cells.table()
    for threshold in thresholds if pd.api.types.is_list_like(thresholds) else [thresholds]:
        risk = fit.risk(threshold)
        table[f"P(>{risk.attrs['threshold']:.12g})"] = risk["exceedance"]
    return table


def trend_table(fit: Fit, level: float) -> pd.DataFrame:
    ends, cells = interval_ends(level), fit.observations.cells
    if cells.periods is None:
        raise InputError(f"{fit.name} has no periods, so it has no trend. Use a model in carpy.ST.")
    group = cells.period * cells.n_outcomes + cells.outcome
    first = np.unique(group, return_index=True)[1]
    values = np.full((len(first), 3), np.nan)
    for g in range(len(first)):
        draws = risk_draws(fit, np.flatnonzero(group == g))
        known = ~np.isnan(draws[0])
        if known.any():
            average = draws[:, known].mean(axis=1)
            values[g] = average.mean(), *np.quantile(average, ends)
    table = cells.table().drop(columns="area").iloc[first].reset_index(drop=True)
    table[["estimate", "lower", "upper"]] = values
    table.attrs = {"measure": fit.likelihood.risk_name, "level": level}
    return table
