"""ST.CARadjacency beside ST.CARsepspatial on Glasgow: an iteration's cost, and time to converge."""

from __future__ import annotations

import argparse
import time
from typing import Any
from unittest import mock

import carpy
from carpy import ST
from carpy.sampling.scheduler import Scheduler
from studies.boundary_support import glasgow
from tests.support.shared import case_arguments

from .harness import machine, print_row, time_carpy

MODELS: dict[str, tuple[Any, dict[str, Any]]] = {
    "ST.CARsepspatial": (ST.CARsepspatial, {}),
    "ST-A*": (ST.CARadjacency, {"clusters": "static"}),
    "ST-B*": (ST.CARadjacency, {"clusters": "varying"}),
}


def iteration_seconds(model: Any, arguments: dict[str, Any], iterations: int) -> float:
    """The CPU time within one chain, warm-up included, for each iteration."""
    advance, spent = Scheduler.advance, []

    def timed(*given: Any) -> None:
        began = time.process_time()
        advance(*given)
        spent.append(time.process_time() - began)

    with mock.patch.object(Scheduler, "advance", timed):
        time_carpy(model, **arguments, n_sample=iterations, burnin=iterations // 10, thin=10)
    return sum(spent) / iterations


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=20_000, help="to time an iteration by")
    iterations = parser.parse_args().iterations
    glasgow()  # exits with advice if the data are absent
    call = case_arguments("ar1_poisson") | {"formula": "observed ~ offset(log(expected))"}
    call = {key: value for key, value in call.items() if key != "AR"} | {"n_cores": 1}
    print(machine(), end="\n\n")
    header = ["Model", "µs an iteration", "Ratio", "CPU s to converge", "Iterations a chain", "Gap"]
    print_row(header, header=True)
    costs = []
    for name, (model, options) in MODELS.items():
        costs.append(iteration_seconds(model, call | options, iterations))
        run, fit = time_carpy(model, **call | options)
        print_row(
            [
                name,
                f"{1e6 * costs[-1]:.0f}",
                f"{costs[-1] / costs[0]:.1f}",
                *outcome(run.seconds, fit),
            ]
        )


def outcome(seconds: float, fit: carpy.Fit) -> list[str]:
    """The time is the whole call's, with four chains. The gap is the widest between two of them."""
    gap = f"{fit.tables['candidates']['chain_gap'].max():.3f}" if fit.tables else ""
    mark = "" if fit.converged else " (not converged)"
    return [f"{seconds:.1f}{mark}", f"{fit.mcmc_info['n.sample']:,}", gap]


if __name__ == "__main__":
    main()
