"""Lowest bulk ESS per CPU second, of carpy and of R, on the Glasgow reference cases."""

from __future__ import annotations

import argparse

import numpy as np

from tests.support.shared import SHARED, case_arguments, case_function, cases

from .harness import machine, peak_megabytes, print_row, summary_blocks, time_carpy, time_r

DEFAULT_CASES = ("leroux_poisson", "ar1_poisson")
DEFAULT_CALL = """
from tests.support.shared import fit_case
fit = fit_case("ar1_poisson")
str(fit), fit.risk()
"""


def compare(case: str, r_iterations: int | None) -> float:
    """Both programs run one chain, and drop a twentieth or (R) a tenth of it as burn-in."""
    function, temporal = case_function(case), cases()[case]["time"] is not None
    ours, fit = time_carpy(function, **case_arguments(case), burnin=1000, n_sample=21_000, thin=4)
    length = r_iterations or (30_000 if temporal else 40_000)
    theirs = time_r(
        cases()[case]["function"],
        **case_arguments(case),
        burnin=length // 10,
        n_sample=length,
        thin=5,
    )
    cells, rates = [case], []
    for run in (theirs, ours):
        ess = run.lowest_ess(summary_blocks(fit))
        rates.append(ess / run.seconds)
        cells += [f"{ess:,.0f}", f"{run.seconds:.1f}"]
    print_row([*cells, f"{rates[1] / rates[0]:,.0f}"])
    return rates[1] / rates[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=DEFAULT_CASES)
    parser.add_argument("--r-iterations", type=int, help="the length of R's runs")
    options = parser.parse_args()
    if not SHARED.exists():
        parser.error("the reference data are absent: set CARPY_SHARED_DIR to their folder")
    print(machine(), end="\n\n")
    print_row(["Case", "R: ESS", "CPU s", "carpy: ESS", "CPU s", "Ratio"], header=True)
    ratios = [compare(case, options.r_iterations) for case in options.cases]
    print(f"\nGeometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):,.0f}")
    print(f"Peak memory of the default call on ar1_poisson: {peak_megabytes(DEFAULT_CALL):.0f} MB")


if __name__ == "__main__":
    main()
