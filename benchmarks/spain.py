"""Default Poisson fits of Spain's 7,907 municipalities, and of their 25-year panel.

Each runs in a process of its own. Times and peak memory include print(fit) and fit.risk().
"""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

import pandas as pd

import carpy
from tests.support.shared import SHARED

from .harness import machine, print_row
from .stages import in_fresh_process, staged_fit

FOLDER = SHARED / "data" / "spain"
MODELS: dict[str, Any] = {
    "leroux": carpy.S.CARleroux,
    "bym2": carpy.S.CARbym2,
    "ar": partial(carpy.ST.CARar, time="year"),
}
COLUMNS = [
    *("Model", "Wall s", "CPU s", "Of which set-up", "checks", "summaries"),
    *("Iterations a chain", "Highest R-hat", "Lowest ESS", "Converged", "Peak MB", "Estimate"),
]


def measure(model: str, options: dict[str, Any]) -> list[Any]:
    areas = pd.read_csv(FOLDER / "municipalities.csv", dtype={"ID": str})
    graph = carpy.Graph.from_edges(pd.read_csv(FOLDER / "edges.csv", dtype=str), ids=areas["ID"])
    data = pd.read_csv(FOLDER / "lungcancer.csv.gz", dtype={"ID": str}) if model == "ar" else areas
    call = {"family": "poisson", "data": data, "W": graph, "area": "ID", **options}
    stages, fit = staged_fit(partial(MODELS[model], "observed ~ offset(log(expected))", **call))
    seconds = (stages.wall, stages.cpu, stages.set_up, stages.checks, stages.summaries)
    ess = fit.diagnostics[["n.effective", "n.effective.tail"]].min(axis=1)
    return [
        fit.name,
        *(f"{value:.1f}" for value in seconds),
        f"{fit.mcmc_info['n.sample']:,}",
        f"{fit.diagnostics['Rhat'].max():.3f}",
        f"{ess.min():.0f} ({ess.idxmin()})",
        "yes" if fit.converged else "no",
        f"{stages.peak:,.0f}",
        f"{stages.estimate:,.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS), help=", ".join(MODELS))
    parser.add_argument("--max-sample", type=int, help="a cap on each chain's iterations")
    parser.add_argument("--burnin", type=int)
    parser.add_argument("--thin", type=int)
    parser.add_argument("--n-cores", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--verbose", action="store_true", help="show the progress bar")
    options = vars(parser.parse_args())
    models = options.pop("models")
    if not set(models) <= set(MODELS):
        parser.error(f"the models are {', '.join(MODELS)}")
    if not FOLDER.exists():
        parser.error("the Spanish data are absent: set CARPY_SHARED_DIR to the reference folder")
    print(machine(), end="\n\n")
    print_row(COLUMNS, header=True)
    for model in models:
        print_row(in_fresh_process(measure, model, options))


if __name__ == "__main__":
    main()
