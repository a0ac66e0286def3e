"""Traces of the chains."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from ..errors import InputError
from .style import DISTINCT

if TYPE_CHECKING:
    from ..results.fit import Fit

CHAIN_COLOURS = DISTINCT[:6]


def plot_trace(fit: Fit, parameters: str | list[str] | None = None) -> Figure:
    if parameters is None:
        parameters = [row.label for row in fit.rows if row.fixed is None]
    labels = [parameters] if isinstance(parameters, str) else parameters
    if not labels:
        raise InputError("parameters is empty: name at least one row of the summary.")
    traces = [fit.parameter_draws(label) for label in labels]
    figure, axes = plt.subplots(
        len(labels),
        2,
        figsize=(9, 0.6 + 1.3 * len(labels)),
        width_ratios=(4, 1),
        sharey="row",
        squeeze=False,
        layout="constrained",
    )
    info = fit.mcmc_info
    for (trace, histogram), label, draws in zip(axes, labels, traces, strict=True):
        iterations = info["burnin"] + info["thin"] * np.arange(1, draws.shape[1] + 1)
        bins = np.histogram_bin_edges(draws, 30)
        for index, chain in enumerate(draws):
            colour = CHAIN_COLOURS[index % len(CHAIN_COLOURS)]
            trace.plot(iterations, chain, color=colour, linewidth=0.4, alpha=0.7)
            histogram.hist(chain, bins, histtype="step", orientation="horizontal", color=colour)
        trace.set_title(label, loc="left", fontsize="medium", parse_math=False)
        trace.margins(x=0)
        histogram.set_xticks([])
    axes[-1, 0].set_xlabel("Iteration")
    return figure
