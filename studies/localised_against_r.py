"""How well the localised models recover planted clusters, in carpy and in R, on the same data."""

from __future__ import annotations

import argparse
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import carpy
from carpy.models import localised, localised_in_time

from .planted_clusters import georgia, simulate

# The number of periods, the clusters' risk, and the expected counts.
SETTINGS = [(periods, *signal) for periods in (1, 3) for signal in ((3.0, 100), (2.0, 20))]
VARIANTS = {"as stated": {}, "separated": {"min_gap": 0.25, "prior_tau2": (1000, 10)}}
RUN = {"burnin": 1000, "n_sample": 1500}


def classes_from_r(tables: list[pd.DataFrame]) -> list[np.ndarray]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        np.savetxt(folder / "W.txt", georgia()[0].to_dense(), fmt="%g")
        for i, table in enumerate(tables):
            table.to_csv(folder / f"{i}.csv", index=False)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, folder, *map(str, RUN.values())], check=True)
        return [np.loadtxt(folder / f"{i}.csv.classes") for i in range(len(tables))]


def classes_from_carpy(table: pd.DataFrame, options: dict) -> pd.Series:
    model = localised if table.time.max() == 1 else localised_in_time
    formula = "observed ~ offset(log(expected))"
    given = {"family": "poisson", "data": table, "W": georgia()[0], "G": 3, **RUN, **options}
    return model.CARlocalised(formula, seed=1, verbose=False, **given).localised_structure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10)
    replicates = range(parser.parse_args().replicates)
    if shutil.which("Rscript") is None:
        parser.error("this study needs R, with CARBayes and CARBayesST installed")
    warnings.simplefilter("ignore", carpy.ConvergenceWarning)
    keys = [(*setting, replicate) for setting in SETTINGS for replicate in replicates]
    tables = [
        simulate(np.random.default_rng([periods, e, replicate]), [risk] * periods, (e - 10, e + 10))
        for periods, risk, e, replicate in keys
    ]
    found = {"R": classes_from_r(tables)}
    for name, options in VARIANTS.items():
        found[name] = [classes_from_carpy(table, options) for table in tables]
    scores = pd.DataFrame(
        {
            name: [
                adjusted_rand_score(t.clustered, z) for t, z in zip(tables, classes, strict=True)
            ]
            for name, classes in found.items()
        },
        pd.MultiIndex.from_tuples(keys, names=["periods", "risk", "expected", "replicate"]),
    )
    summary = scores.groupby(level=[0, 1, 2], sort=False).agg(["mean", "sem", "min"])
    print(f"Adjusted Rand index\n{summary.round(3).to_string()}")


if __name__ == "__main__":
    main()
