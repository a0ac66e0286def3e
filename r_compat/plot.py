"""The picture of a report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .agreement import MEAN_ALLOWANCE, STANDARD_ERRORS

if TYPE_CHECKING:
    from .report import Report

_STYLES = {
    "agrees": ("#0072B2", "o"),
    "known difference": ("#E69F00", "s"),
    "differs": ("#D55E00", "X"),
}


def plot_report(report: Report) -> Figure:
    parameters = report.parameters
    n_panels = 2 if len(parameters) else 1
    size = (1 + 4.5 * n_panels, max(3.8, 1.8 + 0.26 * len(parameters)))
    figure, axes = plt.subplots(1, n_panels, figsize=size, squeeze=False, layout="constrained")
    if len(parameters):
        _plot_parameters(axes[0, 0], parameters)
        figure.legend(loc="outside lower left", ncols=4, frameon=False)
    _plot_values(axes[0, -1], report.fitted)
    figure.suptitle(f"{report.function}: {report.verdict}")
    return figure


def _plot_parameters(axis: Axes, table: pd.DataFrame) -> None:
    axis.use_sticky_edges = False
    rows = np.arange(len(table))
    gap = table["difference_sd"].to_numpy()
    error = (table["difference_sd"] / table["difference_mcse"]).fillna(0).to_numpy()
    tolerance = MEAN_ALLOWANCE + STANDARD_ERRORS * error
    axis.barh(rows, 2 * tolerance, 0.6, -tolerance, color="0.88", label="tolerance of the mean")
    excused = np.where(table["known_difference"] == "", "differs", "known difference")
    outcome = np.where(table["agrees"], "agrees", excused)
    for name, (colour, marker) in _STYLES.items():
        if (chosen := outcome == name).any():
            axis.scatter(gap[chosen], rows[chosen], c=colour, marker=marker, label=name, zorder=3)
    axis.axvline(0, color="0.3", linewidth=0.7)
    axis.set_yticks(rows, list(table.index), parse_math=False)
    axis.invert_yaxis()
    axis.set(title="Parameters", xlabel="carpy minus R, in posterior SDs")


def _plot_values(axis: Axes, table: pd.DataFrame) -> None:
    """In posterior SDs where there are any."""
    in_sds = "difference_sd" in table
    gap = table["difference_sd"] if in_sds else table["carpy"] - table["R"]
    axis.scatter(table["R"], gap, s=8, alpha=0.6, color=_STYLES["agrees"][0], linewidths=0)
    axis.axhline(0, color="0.3", linewidth=0.7)
    label = "carpy minus R, in posterior SDs" if in_sds else "carpy minus R"
    axis.set(title=table.attrs.get("title", "Fitted values"), xlabel="R's value", ylabel=label)
