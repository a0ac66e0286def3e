"""Two chains on two cores against one, and a default fit against 2,000 of R's iterations.

Both use ar1_poisson. Times are wall seconds of the whole call, with print(fit). The control runs
one chain in each of two processes, which shows what the machine itself can give.
"""

from __future__ import annotations

import argparse
import multiprocessing
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from tests.support.shared import SHARED, case_arguments, case_function, cases

from .harness import machine, print_row, time_r
from .stages import Stages, staged_fit

CASE, BURNIN, THIN = "ar1_poisson", 1000, 4
# A fresh interpreter, so that whatever carpy imports on first use is counted.
DEFAULT_FIT = f"""
import time
from tests.support.shared import case_arguments, case_function
arguments = case_arguments({CASE!r})
wall, cpu = time.perf_counter(), time.process_time()
str(case_function({CASE!r})(**arguments, seed=1, verbose=False))
print(time.perf_counter() - wall, time.process_time() - cpu)
"""


def run(n_chains: int, length: int) -> Stages:
    call = case_arguments(CASE) | {"burnin": BURNIN, "n_sample": length, "thin": THIN, "seed": 1}
    call |= {"n_chains": n_chains, "n_cores": n_chains, "verbose": False}
    return staged_fit(partial(case_function(CASE), **call), summarise=str)[0]


def run_from(start: float, length: int) -> Stages:
    time.sleep(max(start - time.time(), 0))
    return run(1, length)


def throughput(length: int, repeats: int) -> None:
    """The three kinds of run alternate, so that they share any drift in the machine's speed."""
    rounds = []
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for _ in range(1 + repeats):  # the first only loads the libraries
            pair = pool.map(run_from, [time.time() + 0.2] * 2, [length] * 2)
            control = max(pair, key=lambda stages: stages.wall)
            rounds.append((run(1, length), run(2, length), control))
    print_row(["Run", "Wall s", "CPU s outside the steps", "Throughput"], header=True)
    walls = np.median([[stages.wall for stages in each] for each in rounds[1:]], axis=0)
    outside = np.median([[s.cpu - s.warm_up - s.sampling for s in each] for each in rounds[1:]], 0)
    names = ("One chain", "Two chains on two cores", "Control: two processes")
    for name, chains, wall, rest in zip(names, (1, 2, 2), walls, outside, strict=True):
        print_row([name, f"{wall:.2f}", f"{rest:.3f}", f"{chains * walls[0] / wall:.2f}"])


def default_fit() -> None:
    output = subprocess.check_output([sys.executable, "-c", DEFAULT_FIT], text=True)
    wall, cpu = map(float, output.split())
    r = time_r(cases()[CASE]["function"], **case_arguments(CASE), burnin=1000, n_sample=2000)
    print(
        f"\nA default fit, the first after import: {wall:.2f} s ({cpu:.2f} CPU s). "
        f"2,000 iterations in R: {r.seconds:.2f} CPU s."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=21_000)
    parser.add_argument("--repeats", type=int, default=25)
    options = parser.parse_args()
    if not SHARED.exists():
        parser.error("the reference data are absent: set CARPY_SHARED_DIR to their folder")
    print(machine(), end="\n\n")
    throughput(options.iterations, options.repeats)
    default_fit()


if __name__ == "__main__":
    main()
