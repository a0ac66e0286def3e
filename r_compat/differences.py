"""Where R is known to sample or report something else. docs/differences.md explains each."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from carpy.graph.graph import as_graph
from carpy.inputs.formula import INTERCEPT
from carpy.results.draws import PREDICTOR
from carpy.results.fit import Fit

from .call import Call
from .catalogue import FUNCTIONS

FITTED = "fitted values"
CRITERIA = ("DIC", "p.d", "WAIC")
EVERYTHING = ("*",)


@dataclass(frozen=True)
class KnownDifference:
    """`affects` names blocks of `samples`, summary rows, criteria or the fitted values.

    It explains a gap of at most `fitted_limit` posterior SDs in the root mean square of the fitted
    values, and of `limit` in the mean of a parameter other than the intercept.
    """

    name: str
    functions: tuple[str, ...]
    affects: tuple[str, ...]
    reason: str
    applies: Callable[[Call, Any], Any] = lambda call, fit: True
    limit: float = math.inf
    fitted_limit: float = 1.0

    def explains(self, label: str, block: str | None, gap: float) -> bool:
        limit = self.fitted_limit if label == FITTED else self.limit
        too_large = abs(gap) > limit and not label.endswith(INTERCEPT)
        return bool({"*", label, block} & set(self.affects)) and not too_large


def _is_zip(call: Call, fit: Fit) -> bool:
    return bool(call.arguments["family"] == "zip")


def _fixed_at(call: Call, value: Any, *names: str) -> bool:
    return any(np.array_equal(np.ravel(call.arguments.get(name, [])), value) for name in names)


def _intrinsic_on_components(call: Call, fit: Fit) -> bool:
    is_intrinsic = _fixed_at(call, [1], "rho", "rho_S", "rho_int", "rho_slo")
    in_pieces = fit.graph is not None and fit.graph.n_components > 1
    return in_pieces and (is_intrinsic or call.function.name == "S.CARbym")


def _lacks_intercept(call: Call, fit: Fit) -> bool:
    labels = fit.blocks["beta"].labels or []
    return not any(label.endswith(INTERCEPT) for label in labels)


def _informative_prior_in_blocks(call: Call, fit: Fit) -> bool:
    family = call.arguments["family"]
    uses_blocks = family == "multinomial" or (
        family != "gaussian" and call.arguments.get("MALA", True)
    )
    priors = [call.arguments.get(f"prior_var_{name}", []) for name in ("beta", "delta")]
    return uses_blocks and any(np.size(prior) > 5 and np.min(prior) < 1e3 for prior in priors)


def unevenness(fit: Fit) -> float:
    """The cells' mean posterior variance times their mean posterior precision; 1 if all are equal.

    R subtracts the field's mean after each sweep, with no accept step. Poorly determined cells set
    the size of that shift and well determined cells suffer from it, so its harm grows with this
    product.
    """
    variances = fit.blocks[PREDICTOR].stacked(np.flatnonzero(fit.observations.observed)).var(axis=0)
    return float(variances.mean() * (1 / variances).mean())


_SAMPLED = tuple(name for name, function in FUNCTIONS.items() if function.is_sampled)
_LOCALISED = ("S.CARlocalised", "ST.CARlocalised")
_ZIP = ("S.glm", "S.CARleroux", "S.CARbym")

KNOWN_DIFFERENCES = (
    KnownDifference(
        "no intercept",
        tuple(name for name in _SAMPLED if name not in _LOCALISED),
        EVERYTHING,
        "R centres the covariates even when no intercept can make up for it",
        _lacks_intercept,
        fitted_limit=math.inf,
    ),
    KnownDifference(
        "coefficient blocks",
        _SAMPLED,
        EVERYTHING,
        "with over five coefficients, R carries one block's prior ratio into the next; try "
        "MALA=False",
        _informative_prior_in_blocks,
    ),
    KnownDifference(
        "intrinsic level",
        ("S.CARleroux", "S.CARbym", "S.CARmultilevel", "ST.CARlinear", "ST.CARanova"),
        (INTERCEPT, "alpha"),
        "R's intercept is the level of the first area's component, and carpy's of the whole map",
        _intrinsic_on_components,
    ),
    KnownDifference(
        "shifted component",
        ("ST.CARsepspatial",),
        EVERYTHING,
        "R subtracts the whole map's mean from the first component alone",
        _intrinsic_on_components,
    ),
    KnownDifference(
        "zip criteria",
        _ZIP,
        CRITERIA,
        "R scores each zero given its latent class, and carpy under the mixture",
        _is_zip,
    ),
    KnownDifference(
        "zip imputation",
        _ZIP,
        ("delta", FITTED),
        "R seldom lets a missing response be a structural zero",
        lambda call, fit: _is_zip(call, fit) and not fit.observations.observed.all(),
    ),
    KnownDifference(
        "doubled prior shape",
        ("ST.CARar",),
        ("tau2",),
        "R counts the shape of tau2's prior twice when rho.S is 1",
        lambda call, fit: _fixed_at(call, [1], "rho_S"),
    ),
    KnownDifference(
        "random-walk variance",
        ("ST.CARar", "MVST.CARar"),
        EVERYTHING,
        "R leaves the first periods out of the variance's degrees of freedom, which inflates it",
        lambda call, fit: _fixed_at(call, [1], "rho_T") or _fixed_at(call, [2, -1], "rho_T"),
    ),
    KnownDifference(
        "weighted neighbours",
        ("MVST.CARar",),
        EVERYTHING,
        "R takes each neighbour's weight as 1 in some of its updates",
        lambda call, fit: (fit.graph.edges["weight"] != 1).any(),
    ),
    KnownDifference(
        "centring within classes",
        _LOCALISED,
        EVERYTHING,
        "R centres phi within each class, which the stated model does not",
    ),
    KnownDifference(
        "adaptive weights",
        ("ST.CARadaptive",),
        EVERYTHING,
        "R's update of the weights lacks a Hastings term, which inflates tau2.w",
    ),
    KnownDifference(
        "coupled chains",
        ("ST.CARclustrends",),
        EVERYTHING,
        "R swaps its heated chains with the wrong probability, and refills empty trends too easily",
    ),
    KnownDifference(
        "period centring",
        ("ST.CARsepspatial",),
        (INTERCEPT,),
        "R's recentring of each period's field adds noise to the intercept",
        limit=0.5,
    ),
    KnownDifference(
        "covariance dimension",
        ("MVS.CARleroux", "MVST.CARar"),
        ("Sigma", "rho", "nu2", *CRITERIA),
        "R's update of Sigma counts one more dimension than the centred field has",
        limit=0.5,
    ),
    KnownDifference(
        "uneven information",
        tuple(name for name in _SAMPLED if name != "S.glm"),
        EVERYTHING,
        "R's recentring of the random effects adds noise to the best determined areas",
        lambda call, fit: unevenness(fit) > 2.5,
        limit=0.5,
        fitted_limit=0.25,
    ),
    KnownDifference(
        "penalty grid",
        ("S.RAB",),
        ("decay", "log(lambda.hat)"),
        "R's grid of penalties stops before the residuals' Moran's I reaches zero",
        lambda call, fit: len(fit.coef()) > 1 or not fit.observations.observed.all(),
    ),
    KnownDifference(
        "isolated areas",
        ("W.estimate",),
        ("edges",),
        "R's search does nothing when an area has no neighbours",
        lambda call, fit: len(as_graph(call.arguments["W"]).isolates),
    ),
)


def known_differences(call: Call, fit: Any) -> list[KnownDifference]:
    """Those that R's call is open to. `fit` is carpy's result."""
    name = call.function.name
    return [
        item for item in KNOWN_DIFFERENCES if name in item.functions and item.applies(call, fit)
    ]
