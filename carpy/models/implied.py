"""With many cells or draws, a field that is all of eta - offset - x'beta is not stored beside eta.

That halves the memory of the draws. The field is worked out if it is asked for.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..results.draws import PREDICTOR, Block, column_chunks
from ..sampling.memory import require_memory
from ..sampling.outputs import ChainBuilder, ChainPlan
from .problem import Problem

FEWEST_CELLS = 1000
FEWEST_VALUES = 2_000_000  # in the draws of a run of fixed length


def worth_implying(problem: Problem) -> bool:
    """A Gaussian eta can be so much larger than the field that rounding it would lose the field."""
    cells, settings = problem.cells, problem.settings
    plain = cells.is_grid and not problem.own_terms and problem.likelihood.name != "gaussian"
    n_draws = settings.n_chains * ((settings.n_sample or 0) - settings.burnin) // settings.thin
    return plain and (len(cells) >= FEWEST_CELLS or n_draws * len(cells) >= FEWEST_VALUES)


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
    for draws in column_chunks(eta.swapaxes(1, 2), fewest=1):
        field[:, draws] = eta[:, draws] - (offset + beta[:, draws] @ design.T)
    return field
