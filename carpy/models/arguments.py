"""The arguments that all models share, and the decorator that makes a model public."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, Required, TypedDict, TypeVar

from ..errors import InputError, suggestion
from ..results.fit import Fit
from ..sampling.checkpoints import Checkpoints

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
    executor: Any
    max_sample: int | None
    seed: int | None
    checkpoint: Any
    checkpoint_every: float | None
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
executor : dask.distributed.Client or concurrent.futures.Executor, optional
    Runs the chains on its workers, in place of this machine's cores, with the same draws.
seed : int, optional
    Fixes every draw. One is chosen, and kept as `fit.seed`, if none is given.
checkpoint : path, optional
    A folder in which the run is kept as it goes. After a crash or a kill, the same call takes it
    up from there, and gives the draws of an unbroken run.
checkpoint_every : float, default 60
    The seconds between checkpoints.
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
            given = signature.bind(*args, **kwargs).arguments
        except TypeError as error:
            raise InputError(
                f"{function.__name__}: {error}. The formula comes first; name the other arguments."
            ) from None
        if given.get("checkpoint") is not None and not isinstance(given["checkpoint"], Checkpoints):
            checkpoints = Checkpoints.open(function.__name__, given)
            kwargs.update(checkpoint=checkpoints, seed=checkpoints.seed)
        elif given.get("checkpoint") is None and given.get("checkpoint_every") is not None:
            raise InputError("checkpoint_every needs checkpoint=, the folder to write to.")
        result = function(*args, **kwargs)
        if isinstance(result, Fit):
            result.data_columns = _column_names(given)
        return result

    checked.__signature__ = signature  # type: ignore[attr-defined]
    checked.__doc__ = inspect.cleandoc(function.__doc__ or "") + (
        _COMMON_DOC if takes_common else ""
    )
    return checked


def _column_names(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of `area`, `time` and `trials` that name columns, for predict() to read new rows."""
    names = {}
    for key in ("area", "time", "trials"):
        value: Any = arguments.get(key)
        listed = isinstance(value, list | tuple) and all(isinstance(item, str) for item in value)
        if listed or isinstance(value, str | int):
            names[key] = list(value) if listed else value
    return names
