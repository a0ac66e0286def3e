"""Comparing fits of the same data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..errors import ConvergenceWarning, InputError, first_few, warn
from .draws import PREDICTOR
from .fit import Fit

_FEWEST_DRAWS = 100
_CHUNK_UNITS = 256


def leave_one_out(fit: Fit) -> pd.DataFrame:
    """PSIS-LOO (Vehtari, Gelman and Gabry 2017) for each observed unit of the likelihood."""
    fit.require_draws("leave-one-out estimates")
    if fit.n_draws < _FEWEST_DRAWS:
        raise InputError(f"PSIS-LOO needs {_FEWEST_DRAWS} draws, but the fit has {fit.n_draws}.")
    observations, likelihood = fit.observations, fit.likelihood
    size, family_draws = observations.unit_size, fit.family_draws
    units = np.flatnonzero(observations.observed_units)
    # The relative efficiency only sets how many draws count as the tail.
    efficiency = fit.diagnostics["n.effective"].median() / fit.n_draws
    efficiency = float(np.clip(np.nan_to_num(efficiency, nan=1.0), 0.01, 1.0))
    rows = []
    for start in range(0, len(units), _CHUNK_UNITS):
        cells = np.ravel(size * units[start : start + _CHUNK_UNITS, None] + np.arange(size))
        eta = fit.blocks[PREDICTOR].stacked(cells).astype(float)
        parameters = likelihood.parameters(family_draws, cells)
        terms = likelihood.log_density(observations.response[cells], eta, parameters)
        by_unit = terms.reshape(len(eta), -1, size).sum(axis=2).T
        rows += [_smoothed(log_density, efficiency) for log_density in by_unit]
    table = observations.cells.table().iloc[size * units]
    table = table.drop(columns=["outcome"] if size > 1 else []).reset_index(drop=True)
    table[["elpd", "p_loo", "pareto_k"]] = np.reshape(rows, (-1, 3))
    table.attrs = {"k_limit": min(1 - 1 / np.log10(fit.n_draws), 0.7)}
    return table


def _smoothed(log_density: np.ndarray, efficiency: float) -> tuple[float, float, float]:
    from arviz_stats.base import array_stats

    within = logsumexp(log_density) - np.log(len(log_density))
    if np.ptp(log_density) < 1e-9:  # the weights are equal, so there is no tail
        return within, 0.0, 0.0
    try:
        with np.errstate(all="ignore"):
            elpd, k, _ = array_stats.loo(log_density[None], r_eff=efficiency)
    except ValueError:  # a stuck chain: its tail is one repeated draw
        elpd, k = np.log(len(log_density)) - logsumexp(-log_density), np.inf
    return float(elpd), within - float(elpd), float(k)


def warn_of_heavy_tails(tables: Mapping[str, pd.DataFrame]) -> dict[str, int]:
    """Returns each table's count of unreliable terms."""
    counts = {
        name: int((~(t["pareto_k"] <= t.attrs["k_limit"])).sum()) for name, t in tables.items()
    }
    named = [f"{name} ({n} of {len(tables[name])})" for name, n in counts.items() if n]
    if named:
        warn(
            f"PSIS-LOO is unreliable for {first_few(named)}: those responses have a Pareto k above "
            "its limit (0.7, or less with few draws). That is common where each response has its "
            "own random effect, and WAIC and LMPL then flatter the model too. To be sure, blank "
            "some responses, fit again and compare them with predict()."
        )
    return counts


def compare(*fits: Any, **named: Fit) -> pd.DataFrame:
    """DIC, WAIC, LMPL and PSIS-LOO for fits of the same responses, the best `elpd_loo` first.

    Give the fits one by one, as keywords, or as a list or a dict of names. Lower DIC and WAIC are
    better, and so are higher LMPL and `elpd_loo`. `elpd_diff` is the shortfall from the best
    model, with the standard error `se_diff`. `high_k` counts the responses for which PSIS-LOO is
    unreliable; if there are any, a warning says so.
    """
    models = _named(fits, named)
    for fit in models.values():
        fit.require_draws("DIC, WAIC or leave-one-out estimates")
    if len({fit.family == "gaussian" for fit in models.values()}) > 1:
        raise InputError("A Gaussian density and the probability of a count cannot be compared.")
    orders = _aligned(models)
    tables = {name: leave_one_out(fit) for name, fit in models.items()}
    elpd = pd.DataFrame({name: tables[name]["elpd"].to_numpy()[orders[name]] for name in models})
    shortfall = elpd.sub(elpd[elpd.sum().idxmax()], axis=0)
    result = pd.DataFrame({name: fit.modelfit for name, fit in models.items()}).T
    result = result[["DIC", "p.d", "WAIC", "p.w", "LMPL"]].assign(
        elpd_loo=elpd.sum(),
        se=elpd.std() * np.sqrt(len(elpd)),
        p_loo=[table["p_loo"].sum() for table in tables.values()],
        elpd_diff=shortfall.sum(),
        se_diff=shortfall.std() * np.sqrt(len(elpd)),
        high_k=pd.Series(warn_of_heavy_tails(tables)),
        converged=[fit.converged for fit in models.values()],
    )
    if not result["converged"].all():
        doubtful = first_few(result.index[~result["converged"]])
        warn(f"These fits have not converged: {doubtful}.", ConvergenceWarning)
    return result.sort_values("elpd_loo", ascending=False, kind="stable").rename_axis("model")


def _named(fits: Any, named: dict[str, Fit]) -> dict[str, Fit]:
    if len(fits) == 1 and isinstance(fits[0], Mapping):
        fits, named = (), {**fits[0], **named}
    elif len(fits) == 1 and isinstance(fits[0], list | tuple):
        fits = fits[0]
    if not (fits or named) or not all(isinstance(fit, Fit) for fit in (*fits, *named.values())):
        raise InputError("compare takes fitted models, as in compare(first, second).")
    counts = Counter([*(fit.name for fit in fits), *named])
    labels = [f.name if counts[f.name] == 1 else f"{f.name} ({i})" for i, f in enumerate(fits, 1)]
    return dict(zip(labels, fits, strict=True)) | named


def _aligned(models: dict[str, Fit]) -> dict[str, np.ndarray]:
    """For each fit, an order of its observed units under which all have the same responses."""
    for by_area in (True, False):
        keyed = {name: _keyed_responses(fit, by_area) for name, fit in models.items()}
        orders = {name: table.index.argsort(kind="stable") for name, table in keyed.items()}
        first, *others = (table.iloc[orders[name]] for name, table in keyed.items())
        if all(first.equals(other) for other in others):
            return orders
    raise InputError(
        "These fits do not have the same observed responses, so their criteria cannot be compared. "
        "Fit each model to the same rows."
    )


def _keyed_responses(fit: Fit, by_area: bool) -> pd.DataFrame:
    """By area and period, or else (some models have no areas) by the label of the data's row."""
    observations, cells = fit.observations, fit.observations.cells
    table = cells.table()
    if not by_area:
        rows = np.full(len(cells), "", dtype=object)
        rows[cells.cell_of_row.T] = [str(label) for label in cells.row_index]
        table = table.drop(columns=["area", "time"], errors="ignore").assign(row=rows)
    size, observed = observations.unit_size, observations.observed_units
    keys = ["\t".join(map(str, key)) for key in table[::size].itertuples(index=False)]
    return pd.DataFrame(observations.response.reshape(-1, size), index=keys)[observed]
