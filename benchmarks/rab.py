"""S.RAB beside R; the error of its local intervals; and a whole country.

    python -m benchmarks.rab [--parts r intervals country] [--areas 1000] [--country 32754]

R takes minutes for each family at 3,486 areas. carpy's times include the intervals.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from carpy.graph.basis import DECAYS
from carpy.S import RAB
from studies.stepped_rates import region

from .harness import machine, peak_megabytes, print_row, time_r

FORMULAS = {"gaussian": "rate ~ 1", "poisson": "count ~ offset(log(expected))"}


def problem(size: int, family: str = "gaussian") -> dict[str, Any]:
    """The paper's scenario of small steps, large noise and an accurate V."""
    place, rng = region(size), np.random.default_rng(1)
    truth = place.smooth_surface(rng) + 0.2 * place.split
    data = pd.DataFrame({"V": rng.normal(truth, 0.05), "rate": rng.normal(truth, 0.1)})
    data = data.assign(count=rng.poisson(50 * np.exp(truth)), expected=50, truth=truth)
    return {"formula": FORMULAS[family], "family": family, "data": data, "W": place.graph, "V": "V"}


def against_r(size: int, families: list[str]) -> None:
    RAB(**problem(100), verbose=False)  # R's time leaves out the loading of libraries too
    print_row(["Family", "Areas", "R (CPU s)", "carpy (CPU s)", "Ratio"], header=True)
    for family in families:
        call = problem(size, family)
        began = time.process_time()
        str(RAB(**call, n_cores=1, verbose=False))
        ours, theirs = time.process_time() - began, time_r("S.RAB", **call).seconds
        print_row([family, f"{size:,}", f"{theirs:.1f}", f"{ours:.2f}", f"{theirs / ours:.0f}"])


def interval_errors(size: int) -> None:
    """How much wider the local intervals are than the exact ones, at each decay's own penalty."""
    call: dict[str, Any] = problem(size) | {"n_cores": 1, "verbose": False}
    call["data"]["x"] = region(size).smooth_surface(np.random.default_rng(2))
    call["data"].loc[::10, "rate"] = np.nan
    call["formula"] = "rate ~ x"
    print_row(["Decay", "Least", "Mean", "Greatest", "Coefficients", "sigma2_hat"], header=True)
    for decay in DECAYS:
        local = RAB(**call, decay=decay, intervals="local")
        exact = RAB(**call, decay=decay, intervals="exact")
        excess = local.predictor_sd / exact.predictor_sd - 1
        slopes = (local.summary_results.SD / exact.summary_results.SD - 1).abs().max()
        dispersion = local.sigma2_hat / exact.sigma2_hat - 1
        errors = excess.min(), excess.mean(), excess.max(), slopes, dispersion
        print_row([decay, *(f"{error:.2%}" for error in errors)])


def fit_country(size: int, report: str) -> None:
    call = problem(size)
    began = time.process_time(), time.perf_counter()
    fit = RAB(**call, verbose=False)
    cpu, wall = time.process_time() - began[0], time.perf_counter() - began[1]
    risk, truth = fit.risk(), call["data"].truth
    covered = ((risk.lower <= truth) & (truth <= risk.upper)).mean()
    with open(report, "w") as file:
        file.write(f"{size:,}|{fit.decay}|{covered:.3f}|{cpu:.0f}|{wall:.0f}")


def country(size: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report")
        code = f"from benchmarks.rab import fit_country; fit_country({size}, {str(report)!r})"
        peak = peak_megabytes(code)
        print_row(["Areas", "Decay", "Coverage", "CPU s", "Wall s", "Peak GB"], header=True)
        print_row([*report.read_text().split("|"), f"{peak / 1000:.2f}"])


def main() -> None:
    parts = ("r", "intervals", "country")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=["r", "intervals"])
    parser.add_argument("--areas", type=int, default=1000)
    parser.add_argument("--families", nargs="+", choices=list(FORMULAS), default=list(FORMULAS))
    parser.add_argument("--country", type=int, default=32_754)
    options = parser.parse_args()
    print(machine())
    runs = {
        "r": lambda: against_r(options.areas, options.families),
        "intervals": lambda: interval_errors(options.areas),
        "country": lambda: country(options.country),
    }
    for part in options.parts:
        print()
        runs[part]()


if __name__ == "__main__":
    main()
