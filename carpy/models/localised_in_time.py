"""ST.CARlocalised"""

from __future__ import annotations

from typing import Any, Unpack

from ..inputs import checks
from ..results.classes import ClassFit
from .arguments import Common, model_function
from .assembly import Assembly
from .class_modes import LocalisedModel
from .classes import (
    ClassPrior,
    check_class_count,
    check_level_limits,
    check_penalty_bounds,
    check_sided,
    fit_classes,
    prepare_classes,
)


@model_function
def CARlocalised(
    formula: str,
    *,
    W: Any,
    G: int,
    time: str | None = None,
    prior_tau2: Any = None,
    prior_delta: float | None = None,
    prior_lambda: float | None = None,
    min_gap: float = 0.0,
    penalty: str = "shared",
    **common: Unpack[Common],
) -> ClassFit:
    """An autoregressive field on top of risk classes that areas move between (Lee and Lawson 2016).

    The linear predictor is x'beta + offset + lambda[Z] + phi. The G ordered levels are constant in
    time and take the intercept's place. Each area's classes Z are a Markov chain, and phi is the
    field of `ST.CARar` with rho_S = 1.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    G : int
        The largest number of classes, at least 2. An odd number, such as 3 or 5, is best.
    time : str, optional
        The column of periods, to go with `area`. Without them, rows run period by period.
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of tau2.
    prior_delta : float, default 10
        delta, which draws an area to the middle class and to its previous one, is uniform from 1
        to this.
    prior_lambda : float, default 100
        How far a level may lie from the middle class's. The larger it is, the more evidence a
        class needs to open. For the Gaussian family the default is in SDs of the response.
    min_gap : float, default 0
        The least step between successive levels, on the scale of the linear predictor. At 0, as
        published, two classes can share one level; 0.25 keeps risks at least 28% apart.
    penalty : {"shared", "sided"}, default "shared"
        "sided" gives the classes below and above the middle a delta each, so that high-risk
        clusters are not made to pay for low-risk ones that do not exist. It finds clusters better.
    """
    G = check_class_count(G)
    sided = check_sided(penalty, G)
    bounds = check_penalty_bounds(prior_delta, 1.0)
    variance_prior = checks.variance_prior("prior_tau2", prior_tau2)
    problem = prepare_classes(formula, common, W, time=time, temporal=True)
    limits = check_level_limits(prior_lambda, min_gap, 100.0, G, problem)
    prior = ClassPrior(G, (G + 1) // 2, bounds, *limits, sided=sided)
    model = LocalisedModel(problem, prior, variance_prior)

    def assemble(chain: Assembly) -> None:
        field = model.assemble(chain)
        chain.parameter("tau2", field.effect.tau2_array, step=field.hyperparameters)
        chain.parameter("rho.T", field.temporal, step=field.hyperparameters)
        chain.accept |= {"phi": field.sweep, "rho.T": field.hyperparameters}

    blocks = ("lambda", "Z", "delta", "phi", "tau2", "rho.T")
    rows = ("lambda", "delta", "tau2", "rho.T")
    structure = "Localised autoregressive order 1 CAR model"
    return fit_classes("ST.CARlocalised", structure, problem, prior, assemble, blocks, rows)
