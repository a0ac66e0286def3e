"""Lowest bulk ESS per CPU second, of carpy and of PyMC with nutpie, on the same two densities.

PyMC's time is that of tuning and sampling alone; carpy's is the whole call. The last column is the
largest gap between the two posterior means of a summary parameter or fitted value, in Monte Carlo
standard errors.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

import carpy
from carpy.inputs.standardise import standardising_transform
from tests.support.shared import SHARED, case_arguments, case_function

from .harness import (
    CARPY_RUN,
    Measurement,
    load_libraries,
    machine,
    print_row,
    summary_blocks,
    time_carpy,
)

CASES = ("leroux_poisson", "ar1_poisson")
LARGEST_GAP = 5.0  # among 1,400 means, chance alone reaches about 3.5


def time_pymc(fit: carpy.Fit, python: str, run: dict[str, Any]) -> tuple[Measurement, Any]:
    """On the data of `fit`, with the draws in its layout."""
    assert fit.graph is not None
    observations, W = fit.observations, fit.graph.to_dense()
    transform = standardising_transform(observations.design)
    design = observations.design @ transform
    with tempfile.TemporaryDirectory() as folder:
        inputs, outputs = Path(folder, "inputs.npz"), Path(folder, "outputs.npz")
        np.savez(
            inputs,
            y=observations.response.reshape(-1, len(W)).astype(int),
            offset=observations.offset,
            design=design,
            edges=fit.graph.edge_positions[:2],
            eigenvalues=np.linalg.eigvalsh(np.diag(W.sum(axis=1)) - W).clip(0),
            **run,
        )
        script = Path(__file__).with_name("pymc_model.py")
        if subprocess.run([python, script, inputs, outputs]).returncode:
            sys.exit("PyMC failed. Install the `benchmark` extra, or give --python one with it.")
        with np.load(outputs) as file:
            found = dict(file)
    samples = {
        "beta": found["beta"] @ transform.T,
        "tau2": found["tau2"][:, None],
        "rho": np.column_stack([found[name] for name in ("rho_S", "rho_T") if name in found]),
        "fitted": np.exp(observations.offset + found["beta"] @ design.T + found["phi"]),
    }
    return Measurement(float(found["seconds"]), samples), found


def largest_gap(runs: tuple[Measurement, Measurement], blocks: list[str]) -> float:
    first, second = (np.hstack([run.samples[b] for b in blocks]).T[:, None] for run in runs)
    errors = np.hypot(array_stats.mcse(first), array_stats.mcse(second))
    return float(np.max(np.abs(first.mean(axis=(1, 2)) - second.mean(axis=(1, 2))) / errors))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help=", ".join(CASES))
    parser.add_argument("--python", default=sys.executable, help="one with PyMC and nutpie")
    parser.add_argument("--tune", type=int, default=1000)
    parser.add_argument("--draws", type=int, default=5000)
    parser.add_argument("--adaptation", choices=("diag", "low_rank"), default="diag")
    options = parser.parse_args()
    if not set(options.cases) <= set(CASES):
        parser.error(f"the cases are {', '.join(CASES)}")
    if not SHARED.exists():
        parser.error("the reference data are absent: set CARPY_SHARED_DIR to their folder")
    run = {name: getattr(options, name) for name in ("tune", "draws", "adaptation")}
    print(machine(), end="\n\n")
    columns = ["Case", "PyMC: ESS", "CPU s", "carpy: ESS", "CPU s", "Ratio"]
    print_row([*columns, "PyMC's compiling, s", "Divergences", "Largest gap"], header=True)
    gaps = []
    for case in options.cases:
        call = case_arguments(case) | CARPY_RUN
        load_libraries(case_function(case), **case_arguments(case))
        ours, fit = time_carpy(case_function(case), **call)
        theirs, details = time_pymc(fit, options.python, run)
        blocks = summary_blocks(fit)
        cells, rates = [case], []
        for each in (theirs, ours):
            ess = each.lowest_ess(blocks)
            rates.append(ess / each.seconds)
            cells += [f"{ess:,.0f}", f"{each.seconds:.1f}"]
        gaps.append(largest_gap((theirs, ours), blocks))
        cells += [f"{rates[1] / rates[0]:,.0f}", f"{details['compiling']:.0f}"]
        print_row([*cells, details["divergences"], f"{gaps[-1]:.1f}"])
    print(f"\n{details['versions']}, with the {options.adaptation} mass matrix.")
    if max(gaps) > LARGEST_GAP:
        sys.exit("The posterior means disagree, so these speeds are not comparable.")


if __name__ == "__main__":
    main()
