"""Lowest bulk ESS per CPU second of ST.CARanova, and of ST.CARlocalised's fitted values, beside R.

The localised model's levels are left out, because R samples another distribution for them.
"""

from __future__ import annotations

import argparse
from typing import Any

from carpy.models import anova, localised_in_time
from tests.support.shared import SHARED, case_arguments, cases

from .harness import machine, print_row, summary_blocks, time_carpy, time_r

# The function, the blocks that count (None: all), and the iterations of carpy and of R.
CASES: dict[str, tuple[Any, ...]] = {
    "anova_poisson": (anova.CARanova, None, 20_000, 25_000),
    "stlocalised_poisson": (localised_in_time.CARlocalised, ["fitted"], 10_000, 15_000),
}


def compare(case: str, scale: float) -> None:
    """Both programs run one chain, and drop a tenth of it as burn-in."""
    function, blocks, *lengths = CASES[case]
    runs = [
        {"n_sample": 100 * n, "burnin": 10 * n, "thin": 2}
        for n in (max(round(scale * length / 100), 2) for length in lengths)
    ]
    ours, fit = time_carpy(function, **case_arguments(case), **runs[0])
    theirs = time_r(cases()[case]["function"], **case_arguments(case), **runs[1])
    cells, rates = [case], []
    for run in (theirs, ours):
        ess = run.lowest_ess(blocks or summary_blocks(fit))
        rates.append(ess / run.seconds)
        cells += [f"{ess:,.0f}", f"{run.seconds:.1f}"]
    print_row([*cells, f"{rates[1] / rates[0]:,.0f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every run's length")
    options = parser.parse_args()
    if not SHARED.exists():
        parser.error("the reference data are absent: set CARPY_SHARED_DIR to their folder")
    print(machine(), end="\n\n")
    print_row(["Case", "R: ESS", "CPU s", "carpy: ESS", "CPU s", "Ratio"], header=True)
    for case in CASES:
        compare(case, options.scale)


if __name__ == "__main__":
    main()
