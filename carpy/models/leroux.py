"""S.CARleroux"""

from __future__ import annotations

from typing import Any, Unpack

from ..inputs import checks
from ..results.fit import Fit
from .arguments import Common, model_function
from .assembly import Assembly
from .effects import EffectPlan, add_leroux_field
from .fitting import fit_model
from .inflation import Inflation
from .problem import Problem, prepare


@model_function
def CARleroux(
    formula: str,
    *,
    W: Any,
    rho: float | None = None,
    prior_tau2: Any = None,
    formula_omega: str | None = None,
    prior_mean_delta: Any = None,
    prior_var_delta: Any = None,
    **common: Unpack[Common],
) -> Fit:
    """A spatial model with the conditional autoregressive prior of Leroux et al. (2000).

    The linear predictor is x'beta + offset + phi, where phi sums to zero and has precision
    (rho (D - W) + (1 - rho) I) / tau2.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    rho : float, optional
        Fixes the spatial dependence: 0 is independence and 1 the intrinsic CAR. By default it is
        estimated, under a uniform prior.
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of tau2.
    formula_omega, prior_mean_delta, prior_var_delta : optional
        For family="zip", as in `S.glm`.
    """
    rho = checks.dependence("rho", rho)
    prior = checks.variance_prior("prior_tau2", prior_tau2)
    inflation = Inflation(formula_omega, prior_mean_delta, prior_var_delta)
    return fit_leroux("S.CARleroux", prepare(formula, common, W, inflation=inflation), rho, prior)


def fit_leroux(
    name: str, problem: Problem, rho: float | None, prior_tau2: tuple[float, float]
) -> Fit:
    plan = EffectPlan(problem, rho)

    def assemble(chain: Assembly) -> None:
        field = add_leroux_field(chain, plan, prior_tau2)
        step = field.hyperparameters
        chain.field("phi", field.effect.values_array, plan.output_order, ("area",))
        chain.parameter("tau2", field.effect.tau2_array, step=step)
        chain.parameter("rho", field.effect.rho_array, step=step, fixed=rho is not None)
        chain.accept |= {"phi": field.sweep, "rho": step if rho is None else None}
        chain.accept |= {**chain.family_steps, "tau2": step}

    return fit_model(name, "Leroux CAR", problem, assemble, ("phi", "rho", "tau2"), residual="phi")
