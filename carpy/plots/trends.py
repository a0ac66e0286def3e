"""Risk over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..errors import InputError, first_few
from ..inputs.identifiers import locate
from ..results.effects import trend_table
from .layers import Atlas, period_names
from .style import DISTINCT, literal

if TYPE_CHECKING:
    from ..results.fit import Fit

_MOST_LINES = 500
_MOST_TICKS = 10


def plot_trend(fit: Fit, areas: Any = None) -> Figure:
    """Each area's risk in grey, under their average and any chosen `areas`, with 95% intervals."""
    return draw_trend(Atlas(fit, None), areas)


def draw_trend(atlas: Atlas, areas: Any = None) -> Figure:
    cells = atlas.cells
    average = trend_table(atlas.fit, 0.95)
    wanted = [] if areas is None else list(areas) if pd.api.types.is_list_like(areas) else [areas]
    picked = locate(wanted, cells.area_ids)
    if (picked < 0).any():
        unknown = (area for area, at in zip(wanted, picked, strict=True) if at < 0)
        raise InputError(f"These areas are not in the fit: {first_few(unknown)}.")
    layer = atlas.layer("risk")
    limits = [atlas.arrange(atlas.risk[end]) for end in ("lower", "upper")]
    x = np.arange(cells.n_periods)
    figure, axes = plt.subplots(
        cells.n_outcomes,
        figsize=(8, 1 + 3.2 * cells.n_outcomes),
        squeeze=False,
        sharex=True,
        layout="constrained",
    )
    for j, axis in enumerate(axes.flat):
        paths = layer.values[:, j, :: -(-len(cells.area_ids) // _MOST_LINES)].T
        lines = [np.column_stack([x, path]) for path in paths]
        label = "Each area" if len(paths) == len(cells.area_ids) else "A sample of the areas"
        axis.add_collection(LineCollection(lines, colors="#00000030", linewidths=0.6, label=label))
        mean = average[j :: cells.n_outcomes][["estimate", "lower", "upper"]].to_numpy().T
        bands = [("Average over areas", *mean)] + [
            (f"Area {cells.area_ids[k]}", *(v[:, j, k] for v in (layer.values, *limits)))
            for k in picked
        ]
        for index, (name, estimate, lower, upper) in enumerate(bands):
            colour = DISTINCT[index % len(DISTINCT)]
            axis.fill_between(x, lower, upper, color=colour, alpha=0.3, linewidth=0)
            axis.plot(x, estimate, color=colour, marker="o", markersize=4, label=literal(name))
        if isinstance(layer.norm, LogNorm):
            axis.axhline(1, color="black", linewidth=0.7, linestyle="--")
            axis.set_yscale("log", base=2)
            axis.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
            low, high = axis.get_ylim()
            if high < 4 * low:
                axis.yaxis.set_major_locator(ticker.AutoLocator())
        axis.set_ylabel(layer.title)
        axis.spines[["top", "right"]].set_visible(False)
        if cells.outcomes is not None:
            axis.set_title(literal(cells.outcomes[j]))
    every = -(-len(x) // _MOST_TICKS)
    axes[-1, 0].set_xticks(x[::every], [literal(t) for t in period_names(cells.periods)[::every]])
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure
