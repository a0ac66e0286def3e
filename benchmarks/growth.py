"""How set-up, time per iteration, memory and mixing grow with the number of areas.

One chain of a Poisson S.CARleroux, on the Voronoi cells of random points. Set-up runs from a table
of edges and shuffled rows with text IDs to the first iteration. The times are means over
turns, in which each size has the same amount of sampling.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

import carpy
from studies.stepped_rates import borders

from .harness import machine, print_row
from .stages import Stages, in_fresh_process, staged_fit

BURNIN, THIN, LONGER = 500, 2, 10
TURNS, VALUES_IN_A_TURN = 9, 10**7
WAVELENGTHS = 2.0 ** np.arange(1, 6)  # in areas' widths, so that all the maps look alike up close


def synthetic_call(size: int) -> Callable[..., carpy.Fit]:
    rng = np.random.default_rng(size)
    points, ids = rng.uniform(size=(size, 2)), np.array([f"A{i:06}" for i in range(size)])
    edges = pd.DataFrame(ids[borders(points)]).drop_duplicates()
    angles = rng.uniform(0, 2 * np.pi, 100)
    waves = np.array([np.cos(angles), np.sin(angles)]) * 2 * np.pi / rng.choice(WAVELENGTHS, 100)
    field = 0.04 * np.cos(np.sqrt(size) * points @ waves + rng.uniform(0, 2 * np.pi, 100)).sum(1)
    data = pd.DataFrame({"id": ids, "x": rng.normal(size=size), "E": rng.uniform(20, 80, size)})
    data["y"] = rng.poisson(data["E"] * np.exp(0.1 * data["x"] + field))
    data = data.sample(frac=1, random_state=0)

    def call(burnin: int, n_draws: int, thin: int) -> carpy.Fit:
        return carpy.S.CARleroux(
            "y ~ offset(log(E)) + x",
            family="poisson",
            data=data,
            W=carpy.Graph.from_edges(edges),
            area="id",
            burnin=burnin,
            n_sample=burnin + n_draws * thin,
            thin=thin,
            seed=1,
            verbose=False,
        )

    return call


def measure(size: int, n_draws: int, thin: int) -> tuple[Stages, pd.Series]:
    """The stages, and the bulk ESS of the summary rows and of the slowest fitted values."""
    staged_fit(partial(synthetic_call(50), 10, 10, 1))  # loads what the first fit would load
    call = synthetic_call(size)
    stages, fit = staged_fit(partial(call, BURNIN, n_draws, thin), BURNIN)
    return stages, fit.diagnostics["n.effective"]


def mean_times(sizes: list[int]) -> dict[int, np.ndarray]:
    """Seconds of set-up, and milliseconds an iteration.

    A small map's fit is over too soon to average out any drift in the machine's speed.
    """
    staged_fit(partial(synthetic_call(2000), 10, 10, 1))  # loads what the first fit would load
    calls = {size: synthetic_call(size) for size in sizes}
    means = {size: np.zeros(2) for size in sizes}
    for _ in range(TURNS):
        for size, call in calls.items():
            n_draws = max(VALUES_IN_A_TURN // size, 10)
            stages = staged_fit(partial(call, BURNIN, n_draws, THIN), BURNIN, lambda fit: None)[0]
            means[size] += (
                np.array([stages.set_up, 1000 * stages.sampling / n_draws / THIN]) / TURNS
            )
    return means


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10_000, 100_000])
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    iterations = options.draws * THIN
    print(machine(), end="\n\n")
    growing = ["Set-up, s", "Iteration, ms", "Memory, MB", "Beyond the draws, MB"]
    mixing = ["ESS per iteration: parameters", "fitted values"]
    print_row(["Areas", *growing, "Peak / estimate", *mixing], header=True)
    figures, times = {}, in_fresh_process(mean_times, options.sizes)
    for size in options.sizes:
        stages, ess = in_fresh_process(measure, size, options.draws, THIN)
        memory = stages.peak - stages.before
        figures[size] = np.array([*times[size], memory, memory - stages.stored])
        lowest = ess.groupby(ess.index.str.startswith("fitted[")).min() / iterations
        cells = [*figures[size], stages.peak / stages.estimate, *lowest]
        print_row([f"{size:,}", *(f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in cells)])

    print()
    print_row(["Times as much", *(name.partition(",")[0] for name in growing)], header=True)
    for small, large in pairwise(options.sizes):
        ratios = figures[large] / figures[small]
        print_row([f"{small:,} to {large:,}", *(f"{ratio:.1f}" for ratio in ratios)])

    size = options.sizes[(len(options.sizes) - 1) // 2]
    longer = in_fresh_process(measure, size, options.draws, LONGER * THIN)[0]
    print(
        f"\nOn {size:,} areas, {LONGER} times the iterations with as many draws kept take "
        f"{longer.peak - longer.before:.1f} MB, against {figures[size][2]:.1f} MB."
    )


if __name__ == "__main__":
    main()
