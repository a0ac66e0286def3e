"""Candidate clusterings: their probabilities, and the fit criteria of each number of clusters."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..errors import InputError, suggestion
from .style import DISTINCT, NO_DATA, literal

_PANELS_ACROSS = 3
_SMALLEST_SHOWN = 0.005


def plot_candidates(table: pd.DataFrame, time: Any = None) -> Figure:
    """From `CandidateFit.candidates`. A method and k that is not a candidate is grey."""
    panels = {"": table}
    if "time" in table:
        panels = {str(period): rows for period, rows in table.groupby("time", sort=False)}
    if time is not None:
        if "time" not in table:
            raise InputError("These candidates do not change over time. Leave time= out.")
        if str(time) not in panels:
            raise InputError(f"time={time!r} is not a period. {suggestion(time, panels)}")
        panels = {str(time): panels[str(time)]}
    methods, sizes = table["method"].unique(), np.sort(table["k"].unique())
    across = min(len(panels), _PANELS_ACROSS)
    down = -(-len(panels) // across)
    margin = 1.2 + 0.08 * max(10, *map(len, methods))  # inches, for the names and the colour bar
    size = margin + across * (0.4 * len(sizes) + 0.4), down * (0.3 * len(methods) + 1.1)
    figure, grid = plt.subplots(
        down, across, figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    colours = plt.colormaps["Blues"].with_extremes(bad=NO_DATA)
    for axes, (period, rows) in zip(grid.flat, panels.items(), strict=False):
        cells = rows.pivot(index="method", columns="k", values="probability")
        values = cells.reindex(index=methods, columns=sizes).to_numpy()
        image = axes.imshow(values, cmap=colours, vmin=0, vmax=1, aspect="auto")
        for i, j in np.argwhere(values >= _SMALLEST_SHOWN):
            ink = "white" if values[i, j] > 0.6 else "black"
            axes.text(j, i, f"{values[i, j]:.2f}", ha="center", va="center", color=ink, size=8)
        axes.set_xticks(range(len(sizes)), sizes)
        axes.set_yticks(range(len(methods)), map(literal, methods))
        axes.set_xlabel("Number of clusters, k")
        axes.set_title(literal(period), loc="left")
    for axes in grid.flat[len(panels) :]:
        axes.set_visible(False)
    figure.colorbar(image, ax=grid, label="Probability")
    return figure


def plot_criteria(table: pd.DataFrame) -> Figure:
    """The chosen k is ringed."""
    figure, grid = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    chosen = table[table["chosen"]]
    for axes, name in zip(grid, ("DIC", "p.d"), strict=True):
        axes.plot(table["k"], table[name], "o-", color=DISTINCT[0], markersize=4)
        axes.plot(
            chosen["k"], chosen[name], "o", color=DISTINCT[5], markersize=12, fillstyle="none"
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlabel("Number of clusters, k")
        axes.set_ylabel(name)
    return figure
