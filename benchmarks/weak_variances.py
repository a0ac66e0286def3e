"""Default fits of data in which the field's variance, or the noise's, is truly zero."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import carpy
from studies.stepped_rates import borders

from .harness import machine, print_row
from .stages import staged_fit

# The family, and the standard deviations of the field's innovations and of the noise.
SCENARIOS = {
    "Poisson, no field": ("poisson", 0.0, 0.0),
    "Gaussian, no field": ("gaussian", 0.0, 1.0),
    "Gaussian, no noise": ("gaussian", 1.0, 0.0),
}
RHO_S, RHO_T = 0.9, 0.7


def measure(scenario: str, n_areas: int, n_periods: int, seed: int) -> list[Any]:
    family, field_sd, noise_sd = SCENARIOS[scenario]
    rng = np.random.default_rng(seed)
    edges = pd.DataFrame(borders(rng.uniform(size=(n_areas, 2)))).drop_duplicates()
    graph = carpy.Graph.from_edges(edges)
    W = graph.to_dense()
    precision = RHO_S * (np.diag(W.sum(axis=1)) - W) + (1 - RHO_S) * np.eye(n_areas)
    field = np.linalg.solve(np.linalg.cholesky(precision).T, rng.normal(size=(n_areas, n_periods)))
    for period in range(1, n_periods):
        field[:, period] += RHO_T * field[:, period - 1]
    x = rng.normal(size=field.size)
    eta = 2 + 0.2 * x + field_sd * field.T.ravel()
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.normal(eta, noise_sd)
    model: Any = carpy.S.CARleroux if n_periods == 1 else carpy.ST.CARar
    call = {"family": family, "data": {"y": y, "x": x}, "W": graph, "seed": seed, "verbose": False}
    stages, fit = staged_fit(partial(model, "y ~ x", **call))
    return [fit.converged, fit.mcmc_info["n.sample"], stages.cpu]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, default=300)
    parser.add_argument("--replicates", type=int, default=5)
    options = parser.parse_args()
    print(machine(), end="\n\n")
    columns = ["Data", "Periods", "Converged", "Most iterations a chain", "Most CPU s"]
    print_row(columns, header=True)
    for scenario in SCENARIOS:
        for n_periods in (1, 5):
            seeds = range(1, options.replicates + 1)
            runs = np.array([measure(scenario, options.areas, n_periods, seed) for seed in seeds])
            converged, (_, iterations, seconds) = runs[:, 0].sum(), runs.max(axis=0)
            share = f"{converged:.0f} of {len(runs)}"
            print_row([scenario, n_periods, share, f"{iterations:,.0f}", f"{seconds:.1f}"])


if __name__ == "__main__":
    main()
