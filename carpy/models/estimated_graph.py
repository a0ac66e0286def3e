"""ST.CARgraph"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import sparse

from .._ext.families import Gaussian
from .._ext.period_fields import NoiseStretchStep
from ..errors import InputError, warn
from ..graph.estimate import binary_graph, kept_edges, with_edges
from ..graph.graph import Graph
from ..inputs import checks
from ..results.boundaries import edge_table
from ..results.fit import Fit
from .arguments import Common, model_function
from .assembly import Assembly
from .edge_field import graph_with_edges
from .fitting import fit_model
from .period_fields import PeriodField, PeriodPlan, Sublattice, TrendPlan, add_period_exchange
from .problem import Problem
from .surface import average, prepare_periods, surface_by_period

DEFAULT_PRIOR = (1.0, 5e-5)
GRAPHS = {
    "static": "one estimated graph",
    "varying": "an estimated graph for each period",
    "border": "the graph of shared borders",
}


@model_function
def CARgraph(
    formula: str,
    *,
    W: Any,
    time: str | None = None,
    graph: str | None = None,
    q: int = 1,
    spatial: str = "leroux",
    surface: Any = None,
    refine: bool = False,
    rho_S: float | None = None,
    prior_tau2: Any = None,
    **common: Unpack[Common],
) -> Fit:
    """A space-time model on a graph estimated from residuals (Lee, Meeks and Pettersson 2021).

    First `W_estimate` removes the edges across which the residuals of a plain regression step.
    Then the linear predictor is x'beta + offset + phi[area, period] + delta[period]: each period's
    phi is a Leroux field on that graph, with its own rho and tau2, and delta is a stationary AR(1)
    series. The graph is treated as known, so `fit.boundaries()` has probabilities of 0 and 1.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
        Binary, unless graph="border".
    time : str, optional
        The column of periods, to go with `area`. With `area` alone the data are one period.
        Without either, rows run period by period.
    graph : {"static", "varying", "border"}, optional
        One graph from the mean of all periods' residuals, one for each period from a moving
        mean, or W itself. The default is "static", or "border" with spatial="bym".
    q : int, default 1
        The moving mean covers 2q + 1 periods.
    spatial : {"leroux", "bym"}
        "bym" makes each period's field an intrinsic CAR plus an independent effect, theta.
    surface : DataFrame, column name, or one value for each area; optional
        Estimate the graph from this, not from the data being modelled. A DataFrame holds earlier
        data, with the same columns. A column's name, a Series indexed by area ID, or an array in
        W's order gives the residuals themselves.
    refine : bool, default False
        Passed to `W_estimate`.
    rho_S : float, optional
        Fixes every period's spatial dependence, in [0, 1]. By default logit(rho) ~ N(0, 10).
    prior_tau2 : (shape, scale), default (1, 0.00005)
        The inverse-gamma prior of each field's variance, and of delta's marginal variance.
    """
    bym = checks.choice("spatial", spatial, ("leroux", "bym")) == "bym"
    default = "border" if bym else "static"
    kind = checks.choice("graph", default if graph is None else graph, GRAPHS)
    q, refine = checks.whole_number("q", q, 0), checks.flag("refine", refine)
    rho = checks.dependence("rho_S", rho_S)
    prior = DEFAULT_PRIOR if prior_tau2 is None else checks.variance_prior("prior_tau2", prior_tau2)
    if bym and rho is not None:
        raise InputError("spatial='bym' has no rho_S. Leave it out.")
    if kind == "border" and surface is not None:
        raise InputError("graph='border' uses no surface. Leave it out, or set graph='static'.")
    if kind == "varying" and not isinstance(surface, str | None):
        raise InputError(
            "graph='varying' needs residuals for each of the data's own periods. Give surface= as "
            "the name of a column, or use graph='static'."
        )
    problem = prepare_periods(formula, common, W, time)
    if bym and problem.likelihood.name == "gaussian":
        raise InputError(
            "With family='gaussian' the independent effect of spatial='bym' cannot be told from "
            "the noise. rho_S=1 fits that model, with nu2 as their joint variance."
        )
    assert problem.graph is not None
    graphs = [problem.graph] * problem.cells.n_periods
    if kind != "border":
        borders = binary_graph(graph_with_edges(problem), "ST.CARgraph")
        residuals = surface_by_period(problem, surface, common, time)
        windows = [(0, len(residuals))] * len(graphs)
        if kind == "varying":
            windows = moving_windows(len(graphs), q)
        surfaces = {w: average(residuals[slice(*w)], borders.ids) for w in dict.fromkeys(windows)}
        kept = {w: kept_edges(borders, values, refine=refine) for w, values in surfaces.items()}
        estimated = {w: with_edges(borders, flags) for w, flags in kept.items()}
        graphs = [estimated[w] for w in windows]

    structure = f"{'BYM' if bym else 'Leroux'} CAR in each period, on {GRAPHS[kind]}"
    blocks = ("phi", "theta", "tau2", "sigma2") if bym else ("phi", "tau2", "rho")
    assemble = _assembler(problem, graphs, bym, rho, prior)
    fit = fit_model("ST.CARgraph", structure, problem, assemble, blocks)
    if kind != "border":
        removed = 1.0 - np.array([kept[w] for w in windows])
        table = pd.DataFrame([surfaces[w] for w in windows], problem.cells.periods, borders.ids)
        varying = kind == "varying"
        fit.tables["boundaries"] = edge_table(fit, removed if varying else removed[0])
        fit.localised_structure = {
            "W_estimated": graphs if varying else graphs[0],
            "surface": table if varying else table.iloc[0].rename("surface"),
        }
        fit.notes.append(
            f"The estimated graph lacks {removed.sum(axis=1).mean():.0f} of the {borders.n_edges} "
            f"borders{', on average' if varying else ''}."
        )
    return fit


def moving_windows(n_periods: int, q: int) -> list[tuple[int, int]]:
    """Each period's first and past-the-end period. At the ends a window shifts, not shrinks."""
    width = 2 * q + 1
    if width > n_periods:
        raise InputError(
            f"q={q} averages {width} periods, but data has {n_periods}. Lower q, or use "
            "graph='static'."
        )
    if q == 0:
        warn("With q=0 each graph follows one period's noise, and intervals will be too narrow.")
    starts = np.clip(np.arange(n_periods) - q, 0, n_periods - width).tolist()
    return [(start, start + width) for start in starts]


