"""An independent effect in every cell, and the moves that trade it against the other terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._ext.coefficients import CoefficientStep
from .._ext.effects import Level
from .._ext.exchange import BeginExchange, Contrasts, EndExchange, ExchangePace, PriorAsLikelihood
from .._ext.rescaling import RescalingStep
from .._ext.views import EffectView, UninformedView
from ..graph.lattice import Lattice
from .assembly import Assembly
from .effects import EffectPlan
from .problem import Problem


def independent_plan(problem: Problem) -> EffectPlan:
    """One site for each cell, in the chain's own order, with no neighbours to visit."""
    cells = problem.cells
    lattice = Lattice(sparse.csr_array((len(cells.area_ids),) * 2))
    node = lattice.order[problem.lattice.position[cells.area]]
    plan = EffectPlan(problem, 0.0, lattice=lattice, node=node, layer=cells.period)
    plan.output_order = np.argsort(problem.cell_order)
    return plan


@dataclass(frozen=True)
class Term:
    """An effect in which every site has equally many cells, each with a loading of 1."""

    plan: EffectPlan
    effect: Any
    prior: tuple[float, float]  # inverse gamma

    @property
    def conditional(self) -> tuple[float, float]:
        """The variance's shape given the field, and its prior scale."""
        return self.prior[0] + self.plan.rank / 2, self.prior[1]


def add_exchange(
    chain: Assembly,
    independent: Term,
    others: Sequence[Term],
    wrap: Callable[[Any, Any], Any] = lambda step, effect: step,
) -> None:
    """Move the other effects, their variances and the coefficients at a fixed predictor.

    Each step that changes a variance is passed through `wrap`, with the effect that it moves.
    """
    state = chain.state
    likelihood = PriorAsLikelihood(state, independent.effect, *independent.conditional)
    contrasts = _contrasts(chain)
    chain.steps.append(BeginExchange(state, likelihood, contrasts))
    views = [EffectView(term.effect, likelihood, Level()) for term in others]
    for term, view in zip(others, views, strict=True):
        sweep = term.plan.add_sweeps(chain, view)
        own = wrap(RescalingStep(state, view, *term.conditional), view)
        chain.steps.append(own)
        if not view.direct:
            chain.run_every(2, sweep)
            continue
        # Either variance can come close to zero, far from where warm-up tuned its path.
        uncentred = wrap(RescalingStep(state, UninformedView(view), *term.conditional), view)
        noise = wrap(RescalingStep(state, view, noise=likelihood), view)
        chain.steps += [uncentred, noise]
        for step in (sweep, own, uncentred, noise):
            chain.steps.append(ExchangePace(state, independent.effect, step))
    if contrasts.count:
        chain.steps.append(CoefficientStep(state, likelihood, contrasts, views))
    chain.steps.append(EndExchange(state, likelihood, contrasts))


def _contrasts(chain: Assembly) -> Any:
    design = chain.problem.chain_data[2]
    spread = chain.problem.prior_precision**-0.5
    basis = np.empty((0, 0))
    if len(design):
        basis = linalg.null_space([spread * design.mean(axis=1)]).T * spread
    return Contrasts(chain.state, chain.coefficients, np.ascontiguousarray(basis), basis @ design)
