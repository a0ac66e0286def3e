"""The risk of each class, with its interval."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

_MOST_TICKS = 12


def plot_levels(table: pd.DataFrame) -> Figure:
    """From `ClassFit.levels`. A class is drawn in the periods in which it has areas."""
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    colours = plt.colormaps["viridis"](np.linspace(0, 0.9, table["cluster"].max()))
    for number, rows in table.groupby("cluster"):
        if not rows["size"].any():
            continue
        shown = rows[["estimate", "lower", "upper"]].where(rows["size"] > 0, axis=0)
        estimate, lower, upper = shown.to_numpy().T
        places = np.arange(len(rows)) if "time" in table else np.array([number])
        colour = colours[number - 1]
        axes.vlines(places, lower, upper, color=colour)
        axes.fill_between(places, lower, upper, color=colour, alpha=0.2, linewidth=0)
        axes.plot(places, estimate, "o-", color=colour, markersize=4, label=f"Class {number}")
    if "time" in table:
        periods = table["time"].unique()
        ticks = range(0, len(periods), -(-len(periods) // _MOST_TICKS))
        axes.set_xticks(ticks, [str(periods[i]) for i in ticks], parse_math=False)
        axes.set_xlabel("Period")
        figure.legend(loc="outside right upper", reverse=True, frameon=False)
    else:
        axes.set_xticks(table["cluster"])
        axes.set_xlabel("Class")
    axes.set_ylabel(table.attrs["measure"])
    axes.set_title(f"Posterior medians and {100 * table.attrs['level']:g}% intervals", loc="left")
    return figure
