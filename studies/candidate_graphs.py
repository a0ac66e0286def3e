"""Tables 6.2 and 6.4 of Yin (2022), at rho = 0.9: python -m studies.candidate_graphs"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import carpy
from carpy.graph.estimate import W_estimate
from carpy.models.boundary import CARboundary

from . import boundary_support as support

N_PERIODS, RHO, TAU2, INTERCEPT = 7, 0.9, 0.001, 0.01
SCENARIOS = [(step, divisor) for divisor in (1, 2, 4) for step in (1.0, 0.5, 0.25)]
# The medians of 100 replicates, one for each scenario in order, and the decimals to show.
PUBLISHED: dict[str, tuple[Any, ...]] = {
    "RMSE": (
        3,
        [0.100, 0.074, 0.062, 0.131, 0.098, 0.080, 0.174, 0.127, 0.103],
        [0.101, 0.075, 0.062, 0.132, 0.099, 0.081, 0.174, 0.128, 0.103],
        [0.121, 0.089, 0.068, 0.161, 0.113, 0.084, 0.209, 0.141, 0.104],
    ),
    "coverage": (
        1,
        [96.3, 95.8, 95.1, 96.1, 95.2, 94.9, 95.3, 95.0, 95.3],
        [96.0, 95.6, 94.4, 95.7, 94.9, 93.1, 95.1, 94.1, 91.9],
        [95.4, 95.4, 94.8, 95.2, 95.1, 94.2, 94.9, 94.7, 93.4],
    ),
    "DIC": (
        0,
        [13715, 13473, 13268, 12329, 12100, 11909, 10949, 10736, 10567],
        [13702, 13456, 13260, 12319, 12087, 11897, 10941, 10724, 10542],
        [14124, 13770, 13455, 12692, 12343, 12061, 11255, 10925, 10675],
    ),
    "p.d": (
        0,
        [992, 721, 522, 847, 600, 434, 713, 508, 377],
        [989, 730, 509, 845, 605, 398, 721, 496, 314],
        [1346, 1007, 654, 1176, 820, 499, 992, 643, 367],
    ),
}
PUBLISHED_AUC = [0.977, 0.951, 0.876, 0.966, 0.919, 0.819, 0.945, 0.877, 0.748]
MODELS = ("100 graphs", "one graph", "CARar")


def replicate(rng: np.random.Generator, step: float, divisor: int) -> dict[str, float]:
    graph, thirds, expected = support.glasgow()
    W = graph.to_dense()
    root = np.linalg.cholesky(RHO * (np.diag(W.sum(axis=1)) - W) + (1 - RHO) * np.eye(len(W)))
    noise = np.linalg.solve(root.T, rng.standard_normal((len(W), N_PERIODS))).T
    risk = np.exp(INTERCEPT + step * thirds + np.sqrt(TAU2) * noise).ravel()
    data = pd.DataFrame({"e": np.tile(expected / divisor, N_PERIODS)})
    data["y"] = rng.poisson(data["e"] * risk)
    surface = np.log(np.maximum(data["y"], 0.5) / data["e"]).to_numpy().reshape(noise.shape)

    call = {"formula": "y ~ offset(log(e))", "family": "poisson", "data": data, "W": graph}
    call |= {"seed": int(rng.integers(2**32)), **support.RUN}
    fits = [
        CARboundary(**call),
        CARboundary(**call, candidates=[W_estimate(graph, surface.mean(axis=0))]),
        carpy.ST.CARar(**call),
    ]
    truth, table = support.true_boundaries(graph, thirds), fits[0].tables["boundaries"]
    measures = {
        "AUC": support.area_under_curve(table["probability"].to_numpy(), truth),
        "prior AUC": support.area_under_curve(table["prior_probability"].to_numpy(), truth),
        "top": fits[0].tables["candidates"]["probability"].max(),
    }
    for model, fit in zip(MODELS, fits, strict=True):
        measures |= support.risk_accuracy(fit, risk, model)
        measures |= {f"{name} {model}": fit.modelfit[name] for name in ("DIC", "p.d")}
    return measures


def main() -> None:
    tables = support.run("candidate_graphs", SCENARIOS, replicate)
    results = [(SCENARIOS.index(scenario), scenario, table) for scenario, table in tables.items()]
    for measure, (decimals, *published) in PUBLISHED.items():
        columns = {f"{measure} {model}": p for model, p in zip(MODELS, published, strict=True)}
        rows = [
            [*scenario, *(support.cell(table[c], decimals, p[i]) for c, p in columns.items())]
            for i, scenario, table in results
        ]
        support.print_table(["Z", "SF", *columns], rows)
    rows = [
        [
            *scenario,
            support.cell(table["AUC"], 3, PUBLISHED_AUC[i]),
            support.cell(table["prior AUC"], 3),
            support.cell(table["top"], 2),
        ]
        for i, scenario, table in results
    ]
    support.print_table(["Z", "SF", "AUC", "AUC of prior_probability", "Likeliest graph"], rows)


if __name__ == "__main__":
    main()
