"""The data beside replicates from the fitted model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from ..results.replicates import Replicator
from .style import DISTINCT, literal

if TYPE_CHECKING:
    from ..results.fit import Fit

_REPLICATES = 100
_QUANTILES = np.linspace(0, 1, 201)


def plot_check(fit: Fit) -> Figure:
    """The distribution of the observed responses, within a 95% band of replicated ones."""
    fit.require_draws("predictive checks")
    observations, cells = fit.observations, fit.observations.cells
    observed = np.flatnonzero(observations.observed)
    replicator = Replicator(fit, observed, seed=None)
    replicates = np.concatenate([batch.y for batch in replicator.batches(_REPLICATES)])
    figure, axes = plt.subplots(
        ncols=cells.n_outcomes,
        figsize=(min(2.5 + 4 * cells.n_outcomes, 13), 3.8),
        squeeze=False,
        sharey=True,
        layout="constrained",
    )
    for j, axis in enumerate(axes.flat):
        own = cells.outcome[observed] == j
        y = observations.response[observed][own]
        quantiles = np.quantile(replicates[:, own], _QUANTILES, axis=1, method="inverted_cdf")
        lower, upper = np.quantile(quantiles, [0.025, 0.975], axis=1)
        band = "95% of replicates"
        axis.fill_betweenx(_QUANTILES, lower, upper, color=DISTINCT[4], step="pre", label=band)
        axis.ecdf(y, color="black", linewidth=1, label="Observed")
        if y.min() >= 0 and y.max() > 20 * max(np.median(y), 1):
            axis.set_xscale("symlog", linthresh=1, linscale=0.4)
            axis.set_xlim(left=-0.1)
            axis.xaxis.set_major_formatter("{x:,.0f}")
        axis.set_xlabel("Response" if cells.outcomes is None else literal(cells.outcomes[j]))
        axis.spines[["top", "right"]].set_visible(False)
    axes[0, 0].set_ylabel("Share of responses at or below")
    axes[0, 0].legend(loc="lower right", frameon=False)
    return figure
