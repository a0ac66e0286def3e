"""The residual surface from which a graph is estimated (Lee, Meeks and Pettersson 2021)."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, IslandWarning, first_few, warn
from ..graph.estimate import per_area, refuse_values_by_row
from ..inputs import checks
from ..inputs.observations import as_table
from .arguments import Common
from .problem import Problem, prepare
from .start import rough_fit

_FLAT = 1e-12


def residuals(problem: Problem) -> np.ndarray:
    """(periods, areas): the linked response minus a maximum-likelihood regression.

    A count of 0 is taken as 0.5, and one of all the trials as 0.5 fewer. Each period is centred,
    so that a time trend does not show in the average of an area that lacks some periods.
    """
    observations, size = problem.observations, problem.design.shape[1]
    y, trials = observations.response, observations.trials
    if problem.likelihood.needs_trials:
        y = np.clip(y, 0.5, trials - 0.5)
        y = np.log(y / (trials - y))
    elif problem.likelihood.name != "gaussian":
        y = np.log(np.maximum(y, 0.5))
    flat = np.zeros(size), np.full(size, _FLAT)
    fit = rough_fit(problem.likelihood, problem.design, problem.offset, *flat, with_effects=False)
    return _centred(y - problem.offset - problem.design @ fit.beta, problem)


def _centred(values: np.ndarray, problem: Problem) -> np.ndarray:
    table = pd.DataFrame(values.reshape(problem.cells.n_periods, -1))
    return table.sub(table.mean(axis=1), axis=0).to_numpy()


def surface_by_period(problem: Problem, surface: Any, common: Common, time: str | None) -> Any:
    """(periods, areas) values, from the model's own data or from the argument `surface`."""
    assert problem.graph is not None
    if surface is None:
        if problem.cells.n_periods < 3:
            warn(
                "A graph estimated from fewer than 3 periods mostly follows their noise, and the "
                "intervals will be too narrow. Give earlier data as surface=."
            )
        return residuals(problem)
    if isinstance(surface, str):
        column = checks.per_row("surface", surface, as_table(common["data"]))
        if (np.abs(column) > 1e100).any():
            named = problem.cells.name_rows(np.abs(column) > 1e100)
            raise InputError(f"surface is infinite in {named}. Use 0.5 for a count of zero.")
        return _centred(problem.cells.from_rows(column), problem)
    if not isinstance(surface, pd.DataFrame):
        data = as_table(common["data"])
        refuse_values_by_row("surface", surface, problem.cells, data, strict=False)
        return per_area("surface", surface, problem.graph.ids)[None]
    earlier: Any = {key: common.get(key) for key in ("family", "area", "trials")}
    if not isinstance(earlier["trials"], str | None):
        raise InputError("With a table as surface=, give trials= as the name of a column in both.")
    time = time if time in surface.columns else None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IslandWarning)
            formula, arguments = problem.observations.formula, earlier | {"data": surface}
            source = prepare_periods(formula, arguments, problem.graph, time)
    except InputError as error:
        raise InputError(f"In the table given as surface: {error}") from None
    return residuals(source)


def average(values: np.ndarray, ids: pd.Index) -> np.ndarray:
    """Each area's mean over the periods in which it has a value; NaN if there are none."""
    means = pd.DataFrame(values).mean().to_numpy()
    if np.isnan(means).any():
        warn(
            f"These areas have no residual to estimate the graph from, so they keep all their "
            f"neighbours: {first_few(ids[np.isnan(means)])}."
        )
    return means


def prepare_periods(formula: str, common: Common, W: Any, time: str | None) -> Problem:
    """`prepare` for a panel; with area= but no time=, the data are a single period."""
    temporal = time is not None or common.get("area") is None
    return prepare(formula, common, W, time=time, temporal=temporal)
