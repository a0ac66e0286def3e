"""Predictions for missing responses and for periods after the last."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import InputError, first_few
from ..inputs import checks
from ..inputs.cells import locate_areas
from ..inputs.formula import evaluate_formula
from ..inputs.observations import as_table
from ..inputs.periods import order_periods
from .continuation import continuation
from .replicates import generator
from .risk import interval_ends, risk_draws

if TYPE_CHECKING:
    from .fit import Fit

_COLUMNS = ["estimate", "lower", "upper", "risk", "risk_lower", "risk_upper"]
_ROW_WISE = {"offset", "log", "log2", "log10", "log1p", "sqrt", "exp", "abs", "I", "cbind"}
_MOST_VALUES = 4_000_000  # draws times cells, in one future period
_FEWEST_DRAWS = 400


def _summarise(
    mean: np.ndarray, y: np.ndarray, risk: np.ndarray, ends: list[float]
) -> pd.DataFrame:
    """The limits of a response are values that it can take, so a count's are whole."""
    with np.errstate(invalid="ignore"):
        limits = np.quantile(y, ends, axis=0, method="inverted_cdf")
        columns = [mean, *limits, risk.mean(axis=0), *np.quantile(risk, ends, axis=0)]
    return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))


def predict_missing(fit: Fit, level: float) -> pd.DataFrame:
    ends, observations = interval_ends(level), fit.observations
    missing = np.flatnonzero(~observations.observed)
    table = observations.cells.table().iloc[missing].reset_index(drop=True)
    if not len(missing):
        return table.join(pd.DataFrame(columns=_COLUMNS, dtype=float))
    y = fit.samples["Y"]
    # A multinomial count depends on the others in its row, which its fitted value ignores.
    mean = y.mean(axis=0) if observations.unit_size > 1 else fit.cell_fitted[missing]
    return table.join(_summarise(mean, y, risk_draws(fit, missing), ends))


@dataclass(frozen=True)
class Future:
    """Cells after the last period. `like` is the last period's cell of that area and outcome."""

    periods: pd.Index
    period: np.ndarray
    like: np.ndarray
    design: np.ndarray
    offset: np.ndarray
    trials: np.ndarray


