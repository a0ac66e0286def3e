"""Table 1 of Lee and Lawson (2014): risk estimation and cluster detection on Georgia's counties.

Each finished fit is appended to a CSV file, and a rerun goes on from there.
"""

from __future__ import annotations

import argparse
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import rand_score

import carpy
from carpy.errors import held_warnings
from carpy.results.mixture import median_risks

from .planted_clusters import georgia, simulate
from .replicates import add_workers_option, map_replicates

SCENARIOS = {
    1: [1.0] * 10,
    2: [2.0] * 10,
    3: [3.0] * 10,
    4: [1.0] * 3 + [2.0] * 4 + [1.0] * 3,
    5: [1.0] * 3 + [3.0] * 4 + [1.0] * 3,
}
EXPECTED = (20, 100, 200)  # each is the middle of a range of width 20
BURNIN, THIN, LENGTH = 200, 2, 800
SHORTER = dict.fromkeys(["Model 2", "Model 3", "Model 4"], 600)  # their iterations cost more
# A fit whose chains dispute a class, or whose fitted values' R-hat is too high, is rerun longer.
RHAT_LIMIT, STRETCH = 1.1, 4
METHODS: dict[str, Any] = {
    "ANOVA": partial(carpy.ST.CARanova, interaction=True),
    "AR": carpy.ST.CARar,
    "Model 1": carpy.ST.CARcluster,
    "Model 2": partial(carpy.ST.CARcluster, smoothing="ar"),
    "Model 3": partial(carpy.ST.CARcluster, smoothing="car"),
    "Model 4": partial(carpy.ST.CARcluster, smoothing="convolution"),
    "Model 1, gap": partial(carpy.ST.CARcluster, min_gap=0.25),
    "Model 1, vague": partial(carpy.ST.CARcluster, prior_lambda=1e6, prior_delta=100),
}
KEYS = ["method", "scenario", "expected", "replicate"]


def score(method: str, scenario: int, expected: int, replicate: int, stretch: int = 1) -> dict:
    """Of two chains, which start from k-means and from no clusters if the model has classes."""
    rng = np.random.default_rng([scenario, expected, replicate])
    data = simulate(rng, SCENARIOS[scenario], (expected - 10, expected + 10))
    with held_warnings():
        fit = METHODS[method](
            "observed ~ offset(log(expected))",
            family="poisson",
            data=data,
            W=georgia()[0],
            area="area",
            time="time",
            n_chains=2,
            n_cores=1,
            seed=replicate,
            verbose=False,
            burnin=stretch * BURNIN,
            n_sample=stretch * SHORTER.get(method, LENGTH),
            thin=stretch * THIN,
        )
    rhat = fit.diagnostics["Rhat"]
    disputed, rhat_fitted = len(getattr(fit, "disputed", ())), rhat.filter(like="fitted").max()
    if stretch == 1 and (disputed or rhat_fitted > RHAT_LIMIT):
        return score(method, scenario, expected, replicate, STRETCH)
    by_start = [np.nan, np.nan]
    if "Z" in fit.blocks:
        medians = np.quantile(fit.blocks["Z"].values, 0.5, axis=1, method="lower")
        by_start = [rand_score(data.clustered, classes) for classes in medians]
    else:
        fit = carpy.classify_risk(fit)
    classes = fit.tables["clusters"].cluster
    return {
        "rmse": np.sqrt(np.mean((median_risks(fit) - data.risk) ** 2)),
        "rand": rand_score(data.clustered, classes),
        "classes": classes.nunique(),
        "rand_from_k_means": by_start[0],
        "rand_from_none": by_start[1],
        "disputed": disputed,
        "rhat": rhat.max(),
        "rhat_fitted": rhat_fitted,
        "stretch": stretch,
    }


def report(results: pd.DataFrame) -> None:
    for measure in ("rmse", "rand"):
        table = results.groupby(KEYS[:3], sort=False)[measure].agg(["mean", "sem"])
        means = table["mean"].unstack("method", sort=False)
        print(f"Mean {measure}; the largest standard error is {table['sem'].max():.3f}")
        print(means.round(3).to_string(), end="\n\n")
    checks = results.assign(
        rerun=results.stretch > 1,
        disputed=results.disputed > 0,
        many=results.classes > 3,
        apart=(results.rand_from_k_means - results.rand_from_none).abs(),
        settled=results.rhat <= RHAT_LIMIT,
    ).groupby("method", sort=False)
    table = checks.agg(
        fits=("rand", "size"),
        rerun=("rerun", "sum"),
        disputed=("disputed", "sum"),
        over_three_classes=("many", "sum"),
        rand_gap_between_starts=("apart", "mean"),
        worst_rhat_fitted=("rhat_fitted", "max"),
        every_rhat_within_limit=("settled", "sum"),
    )
    print(table.round(3).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the CSV file of finished fits")
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS)[:-1])
    parser.add_argument("--scenarios", nargs="+", type=int, choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("--expected", nargs="+", type=int, choices=EXPECTED, default=EXPECTED)
    add_workers_option(parser)
    options = parser.parse_args()
    path, done = options.results, set()
    if path.exists():
        done = set(pd.read_csv(path)[KEYS].itertuples(index=False, name=None))
    keys = product(options.methods, options.scenarios, options.expected, range(options.replicates))
    tasks = sorted((key for key in keys if key not in done), key=lambda key: key[-1])
    for key, scores in zip(tasks, map_replicates(score, tasks, options.workers), strict=True):
        row = pd.DataFrame([dict(zip(KEYS, key, strict=True)) | scores])
        row.to_csv(path, mode="a", header=not path.exists(), index=False, float_format="%.5f")
    report(pd.read_csv(path))


if __name__ == "__main__":
    main()
