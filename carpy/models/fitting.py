"""Running an assembled model, and wrapping its draws as a Fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..errors import ConvergenceWarning, warn
from ..inputs.cells import Cells
from ..results.draws import Block
from ..results.fit import Fit
from ..sampling.driver import Doubts, sample
from .assembly import Assembly, plan_chains
from .implied import implied_field, without, worth_implying
from .problem import Problem


def fit_model(
    name: str,
    structure: str,
    problem: Problem,
    assemble: Callable[[Assembly], None],
    blocks: Sequence[str],
    doubts: Doubts | None = None,
    residual: str | None = None,
) -> Fit:
    """`structure` describes the random effects. `blocks` gives R's order for `samples`.

    A run of automatic length goes on while `doubts` finds anything in the stored blocks.
    `residual` names the field, if any, that is all of eta - offset - x'beta.
    """
    settings, build = problem.settings, plan_chains(problem, assemble)
    implied = residual if worth_implying(problem) else None
    if implied:
        build = without(implied, build)
    elif problem.graph is not None:
        problem.require_room(len(problem.graph))
    run = sample(build, settings, name, _cell_namer(problem.cells), doubts)
    if implied:
        run.blocks[implied] = implied_field(problem, run.blocks)
    # Where R has a placeholder (every rho fixed), the block is there with no columns.
    empty = np.empty((settings.n_chains, run.n_draws, 0))
    ordered = {
        block: run.blocks.get(block, Block(empty, (f"{block}_name",), []))
        for block in ("beta", *blocks)
    }
    fit = Fit(
        name=name,
        structure=structure,
        likelihood=problem.likelihood,
        graph=problem.graph,
        blocks=ordered | run.blocks,
        rows=run.rows,
        accept=run.accept,
        mcmc_info=run.info,
        diagnostics=run.diagnostics,
        seed=settings.seed,
        interrupted=run.interrupted,
        doubts=run.doubts,
        notes=problem.likelihood.notes(),
    )
    if not fit.converged:
        advice = "Raise max_sample." if settings.n_sample is None else "Raise or omit n_sample."
        warn(f"{fit.convergence_statement} {'' if run.interrupted else advice}", ConvergenceWarning)
    return fit


def _cell_namer(cells: Cells) -> Callable[[int], str]:
    """Names that stay distinct when several cells share an area."""
    if cells.dims != ("cell",):
        return cells.name
    return lambda cell: f"observation {cell + 1}, {cells.name(cell)}"
