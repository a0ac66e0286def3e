"""MVS.CARleroux and MVST.CARar"""

from __future__ import annotations

from typing import Any, Unpack

from ..errors import InputError
from ..graph.graph import as_graph
from ..inputs import checks
from ..inputs.cells import match_rows
from ..inputs.observations import as_table
from ..results.multivariate import MultivariateFit, covariance_labels
from .arguments import Common, model_function
from .assembly import Assembly
from .covariance import CovariancePrior, OutcomeFieldPlan
from .effects import Autoregression
from .fitting import fit_model
from .outcomes import OutcomeProblem, prepare_outcomes

_FAMILIES = ("poisson", "binomial", "gaussian")


@model_function
def CARleroux(
    formula: str,
    *,
    W: Any,
    rho: float | None = None,
    prior_Sigma_df: float | None = None,
    prior_Sigma_scale: Any = None,
    **common: Unpack[Common],
) -> MultivariateFit:
    """Several outcomes on one map, with correlated Leroux fields.

    Write the responses as ``cbind(y1, y2) ~ offset(cbind(log(e1), log(e2))) + x``. Each has its
    own coefficients and its own field, which sums to zero. The fields share rho, and their
    covariance within an area is proportional to Sigma. Binomial `trials` may be a list of
    columns or a matrix. With family="multinomial" the responses are the counts of the categories,
    `trials` is their total, and each category but the first has a logit against the first.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    rho : float, optional
        Fixes the spatial dependence, in [0, 1]. By default it is estimated.
    prior_Sigma_df : float, default 2
    prior_Sigma_scale : float or sequence, default 100000
        Each field's standard deviation is half-t with these degrees of freedom and this scale.
        With 2 degrees of freedom, each correlation is uniform.
    """
    rho = checks.dependence("rho", rho)
    problem = prepare(formula, common, W, families=(*_FAMILIES, "multinomial"))
    if len(problem.parts) < 2:
        raise InputError(
            "The multinomial family needs at least 3 categories here. For two, use S.CARleroux "
            "with family='binomial'."
        )
    prior = CovariancePrior.checked(prior_Sigma_df, prior_Sigma_scale, len(problem.parts))
    return fit_multivariate(problem, rho, Autoregression(0, fixed=()), prior)


@model_function
def CARar(
    formula: str,
    *,
    W: Any,
    AR: int = 1,
    time: str | None = None,
    rho_S: float | None = None,
    rho_T: Any = None,
    prior_Sigma_df: float | None = None,
    prior_Sigma_scale: Any = None,
    **common: Unpack[Common],
) -> MultivariateFit:
    """Several outcomes over space and time, with correlated autoregressive fields.

    Write the responses as ``cbind(y1, y2) ~ offset(cbind(log(e1), log(e2))) + x``. Each has its
    own coefficients and a field as in ST.CARar. The fields share rho_S and rho_T, and their
    innovations' covariance within an area is proportional to Sigma. Binomial `trials` may be a
    list of columns or a matrix.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    AR : {1, 2}, default 1
    time : str, optional
        The column of periods, to go with `area`. Without them, rows run period by period.
    rho_S : float, optional
        Fixes the spatial dependence, in [0, 1]. By default it is estimated.
    rho_T : float or (float, float), optional
        Fixes the temporal dependence, at any value. By default it has a flat prior.
    prior_Sigma_df : float, default 2
    prior_Sigma_scale : float or sequence, default 100000
        Each field's standard deviation is half-t with these degrees of freedom and this scale.
        With 2 degrees of freedom, each correlation is uniform.
    """
    order = checks.whole_number("AR", AR, 1, 2)
    rho_S = checks.dependence("rho_S", rho_S)
    fixed = None
    if rho_T is not None:
        fixed = checks.numbers("rho_T", rho_T, order, f"for AR={order}").tolist()
    problem = prepare(formula, common, W, time=time, temporal=True)
    n_periods = problem.cells.n_periods
    if n_periods <= order:
        raise InputError(
            f"AR={order} needs at least {order + 1} periods, but data has {n_periods}. Use "
            f"{'MVS.CARleroux' if n_periods == 1 else 'AR=1'}."
        )
    prior = CovariancePrior.checked(prior_Sigma_df, prior_Sigma_scale, len(problem.parts))
    return fit_multivariate(problem, rho_S, Autoregression(order, fixed), prior)


def prepare(
    formula: str,
    common: Common,
    W: Any,
    *,
    time: str | None = None,
    temporal: bool = False,
    families: tuple[str, ...] = _FAMILIES,
) -> OutcomeProblem:
    data = as_table(common["data"])
    graph = as_graph(W, common.get("area"))
    cells = match_rows(data, graph.ids, common.get("area"), time, temporal=temporal)
    return prepare_outcomes(formula, common, data, cells, graph, families, time)


def fit_multivariate(
    problem: OutcomeProblem, rho: float | None, in_time: Autoregression, prior: CovariancePrior
) -> MultivariateFit:
    plan = OutcomeFieldPlan(problem, rho, in_time, prior)
    count, temporal = len(problem.parts), in_time.order > 0
    dependence = {"rho.S" if temporal else "rho": rho is not None}
    if temporal:
        dependence["rho.T"] = in_time.fixed is not None
    *place, outcome = problem.cells.dims
    if count < problem.cells.n_outcomes:
        outcome = "logit"

    def assemble(chain: Assembly) -> None:
        field = plan.add_to(chain)
        step = field.hyperparameters
        chain.field("phi", field.effect.values_array, plan.output_order, (*place, outcome))
        noise = {}
        if field.noise is not None:
            labels = [f"nu2{'' if temporal else '.'}{j + 1}" for j in range(count)]
            nu2 = chain.family.nu2_array
            chain.parameter(labels, nu2, block="nu2", step=field.noise, dim=outcome)
            noise = {"nu2": field.noise}
        chain.parameter(covariance_labels(count), field.sigma, block="Sigma", step=step)
        chain.outputs[-1].dims = (outcome, f"{outcome}2")
        spatial = next(iter(dependence))
        chain.parameter(
            spatial, field.effect.rho_array, block="rho", step=step, fixed=dependence[spatial]
        )
        if temporal:
            chain.parameter(
                in_time.labels, field.temporal, block="rho", step=step, fixed=dependence["rho.T"]
            )
        rates = {name: None if fixed else step for name, fixed in dependence.items()}
        chain.accept |= {"phi": field.sweep, **(rates | noise if temporal else noise | rates)}
        chain.accept["Sigma"] = step

    name, structure = "MVS.CARleroux", "Leroux MCAR"
    if temporal:
        name = "MVST.CARar"
        structure = f"Multivariate Autoregressive order {in_time.order} CAR model"
    blocks = ("phi", *problem.likelihood.blocks, "Sigma", "rho")
    return MultivariateFit.of(fit_model(name, structure, problem, assemble, blocks))
