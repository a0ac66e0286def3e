"""One chain under construction: its state, its steps, and what it reports."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._ext.coefficients import Coefficients, CoefficientStep
from .._ext.families import ExpansionStep
from .._ext.state import State
from .._ext.views import FixedPeriod
from ..results.draws import PREDICTOR
from ..sampling.outputs import ChainPlan, Output
from .problem import Problem


class Assembly:
    """Starts with the family and the coefficients; a model adds its effects and parameters.

    Summary rows, and the columns within a block of `samples`, follow the order of the calls.
    """

    def __init__(self, problem: Problem, seed: np.random.SeedSequence) -> None:
        self.problem = problem
        self.state = State(seed)
        self.rng: np.random.Generator = self.state.generator
        self.steps: list[Any] = []
        self.closing_steps: list[Any] = []  # after the coefficients have moved
        self.effects: list[Any] = []  # those that move with the coefficients
        self.predictor: np.ndarray | None = None  # stored in place of the family's eta
        self.outputs: list[Output] = []
        self.accept: dict[str, Any] = {}

        y, size, design = problem.chain_data
        start, order = problem.start, problem.cell_order
        beta = start.beta + 2 * start.beta_root @ self.rng.standard_normal(len(start.beta))
        self.coefficients = Coefficients(
            self.state, design, beta, problem.prior_mean, problem.prior_precision
        )
        columns, values = problem.observations.columns, self.coefficients.values_array
        self.parameter(
            columns,
            values[: len(columns)],
            block="beta",
            dim="coefficient",
            transform=problem.transform,
        )
        for j, name in enumerate(problem.own_terms, len(columns)):
            self.parameter(name, values[j : j + 1])
        # What each cell's predictor lacks; every effect takes its share as it is added.
        self.unexplained = (start.residual + problem.design @ (start.beta - beta))[order]
        eta = problem.offset[order] + beta @ design
        self.family = problem.likelihood.compile(self, y, size, eta)

    @property
    def family_steps(self) -> dict[str, Any]:
        """The step behind each of the family's own parameters, for `accept`."""
        blocks = self.problem.likelihood.blocks
        return {output.block: output.step for output in self.outputs if output.block in blocks}

    def run_every(self, period: int, step: Any) -> None:
        """Fix how often a step that has been added runs, whatever its own tuning would choose."""
        self.steps.append(FixedPeriod(self.state, step, period))

    def disperse(self, variance: float) -> float:
        """A starting variance that differs from chain to chain."""
        return float(variance * np.exp(self.rng.uniform(-1, 1)))

    def parameter(
        self,
        labels: str | Sequence[str],
        source: np.ndarray,
        *,
        block: str | None = None,
        step: Any = None,
        fixed: bool = False,
        dim: str | None = None,
        transform: np.ndarray | None = None,
    ) -> None:
        """Report the state variable `source` as summary rows, and in `samples[block]`.

        A `fixed` parameter keeps its rows but has no draws. `step` gives the acceptance rate.
        """
        names = [labels] if isinstance(labels, str) else list(labels)
        block = block or names[0]
        self.outputs.append(
            Output(
                block,
                source,
                np.arange(len(names)),
                dims=(dim or f"{block}_name",),
                labels=names,
                transform=transform,
                fixed=fixed,
                step=step,
            )
        )

    def field(
        self, block: str, source: np.ndarray, order: np.ndarray, dims: tuple[str, ...]
    ) -> None:
        """Store source.ravel()[order] as `samples[block]`, with no summary rows."""
        self.outputs.append(Output(block, source, order, dims))

    def finish(self) -> ChainPlan:
        step = CoefficientStep(self.state, self.family, self.coefficients, self.effects)
        accept = dict.fromkeys(("beta", *self.problem.own_terms), step)
        for output in self.outputs[: len(accept)]:
            output.step = step
        cells = self.problem.cells
        dims = ("area",) if cells.periods is None else ("time", "area")
        order = np.argsort(self.problem.cell_order)
        eta = self.family.eta_array if self.predictor is None else self.predictor
        self.field(PREDICTOR, eta, order, dims if cells.is_grid else ("cell",))
        steps = [ExpansionStep(self.state, self.family), *self.steps, step, *self.closing_steps]
        return ChainPlan(self.state, steps, self.outputs, accept | self.accept)


def plan_chains(
    problem: Problem, assemble: Callable[[Assembly], None]
) -> Callable[[np.random.SeedSequence], ChainPlan]:
    def build(seed: np.random.SeedSequence) -> ChainPlan:
        chain = Assembly(problem, seed)
        assemble(chain)
        return chain.finish()

    return build
