"""The arguments that all models share, and the decorator that makes a model public."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, Required, TypedDict, TypeVar

from ..errors import InputError, suggestion

P = ParamSpec("P")
R = TypeVar("R")


class Common(TypedDict, total=False):
    family: Required[str]
    data: Required[Any]
    trials: Any
    area: str | None
    burnin: int | None
    n_sample: int | None
    thin: int | None
    n_chains: int | None
    n_cores: int | None
    max_sample: int | None
    seed: int | None
    prior_mean_beta: Any
    prior_var_beta: Any
    prior_nu2: Any
    prior_dispersion: Any
    MALA: bool
    verbose: bool


_DEFAULTS = {"MALA": True, "verbose": True}
_REQUIRED = ("family", "data")
_COMMON_DOC = """

Other Parameters
----------------
formula : str
    As in R, for example ``"observed ~ offset(log(expected)) + x"``.
family : str
    The likelihood, such as "poisson", "binomial", "negative_binomial" or "gaussian".
data : DataFrame or dict of columns
trials : str or array
    The number at risk, for the binomial family only.
area : str, optional
    The column of area IDs. Rows then match the map by ID, in any order, and an area with no row
    is a missing response. Without it rows match by position.
burnin, n_sample, thin : int, optional
    As in R; `n_sample` includes the burn-in. Without `n_sample`, the chains run until R-hat is
    at most 1.01 and the bulk and tail effective sample sizes reach 400.
max_sample : int, default 500,000
    The cap on each chain's iterations when `n_sample` is left out.
n_chains : int, optional
    4 when `n_sample` is left out, otherwise 1.
n_cores : int, optional
    By default, all that are available. It never changes the draws.
seed : int, optional
    Fixes every draw. One is chosen, and kept as `fit.seed`, if none is given.
prior_mean_beta, prior_var_beta : sequence, optional
    Independent normal priors on the standardised coefficients; by default N(0, 100000).
prior_nu2 : (shape, scale), default (1, 0.01)
    The inverse-gamma prior of the Gaussian family's variance.
prior_dispersion : (shape, scale), default (1, 0.01)
    The inverse-gamma prior of the negative binomial family's dispersion.
MALA : bool
    Accepted so that R's calls carry over; it has no effect.
verbose : bool, default True
    Show a progress bar on standard error.

Returns
-------
Fit
"""


def model_function(function: Callable[P, R]) -> Callable[P, R]:
    """Spell out any `**common` in the signature and docstring, and check the arguments' names."""
    own = inspect.signature(function)
    parameters = [p for p in own.parameters.values() if p.kind is not p.VAR_KEYWORD]
    takes_common = len(parameters) < len(own.parameters)
    for name in Common.__annotations__ if takes_common else ():
        default = inspect.Parameter.empty if name in _REQUIRED else _DEFAULTS.get(name)
        if name not in own.parameters:
            kind = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(name, kind, default=default))
    signature = own.replace(parameters=parameters)

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs:
            if name not in signature.parameters:
                raise InputError(
                    f"{function.__name__} has no argument {name!r}. "
                    f"{suggestion(name, signature.parameters)}"
                )
        try:
            signature.bind(*args, **kwargs)
        except TypeError as error:
            raise InputError(
                f"{function.__name__}: {error}. The formula comes first; name the other arguments."
            ) from None
        return function(*args, **kwargs)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    checked.__doc__ = inspect.cleandoc(function.__doc__ or "") + (
        _COMMON_DOC if takes_common else ""
    )
    return checked
