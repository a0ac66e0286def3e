"""With many cells, a field that is all of eta - offset - x'beta is not stored beside eta.

That halves the memory of the draws. The field is worked out if it is asked for.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..results.draws import PREDICTOR, Block
from ..sampling.memory import require_memory
from ..sampling.outputs import ChainBuilder, ChainPlan
from .problem import Problem

FEWEST_CELLS = 1000


def worth_implying(problem: Problem) -> bool:
    """A Gaussian eta can be so much larger than the field that rounding it would lose the field."""
    cells = problem.cells
    plain = cells.is_grid and not problem.own_terms and problem.likelihood.name != "gaussian"
    return plain and len(cells) >= FEWEST_CELLS


def without(block: str, build: ChainBuilder) -> ChainBuilder:
    def lighter(seed: np.random.SeedSequence) -> ChainPlan:
        plan = build(seed)
        return replace(plan, outputs=[output for output in plan.outputs if output.block != block])

    return lighter


def implied_field(problem: Problem, blocks: dict[str, Block]) -> Block:
    eta, design = blocks[PREDICTOR], problem.design @ np.linalg.inv(problem.transform)
    beta = blocks["beta"].values.copy()  # the user may change those draws before asking for these
    make = partial(_field, eta.values, beta, design, problem.offset)
    return Block.deferred(make, eta.dims)


def _field(eta: np.ndarray, beta: np.ndarray, design: np.ndarray, offset: np.ndarray) -> np.ndarray:
    require_memory(eta.nbytes, "The draws of the random effects", "Use fit.risk().")
    field = np.empty(eta.shape, eta.dtype)
    for draw in np.ndindex(eta.shape[:2]):
        field[draw] = eta[draw] - (offset + design @ beta[draw])
    return field
