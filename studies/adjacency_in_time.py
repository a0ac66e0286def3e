"""Seven scenarios of table 5.2 of Yin (2022): python -m studies.adjacency_in_time"""

from __future__ import annotations

from typing import Any

import numpy as np

from carpy import ST

from . import boundary_support as support
from .adjacency_support import measure, print_medians, simulate

N_PERIODS, RHO, TREND_RHO, TREND_VARIANCE = 7, 0.9, 0.9, 0.1
N_MOVERS = 10  # areas that change class in each period; the thesis says only "a small number"
RUN: dict[str, Any] = {"burnin": 400, "n_sample": 1600, "thin": 2}
MODELS: dict[str, dict[str, Any]] = {
    "ST-A": {"rho_S": 0.99},
    "ST-A*": {},
    "ST-B": {"clusters": "varying", "rho_S": 0.99},
    "ST-B*": {"clusters": "varying"},
    "window=1": {"clusters": "varying", "window": 1},
}
SCENARIOS = [
    ("static", 1.0, 1),
    ("static", 0.5, 1),
    ("static", 0.5, 4),
    ("varying", 1.0, 1),
    ("varying", 0.5, 1),
    ("varying", 1.0, 4),
    ("none", 0.0, 1),
]
# The medians of 100 replicates: a row for each scenario; ST-A, ST-A*, ST-B, ST-B* and then ST-N.
PUBLISHED: dict[str, list[list[float]]] = {
    "RMSE": [
        [0.087, 0.068, 0.091, 0.074, 1.175],
        [0.071, 0.060, 0.099, 0.096, 0.119],
        [0.151, 0.120, 0.225, 0.224, 0.204],
        [0.135, 0.132, 0.091, 0.074, 0.904],
        [0.114, 0.111, 0.101, 0.099, 0.113],
        [0.267, 0.249, 0.217, 0.209, 0.817],
        [0.025, 0.034, 0.083, 0.070, 0.026],
    ],
    "coverage": [
        [97.5, 97.5, 96.9, 95.5, 80.1],
        [97.4, 97.4, 92.8, 92.0, 95.1],
        [93.7, 95.9, 77.7, 76.4, 94.7],
        [93.5, 94.2, 96.4, 96.9, 81.1],
        [93.7, 93.0, 90.0, 88.4, 95.0],
        [86.2, 92.9, 88.5, 86.0, 88.1],
        [99.1, 99.3, 69.4, 90.5, 99.6],
    ],
    "ARI": [
        [1, 1, 0.986, 0.976],
        [1, 1, 0.843, 0.853],
        [0.617, 0.937, 0.319, 0.367],
        [0.353, 0.409, 0.987, 0.987],
        [0, 0.412, 0.711, 0.655],
        [0.359, 0.395, 0.504, 0.600],
        [1, 0, 0, 0],
    ],
}


def replicate(rng: np.random.Generator, truth: str, step: float, divisor: int) -> dict[str, float]:
    _, thirds, expected = support.glasgow()
    classes = np.tile(thirds * (step > 0), (N_PERIODS, 1))
    trend = rng.normal(0, np.sqrt(TREND_VARIANCE), N_PERIODS)
    for t in range(1, N_PERIODS):
        trend[t] += TREND_RHO * trend[t - 1]
        if truth == "varying":
            movers = rng.choice(len(thirds), N_MOVERS, replace=False)
            classes[t:, movers] = (classes[t, movers] + 1 + rng.integers(1, 3, N_MOVERS)) % 3 - 1
    means = step * classes + (trend - trend.mean())[:, None]
    call, risk = simulate(rng, means, expected / divisor, RHO)
    measures = measure(ST.CARsepspatial(**call | RUN), "ST-N", risk, classes)
    for model, options in MODELS.items():
        if truth == "static" and "window" in options:
            continue
        measures |= measure(ST.CARadjacency(**call | RUN | options), model, risk, classes)
    return measures


def main() -> None:
    tables = support.run("adjacency_in_time", SCENARIOS, replicate)
    published = {
        name: {s: [*row[:4], None, *row[4:]] for s, row in zip(SCENARIOS, rows, strict=True)}
        for name, rows in PUBLISHED.items()
    }
    print_medians(["Clusters", "Z", "SF"], [*MODELS, "ST-N"], tables, published)


if __name__ == "__main__":
    main()
