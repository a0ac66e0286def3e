"""Table 4.3 of Yin (2022): python -m studies.adjacency_moves"""

from __future__ import annotations

from typing import Any

import numpy as np

from carpy import S
from carpy.models.cut_moves import PROPOSALS

from . import boundary_support as support
from .adjacency_support import measure, print_medians, simulate

SCENARIOS = [(1.0,), (0.5,), (0.0,)]
RUN: dict[str, Any] = {"burnin": 1000, "n_sample": 5000, "thin": 8, "n_chains": 4}
# The medians of 100 replicates, for Approaches 1 and 2 and then Leroux.
PUBLISHED: dict[str, Any] = {
    "RMSE": [[0.081, 0.083, 0.115], [0.081, 0.085, 0.100], [0.023, 0.019, 0.008]],
    "coverage": [[97.7, 97.7, 95.1], [94.9, 94.6, 94.9], [99.6, 100, 100]],
    "ARI": [[1, 1], [0.906, 0.806], [0, 1]],
    "clusters": [[3, 3], [3, 3], [2, 1]],
    "gap": [[None, None]] * 3,
}


def replicate(rng: np.random.Generator, step: float) -> dict[str, float]:
    classes = support.glasgow()[1][None] * (step > 0)
    call, risk = simulate(rng, step * classes, np.full(classes.size, 100.0), 0.99)
    measures = measure(S.CARleroux(**call | RUN), "Leroux", risk, classes)
    for proposal in PROPOSALS:
        measures |= measure(
            S.CARadjacency(**call | RUN, proposal=proposal), proposal, risk, classes
        )
    return measures


def main() -> None:
    tables = support.run("adjacency_moves", SCENARIOS, replicate)
    published = {
        name: {scenario: [None, *row] for scenario, row in zip(SCENARIOS, rows, strict=True)}
        for name, rows in PUBLISHED.items()
    }
    print_medians(["Z"], [*PROPOSALS, "Leroux"], tables, published)


if __name__ == "__main__":
    main()
