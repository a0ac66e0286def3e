"""Tables 3.1 and 3.2 of Yin (2022): python -m studies.kmeans_rules"""

from __future__ import annotations

from typing import Any

import numpy as np

from carpy import S
from carpy.models.kmeans import RULES, choose_k

from . import boundary_support as support
from .adjacency_support import measure, print_medians, simulate

EXPECTED = {"10-30": (10, 30), "50-100": (50, 100), "100-150": (100, 150)}
SCENARIOS = [(expected, step) for expected in EXPECTED for step in (1.0, 0.5, 0.0)]
RUN = {"burnin": 500, "n_sample": 3500, "thin": 3}
# The medians of 200 replicates: a row for each scenario; P1, P2, P3(a), P4 and then Leroux.
PUBLISHED: dict[str, list[list[float]]] = {
    "RMSE": [
        [0.183, 0.178, 0.178, 0.178, 0.255],
        [0.216, 0.235, 0.227, 0.230, 0.202],
        [0.143, 0.141, 0.141, 0.029, 0.029],
        [0.091, 0.068, 0.068, 0.068, 0.134],
        [0.102, 0.088, 0.088, 0.088, 0.116],
        [0.076, 0.075, 0.075, 0.024, 0.024],
        [0.073, 0.055, 0.055, 0.055, 0.103],
        [0.079, 0.057, 0.058, 0.057, 0.091],
        [0.060, 0.060, 0.060, 0.022, 0.022],
    ],
    "coverage": [
        [85.8, 93.8, 93.8, 93.8, 95.3],
        [77.8, 68.7, 75.9, 74.3, 94.9],
        [50.6, 46.9, 46.9, 100, 100],
        [84.8, 97.3, 97.3, 97.3, 95.3],
        [85.6, 94.6, 94.6, 94.6, 95.3],
        [54.7, 53.7, 54.1, 99.2, 99.2],
        [84.4, 97.3, 97.3, 97.3, 95.3],
        [84.8, 96.5, 96.5, 96.5, 94.9],
        [58.6, 56.4, 57.4, 98.8, 98.8],
    ],
    "ARI": [
        [0.737, 0.873, 0.873, 0.873],
        [0.446, 0.385, 0.441, 0.430],
        [0, 0, 0, 1],
        [0.699, 1, 1, 1],
        [0.702, 0.906, 0.906, 0.906],
        [0, 0, 0, 1],
        [0.697, 1, 1, 1],
        [0.670, 0.976, 0.976, 0.976],
        [0, 0, 0, 1],
    ],
    "clusters": [
        [5, 3, 3, 3],
        [4, 3, 3, 3],
        [2, 2, 2, 1],
        [5, 3, 3, 3],
        [4, 3, 3, 3],
        [2, 2, 2, 1],
        [5, 3, 3, 3],
        [5, 3, 3, 3],
        [2, 2, 2, 1],
    ],
}


def replicate(rng: np.random.Generator, expected: str, step: float) -> dict[str, float]:
    classes = support.glasgow()[1][None] * (step > 0)
    call, risk = simulate(rng, step * classes, rng.uniform(*EXPECTED[expected], classes.size), 0.99)
    call |= RUN
    default = S.CARkmeans(**call)
    table, labels = default.candidates(), default.localised_structure["candidates"]
    fits: dict[int, Any] = {int(table["k"][table["chosen"]].item()): default}
    measures = measure(S.CARleroux(**call), "Leroux", risk, classes)
    for rule in RULES:
        k = choose_k(table["DIC"].to_numpy(), table["p.d"].to_numpy(), rule, 0.05)
        if k not in fits:  # the same posterior as that rule's, without fitting every k again
            fits[k] = S.CARadjacency(**call, methods=[], candidates=[labels[k - 1]], rho=None)
        measures |= measure(fits[k], rule, risk, classes)
    return measures


def main() -> None:
    tables = support.run("kmeans_rules", SCENARIOS, replicate)
    published = {name: dict(zip(SCENARIOS, rows, strict=True)) for name, rows in PUBLISHED.items()}
    print_medians(["Expected", "Z"], [*RULES, "Leroux"], tables, published)


if __name__ == "__main__":
    main()
