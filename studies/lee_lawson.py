"""Table 1 of Lee and Lawson (2014): risk estimation and cluster detection on Georgia's counties.

Each finished fit is appended to a CSV file, and a rerun goes on from there.
"""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import rand_score

import carpy
from carpy.models.cluster import CARcluster
from carpy.results.mixture import classify_risk, median_risks

from .planted_clusters import georgia, simulate

SCENARIOS = {
    1: [1.0] * 10,
    2: [2.0] * 10,
    3: [3.0] * 10,
    4: [1.0] * 3 + [2.0] * 4 + [1.0] * 3,
    5: [1.0] * 3 + [3.0] * 4 + [1.0] * 3,
}
EXPECTED = (20, 100, 200)  # each is the middle of a range of width 20
LONGER: dict[str, Any] = {"burnin": 700, "n_sample": 1000}
SHORTER: dict[str, Any] = {"burnin": 400, "n_sample": 600}
METHODS: dict[str, Any] = {
    "Model 1": partial(CARcluster, **LONGER),
    "Model 1, gap": partial(CARcluster, min_gap=0.25, **LONGER),
    "Model 2": partial(CARcluster, smoothing="ar", **SHORTER),
    "ANOVA": partial(carpy.ST.CARanova, interaction=True, **SHORTER),
    "AR": partial(carpy.ST.CARar, **SHORTER),
    "Model 3": partial(CARcluster, smoothing="car", **SHORTER),
    "Model 4": partial(CARcluster, smoothing="convolution", **SHORTER),
}
KEYS = ["method", "scenario", "expected", "replicate"]


def score(method: str, scenario: int, expected: int, replicate: int) -> dict[str, float]:
    rng = np.random.default_rng([scenario, expected, replicate])
    data = simulate(rng, SCENARIOS[scenario], (expected - 10, expected + 10))
    fit = METHODS[method](
        "observed ~ offset(log(expected))",
        family="poisson",
        data=data,
        W=georgia()[0],
        area="area",
        time="time",
        seed=replicate,
        verbose=False,
    )
    classes = (fit if "clusters" in fit.tables else classify_risk(fit)).tables["clusters"].cluster
    return {
        "rmse": np.sqrt(np.mean((median_risks(fit) - data.risk) ** 2)),
        "rand": rand_score(data.clustered, classes),
        "classes": classes.nunique(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the CSV file of finished fits")
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--scenarios", nargs="+", type=int, choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("--expected", nargs="+", type=int, choices=EXPECTED, default=EXPECTED)
    options = parser.parse_args()
    warnings.simplefilter("ignore", carpy.ConvergenceWarning)
    path, done = options.results, set()
    if path.exists():
        done = set(pd.read_csv(path)[KEYS].itertuples(index=False, name=None))
    replicates = range(options.replicates)
    for key in product(options.methods, options.scenarios, options.expected, replicates):
        if key not in done:
            row = pd.DataFrame([dict(zip(KEYS, key, strict=True)) | score(*key)])
            row.to_csv(path, mode="a", header=not path.exists(), index=False, float_format="%.5f")
    results = pd.read_csv(path)
    for measure in ("rmse", "rand"):
        means = results.pivot_table(measure, ["scenario", "expected"], "method")
        print(f"Mean {measure}\n{means.round(3).to_string()}\n")


if __name__ == "__main__":
    main()
