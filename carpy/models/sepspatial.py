"""ST.CARsepspatial"""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from .._ext.families import Gaussian
from .._ext.rescaling import RescalingStep
from .._ext.separate import PeriodLevel, SeparateVariancesStep
from .._ext.views import LayerView
from ..inputs import checks
from ..results.fit import Fit
from .arguments import Common, model_function
from .assembly import Assembly
from .effects import EffectPlan, LerouxField, add_leroux_field
from .fitting import fit_model
from .panels import prepare_panel, report_dependence, temporal_plan


@model_function
def CARsepspatial(
    formula: str,
    *,
    W: Any,
    time: str | None = None,
    rho_S: float | None = None,
    rho_T: float | None = None,
    prior_tau2: Any = None,
    **common: Unpack[Common],
) -> Fit:
    """A common time trend, with a separate spatial field in each period (Napier et al. 2016).

    The linear predictor is x'beta + offset + phi[area, period] + delta[period]. Each period's phi
    is a Leroux field that sums to zero and has its own variance. delta is a Leroux field on the
    chain of periods.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    time : str, optional
        The column of periods, to go with `area`. Without them, rows run period by period.
    rho_S, rho_T : float, optional
        Fix the spatial or the temporal dependence, in [0, 1]. By default they are estimated.
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of every variance.
    """
    rho_S, rho_T = checks.dependence("rho_S", rho_S), checks.dependence("rho_T", rho_T)
    prior = checks.variance_prior("prior_tau2", prior_tau2)
    problem = prepare_panel(formula, common, W, time)
    n_periods = problem.cells.n_periods
    spatial = EffectPlan(problem, rho_S, layer=problem.cells.period, n_groups=n_periods)
    temporal = temporal_plan(problem, rho_T)

    def assemble(chain: Assembly) -> None:
        delta = add_leroux_field(chain, temporal, prior)
        level = None
        if delta.effect.level is not None:
            level = PeriodLevel(chain.state, delta.effect, temporal.output_order.astype(np.intc))
        phi = _add_separate_fields(chain, spatial, prior, level)
        chain.field("phi", phi.effect.values_array, spatial.output_order, ("time", "area"))
        chain.field("delta", delta.effect.values_array, temporal.output_order, ("time",))
        chain.parameter("tau2.T", delta.effect.tau2_array, step=delta.hyperparameters)
        chain.accept |= {"phi": phi.sweep, "delta": delta.sweep}
        report_dependence(chain, {"rho.S": (spatial, phi), "rho.T": (temporal, delta)})

    structure = "An overall time trend with a separate spatial effect in each period"
    blocks = ("phi", "delta", "tau2", "tau2.T", "rho")
    return fit_model("ST.CARsepspatial", structure, problem, assemble, blocks)


def _add_separate_fields(
    chain: Assembly, plan: EffectPlan, prior: tuple[float, float], level: Any
) -> LerouxField:
    """The fields and all their moves. Their variances are reported as the block "tau2"."""
    state, periods = chain.state, range(plan.n_layers)
    effect = plan.create(chain, level=level)
    sweep = plan.add_sweeps(chain, effect)
    variances = state.variable([chain.disperse(plan.problem.start.variance) for _ in periods])
    shape, scale = prior[0] + plan.rank / plan.n_layers / 2, prior[1]
    for t in periods:
        layer = LayerView(state, effect, t, variances[t : t + 1])
        chain.steps.append(RescalingStep(state, layer, shape, scale))
    step = SeparateVariancesStep(state, effect, variances, shape, scale, plan.determinant(chain))
    chain.steps.append(step)
    if isinstance(chain.family, Gaussian):
        chain.steps.append(RescalingStep(state, effect, noise=chain.family))
    chain.parameter([f"tau2.{t + 1}" for t in periods], variances, block="tau2", step=step)
    return LerouxField(effect, np.empty(0), sweep, step)
