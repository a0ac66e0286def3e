"""What the boundary studies share: the Glasgow template, their measures, and resumable runs."""

from __future__ import annotations

import argparse
import json
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.spatial.distance import pdist, squareform
from scipy.stats import mannwhitneyu

import carpy
from tests.support.shared import SHARED

from .replicates import add_workers_option, map_replicates

RUN = {"burnin": 300, "n_sample": 1300, "n_cores": 1, "verbose": False}
Replicate = Callable[..., dict[str, float]]


@cache
def glasgow() -> tuple[carpy.Graph, np.ndarray, np.ndarray]:
    """The map, each zone's third (-1, 0 or 1) by respiratory admissions, and its expected count."""
    folder = SHARED / "data" / "glasgow"
    if not folder.exists():
        sys.exit("The Glasgow data are absent: set CARPY_SHARED_DIR to the folder that holds them.")
    graph = carpy.Graph.from_file(folder / "zones.gpkg", id="IZ")
    panel = pd.read_csv(folder / "pollutionhealth.csv")
    means = panel.groupby("IZ")[["observed", "expected"]].mean().loc[graph.ids]
    thirds = pd.qcut(means["observed"] / means["expected"], 3, labels=False).to_numpy() - 1
    return graph, thirds, means["expected"].to_numpy()


@cache
def correlation_root(mean_correlation: float) -> np.ndarray:
    """Of exp(-decay * distance), with this mean over all pairs of zones."""
    distances = pdist(glasgow()[0].coordinates())
    distances /= distances.mean()
    decay = brentq(lambda decay: np.exp(-decay * distances).mean() - mean_correlation, 0, 100)
    return np.linalg.cholesky(np.exp(-decay * squareform(distances)))


def true_boundaries(graph: carpy.Graph, levels: np.ndarray) -> np.ndarray:
    first, second, _ = graph.edge_positions
    return levels[first] != levels[second]


def risk_accuracy(fit: carpy.Fit, risk: np.ndarray, model: str) -> dict[str, float]:
    table = fit.risk()
    return {
        f"RMSE {model}": np.sqrt(np.mean((table["estimate"] - risk) ** 2)),
        f"coverage {model}": 100 * np.mean((table["lower"] <= risk) & (risk <= table["upper"])),
        f"width {model}": np.mean(table["upper"] - table["lower"]),
    }


def detection(found: np.ndarray, truth: np.ndarray, model: str) -> dict[str, float]:
    found = np.reshape(found, (-1, len(truth)))
    return {
        f"sensitivity {model}": 100 * found[:, truth].mean(),
        f"specificity {model}": 100 * (1 - found[:, ~truth].mean()),
    }


def area_under_curve(scores: np.ndarray, truth: np.ndarray) -> float:
    wins = mannwhitneyu(scores[truth], scores[~truth], method="asymptotic").statistic
    return wins / (truth.sum() * (~truth).sum())


def run(name: str, scenarios: Sequence[tuple], replicate: Replicate, default: int = 10) -> Any:
    """Each scenario's measures, one row a replicate. Those already in the output are not rerun."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("--replicates", type=int, default=default)
    parser.add_argument("--output", type=Path, default=Path("carpy-output"), help="a folder")
    parser.add_argument("--scenarios", type=int, nargs="+", choices=range(len(scenarios)))
    add_workers_option(parser)
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    path = options.output / f"{name}.jsonl"
    path.touch()
    done = dict(json.loads(line) for line in path.read_text().splitlines())
    warnings.simplefilter("ignore", carpy.ConvergenceWarning)
    chosen = {index: scenarios[index] for index in options.scenarios or range(len(scenarios))}
    numbers = range(options.replicates)
    tasks = {
        key: (np.random.default_rng([index, number]), *scenario)
        for index, scenario in chosen.items()
        for number in numbers
        if (key := f"{scenario} {number}") not in done
    }
    results = map_replicates(replicate, tasks.values(), options.workers)
    for key, result in zip(tasks, results, strict=True):
        done[key] = result
        with path.open("a") as file:
            print(json.dumps([key, result]), file=file)
    return {
        scenario: pd.DataFrame([done[f"{scenario} {number}"] for number in numbers])
        for scenario in chosen.values()
    }


def cell(values: pd.Series | None, decimals: int, published: float | None = None) -> str:
    """mean ± Monte Carlo standard error (published)"""
    if values is None:
        return ""
    text = f"{values.mean():.{decimals}f} ± {values.sem():.{decimals}f}"
    return text if published is None else f"{text} ({published:.{decimals}f})"


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    print(
        *(
            "| " + " | ".join(map(str, row)) + " |"
            for row in (header, ["---"] * len(header), *rows)
        ),
        sep="\n",
        end="\n\n",
    )
