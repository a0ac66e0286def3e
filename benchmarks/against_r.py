"""Lowest bulk ESS per CPU second, of carpy and of R, on the Glasgow reference cases."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support.shared import SHARED, case_arguments, case_function, cases, reference

from .harness import (
    CARPY_RUN,
    load_libraries,
    machine,
    peak_megabytes,
    print_row,
    summary_blocks,
    time_carpy,
    time_r,
)

R_THIN = 5
# R's runs are the reference runs, cut to what took this many seconds there.
R_SECONDS, LONGER_IN_R = 7.0, {"ar1_poisson": 7}
COSTLY = ("stlocalised_poisson", "adaptive_poisson", "clustrends_poisson")
COSTLY_RUN = CARPY_RUN | {"n_sample": 10_000}
COLUMNS = ["Case", "R: draws", "ESS", "CPU s", "carpy: ESS", "CPU s", "Ratio", "Cautious"]
DEFAULT_CALL = """
from tests.support.shared import fit_case
fit = fit_case("ar1_poisson")
str(fit), fit.risk()
"""


def r_run(case: str, effort: float) -> dict[str, int]:
    """A tenth is burn-in."""
    share = effort * R_SECONDS * LONGER_IN_R.get(case, 1) / reference(case)["cpu_seconds"]
    length = 50 * max(round(share * cases()[case]["r_run"]["n.sample"] / 50), 2)
    return {"burnin": length // 10, "n_sample": length, "thin": R_THIN}


def long_run_ess(case: str, effort: float) -> float:
    """The ESS that R's run would have if it mixed as the much longer reference run did.

    A short run that has not converged understates R, and so would flatter carpy.
    """
    ess = reference(case)["min_ess_per_cpu_second"] * reference(case)["cpu_seconds"]
    return float(ess * r_run(case, effort)["n_sample"] / cases()[case]["r_run"]["n.sample"])


def compare(case: str, effort: float, only_fitted: bool) -> float:
    """Each program runs one chain. Returns the cautious ratio, with R's better ESS of the two."""
    run = COSTLY_RUN if case in COSTLY else CARPY_RUN
    ours, fit = time_carpy(case_function(case), **case_arguments(case), **run)
    theirs = time_r(cases()[case]["function"], **case_arguments(case), **r_run(case, effort))
    cells, rates = [case, f"{len(theirs.samples['fitted']):,}"], []
    for measured in (theirs, ours):
        ess = measured.lowest_ess(["fitted"] if only_fitted else summary_blocks(fit))
        rates.append(ess / measured.seconds)
        cells += [f"{ess:,.0f}", f"{measured.seconds:.{1 + (measured.seconds < 10)}f}"]
    cautious = rates[1] / max(rates[0], long_run_ess(case, effort) / theirs.seconds)
    print_row([*cells, f"{rates[1] / rates[0]:,.0f}", f"{cautious:,.0f}"])
    return cautious


def plot(ratios: pd.Series, path: Path) -> None:
    from matplotlib.figure import Figure

    ratios, mean = ratios.sort_values(), np.exp(np.log(ratios).mean())
    figure = Figure(figsize=(7, 1 + 0.22 * len(ratios)), layout="constrained")
    axes = figure.subplots()
    axes.hlines(ratios.index, 1, ratios, color="0.8")
    axes.plot(ratios, ratios.index, "o", color="#1f5f8b")
    axes.axvline(mean, color="0.3", linestyle=":", label=f"geometric mean, {mean:,.0f}")
    axes.set(xscale="log", xlim=(1, None), xlabel="Times R's lowest ESS per CPU second (cautious)")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.margins(y=0.02)
    axes.legend(loc="lower left", frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="by default, every case that uses MCMC")
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies R's run lengths")
    parser.add_argument("--fitted", action="store_true", help="score the fitted values alone")
    parser.add_argument("--plot", type=Path, help="a file for a plot of the ratios")
    options = parser.parse_args()
    if not SHARED.exists():
        parser.error("the reference data are absent: set CARPY_SHARED_DIR to their folder")
    known = [name for name, case in cases().items() if case.get("r_run")]
    if unknown := set(options.cases) - set(known):
        parser.error(f"{', '.join(sorted(unknown))}: the cases are {', '.join(known)}")
    print(machine(), end="\n\n")
    load_libraries(case_function("leroux_poisson"), **case_arguments("leroux_poisson"))
    print_row(COLUMNS, header=True)
    ratios = pd.Series(
        {case: compare(case, options.effort, options.fitted) for case in options.cases or known}
    )
    print(f"\nGeometric mean of the cautious ratios: {np.exp(np.log(ratios).mean()):,.0f}")
    print(f"Peak memory of the default call on ar1_poisson: {peak_megabytes(DEFAULT_CALL):.0f} MB")
    if options.plot:
        plot(ratios, options.plot)


if __name__ == "__main__":
    main()