def _assembler(
    problem: Problem, graphs: list[Graph], bym: bool, rho: float | None, prior: tuple[float, float]
) -> Callable[[Assembly], None]:
    lattices = {graph: Sublattice(problem.lattice, graph.to_sparse()) for graph in set(graphs)}
    plans = [
        PeriodPlan(problem, t, lattices[graph], 1.0 if bym else rho, prior)
        for t, graph in enumerate(graphs)
    ]
    shape = len(graphs), problem.lattice.n_areas
    edgeless = Sublattice(problem.lattice, sparse.csr_array((shape[1],) * 2))
    independent = [PeriodPlan(problem, t, edgeless, 0.0, prior) for t in range(shape[0] * bym)]
    trend_plan = TrendPlan(problem, prior) if len(graphs) > 1 else None

    def add_fields(
        chain: Assembly, name: str, own: list[PeriodPlan], trend: Any, share: float
    ) -> list[PeriodField]:
        values = chain.state.variable(np.zeros(shape))
        fields = [plan.add_field(chain, values, trend, share) for plan in own]
        dims = ("area",) if problem.cells.periods is None else ("time", "area")
        chain.field(name, values, np.argsort(problem.cell_order), dims)
        chain.accept[name] = fields[0].sweep
        block = "tau2" if name == "phi" else "sigma2"
        for t, field in enumerate(fields, 1):
            variance = field.effect.tau2_array
            chain.parameter(f"{block}.{t}", variance, block=block, step=field.hyperparameters)
        return fields

    def assemble(chain: Assembly) -> None:
        trend, in_time = (None, None) if trend_plan is None else trend_plan.add_trend(chain)
        fields = add_fields(chain, "phi", plans, trend, 0.5 if bym else 1.0)
        if bym:
            partners = add_fields(chain, "theta", independent, trend, 1.0)
            for field, partner in zip(fields, partners, strict=True):
                add_period_exchange(chain, field, partner)
        else:
            for t, field in enumerate(fields, 1):
                source, step = field.effect.rho_array, field.hyperparameters
                chain.parameter(f"rho.S.{t}", source, block="rho", step=step, fixed=rho is not None)
        if isinstance(chain.family, Gaussian):
            effects = [field.effect for field in fields]
            chain.steps.append(NoiseStretchStep(chain.state, chain.family, effects))
        if trend is not None and in_time is not None:
            chain.field("delta", trend.values_array, np.arange(len(graphs)), ("time",))
            chain.parameter("tau2.T", in_time.innovation_variance_array, step=in_time)
            chain.parameter("rho.T", in_time.coefficient_array, step=in_time)

    return assemble
