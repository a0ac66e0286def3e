"""The effects of ST.CARgraph: a field on its own graph in each period, and a time trend."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from .._ext.effects import Level
from .._ext.exchange import BeginExchange, Contrasts, EndExchange, PriorAsLikelihood
from .._ext.hyperparameters import LerouxStep
from .._ext.period_fields import PeriodEffect, StationaryStep
from .._ext.rescaling import RescalingStep
from .._ext.separate import PeriodLevel
from .._ext.views import EffectView, FamilyWindow
from ..graph.determinant import LOGIT_LIMIT, determinant_table
from ..graph.lattice import Lattice, _with_int_indices
from .assembly import Assembly
from .effects import EffectPlan, Incidence
from .problem import Problem

LOGIT_RHO_VARIANCE = 10.0
TREND_FISHER_VARIANCE = 1 / 0.15


class Sublattice(Lattice):
    """Some of a lattice's edges. The areas keep their order, and its colouring stays valid."""

    def __init__(self, whole: Lattice, matrix: sparse.csr_array) -> None:
        self.n_areas, self.sites = whole.n_areas, whole.sites
        self.order, self.position = whole.order, whole.position
        self.adjacency = _with_int_indices(matrix[self.order][:, self.order])
        self.degrees = np.ravel(self.adjacency.sum(axis=1))
        self.components = connected_components(self.adjacency, directed=False)[1]

    @cached_property
    def determinant(self) -> np.ndarray:
        """log|Q|, plus twice the log of the ratio of rho's logit-normal prior to a uniform one.

        LerouxStep adds half of this table to a uniform prior, and so samples the intended one.
        """
        table = determinant_table(self.adjacency)
        logit = np.linspace(-LOGIT_LIMIT, LOGIT_LIMIT, len(table))
        log_uniform = -np.logaddexp(0, logit) - np.logaddexp(0, -logit)
        value = -0.5 * logit**2 / LOGIT_RHO_VARIANCE - log_uniform
        slope = -logit / LOGIT_RHO_VARIANCE - (1 - 2 * expit(logit))
        return table + 2 * np.column_stack([value, slope])


@dataclass(frozen=True)
class PeriodField:
    """One chain's compiled parts of one period's field."""

    plan: PeriodPlan
    effect: Any
    sweep: Any
    hyperparameters: Any


class PeriodPlan(EffectPlan):
    """A field that one period's cells read, and that sums to zero."""

    def __init__(
        self,
        problem: Problem,
        period: int,
        lattice: Lattice,
        rho: float | None,
        prior: tuple[float, float],
    ) -> None:
        loading = (problem.cells.period == period).astype(float)
        super().__init__(problem, rho, lattice=lattice, loading=loading)
        self.period, size = period, lattice.n_areas
        self.own_cells = Incidence(np.arange(size), np.ones(size), size)
        self.conditional = prior[0] + self.rank / 2, prior[1]

    def add_field(
        self, chain: Assembly, values: np.ndarray, trend: Any, share: float = 1.0
    ) -> PeriodField:
        """The field, kept in values[period], with its moves. The trend takes over its mean."""
        state, size = chain.state, self.n_sites
        level = None
        if trend is not None and trend.level is not None:
            sites = np.full(trend.n_sites, self.period, np.intc)
            level = PeriodLevel(state, trend, sites)
        whole = self.create(chain, level=level, share=share)
        window = FamilyWindow(chain.family, self.period * size, size)
        effect = PeriodEffect(state, whole, window, self.own_cells, values[self.period])
        sweep = self.add_sweeps(chain, effect)
        step = LerouxStep(state, effect, *self.conditional, self.determinant(chain))
        chain.steps += [step, RescalingStep(state, effect, *self.conditional)]
        return PeriodField(self, effect, sweep, step)


def add_period_exchange(chain: Assembly, smooth: PeriodField, independent: PeriodField) -> None:
    """Trade one period's two fields, and their variances, at a fixed predictor."""
    state = chain.state
    likelihood = PriorAsLikelihood(state, independent.effect, *independent.plan.conditional)
    # The coefficients belong to every period, so they stay where they are.
    no_contrasts = Contrasts(state, chain.coefficients, np.empty((0, 0)), np.empty((0, 0)))
    view = EffectView(smooth.effect, likelihood, Level())
    chain.steps.append(BeginExchange(state, likelihood, no_contrasts))
    smooth.plan.add_sweeps(chain, view)
    chain.steps += [
        RescalingStep(state, view, *smooth.plan.conditional),
        RescalingStep(state, view, noise=likelihood),
        EndExchange(state, likelihood, no_contrasts),
    ]


class TrendPlan(EffectPlan):
    """One value for each period: a stationary AR(1) series that sums to zero."""

    def __init__(self, problem: Problem, prior: tuple[float, float]) -> None:
        point, cells = Lattice(sparse.csr_array((1, 1))), problem.cells
        node = np.zeros(len(cells), dtype=int)
        super().__init__(problem, 0.0, lattice=point, node=node, layer=cells.period)
        self.conditional = prior[0] + self.rank / 2, prior[1]

    def add_trend(self, chain: Assembly) -> tuple[Any, Any]:
        """The effect with its moves, and the step that holds its parameters."""
        effect = self.create(chain, band=1)
        chain.accept["delta"] = self.add_sweeps(chain, effect)
        step = StationaryStep(chain.state, effect, *self.conditional, TREND_FISHER_VARIANCE)
        chain.steps += [RescalingStep(chain.state, effect, *self.conditional), step]
        return effect, step
