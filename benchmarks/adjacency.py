"""ST.CARadjacency beside ST.CARsepspatial on Glasgow: an iteration's cost, and time to converge."""

from __future__ import annotations

import argparse
import time
from typing import Any
from unittest import mock

import numpy as np

import carpy
from carpy import ST
from carpy._ext.chain import Chain
from carpy.models import fitting
from carpy.sampling.settings import AUTOMATIC_BURNIN
from studies.boundary_support import glasgow
from tests.support.shared import case_arguments

from .harness import machine, print_row, time_carpy

TURN = 120
MODELS: dict[str, tuple[Any, dict[str, Any]]] = {
    "ST.CARsepspatial": (ST.CARsepspatial, {}),
    "ST-A*": (ST.CARadjacency, {"clusters": "static"}),
    "ST-B*": (ST.CARadjacency, {"clusters": "varying"}),
}


def warmed_chain(model: Any, arguments: dict[str, Any]) -> Any:
    """A compiled chain of the model that stores nothing, at the end of a usual warm-up."""
    with mock.patch.object(fitting, "sample", wraps=fitting.sample) as sample:
        time_carpy(model, **arguments, n_sample=2, burnin=1)
    plan = sample.call_args.args[0](np.random.SeedSequence(1).spawn(1)[0])
    chain = Chain(plan.state, plan.steps, [], AUTOMATIC_BURNIN, 1)
    chain.advance(AUTOMATIC_BURNIN)
    return chain


def iteration_seconds(chains: list[Any], iterations: int) -> np.ndarray:
    """CPU time. The chains take short turns, so that a change in the machine's load hits all."""
    spent, turns = np.zeros(len(chains)), max(iterations // TURN, 1)
    for _ in range(turns):
        for i, chain in enumerate(chains):
            began = time.process_time()
            chain.advance(chain.iteration + TURN)
            spent[i] += time.process_time() - began
    return spent / (turns * TURN)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=20_000, help="to time an iteration by")
    iterations = parser.parse_args().iterations
    glasgow()  # exits with advice if the data are absent
    call = case_arguments("ar1_poisson") | {"formula": "observed ~ offset(log(expected))"}
    call = {key: value for key, value in call.items() if key != "AR"} | {"n_cores": 1}
    chains = [warmed_chain(model, call | options) for model, options in MODELS.values()]
    costs = iteration_seconds(chains, iterations)
    print(machine(), end="\n\n")
    header = ["Model", "µs an iteration", "Ratio", "CPU s to converge", "Iterations a chain", "Gap"]
    print_row(header, header=True)
    for cost, (name, (model, options)) in zip(costs, MODELS.items(), strict=True):
        run, fit = time_carpy(model, **call | options)
        print_row([name, f"{1e6 * cost:.0f}", f"{cost / costs[0]:.1f}", *outcome(run.seconds, fit)])


def outcome(seconds: float, fit: carpy.Fit) -> list[str]:
    """The time is the whole call's, with four chains. The gap is the widest between two of them."""
    gap = f"{fit.tables['candidates']['chain_gap'].max():.3f}" if fit.tables else ""
    mark = "" if fit.converged else " (not converged)"
    return [f"{seconds:.1f}{mark}", f"{fit.mcmc_info['n.sample']:,}", gap]


if __name__ == "__main__":
    main()
