"""S.CARlocalised"""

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
    prior_tau2: Any = None,
    prior_delta: float | None = None,
    prior_lambda: float | None = None,
    min_gap: float = 0.0,
    penalty: str = "shared",
    **common: Unpack[Common],
) -> ClassFit:
    """A smooth field on top of a few risk classes, which allow steps (Lee and Sarran 2015).

    The linear predictor is x'beta + offset + lambda[Z] + phi. Each area's class Z picks one of G
    ordered levels, which take the intercept's place, and phi is an intrinsic CAR field.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    G : int
        The largest number of classes, at least 2. An odd number, such as 3 or 5, is best.
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of tau2.
    prior_delta : float, default 10
        delta, which draws areas to the middle class, is uniform from 1 to this.
    prior_lambda : float, default 1000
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
    problem = prepare_classes(formula, common, W)
    limits = check_level_limits(prior_lambda, min_gap, 1000.0, G, problem)
    prior = ClassPrior(G, (G + 1) // 2, bounds, *limits, sided=sided)
    model = LocalisedModel(problem, prior, variance_prior)

    def assemble(chain: Assembly) -> None:
        field = model.assemble(chain)
        chain.parameter("tau2", field.effect.tau2_array, step=field.hyperparameters)
        chain.accept |= {"phi": field.sweep, "tau2": field.hyperparameters}

    blocks, rows = ("phi", "lambda", "Z", "tau2", "delta"), ("lambda", "tau2", "delta")
    structure = "Localised CAR model"
    return fit_classes("S.CARlocalised", structure, problem, prior, assemble, blocks, rows)
