"""What the studies of Yin (2022, chapters 3 to 5) share: their data, measures and tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import carpy

from . import boundary_support as support

TAU2 = 0.001  # chapter 5's; chapters 3 and 4 give none
DECIMALS = {"RMSE": 3, "coverage": 1, "ARI": 2, "clusters": 0, "gap": 2}


@cache
def _root(rho: float) -> np.ndarray:
    W = support.glasgow()[0].to_dense()
    Q = rho * (np.diag(W.sum(axis=1)) - W) + (1 - rho) * np.eye(len(W))
    return np.linalg.cholesky(TAU2 * np.linalg.inv(Q))


def simulate(
    rng: np.random.Generator, means: np.ndarray, expected: np.ndarray, rho: float
) -> tuple[dict[str, Any], np.ndarray]:
    """A model's arguments and the true risks, for (periods, areas) means of the log risk."""
    risk = np.exp(means + rng.standard_normal(means.shape) @ _root(rho).T).ravel()
    data = pd.DataFrame({"e": np.tile(expected, len(means))})
    data["y"] = rng.poisson(data["e"] * risk)
    call = {"formula": "y ~ offset(log(e))", "family": "poisson", "data": data}
    call |= {"W": support.glasgow()[0], "seed": int(rng.integers(2**32))}
    return call | {"n_cores": 1, "verbose": False}, risk


def measure(fit: carpy.Fit, model: str, risk: np.ndarray, classes: np.ndarray) -> dict[str, float]:
    """`classes` is (periods, areas). The adjusted Rand index is averaged over the periods."""
    measures = support.risk_accuracy(fit, risk, model)
    if "clusters" in fit.tables:
        found = fit.tables["clusters"]["cluster"].to_numpy().reshape(-1, classes.shape[1])
        pairs = zip(classes, np.broadcast_to(found, classes.shape), strict=True)
        measures[f"ARI {model}"] = np.mean([adjusted_rand_score(*pair) for pair in pairs])
        measures[f"clusters {model}"] = found.max(axis=1).mean()
        measures[f"gap {model}"] = fit.tables["candidates"].get("chain_gap", pd.Series(0.0)).max()
    return measures


def print_medians(
    header: Sequence[str],
    models: Sequence[str],
    tables: Mapping[tuple, pd.DataFrame],
    published: Mapping[str, Mapping[tuple, Sequence[float | None]]],
) -> None:
    """A table for each measure. A cell is our median, with the published one in brackets."""
    measured = {column for table in tables.values() for column in table}
    for name, theirs in published.items():
        shown = [model for model in models if f"{name} {model}" in measured]
        rows = []
        for scenario, table in tables.items():
            cells, digits = [], DECIMALS[name]
            for model, value in zip(shown, theirs.get(scenario, [None] * len(shown)), strict=True):
                ours = table.get(f"{name} {model}")
                text = "" if ours is None else f"{ours.median():.{digits}f}"
                cells.append(text if value is None else f"{text} ({value:.{digits}f})")
            rows.append([*scenario, *cells])
        print(name, end="\n\n")
        support.print_table([*header, *shown], rows)
