"""Choropleth maps, as small multiples over time."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ..errors import InputError, first_few
from ..inputs import checks

if TYPE_CHECKING:
    from ..results.fit import Fit

_NO_DATA = "#bdbdbd"
_PANEL_INCHES = 3.6


def plot_map(
    fit: Fit, what: str = "risk", *, time: Any = None, threshold: float | None = None
) -> Figure:
    """Map the posterior mean "risk", or the "exceedance" probability of `threshold`.

    `time` is a period or a list of them; by default all are shown, on one colour scale.
    """
    checks.choice("what", what, ("risk", "exceedance"))
    if fit.graph is None or fit.graph.geometry is None:
        raise InputError(
            "plot_map needs the areas' shapes. Fit with W=Graph.from_geodataframe(...), or join "
            "fit.risk() to your own map."
        )
    table = fit.risk(threshold)
    measure = fit.likelihood.risk_name
    if what == "exceedance":
        if "exceedance" not in table:
            raise InputError(f"Give threshold= to map exceedance for the {fit.family} family.")
        values, norm, colours = table["exceedance"].to_numpy(), Normalize(0, 1), "cividis"
        title = f"P({measure.lower()} > {table.attrs['threshold']:g})"
    else:
        values, title = table["estimate"].to_numpy(), measure
        norm, colours = _risk_scale(values, fit.likelihood.neutral_risk)

    cells = fit.observations.cells
    panels = _chosen_periods(cells.periods, time)
    n_columns = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    n_rows = math.ceil(len(panels) / n_columns)
    size = _PANEL_INCHES * (1.7 if len(panels) == 1 else 1.0)
    left, bottom, right, top = fit.graph.geometry.total_bounds
    aspect = float(np.clip((top - bottom) / (right - left), 0.4, 1.6))
    figure, axes = plt.subplots(
        n_rows,
        n_columns,
        figsize=(size * n_columns + 1, (size * aspect + 0.5) * n_rows),
        squeeze=False,
        layout="constrained",
    )
    scale = ScalarMappable(norm, plt.get_cmap(colours).with_extremes(bad=_NO_DATA))
    for axis in axes.flat:
        axis.set_axis_off()
    for axis, period in zip(axes.flat, panels, strict=False):
        shown = np.full(len(cells.area_ids), np.nan)
        shown[cells.area[cells.period == period]] = values[cells.period == period]
        fit.graph.geometry.plot(
            ax=axis,
            color=scale.to_rgba(np.ma.masked_invalid(shown)),
            edgecolor="#606060",
            linewidth=min(0.3, 60 / len(shown)),
        )
        if cells.periods is not None:
            axis.set_title(str(cells.periods[period]), parse_math=False)
    bar = figure.colorbar(scale, ax=axes, label=title, shrink=0.8)
    if isinstance(norm, LogNorm):
        ticks = np.geomspace(norm.vmin or 1.0, norm.vmax or 1.0, 7)[1:-1]
        bar.set_ticks(sorted({float(f"{tick:.2g}") for tick in ticks}))
        bar.ax.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        bar.minorticks_off()
    return figure


def _risk_scale(values: np.ndarray, neutral: float | None) -> tuple[Normalize, str]:
    """Blue to red about a relative risk of 1, where halving and doubling look equally strong."""
    finite = values[np.isfinite(values)]
    low, high = float(finite.min()), float(finite.max())
    # Risks far from 1 throughout are rates: the offset was a population, not an expected count.
    if neutral is None or low <= 0 or not low / 4 < neutral < high * 4:
        return Normalize(low, high), "viridis"
    reach = max(high / neutral, neutral / low, 1.2)
    return LogNorm(neutral / reach, neutral * reach), "RdBu_r"


def _chosen_periods(periods: Any, time: Any) -> list[int]:
    if periods is None:
        if time is not None:
            raise InputError("This fit has no periods. Leave time= out.")
        return [0]
    if time is None:
        return list(range(len(periods)))
    wanted = list(time) if isinstance(time, list | tuple | range | np.ndarray) else [time]
    names = [str(period) for period in periods]
    unknown = [t for t in wanted if t not in periods and str(t) not in names]
    if unknown or not wanted:
        raise InputError(f"time={time!r} is not among the periods: {first_few(periods, 12)}.")
    return [names.index(str(t)) if str(t) in names else periods.get_loc(t) for t in wanted]
