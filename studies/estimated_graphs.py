"""Tables 1 and 2 of Lee, Meeks and Pettersson (2021): python -m studies.estimated_graphs"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from carpy.models.estimated_graph import CARgraph

from . import boundary_support as support

# The paper leaves these three open.
COMMON_SD, PERIOD_SD, TREND_INNOVATION_SD = 0.1, 0.05, 0.05
EXPECTED = {"rare": (10, 30), "common": (150, 250)}
SCENARIOS = [(events, step, n) for events in EXPECTED for step in (0.25, 0.5) for n in (3, 5, 7)]
MODELS: dict[str, dict[str, Any]] = {
    "border": {"graph": "border"},
    "BYM": {"spatial": "bym"},
    "static": {"graph": "static"},
    "varying": {"graph": "varying"},
}
# One value for each scenario, in order; 0 where the paper has none.
PUBLISHED = {
    "RMSE border": [151, 151, 152, 203, 204, 204, 67, 67, 67, 74, 73, 73],
    "RMSE BYM": [152, 152, 153, 204, 204, 205, 68, 68, 68, 74, 73, 73],
    "RMSE static": [141, 132, 130, 172, 160, 155, 59, 57, 55, 63, 60, 59],
    "RMSE varying": [0, 140, 146, 0, 172, 182, 0, 58, 61, 0, 62, 66],
    "coverage border": [948, 945, 947, 949, 948, 947, 948, 949, 948, 949, 951, 950],
    "coverage BYM": [933, 929, 932, 943, 942, 942, 947, 949, 947, 948, 950, 949],
    "coverage static": [939, 948, 954, 942, 954, 960, 948, 954, 958, 951, 958, 959],
    "coverage varying": [0, 938, 944, 0, 942, 947, 0, 947, 949, 0, 951, 951],
    "width border": [591, 582, 588, 777, 779, 779, 261, 261, 261, 280, 280, 279],
    "width BYM": [569, 561, 568, 764, 767, 766, 262, 261, 261, 280, 280, 279],
    "width static": [535, 522, 528, 652, 636, 628, 225, 225, 224, 241, 238, 235],
    "width varying": [0, 530, 566, 0, 647, 698, 0, 224, 239, 0, 240, 255],
    "sensitivity static": [675, 721, 743, 826, 874, 896, 850, 864, 873, 958, 966, 972],
    "sensitivity varying": [0, 671, 664, 0, 830, 826, 0, 848, 844, 0, 958, 958],
    "specificity static": [617, 643, 661, 711, 721, 729, 712, 719, 723, 741, 749, 746],
    "specificity varying": [0, 620, 622, 0, 707, 710, 0, 711, 713, 0, 746, 744],
}
DECIMALS = {"RMSE": 3, "coverage": 1, "width": 3, "sensitivity": 1, "specificity": 1}


def replicate(rng: np.random.Generator, events: str, step: float, n: int) -> dict[str, float]:
    graph, thirds, _ = support.glasgow()
    shape = n, len(graph)

    def smooth(count: int, mean_correlation: float) -> np.ndarray:
        root = support.correlation_root(mean_correlation)
        return rng.standard_normal((count, len(graph))) @ root.T

    trend = [rng.normal(0, TREND_INNOVATION_SD / np.sqrt(1 - 0.8**2))]
    for _ in range(n - 1):
        trend.append(rng.normal(0.8 * trend[-1], TREND_INNOVATION_SD))
    x1, x2 = rng.normal(0, 0.5, shape), 0.5 * smooth(n, 0.25)
    phi = step * thirds + COMMON_SD * smooth(1, 0.15) + PERIOD_SD * smooth(n, 0.15)
    risk = np.exp(0.05 * (x1 + x2) + phi + np.array(trend)[:, None]).ravel()
    data = pd.DataFrame({"x1": x1.ravel(), "x2": x2.ravel()})
    data["e"] = rng.uniform(*EXPECTED[events], len(data))
    data["y"] = rng.poisson(data["e"] * risk)

    measures: dict[str, float] = {}
    truth = support.true_boundaries(graph, thirds)
    call = {"family": "poisson", "data": data, "W": graph, "seed": 1, **support.RUN}
    for model, options in MODELS.items():
        if model == "varying" and n == 3:
            continue
        fit = CARgraph("y ~ offset(log(e)) + x1 + x2", **call, **options)
        measures |= support.risk_accuracy(fit, risk, model)
        if "boundaries" in fit.tables:
            measures |= support.detection(fit.tables["boundaries"]["probability"], truth, model)
    return measures


def main() -> None:
    results = support.run("estimated_graphs", SCENARIOS, replicate)
    for measures in (["RMSE"], ["coverage"], ["width"], ["sensitivity", "specificity"]):
        columns = [name for name in PUBLISHED if name.split()[0] in measures]
        decimals, rows = DECIMALS[measures[0]], []
        for scenario, table in results.items():
            i = SCENARIOS.index(scenario)
            published = {name: PUBLISHED[name][i] / 10**decimals for name in columns}
            rows.append(
                [*scenario, *(support.cell(table.get(c), decimals, published[c]) for c in columns)]
            )
            if measures == ["RMSE"]:
                saving = 100 * (1 - table["RMSE static"] / table["RMSE border"])
                theirs = 100 * (1 - published["RMSE static"] / published["RMSE border"])
                rows[-1].append(support.cell(saving, 1, theirs))
        extra = ["% lower, static"] * (measures == ["RMSE"])
        support.print_table(["Events", "Step", "Periods", *columns, *extra], rows)


if __name__ == "__main__":
    main()
