"""ST.CARar"""

from __future__ import annotations

from typing import Any, Unpack

from ..errors import InputError
from ..inputs import checks
from ..results.fit import Fit
from .arguments import Common, model_function
from .assembly import Assembly
from .effects import Autoregression, EffectPlan, add_leroux_field
from .fitting import fit_model
from .problem import Problem, prepare


@model_function
def CARar(
    formula: str,
    *,
    W: Any,
    AR: int = 1,
    time: str | None = None,
    rho_S: float | None = None,
    rho_T: Any = None,
    prior_tau2: Any = None,
    **common: Unpack[Common],
) -> Fit:
    """A space-time model whose field is autoregressive in time (Rushworth et al. 2014).

    The linear predictor is x'beta + offset + phi. Each period's phi is rho_T times the previous
    period's (with AR=2, a combination of the previous two), plus a Leroux field with parameters
    rho_S and tau2. Over all areas and periods, phi sums to zero.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    AR : {1, 2}, default 1
    time : str, optional
        The column of periods, to go with `area`. Without them, rows run period by period.
    rho_S : float, optional
        Fixes the spatial dependence, in [0, 1]. By default it is estimated.
    rho_T : float or (float, float), optional
        Fixes the temporal dependence: in [0, 1] for AR=1, any two numbers for AR=2.
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of tau2.
    """
    order = checks.whole_number("AR", AR, 1, 2)
    rho_S = checks.dependence("rho_S", rho_S)
    fixed = None
    if rho_T is not None:
        fixed = checks.numbers("rho_T", rho_T, order, f"for AR={order}").tolist()
        if order == 1:
            checks.dependence("rho_T", fixed[0])
    prior = checks.variance_prior("prior_tau2", prior_tau2)
    problem = prepare(formula, common, W, time=time, temporal=True)
    return fit_autoregressive(problem, rho_S, Autoregression(order, fixed), prior)


def fit_autoregressive(
    problem: Problem, rho_S: float | None, in_time: Autoregression, prior_tau2: tuple[float, float]
) -> Fit:
    n_periods = problem.cells.n_periods
    if n_periods <= in_time.order:
        raise InputError(
            f"AR={in_time.order} needs at least {in_time.order + 1} periods, but data has "
            f"{n_periods}. Use {'S.CARleroux' if n_periods == 1 else 'AR=1'}."
        )
    plan = EffectPlan(problem, rho_S, layer=problem.cells.period)
    fixed_S, fixed_T = rho_S is not None, in_time.fixed is not None

    def assemble(chain: Assembly) -> None:
        field = add_leroux_field(chain, plan, prior_tau2, in_time)
        step = field.hyperparameters
        chain.field("phi", field.effect.values_array, plan.output_order, ("time", "area"))
        chain.parameter("tau2", field.effect.tau2_array, step=step)
        chain.parameter("rho.S", field.effect.rho_array, block="rho", step=step, fixed=fixed_S)
        chain.parameter(in_time.labels, field.temporal, block="rho", step=step, fixed=fixed_T)
        chain.accept |= {
            "phi": field.sweep,
            "rho.S": None if fixed_S else step,
            "rho.T": None if fixed_T else step,
        }

    structure = f"Autoregressive order {in_time.order} CAR model"
    return fit_model(
        "ST.CARar", structure, problem, assemble, ("phi", "rho", "tau2"), residual="phi"
    )
