"""ST.CARanova"""

from __future__ import annotations

from typing import Any, Unpack

from ..inputs import checks
from ..results.fit import Fit
from .arguments import Common, model_function
from .assembly import Assembly
from .effects import EffectPlan, add_leroux_field
from .exchange import Term, add_exchange, independent_plan
from .fitting import fit_model
from .panels import prepare_panel, report_dependence, report_variances, temporal_plan


@model_function
def CARanova(
    formula: str,
    *,
    W: Any,
    time: str | None = None,
    interaction: bool = True,
    rho_S: float | None = None,
    rho_T: float | None = None,
    prior_tau2: Any = None,
    **common: Unpack[Common],
) -> Fit:
    """Spatial and temporal main effects, with an independent interaction (Knorr-Held 2000).

    The linear predictor is x'beta + offset + phi[area] + delta[period] + gamma[area, period].
    phi and delta have Leroux priors, on the map and on the chain of periods. Each effect sums to
    zero.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    time : str, optional
        The column of periods, to go with `area`. Without them, rows run period by period.
    interaction : bool, default True
        Whether to include gamma. The Gaussian family never has it: its noise does the same work.
    rho_S, rho_T : float, optional
        Fix the spatial or the temporal dependence, in [0, 1]. By default they are estimated.
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of each effect's variance.
    """
    interaction = checks.flag("interaction", interaction)
    rho_S, rho_T = checks.dependence("rho_S", rho_S), checks.dependence("rho_T", rho_T)
    prior = checks.variance_prior("prior_tau2", prior_tau2)
    problem = prepare_panel(formula, common, W, time)
    can_interact = problem.likelihood.name != "gaussian"
    spatial, temporal = EffectPlan(problem, rho_S), temporal_plan(problem, rho_T)
    independent = independent_plan(problem) if interaction and can_interact else None

    def assemble(chain: Assembly) -> None:
        delta = add_leroux_field(chain, temporal, prior)
        phi = add_leroux_field(chain, spatial, prior)
        chain.field("phi", phi.effect.values_array, spatial.output_order, ("area",))
        chain.field("delta", delta.effect.values_array, temporal.output_order, ("time",))
        report_variances(chain, {"tau2.S": phi, "tau2.T": delta})
        chain.accept |= {"phi": phi.sweep, "delta": delta.sweep}
        if independent is not None:
            gamma = add_leroux_field(chain, independent, prior)
            main = [Term(spatial, phi.effect, prior), Term(temporal, delta.effect, prior)]
            add_exchange(chain, Term(independent, gamma.effect, prior), main)
            # tau2.I mixes slowest, and the main effects now have two sweeps each.
            chain.run_every(1, gamma.rescaling)
            chain.run_every(2, phi.sweep)
            chain.run_every(4, delta.sweep)
            order = independent.output_order
            chain.field("gamma", gamma.effect.values_array, order, ("time", "area"))
            report_variances(chain, {"tau2.I": gamma})
            chain.accept["gamma"] = gamma.sweep
        elif can_interact:
            chain.accept["gamma"] = None
        report_dependence(chain, {"rho.S": (spatial, phi), "rho.T": (temporal, delta)})

    structure = "Spatial and temporal main effects" + (" and an interaction" if independent else "")
    blocks = ("phi", "delta", *["gamma"] * can_interact, "tau2", "rho")
    return fit_model("ST.CARanova", structure, problem, assemble, blocks)
