"""ST.CARlinear"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ..errors import InputError, first_few
from ..inputs import checks
from ..inputs.standardise import require_full_rank
from ..results.fit import Fit
from .arguments import Common, model_function
from .assembly import Assembly
from .effects import EffectPlan, add_leroux_field
from .fitting import fit_model
from .panels import prepare_panel, report_dependence, report_variances
from .problem import Problem
from .regression import normal_prior


@model_function
def CARlinear(
    formula: str,
    *,
    W: Any,
    time: str | None = None,
    rho_int: float | None = None,
    rho_slo: float | None = None,
    prior_mean_alpha: float | None = None,
    prior_var_alpha: float | None = None,
    prior_tau2: Any = None,
    **common: Unpack[Common],
) -> Fit:
    """A linear time trend in each area (after Bernardinelli et al. 1995).

    In period t of N, the linear predictor is x'beta + offset + phi[area] + (alpha + delta[area])
    (t - (N + 1) / 2) / N. phi and delta have Leroux priors, and each sums to zero.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    time : str, optional
        The column of periods, to go with `area`. Without them, rows run period by period.
    rho_int, rho_slo : float, optional
        Fix the spatial dependence of the intercepts or the slopes, in [0, 1]. By default they
        are estimated.
    prior_mean_alpha, prior_var_alpha : float, optional
        The normal prior of the overall slope; by default N(0, 100000).
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of both variances.
    """
    rho_int, rho_slo = checks.dependence("rho_int", rho_int), checks.dependence("rho_slo", rho_slo)
    prior = checks.variance_prior("prior_tau2", prior_tau2)
    mean, precision = normal_prior("alpha", prior_mean_alpha, prior_var_alpha, ["the slope"])
    problem = prepare_panel(formula, common, W, time)
    observations, n_periods = problem.observations, problem.cells.n_periods
    trend = (problem.cells.period - (n_periods - 1) / 2) / n_periods
    require_full_rank(
        np.column_stack([trend, observations.design])[observations.observed],
        ["the model's own time trend", *observations.columns],
    )
    problem = replace(
        problem,
        own_terms={"alpha": trend},
        prior_mean=np.r_[problem.prior_mean, mean],
        prior_precision=np.r_[problem.prior_precision, precision],
    )
    intercepts, slopes = EffectPlan(problem, rho_int), EffectPlan(problem, rho_slo, loading=trend)
    if rho_int == rho_slo == 1:
        _require_two_periods_in_each_part(problem)

    def assemble(chain: Assembly) -> None:
        phi = add_leroux_field(chain, intercepts, prior)
        delta = add_leroux_field(chain, slopes, prior)
        chain.field("phi", phi.effect.values_array, intercepts.output_order, ("area",))
        chain.field("delta", delta.effect.values_array, slopes.output_order, ("area",))
        report_variances(chain, {"tau2.int": phi, "tau2.slo": delta})
        chain.accept |= {"phi": phi.sweep, "delta": delta.sweep}
        report_dependence(chain, {"rho.int": (intercepts, phi), "rho.slo": (slopes, delta)})

    structure = "Spatially autocorrelated linear time trends"
    blocks = ("alpha", "phi", "delta", "tau2", "rho")
    return fit_model("ST.CARlinear", structure, problem, assemble, blocks)


def _require_two_periods_in_each_part(problem: Problem) -> None:
    """Each part of the map has a flat level and a flat slope, which one period cannot separate."""
    lattice, cells = problem.lattice, problem.cells
    part, linked = lattice.components[lattice.position], lattice.degrees[lattice.position] > 0
    if len(np.unique(part[linked])) < 2:
        return
    piece = part[cells.area] * cells.n_periods + cells.period
    below, above = (np.bincount(piece, side) > 0 for side in problem.likelihood.bounds_predictor())
    n_informed = (below & above).reshape(-1, cells.n_periods).sum(axis=1)
    adrift = linked & (n_informed[part] < 2)
    if adrift.any():
        raise InputError(
            "With rho_int and rho_slo both fixed at 1, each connected part of the map needs "
            "informative responses in two periods. There are too few for areas "
            f"{first_few(cells.area_ids[adrift])}. Estimate either rho, or fix it below 1."
        )
