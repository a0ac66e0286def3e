"""Table 1 of Lee (2024): global CAR, localised CAR and RAB on Gaussian rates with steps.

    python -m studies.rab_table1 [--areas 3486] [--replicates 10] [--results FILE]

Each replicate is appended to the results as it ends, and a second run resumes from them.
Scenarios share a replicate's random numbers. `--predict` hides 20% of the responses and scores
those areas only.
"""

from __future__ import annotations

import argparse
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import carpy
from carpy.results.ridge import RidgeFit
from carpy.S import RAB

from .replicates import add_workers_option, map_replicates
from .stepped_rates import region

METHODS = ("GCAR", "LCAR", "RAB")
FACTORS = {"step": (0.2, 0.4), "noise": (0.05, 0.1), "error in V": (0.05, 0.1)}
RUN: dict[str, Any] = {"burnin": 500, "n_sample": 2500, "thin": 4, "n_chains": 1}
# In thousandths, for GCAR, LCAR and RAB, with the last factor varying fastest.
PAPER = {
    "RMSE": "47 35 36  47 40 54  76 51 41  76 62 63  61 39 36  61 44 40  94 54 47  94 67 55",
    "coverage": "967 929 979  968 920 974  941 966 968  942 951 949  "
    "987 877 991  987 799 992  966 972 968  966 937 974",
    "width": "211 125 182  210 140 283  294 213 200  294 242 267  "
    "358 118 215  359 112 282  418 219 212  418 243 267",
    "boundary RMSE": "61 39 40  61 47 66  94 53 44  93 70 74  86 44 39  86 52 43  125 57 49  "
    "125 75 58",
    "prediction RMSE": "108 52 48  108 70 66  113 62 48  113 81 72  210 73 75  210 85 79  "
    "213 78 81  213 95 88",
}


def score(fit: carpy.Fit, truth: np.ndarray, hidden: np.ndarray) -> dict[str, float]:
    """Squared errors are averaged over replicates before their root is taken."""
    estimate, lower, upper = fit.risk()[["estimate", "lower", "upper"]].to_numpy().T
    if hidden.any():
        return {"prediction RMSE": np.mean((estimate - truth)[hidden] ** 2)}
    i, j, _ = region(len(truth)).graph.edge_positions
    steps = np.abs(estimate[i] - estimate[j]) - np.abs(truth[i] - truth[j])
    return {
        "RMSE": np.mean((estimate - truth) ** 2),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "width": np.mean(upper - lower),
        "boundary RMSE": np.mean(steps**2),
    }


def plain_coverage(fit: carpy.Fit, truth: np.ndarray) -> float:
    """Of the intervals that `misfit=False` gives, recovered from the fit to save a second one."""
    if not isinstance(fit, RidgeFit) or not fit.observations.observed.all():
        return np.nan
    tau2 = fit.misfit_variance
    leverage = (fit.predictor_sd**2 - tau2) / (fit.sigma2_hat - 2 * tau2)
    return np.mean(np.abs(fit.predictor - truth) <= 1.96 * np.sqrt(fit.sigma2_hat * leverage))


def replicate(size: int, number: int, predict: bool) -> Iterator[dict[str, Any]]:
    place, rng = region(size), np.random.default_rng([size, number])
    smooth = place.smooth_surface(rng)
    noise, error = rng.normal(size=(2, size))
    hidden = (rng.permutation(size) < size // 5) & predict
    common: dict[str, Any] = {
        "formula": "y ~ 1",
        "family": "gaussian",
        "n_cores": 1,
        "verbose": False,
    }
    for step in FACTORS["step"]:
        truth = smooth + step * place.split
        ancillary = {nu: truth + nu * error for nu in FACTORS["error in V"]}
        graphs = {nu: carpy.W_estimate(place.graph, V) for nu, V in ancillary.items()}
        for sigma in FACTORS["noise"]:
            call = {**common, "data": {"y": np.where(hidden, np.nan, truth + sigma * noise)}}
            gcar = carpy.S.CARleroux(**call, W=place.graph, seed=number, **RUN)
            for nu, V in ancillary.items():
                lcar = carpy.S.CARleroux(**call, W=graphs[nu], seed=number, **RUN)
                rab = RAB(**call, W=place.graph, V=V)
                for method, fit in zip(METHODS, (gcar, lcar, rab), strict=True):
                    row = {"areas": size, "predict": predict, "replicate": number, "method": method}
                    row |= dict(zip(FACTORS, (step, sigma, nu), strict=True))
                    row["decay"] = getattr(fit, "decay", "")
                    row["lowest ESS"] = fit.diagnostics.get("n.effective", pd.Series()).min()
                    row["coverage, V taken as exact"] = plain_coverage(fit, truth)
                    yield row | dict.fromkeys(PAPER, np.nan) | score(fit, truth, hidden)


def print_tables(results: pd.DataFrame) -> None:
    """Each cell is carpy's figure, then the paper's in brackets."""
    means = results.groupby([*FACTORS, "method"])[list(PAPER)].mean()
    for measure, printed in PAPER.items():
        if means[measure].isna().all():
            continue
        ours = means[measure].to_numpy().reshape(8, 3) ** (0.5 if "RMSE" in measure else 1)
        theirs = np.array(printed.split(), dtype=float).reshape(8, 3) / 1000
        print(f"\n{measure}\n\n| {' | '.join([*FACTORS, *METHODS])} |\n|{'---|' * 6}")
        for scenario, a, b in zip(itertools.product(*FACTORS.values()), ours, theirs, strict=True):
            cells = [
                *map(str, scenario),
                *(f"{x:.3f} ({y:.3f})" for x, y in zip(a, b, strict=True)),
            ]
            print(f"| {' | '.join(cells)} |")
    plain = results.groupby(list(FACTORS))["coverage, V taken as exact"].mean().dropna()
    if len(plain):
        print("\nRAB's coverage with misfit=False:", *(f"{value:.3f}" for value in plain))
    print("\nDecays chosen:", results.decay[results.method == "RAB"].value_counts().to_dict())
    print("Median of the chains' lowest ESS:", round(results["lowest ESS"].median()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, default=3486)
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--predict", action="store_true")
    parser.add_argument("--results", type=Path, default=Path("build/rab_table1.csv"))
    add_workers_option(parser)
    options = parser.parse_args()
    warnings.simplefilter("ignore", carpy.ConvergenceWarning)
    path = options.results
    path.parent.mkdir(parents=True, exist_ok=True)

    def stored() -> pd.DataFrame:
        table = pd.read_csv(path)
        return table[(table.areas == options.areas) & (table.predict == options.predict)]

    done = set(stored().replicate) if path.exists() else set()
    tasks = [
        (options.areas, n, options.predict) for n in range(options.replicates) if n not in done
    ]
    for rows in map_replicates(
        lambda *task: pd.DataFrame(replicate(*task)), tasks, options.workers
    ):
        rows.to_csv(path, mode="a", header=not path.exists(), index=False)
    print(f"{options.replicates} replicates of {options.areas:,} areas")
    print_tables(stored().query("replicate < @options.replicates"))


if __name__ == "__main__":
    main()
