"""ST.CARadjacency"""

from __future__ import annotations

from typing import Any, Unpack

from ..errors import InputError
from ..inputs import checks
from ..results.candidates import CandidateFit
from .arguments import Common, model_function
from .assembly import Assembly
from .cut_candidates import Recipe
from .cut_fields import CutFields
from .cut_fitting import cut_dependence, fit_cut_fields, prepare_counts
from .cut_moves import PROPOSALS
from .edge_field import require_periods
from .effects import Autoregression, add_leroux_field
from .period_fields import TrendPlan


@model_function
def CARadjacency(
    formula: str,
    *,
    W: Any,
    time: str | None = None,
    clusters: str = "static",
    window: int = 0,
    K: int = 10,
    methods: Any = None,
    candidates: Any = None,
    rho_S: float | None = None,
    rho_T: float | None = None,
    proposal: str = "joint",
    prior_tau2: Any = None,
    **common: Unpack[Common],
) -> CandidateFit:
    """A time trend, and a field in each period on a graph cut between clusters (Yin 2022, ch. 5).

    The linear predictor is x'beta + offset + phi[area, period] + delta[period]. Each period's phi
    is a Leroux field with its own variance, and delta is autoregressive. The graph is a parameter,
    as in `S.CARadjacency`. The family is "poisson" or "binomial", and the coefficients' prior
    variance is 1000 by default.

    The data are used twice. With no true clusters the model can invent some, above all when they
    may vary, and its intervals are then too narrow.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    time : str, optional
        The column of periods, to go with `area`. Without them, rows run period by period.
    clusters : {"static", "varying"}
        One clustering for all the periods (the thesis's ST-A), or one for each (ST-B).
    window : int, default 0
        With varying clusters, a period's candidates also use this many periods on either side.
    K, methods, candidates, proposal : optional
        As in `S.CARadjacency`. With varying clusters, a candidate's column may change over time.
    rho_S : float, optional
        Fixes the spatial dependence, strictly between 0 and 1; the thesis's ST-A and ST-B have
        0.99. By default it is estimated (ST-A* and ST-B*), in each period if the clusters vary.
    rho_T : float, optional
        Fixes the trend's autoregressive coefficient, in [0, 1]. By default it is estimated.
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of every variance.
    """
    varying = checks.choice("clusters", clusters, ("static", "varying")) == "varying"
    window = checks.whole_number("window", window, 0)
    if window and not varying:
        raise InputError("Static clusters use every period. Give window= with clusters='varying'.")
    recipe = Recipe.from_arguments(K, methods, candidates)
    rho_S, rho_T = cut_dependence("rho_S", rho_S), checks.dependence("rho_T", rho_T)
    proposal = checks.choice("proposal", proposal, PROPOSALS)
    prior = checks.variance_prior("prior_tau2", prior_tau2)
    problem = prepare_counts(formula, common, W, time=time, temporal=True)
    require_periods(problem, "S.CARadjacency")
    sets = recipe.make(problem, common["data"], window if varying else None)
    trend = TrendPlan(problem, prior)
    fields = CutFields(problem, sets, rho_S, prior, proposal, trend)
    in_time = Autoregression(1, None if rho_T is None else [rho_T])

    def assemble(chain: Assembly) -> None:
        delta = add_leroux_field(chain, trend, prior, in_time)
        parts = fields.add(chain, delta.effect)
        chain.field("delta", delta.effect.values_array, trend.output_order, ("time",))
        for t, variance in enumerate(parts.tau2, 1):
            chain.parameter(f"tau2.{t}", variance, block="tau2", step=parts.variance_step)
        chain.parameter("tau2.T", delta.effect.tau2_array, step=delta.hyperparameters)
        free = rho_S is None
        for t, rho in enumerate(parts.rho if free else parts.rho[:1], 1):
            label = f"rho.S.{t}" if varying and free else "rho.S"
            chain.parameter(label, rho, block="rho", step=parts.rho_step, fixed=not free)
        step = delta.hyperparameters if rho_T is None else None
        chain.parameter("rho.T", delta.temporal, block="rho", step=step, fixed=step is None)
        chain.accept |= {"delta": delta.sweep, "rho.S": parts.rho_step, "rho.T": step}

    structure = f"A time trend, and a Leroux CAR in each period, cut between {clusters} clusters"
    blocks = ("phi", "delta", "tau2", "tau2.T", "rho", "candidate")
    return fit_cut_fields("ST.CARadjacency", structure, fields, assemble, blocks)
