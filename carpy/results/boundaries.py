"""What the models that find boundaries report about each edge."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from ..graph.graph import Graph
from .draws import PREDICTOR, column_chunks
from .risk import risk_draws

if TYPE_CHECKING:
    from .fit import Fit


def edge_matrix(graph: Graph, values: np.ndarray) -> sparse.csr_array:
    """Symmetric, with a stored entry for each of `graph.edges`, even where its value is zero."""
    first, second, _ = graph.edge_positions
    ends = np.r_[first, second], np.r_[second, first]
    return sparse.csr_array((np.r_[values, values].astype(float), ends), (graph.n_areas,) * 2)


def edge_table(fit: Fit, probability: np.ndarray) -> pd.DataFrame:
    """`probability` has one value for each edge, or a row of them for each period.

    `size` is the absolute difference between the two areas' estimated risks, and `effect_size`
    that between their random effects. Without a row for each period, both are averaged over time.
    """
    assert fit.graph is not None
    first, second, _ = fit.graph.edge_positions
    table = fit.graph.edges[["area1", "area2"]]
    periods = fit.observations.cells.periods
    if probability.ndim == 2:
        assert periods is not None
        table = pd.concat([table] * len(periods), ignore_index=True)
        table["time"] = periods.repeat(len(first))
    table = table.assign(probability=probability.ravel())
    chunks = column_chunks(fit.blocks[PREDICTOR].values)
    risk = np.concatenate([risk_draws(fit, cells).mean(axis=0) for cells in chunks])
    parts = [fit.blocks[name].values for name in ("phi", "theta") if name in fit.blocks]
    effect = np.sum([part.mean(axis=(0, 1), dtype=float) for part in parts], axis=0)
    for name, values in (("size", risk), ("effect_size", effect)):
        surfaces = values.reshape(-1, fit.graph.n_areas)
        with np.errstate(invalid="ignore"):
            steps = np.abs(surfaces[:, first] - surfaces[:, second])
        table[name] = steps.ravel() if probability.ndim == 2 else pd.DataFrame(steps).mean()
    return table
