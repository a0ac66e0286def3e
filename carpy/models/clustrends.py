"""ST.CARclustrends"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from .._ext.trend_curves import CurveStep
from .._ext.trend_labels import AllocationStep
from .._ext.trends import Trends, TruncatedDeterminant
from ..errors import InputError
from ..graph.determinant import LOGIT_LIMIT
from ..inputs import checks
from ..results.trends import TrendFit
from .arguments import Common, model_function
from .assembly import Assembly
from .effects import EffectPlan, add_leroux_field
from .fitting import fit_model
from .problem import Problem, prepare
from .trend_pilots import learn_jumps, starting_coefficients
from .trend_shapes import TrendShapes, checked_names, trend_shapes

LARGEST_RHO = 0.99


@model_function
def CARclustrends(
    formula: str,
    *,
    W: Any,
    trends: Sequence[str],
    changepoint: Any = None,
    knots: int | None = None,
    time: str | None = None,
    prior_mean_gamma: Any = None,
    prior_var_gamma: Any = None,
    prior_lambda: Any = None,
    prior_tau2: Any = None,
    Nchains: int = 4,
    **common: Unpack[Common],
) -> TrendFit:
    """Clusters areas by the shape of their trend in time.

    The linear predictor is x'beta + offset + phi + f(t), where phi is a Leroux field that sums to
    zero, t runs from 1 to N, and each area takes its f from among the `trends`.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    trends : list of str
        "Constant" and at least one of: "LD" and "LI" (linear, decreasing and increasing), "CP" and
        "CT" (a peak and a trough at `changepoint`), "MD" and "MI" (monotone cubic splines, in
        place of "LD" and "LI"). Priors and results follow this order, whatever order is given.
    changepoint : number, optional
        For "CP" and "CT": a position from 1 to N, or else one of the periods.
    knots : int, optional
        For "MD" and "MI": how many evenly spaced knots.
    time : str, optional
        The column of periods, to go with `area`. Without them, rows run period by period.
    prior_mean_gamma, prior_var_gamma : sequence, optional
        Normal priors, cut to each coefficient's sign; by default N(0, 100000). The larger the
        variance, the more evidence a trend needs before any area takes it.
    prior_lambda : sequence, optional
        The Dirichlet prior of the trends' shares; by default all 1.
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of tau2.
    Nchains : int
        R's number of heated chains. It has no effect; see `n_chains`.
    """
    names = checked_names(trends)
    checks.whole_number("Nchains", Nchains, 1)
    prior = checks.variance_prior("prior_tau2", prior_tau2)
    problem = prepare(formula, common, W, time=time, temporal=True)
    periods = problem.cells.periods
    if periods is None or len(periods) < 2:
        raise InputError("A trend needs at least 2 periods, but data has 1. Use S.CARleroux.")
    shapes = trend_shapes(
        names, periods, changepoint, knots, prior_mean_gamma, prior_var_gamma, prior_lambda
    )
    return _fit(problem, shapes, prior)


class _FieldPlan(EffectPlan):
    def determinant(self, chain: Assembly) -> Any:
        return TruncatedDeterminant(chain.state, self.lattice.determinant, LOGIT_LIMIT, LARGEST_RHO)


def _fit(problem: Problem, shapes: TrendShapes, prior_tau2: tuple[float, float]) -> TrendFit:
    plan = _FieldPlan(problem, None)
    if plan.level_directions is None:
        raise InputError("ST.CARclustrends needs an intercept. Remove '- 1' from the formula.")
    observed, n_trends = problem.observations.observed, len(shapes.names)
    seen = observed[problem.cell_order].reshape(problem.cells.n_periods, -1).any(axis=0)
    crude = (problem.likelihood.empirical_predictor() - problem.offset)[observed]
    membership_order = np.ravel(n_trends * plan.output_order[:, None] + np.arange(n_trends))

    def add_model(chain: Assembly, occupied: Sequence[bool]) -> tuple[Any, Any]:
        state = chain.state
        field = add_leroux_field(chain, plan, prior_tau2)
        gamma = starting_coefficients(problem, shapes, occupied, chain.rng)
        shares = np.full(n_trends, 1 / n_trends)
        trends = Trends(state, field.effect, shapes, gamma, shares, (~seen).astype(np.intc))
        allocation, curves = AllocationStep(state, trends, np.ptp(crude)), CurveStep(state, trends)
        chain.steps += [allocation, curves]

        step = field.hyperparameters
        chain.parameter(shapes.labels, trends.gamma_array, block="gamma", step=curves)
        labels = [f"lambda.{name}" for name in shapes.names]
        chain.parameter(labels, trends.shares_array, block="lambda", step=step)
        chain.parameter("tau2", field.effect.tau2_array, step=step)
        chain.parameter("rho", field.effect.rho_array, step=step)
        chain.field("w", trends.membership_array, membership_order, ("area", "trend"))
        chain.field("phi", field.effect.values_array, plan.output_order, ("area",))
        chain.accept |= dict.fromkeys(shapes.labels, curves)
        chain.accept |= {"rho": step, "phi": field.sweep, "coupled": allocation}
        return trends, allocation

    proposal = learn_jumps(problem, shapes, add_model)

    def assemble(chain: Assembly) -> None:
        # Chains start in different modes, so that R-hat shows whether they get out of them.
        occupied = (chain.rng.uniform(size=n_trends - 1) < 0.5).tolist()
        proposal.give_to(add_model(chain, occupied)[1])

    structure = "Spatial main effects and an area clustered trend"
    blocks = ("gamma", "lambda", "tau2", "rho", "w", "phi")
    return TrendFit.of(fit_model("ST.CARclustrends", structure, problem, assemble, blocks), shapes)