def forecast(fit: Fit, newdata: Any, ahead: Any, level: float, seed: int | None) -> pd.DataFrame:
    ends, rng, cells = interval_ends(level), generator(fit, seed), fit.observations.cells
    if newdata is not None and ahead is not None:
        raise InputError("Give newdata or ahead, not both.")
    count = max(_MOST_VALUES * cells.n_periods // len(cells), _FEWEST_DRAWS)
    draws = np.linspace(0, fit.n_draws - 1, min(count, fit.n_draws)).astype(int)
    effects = continuation(fit, draws, rng)
    if newdata is None:
        future = _held_constant(fit, checks.whole_number("ahead", ahead, 1, 1000))
    else:
        future = _described(fit, as_table(newdata))

    likelihood, beta = fit.likelihood, fit.blocks["beta"].take(draws)
    own = {name: fit.blocks[name].take(draws) for name in likelihood.blocks}
    parts = []
    for period, effect in zip(range(len(future.periods)), effects, strict=False):
        rows = np.flatnonzero(future.period == period)
        like, offset, trials = future.like[rows], future.offset[rows], future.trials[rows]
        linear = beta @ future.design[rows].T + effect[:, like - (len(cells) - effect.shape[1])]
        eta = linear + offset
        known = ~np.isnan(eta[0] + trials)
        parameters = {**likelihood.parameters(own, like), "trials": np.nan_to_num(trials)}
        with np.errstate(over="ignore", invalid="ignore"):
            y = np.where(known, likelihood.simulate(np.nan_to_num(eta), parameters, rng), np.nan)
            mean = np.where(known, likelihood.mean(eta, parameters).mean(axis=0), np.nan)
            relative = likelihood.neutral_risk is not None  # and so known without the offset
            risk = likelihood.risk(linear if relative else eta, np.zeros(len(rows)))
        table = cells.table().iloc[like].reset_index(drop=True)
        table["time"] = future.periods[future.period[rows]]
        parts.append(table.join(_summarise(mean, y, risk, ends)))
    return pd.concat(parts, ignore_index=True)


def _held_constant(fit: Fit, ahead: int) -> Future:
    observations, cells = fit.observations, fit.observations.cells
    last = np.flatnonzero(cells.period == cells.n_periods - 1)
    like, period = np.tile(last, ahead), np.repeat(np.arange(ahead), len(last))
    held = (values[like] for values in (observations.design, observations.offset))
    periods = _following(cells.periods, ahead)
    return Future(periods, period, like, next(held), next(held), observations.trials[like])


def _following(periods: Any, count: int) -> pd.Index:
    """Evenly spaced numbers go on; other labels become '2019Q4 + 1' and so on."""
    steps = np.arange(1, count + 1)
    if pd.api.types.is_numeric_dtype(periods) and len(set(np.diff(periods))) == 1:
        return pd.Index(periods[-1] + (periods[-1] - periods[-2]) * steps)
    return pd.Index([f"{periods[-1]} + {step}" for step in steps])


def _described(fit: Fit, data: pd.DataFrame) -> Future:
    observations, cells = fit.observations, fit.observations.cells
    assert cells.periods is not None
    if not {"area", "time"} <= set(fit.data_columns):
        raise InputError(
            "newdata is matched by ID, so the model must be fitted with area= and time=."
        )
    area, time = (checks.column(key, fit.data_columns[key], data) for key in ("area", "time"))
    if time.isna().any() or area.isna().any():
        raise InputError("newdata has rows with a blank area or period. Fill them in.")
    position = locate_areas(area, cells.area_ids)
    labels = pd.Series([*cells.periods, *time], name=time.name)
    if isinstance(time.dtype, pd.CategoricalDtype) and labels.isin(time.cat.categories).all():
        labels = labels.astype(time.dtype)
    order, periods = order_periods(labels)
    if not np.array_equal(order[: cells.n_periods], np.arange(cells.n_periods)):
        raise InputError(f"The new periods must all come after the last one, {cells.periods[-1]}.")
    period = order[cells.n_periods :]
    if (period < cells.n_periods).all():
        raise InputError(f"newdata has no period after the last one, {cells.periods[-1]}.")
    n_areas, n_outcomes = len(cells.area_ids), cells.n_outcomes
    if pd.Series(period * n_areas + position).duplicated().any():
        raise InputError("newdata has duplicate rows for an area and period. Keep one of each.")

    design = evaluate_formula(
        "~" + fit.formula.split("~", 1)[1],
        data,
        lambda mask: f"rows {first_few(data.index[mask])} of newdata",
        reserved=list(fit.data_columns.values()),
        one_sided=True,
    )
    # From rows to cells: each outcome has its own block of the design's columns.
    matrix = np.einsum("rp,jk->rjkp", design.matrix, np.eye(n_outcomes))
    matrix = matrix.reshape(len(data) * n_outcomes, -1)
    offset = _by_cell(design.offset, n_outcomes)
    trials = np.ones(len(offset))
    if fit.likelihood.needs_trials:
        trials = _by_cell(_trials(fit, data), n_outcomes)
    within = np.ravel(n_outcomes * position[:, None] + np.arange(n_outcomes))
    period = np.repeat(period, n_outcomes)
    cell = period * n_areas * n_outcomes + within
    old = (period < cells.n_periods) & np.isin(cell, np.flatnonzero(cells.has_row))
    if not _is_row_wise(fit, design.columns, data):
        matrix = matrix @ _recoding(matrix[old], observations.design[cell[old]])
    new = np.flatnonzero(period >= cells.n_periods)
    new = new[np.argsort(cell[new])]
    like = within[new] + len(cells) - n_areas * n_outcomes
    step = period[new] - cells.n_periods
    return Future(periods[cells.n_periods :], step, like, matrix[new], offset[new], trials[new])


def _by_cell(values: np.ndarray, n_outcomes: int) -> np.ndarray:
    return np.broadcast_to(values.reshape(len(values), -1), (len(values), n_outcomes)).ravel()


def _trials(fit: Fit, data: pd.DataFrame) -> np.ndarray:
    names = fit.data_columns.get("trials", "trials")
    listed = names if isinstance(names, list) else [names]
    trials = np.column_stack([checks.per_row("trials", name, data) for name in listed])
    if not ((trials >= 0) & (trials <= 1e12) & (trials == np.round(trials))).all():
        raise InputError(f"In newdata, {first_few(listed)} must hold whole numbers at risk.")
    return trials


def _is_row_wise(fit: Fit, columns: list[str], data: pd.DataFrame) -> bool:
    """Whether each row's design depends on that row alone, unlike with scale() or a factor."""
    right = fit.formula.split("~", 1)[1]
    if not set(re.findall(r"([A-Za-z_][\w.]*)\s*\(", right)) <= _ROW_WISE:
        return False
    words = {quoted or bare for quoted, bare in re.findall(r"`([^`]+)`|([\w.]+)", right)}
    if not all(pd.api.types.is_numeric_dtype(data[name]) for name in words & set(data.columns)):
        return False
    outcomes = fit.observations.cells.outcomes
    prefixes = [""] if outcomes is None else [f"{name} - " for name in outcomes]
    return fit.observations.columns == [start + name for start in prefixes for name in columns]


def _recoding(again: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """The linear map from a design as it is coded now to the one that was fitted."""
    scale = np.maximum(np.abs(again).max(axis=0, initial=0), 1e-300)
    if len(again) > again.shape[1]:
        solution, _, rank, _ = np.linalg.lstsq(again / scale, fitted, rcond=1e-10)
        error = np.abs(again / scale @ solution - fitted).max(axis=0)
        if rank == again.shape[1] and (error <= 1e-8 * np.abs(fitted).max(axis=0)).all():
            return solution / scale[:, None]
    raise InputError(
        "The formula has terms whose coding depends on the data, such as factors, scale() or "
        "poly(), and it cannot be recovered. Include the fitted rows in newdata, use no new "
        "levels, and give splines fixed knots."
    )
