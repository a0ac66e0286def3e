"""Lowest bulk ESS per CPU second, of carpy and of PyMC with nutpie, on the same two densities.

PyMC's time is that of tuning and sampling alone; carpy's is the whole call. Neither is thinned.
They take turns, so as to share any drift in the machine's speed, and the figures are means over the
turns. The last column is the largest gap between the two posterior means of a summary parameter or
fitted value, in Monte Carlo standard errors.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Generator
from contextlib import closing
from itertools import count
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

CASES = {"leroux_poisson": 25, "ar1_poisson": 5}  # and their turns: a short one is noisy
LARGEST_GAP = 5.0  # among 7,000 means, chance alone reaches about 4


def pymc_runs(
    fit: carpy.Fit, python: str, run: dict[str, Any]
) -> Generator[tuple[Measurement, Any], None, None]:
    """With seeds 1, 2, ..., on the data of `fit`, and with the draws in its layout."""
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
        command = [python, *map(str, (Path(__file__).with_name("pymc_model.py"), inputs, outputs))]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as pymc:
            assert pymc.stdin and pymc.stdout
            for seed in count(1):
                pymc.stdin.write(b"%d\n" % seed)
                pymc.stdin.flush()
                if not any(line.strip() == b"sampled" for line in pymc.stdout):
                    sys.exit("PyMC failed. Install the `benchmark` extra, or give --python.")
                with np.load(outputs) as file:
                    found = dict(file)
                rhos = [found[name] for name in ("rho_S", "rho_T") if name in found]
                samples = {
                    "beta": found["beta"] @ transform.T,
                    "tau2": found["tau2"][:, None],
                    "rho": np.column_stack(rhos),
                    "fitted": np.exp(observations.offset + found["beta"] @ design.T + found["phi"]),
                }
                yield Measurement(float(found["seconds"]), samples), found


def largest_gap(runs: tuple[Measurement, Measurement], blocks: list[str]) -> float:
    first, second = (np.hstack([run.samples[b] for b in blocks]).T[:, None] for run in runs)
    errors = np.hypot(array_stats.mcse(first), array_stats.mcse(second))
    return float(np.max(np.abs(first.mean(axis=(1, 2)) - second.mean(axis=(1, 2))) / errors))


def compare(case: str, python: str, run: dict[str, Any], turns: int) -> tuple[float, str]:
    """Prints a row. Returns the largest gap, and PyMC's versions."""
    function, gaps, divergences = case_function(case), [], 0
    example = load_libraries(function, **case_arguments(case))
    blocks, figures = summary_blocks(example), np.empty((turns, 2, 2))
    with closing(pymc_runs(example, python, run)) as runs:
        for turn, (theirs, details) in zip(range(turns), runs, strict=False):
            call = case_arguments(case) | CARPY_RUN | {"thin": 1, "seed": 1 + turn}
            ours = time_carpy(function, **call)[0]
            figures[turn] = [(each.lowest_ess(blocks), each.seconds) for each in (theirs, ours)]
            gaps.append(largest_gap((theirs, ours), blocks))
            divergences += details["divergences"]
    means, rates = figures.mean(axis=0), figures[:, :, 0] / figures[:, :, 1]
    cells = [text for ess, seconds in means for text in (f"{ess:,.0f}", f"{seconds:.2f}")]
    ratio, ratios = (
        means[1, 0] / means[1, 1] / (means[0, 0] / means[0, 1]),
        rates[:, 1] / rates[:, 0],
    )
    cells += [f"{ratio:,.0f}", f"{ratios.min():,.0f} to {ratios.max():,.0f}"]
    print_row([case, *cells, f"{details['compiling']:.0f}", divergences, f"{max(gaps):.1f}"])
    return max(gaps), details["versions"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help=", ".join(CASES))
    parser.add_argument("--python", default=sys.executable, help="one with PyMC and nutpie")
    parser.add_argument("--turns", type=int)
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
    columns = ["Case", "PyMC: ESS", "CPU s", "carpy: ESS", "CPU s", "Ratio", "In single turns"]
    print_row([*columns, "PyMC's compiling, s", "Divergences", "Largest gap"], header=True)
    results = [
        compare(case, options.python, run, options.turns or CASES[case]) for case in options.cases
    ]
    gaps, versions = zip(*results, strict=True)
    print(f"\n{versions[0]}, with the {options.adaptation} mass matrix.")
    if max(gaps) > LARGEST_GAP:
        sys.exit("The posterior means disagree, so these speeds are not comparable.")


if __name__ == "__main__":
    main()
