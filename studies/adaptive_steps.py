"""ST.CARadaptive and R's on the same planted steps: python -m studies.adaptive_steps"""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

import carpy
from benchmarks.harness import time_r
from carpy.models.adaptive import CARadaptive
from tests.support.maps import grid

from .boundary_support import area_under_curve, detection, print_table, run, true_boundaries

SIDE, N_PERIODS, EXPECTED, NOISE_SD = 8, 5, 100.0, 0.03
STEPS = [(0.25,), (0.5,), (1.0,)]
PROGRAMS: dict[str, dict] = {
    "R": {},
    "carpy": {},
    "carpy, tau2.w ~ IG(1, 0.01)": {"prior_tau2_w": (1, 0.01)},
}
MEASURES = ["AUC", "sensitivity 0.5", "specificity 0.5", "sensitivity 0.99", "specificity 0.99"]


def replicate(
    program: str, rng: np.random.Generator, step: float, n_sample: int = 6000
) -> dict[str, float]:
    levels = np.zeros((SIDE, SIDE))
    levels[1:4, 1:4], levels[5:, 4:] = 1, -1
    graph, size = carpy.Graph(grid(SIDE, SIDE)), levels.size * N_PERIODS
    log_risk = step * np.tile(levels.ravel(), N_PERIODS) + rng.normal(0, NOISE_SD, size)
    data = pd.DataFrame({"y": rng.poisson(EXPECTED * np.exp(log_risk)), "e": EXPECTED})
    call = {"formula": "y ~ offset(log(e))", "family": "poisson", "data": data, "W": graph}
    call |= {"burnin": 2000, "n_sample": n_sample, "thin": 2}
    if program == "R":
        draws = time_r("ST.CARadaptive", **call).samples["w"]
    else:
        draws = CARadaptive(**call, **PROGRAMS[program], seed=1, verbose=False).samples["w"]
    truth = true_boundaries(graph, levels.ravel())[np.lexsort(graph.edge_positions[:2])]
    probability = (draws < 0.5).mean(axis=0)
    measures = {"AUC": area_under_curve(probability, truth)}
    for threshold in (0.5, 0.99):
        measures |= detection(probability >= threshold, truth, str(threshold))
    return measures


def main() -> None:
    rows = [
        [step, program, *(f"{table[name].mean():.4g}" for name in MEASURES)]
        for i, program in enumerate(PROGRAMS)
        for (step,), table in run(
            f"adaptive_steps_{i}", STEPS, partial(replicate, program), 1
        ).items()
    ]
    print_table(["Step", "Program", *MEASURES], sorted(rows, key=lambda row: row[0]))


if __name__ == "__main__":
    main()
