"""Choropleth maps, as small multiples over periods and outcomes."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..errors import InputError
from ..inputs import checks
from .layers import Atlas, Layer, chosen, period_names
from .style import NO_DATA, OUTLINE, literal

if TYPE_CHECKING:
    from ..results.fit import Fit

MAPS = ("risk", "exceedance", "clusters", "boundaries", "residuals")
_MOST_PANELS = 100


def plot_map(
    fit: Fit,
    what: str = "risk",
    *,
    time: Any = None,
    outcome: Any = None,
    threshold: float | None = None,
    boundaries: bool | None = None,
    cutoff: float = 0.5,
) -> Figure:
    """One panel for each period and outcome, all on one colour scale.

    Parameters
    ----------
    what : {"risk", "exceedance", "clusters", "boundaries", "residuals"}
        "risk" is the posterior mean, and "boundaries" is that map with the boundaries on it.
    time, outcome : label or list, optional
        By default all are shown.
    threshold : float, optional
        The risk whose exceedance is mapped (Poisson default: 1).
    boundaries : bool, optional
        Whether to draw the boundaries. By default the risk map has them, if the model does.
    cutoff : float, default 0.5
        A border is drawn if its probability of being a boundary is above this.
    """
    checks.choice("what", what, MAPS)
    if not 0 <= checks.numbers("cutoff", cutoff, 1, "a probability")[0] < 1:
        raise InputError(f"cutoff must be a probability below 1; got {cutoff!r}.")
    if boundaries is None:
        boundaries = what == "boundaries" or (what == "risk" and "boundaries" in fit.tables)
    return draw_map(
        Atlas(fit, threshold, outcome),
        "risk" if what == "boundaries" else what,
        time=time,
        cutoff=cutoff if checks.flag("boundaries", boundaries) else None,
    )


def draw_map(atlas: Atlas, what: str, *, time: Any = None, cutoff: float | None = None) -> Figure:
    outlines, layer, cells = atlas.outlines, atlas.layer(what, time), atlas.cells
    lines, pens = (None, {}) if cutoff is None else atlas.boundaries(cutoff)
    periods, outcomes = chosen("time", cells.periods, time), atlas.outcomes
    times = period_names(cells.periods)
    if what == "clusters" and "time" not in atlas.fit.tables["clusters"]:
        periods, times = [0], [""]
    count = len(periods) * len(outcomes)
    if count > _MOST_PANELS:
        raise InputError(f"That would be {count} maps. Choose up to {_MOST_PANELS} with time=.")
    n_columns = count if count <= 3 else math.ceil(math.sqrt(count))
    if len(periods) > 1 and len(outcomes) > 1 and len(periods) <= 6:
        n_columns = len(periods)
    figure, axes = _panels(count, n_columns, outlines.extent)

    blank = False
    for axis, (j, t) in zip(axes.flat, itertools.product(outcomes, periods), strict=False):
        outlines.draw(axis, layer.rgba(layer.values[t, j]))
        blank |= bool(np.isnan(layer.values[t, j]).any())
        name = "" if cells.outcomes is None else str(cells.outcomes[j])
        axis.set_title(literal(", ".join(filter(None, (name, times[t])))))
        for kind, (colour, width) in pens.items():
            assert lines is not None
            borders = lines["strokes"][atlas.in_period(lines, t) & (lines["kind"] == kind)]
            pieces = [piece for border in borders for piece in border]
            width *= min(1.0, 0.3 + 300 / len(outlines.shapes))
            # A white edge, under all the lines, keeps them visible between two dark areas.
            for ink, breadth, level in (("white", 1.8 * width, 2), (colour, width, 3)):
                pen = LineCollection(pieces, colors=ink, linewidths=breadth, capstyle="round")
                pen.set_zorder(level)
                axis.add_collection(pen, autolim=False)

    keys: list[Any] = [
        Line2D([], [], c=c, lw=width, label=kind) for kind, (c, width) in pens.items()
    ]
    if blank:
        keys.append(Patch(facecolor=NO_DATA, edgecolor=OUTLINE, label="No value"))
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    _add_scale(figure, axes, layer)
    return figure


def _panels(count: int, n_columns: int, extent: np.ndarray) -> tuple[Figure, np.ndarray]:
    n_rows = math.ceil(count / n_columns)
    aspect = float(np.clip(extent[1] / extent[0], 0.4, 1.6))
    width = min(6.2 if count == 1 else 3.6, 13 / n_columns)
    figure, axes = plt.subplots(
        n_rows,
        n_columns,
        figsize=(width * n_columns + 1.4, (width * aspect + 0.3) * n_rows + 0.4),
        squeeze=False,
        layout="constrained",
    )
    for axis in axes.flat:
        axis.set_axis_off()
    return figure, axes


def _add_scale(figure: Figure, axes: np.ndarray, layer: Layer) -> None:
    if layer.legend is not None:
        colours = layer.rgba(np.arange(len(layer.legend), dtype=float))
        keys = [Patch(facecolor=colour, edgecolor=OUTLINE) for colour in colours]
        names = [literal(name) for name in layer.legend]
        title = layer.title.replace(" (", "\n(")
        figure.legend(keys, names, title=title, loc="outside right center", frameon=False)
        return
    bar = figure.colorbar(layer.scale, ax=axes, label=layer.title, shrink=0.8, fraction=0.04)
    names = [f"{tick:g}" for tick in layer.ticks]
    if layer.classes is not None:
        names = [literal(layer.classes[int(tick)]) for tick in layer.ticks]
    bar.set_ticks(layer.ticks, labels=names)
    bar.minorticks_off()
