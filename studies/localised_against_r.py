"""How well the localised models recover planted clusters, in carpy and in R, on the same data."""

from __future__ import annotations

import argparse
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import carpy
from carpy.errors import held_warnings

from .planted_clusters import FIELD_SD, georgia, simulate
from .replicates import add_workers_option, map_replicates

# The number of periods, the clusters' risk, the expected counts, and the smooth field's SD.
SETTINGS = [(periods, *signal, FIELD_SD) for periods in (1, 3) for signal in ((3, 100), (2, 20))]
SETTINGS += [(1, 1, 20, FIELD_SD), (1, 1, 100, 0.3)]
KEYS = ["periods", "risk", "expected", "field", "replicate"]
VARIANTS: dict[str, dict[str, Any]] = {
    "shared": {},
    "sided": {"penalty": "sided"},
    "held": {"penalty": "sided", "prior_tau2": (1000, 10)},
}
RUN: dict[str, Any] = {"burnin": 1000, "n_sample": 1500}


def fit_in_carpy(table: pd.DataFrame, variant: str) -> pd.Series:
    model = carpy.S.CARlocalised if table.time.max() == 1 else carpy.ST.CARlocalised
    given = {"family": "poisson", "data": table, "W": georgia()[0], "G": 3, **VARIANTS[variant]}
    with held_warnings():
        fit = model("observed ~ offset(log(expected))", seed=1, verbose=False, **given, **RUN)
    return fit.localised_structure


def find_classes(
    tables: dict[Path, pd.DataFrame], folder: Path, workers: int | str
) -> dict[str, list[np.ndarray]]:
    """Each program's classes for each table, which are kept beside the table's own file."""
    np.savetxt(folder / "W.txt", georgia()[0].to_dense(), fmt="%g")
    for path, table in tables.items():
        table.to_csv(path, index=False)
    script = Path(__file__).with_suffix(".R")
    subprocess.run(["Rscript", script, folder, *map(str, RUN.values())], check=True)
    tasks = {
        path.with_suffix(f".{variant}"): (table, variant)
        for path, table in tables.items()
        for variant in VARIANTS
        if not path.with_suffix(f".{variant}").exists()
    }
    for path, classes in zip(
        tasks, map_replicates(fit_in_carpy, tasks.values(), workers), strict=True
    ):
        np.savetxt(path, classes, fmt="%d")
    return {
        name: [np.loadtxt(path.with_suffix(f".{name}")) for path in tables]
        for name in ("R", *VARIANTS)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=60)
    parser.add_argument("--folder", type=Path, help="keeps finished fits, so that a rerun goes on")
    add_workers_option(parser)
    options = parser.parse_args()
    if shutil.which("Rscript") is None:
        parser.error("this study needs R, with CARBayes and CARBayesST installed")
    keys = [(*setting, i) for setting in SETTINGS for i in range(options.replicates)]
    tables = [
        simulate(np.random.default_rng([periods, e, i]), [risk] * periods, (e - 10, e + 10), sd)
        for periods, risk, e, sd, i in keys
    ]
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        paths = [folder / f"{'-'.join(map(str, key))}.csv" for key in keys]
        found = find_classes(dict(zip(paths, tables, strict=True)), folder, options.workers)
    index = pd.MultiIndex.from_tuples(keys, names=KEYS)
    scores, several = pd.DataFrame(index=index), pd.DataFrame(index=index)
    for name, classes in found.items():
        scores[name] = list(map(adjusted_rand_score, [t.clustered for t in tables], classes))
        several[name] = [len(np.unique(z)) > 1 for z in classes]
    for variant in VARIANTS:
        scores[f"{variant} - R"] = scores[variant] - scores["R"]
    summary = scores.groupby(KEYS[:-1], sort=False).agg(["mean", "sem"])
    print(f"Adjusted Rand index\n{summary.round(3).to_string()}\n")
    counts = several.groupby(KEYS[:-1], sort=False).sum()
    print(f"Data sets with more than one class reported\n{counts.to_string()}")


if __name__ == "__main__":
    main()
