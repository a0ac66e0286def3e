"""Coverage of S.RAB's 95% intervals in each family, with the decay and the penalty chosen.

    python -m studies.rab_coverage [--areas 300] [--replicates 100]

The surface has steps of 0.2 either side of a smooth trend, and V is that surface with an error of
SD 0.05. One covariate is independent from area to area, and one is a smooth surface of its own.
A tenth of the responses are missing.
"""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.harness import print_row
from carpy.S import RAB

from .replicates import add_workers_option, map_replicates
from .stepped_rates import SMOOTH_SD, region

SLOPE, NOISE, EXPECTED, TRIALS = 0.1, 0.1, 50, 200


def replicate(family: str, size: int, number: int) -> dict[str, float]:
    place, rng = region(size), np.random.default_rng([size, number])
    surface = place.smooth_surface(rng) + 0.2 * place.split
    data = pd.DataFrame({"V": rng.normal(surface, 0.05), "rough": rng.normal(size=size)})
    data = data.assign(smooth=place.smooth_surface(rng) / SMOOTH_SD, E=EXPECTED, n=TRIALS)
    eta = surface + SLOPE * (data.rough + data.smooth).to_numpy()
    if family == "gaussian":
        mean, y = eta, rng.normal(eta, NOISE)
    elif family == "poisson":
        mean, y = EXPECTED * np.exp(eta), rng.poisson(EXPECTED * np.exp(eta))
    else:
        mean, y = TRIALS * expit(eta - 1), rng.binomial(TRIALS, expit(eta - 1))
    hidden = rng.permutation(size) < size // 10
    fit = RAB(
        "y ~ rough + smooth" + " + offset(log(E))" * (family == "poisson"),
        family=family,
        data=data.assign(y=np.where(hidden, np.nan, y)),
        W=place.graph,
        V="V",
        trials="n" if family == "binomial" else None,
        n_cores=1,
        verbose=False,
    )
    fitted, predicted, slopes = fit.fitted_intervals(), fit.predict(), fit.summary_results
    covered = (fitted.lower <= mean) & (mean <= fitted.upper)
    slope_covered = (slopes["2.5%"] <= SLOPE) & (slopes["97.5%"] >= SLOPE)
    return {
        "Mean, observed": covered[~hidden].mean(),
        "Mean, missing": covered[hidden].mean(),
        "Missing response": (
            (predicted.lower <= y[hidden]) & (y[hidden] <= predicted.upper)
        ).mean(),
        "Independent covariate": slope_covered["rough"],
        "Smooth covariate": slope_covered["smooth"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, default=300)
    parser.add_argument("--replicates", type=int, default=100)
    add_workers_option(parser)
    options = parser.parse_args()
    for family in ("gaussian", "poisson", "binomial"):
        tasks = [(family, options.areas, number) for number in range(options.replicates)]
        rows = pd.DataFrame(map_replicates(replicate, tasks, options.workers))
        if family == "gaussian":
            print_row(["Family", *rows.columns], header=True)
        print_row([family, *(f"{rows[c].mean():.3f} ± {rows[c].sem():.3f}" for c in rows)])


if __name__ == "__main__":
    main()
