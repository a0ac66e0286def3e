"""ST.CARadaptive"""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from .._ext.edge_weights import AdaptiveWeightStep, WeightedDependenceStep
from ..errors import InputError, warn
from ..inputs import checks
from ..results.boundaries import edge_matrix, edge_table
from ..results.fit import Fit
from .arguments import Common, model_function
from .assembly import Assembly
from .edge_field import EdgePlan, graph_with_edges, require_periods
from .effects import Autoregression
from .fitting import fit_model
from .problem import prepare

INTRINSIC_EPSILON = 1e-4
# A weight falls below one half only if tau2.w is near 100. R's sampler drifts there whatever its
# prior, because it lacks a Hastings term; an exact one needs a prior that allows it.
DEFAULT_WEIGHT_PRIOR = (1.0, 100.0)
_NO_STEPS_VARIANCE = 10.0
_SMALLEST_RIDGE = 1e-8
# Chains start among boundaries. If the data have none they soon leave, whereas a chain that
# started with every weight near 1 could take very long to find them.
_STARTING_VARIANCE = 100.0


@model_function
def CARadaptive(
    formula: str,
    *,
    W: Any,
    time: str | None = None,
    rho: float | None = None,
    epsilon: float = 0.0,
    prior_tau2: Any = None,
    prior_tau2_w: Any = None,
    **common: Unpack[Common],
) -> Fit:
    """ST.CARar with an estimated weight on every edge (Rushworth, Lee and Sarran 2017).

    The field is autoregressive of order 1, with spatial precision Q(rho, weights) + epsilon I. Each
    weight is logistic(v), where v is N(15, tau2.w) within [-15, 15]. A weight near 0 is a step in
    the surface: `fit.boundaries()` gives each edge's probability of a weight below one half.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
        Only its pattern of neighbours is used.
    time : str, optional
        The column of periods, to go with `area`. Without them, rows run period by period.
    rho : float, optional
        Fixes the spatial dependence, in [0, 1]. By default it is estimated.
    epsilon : float, default 0
        Added to the precision's diagonal. With rho=1, 0 stands for 0.0001.
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of tau2.
    prior_tau2_w : (shape, scale), optional
        That of tau2.w. By default it is `prior_tau2` if that is given, as in R, and otherwise
        (1, 100). R's nominal default, (1, 0.01), gives odds of 10,000 to 1 against any step.
    """
    rho = checks.dependence("rho", rho)
    prior = checks.variance_prior("prior_tau2", prior_tau2)
    weight_prior = DEFAULT_WEIGHT_PRIOR if prior_tau2 is None else prior
    if prior_tau2_w is not None:
        weight_prior = checks.variance_prior("prior_tau2_w", prior_tau2_w)
    ridge = _checked_epsilon(epsilon, rho)
    problem = prepare(formula, common, W, time=time, temporal=True)
    require_periods(problem, "S.CARdissimilarity")
    graph = graph_with_edges(problem)
    first, second, given_weights = graph.edge_positions
    if (given_weights != 1).any():
        warn("ST.CARadaptive estimates the weights, so those of W are ignored.")
    plan = EdgePlan(problem, rho, ridge)
    column_order = np.lexsort((first, second))

    def assemble(chain: Assembly) -> None:
        state = chain.state
        field, edges = plan.add_field(chain, prior, Autoregression(1))
        logits = chain.rng.uniform(0, 10, graph.n_edges)
        variance = chain.disperse(_STARTING_VARIANCE)
        step = AdaptiveWeightStep(state, edges, logits, variance, weight_prior)
        chain.steps.append(step)
        plan.report(chain, field)
        if rho is None:
            spatial = WeightedDependenceStep(state, edges, plan.shrinkage)
            chain.steps.append(spatial)
            chain.parameter("rho.S", spatial.rho_array, block="rho", step=spatial)
            chain.accept["rho"] = spatial
        else:
            chain.parameter("rho.S", np.array([rho]), block="rho", fixed=True)
        chain.parameter("rho.T", field.temporal, block="rho", step=field.hyperparameters)
        chain.parameter("tau2.w", step.variance_array, block="tau2", step=step)
        chain.field("w", edges.weights_array, column_order, ("edge",))
        chain.accept["w"] = step

    structure = "Adaptive autoregressive order 1 CAR model"
    fit = fit_model("ST.CARadaptive", structure, problem, assemble, ("phi", "rho", "tau2", "w"))
    weights, edge_order = fit.blocks["w"].values, np.argsort(column_order)
    mean = weights.mean(axis=(0, 1), dtype=float)[edge_order]
    probability = (weights < 0.5).mean(axis=(0, 1))[edge_order]
    certain = probability >= 0.99
    fit.localised_structure = {
        "Wmedian": edge_matrix(graph, mean),
        "W99": edge_matrix(graph, certain),
    }
    fit.tables["boundaries"] = edge_table(fit, probability).assign(weight=mean)
    fit.notes.append(
        f"{certain.sum()} of the {graph.n_edges} borders are steps with probability 0.99 or more."
    )
    if np.median(fit.parameter_draws("tau2.w")) < _NO_STEPS_VARIANCE:
        fit.notes.append(
            "tau2.w is so small that every weight is near 1. Its prior may be hiding small steps: "
            "compare with prior_tau2_w=(1, 100)."
        )
    return fit


def _checked_epsilon(epsilon: Any, rho: float | None) -> float:
    ridge = float(checks.numbers("epsilon", epsilon, 1, "a small addition to the precision")[0])
    if not 0 <= ridge <= 1e6:
        raise InputError(f"epsilon must lie between 0 and 1e6; got {epsilon!r}.")
    if rho == 1 and ridge == 0:
        return INTRINSIC_EPSILON
    if rho is not None and 1 - rho + ridge < _SMALLEST_RIDGE:
        raise InputError(
            f"With rho={rho!r} and epsilon={epsilon!r} the precision is all but singular. Raise "
            f"epsilon to {_SMALLEST_RIDGE} or more."
        )
    return ridge
