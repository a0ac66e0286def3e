"""A Leroux field on a graph whose weights each chain estimates."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._ext.edge_field import EdgeField
from .._ext.effects import Structure
from ..errors import InputError
from ..graph.elimination import Elimination
from ..graph.graph import Graph
from .assembly import Assembly
from .effects import Autoregression, EffectPlan, LerouxField, add_leroux_field
from .problem import Problem

_MULTIPLICATIONS_PER_CELL = 200  # about the time that the field's own moves take


def graph_with_edges(problem: Problem) -> Graph:
    assert problem.graph is not None
    if problem.graph.n_edges == 0:
        raise InputError(
            "W has no edges, so there are no boundaries to find. Check how the graph was built; "
            "Graph.from_geodataframe(snap=) joins polygons that do not quite touch."
        )
    return problem.graph


def require_periods(problem: Problem, alternative: str) -> None:
    if problem.cells.n_periods < 2:
        raise InputError(f"This model needs at least 2 periods, but data has 1. Use {alternative}.")


class EdgePlan(EffectPlan):
    """Precision (R / tau2) kron (Q(rho) + epsilon I), with a layer for each period.

    The compiled effect has no epsilon. It holds rho and tau2 multiplied by
    shrinkage = 1 / (1 + epsilon), which gives the same precision.
    """

    def __init__(self, problem: Problem, rho: float | None, epsilon: float = 0.0) -> None:
        self.shrinkage = 1 / (1 + epsilon)
        self.elimination = Elimination(graph_with_edges(problem))
        shrunk = None if rho is None else rho * self.shrinkage
        super().__init__(problem, shrunk, layer=problem.cells.period)
        if rho == 1:  # an isolated area is N(0, tau2), as under the other intrinsic priors
            self.diagonal = self.diagonal + (self.lattice.degrees == 0)

    def determinant(self, chain: Assembly) -> None:
        """No table can serve changing weights, so a free rho needs a step of its own."""

    def period(self, factorisations: float) -> int:
        """How often to run a step of this cost, so that it leaves time for the field's moves."""
        cost = factorisations * self.elimination.cost
        return 1 + int(cost / (_MULTIPLICATIONS_PER_CELL * self.n_sites))

    def add_field(
        self, chain: Assembly, prior: tuple[float, float], in_time: Autoregression | None = None
    ) -> tuple[LerouxField, Any]:
        """The field with its moves, and the compiled handle through which steps set its weights."""
        shape, scale = prior[0], prior[1] * self.shrinkage
        structure = Structure(chain.state, self.lattice.adjacency, self.diagonal, mutable=True)
        field = add_leroux_field(chain, self, (shape, scale), in_time, structure=structure)
        edges = EdgeField(chain.state, field.effect, self.elimination, shape + self.rank / 2, scale)
        return field, edges

    def report(self, chain: Assembly, field: LerouxField) -> None:
        dims = ("area",) if self.problem.cells.periods is None else ("time", "area")
        chain.field("phi", field.effect.values_array, self.output_order, dims)
        unshrink = np.array([[1 / self.shrinkage]])
        chain.parameter(
            "tau2", field.effect.tau2_array, step=field.hyperparameters, transform=unshrink
        )
        chain.accept["phi"] = field.sweep
