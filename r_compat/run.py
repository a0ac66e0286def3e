"""run_in_r"""

from __future__ import annotations

import math
import sys
from dataclasses import replace
from typing import Any

import pandas as pd

from carpy.errors import ConvergenceWarning, InputError, warn
from carpy.sampling.diagnostics import ESS_TARGET
from carpy.sampling.settings import RunSettings
from carpy.sampling.storage import require_memory

from .call import Call
from .exact import run_exact
from .fit import RFit, as_fit
from .invoke import call_r, versions
from .result import read_result
from .values import Value, as_value

FIRST_RUN = 12_000
DEFAULT_MAX_SAMPLE = 300_000
AUTOMATIC_DRAWS = 2_000
_LARGEST_SEED = 2**31 - 1
_COPIES_OF_THE_DRAWS = 12  # three fields, in R, in transit and in Python


def run_in_r(function: Any, formula: str | None = None, **arguments: Any) -> Any:
    """Run the real R function, with the arguments that carpy's takes.

    Parameters
    ----------
    function : str
        R's name for it, such as "ST.CARar". carpy's function of that name will also do.
    formula, data, W, area, time, ...
        As for carpy's function. Rows match by ID, and an absent row is a missing response.
    burnin, n_sample, thin, n_chains : int, optional
        Without `n_sample`, one chain is run again at greater lengths until it meets carpy's
        convergence targets, or reaches `max_sample` (default 300,000).
    seed : int, optional
        Given to R's `set.seed`, so the draws are those of the same call in R. For that reason
        chains run one after another, whatever `n_cores` is.

    Returns
    -------
    RFit
        A `carpy.Fit`. S.RAB gives a `RidgeResult`, and W.estimate a `carpy.Graph`.

    Raises
    ------
    RError
        With R's message.
    RUnavailable
        If something has to be installed first.
    """
    call = Call.of(function, formula, arguments)
    if not call.function.is_sampled:
        return run_exact(call)[0]
    result = run(call)
    if not result.converged:
        advice = "Raise n_sample." if "n_sample" in call.arguments else "Raise max_sample."
        warn(f"In R: {result.convergence_statement} {advice}", ConvergenceWarning)
    return result


def run(call: Call) -> RFit:
    call.require_r_arguments()
    settings = _settings(call)
    found = versions(call.function)
    arguments = call.r_arguments()
    if settings.n_sample is not None:
        return _sample(call, arguments, settings, found)
    length = min(FIRST_RUN, settings.max_sample)
    while True:
        fit = _sample(call, arguments, _of_length(call, settings, length), found)
        if fit.converged or length == settings.max_sample:
            return fit
        # R cannot continue a chain, so aim well beyond the target.
        lowest = fit.diagnostics[["n.effective", "n.effective.tail"]].min(axis=None)
        growth = min(max(2 * ESS_TARGET / lowest, 2), 25) if lowest > 0 else 25
        length = min(FIRST_RUN * math.ceil(length * growth / FIRST_RUN), settings.max_sample)
        if settings.verbose:
            print(f"R has not converged; running it for {length:,} iterations.", file=sys.stderr)


def _settings(call: Call) -> RunSettings:
    defaults = {"n_chains": 1}
    if "n_sample" not in call.arguments:
        defaults["max_sample"] = DEFAULT_MAX_SAMPLE
    settings = RunSettings.from_arguments(defaults | call.arguments)
    name = call.function.name
    if settings.n_chains > 1 and "n_chains" not in call.function.arguments:
        raise InputError(f"R's {name} runs one chain only. Leave n_chains out.")
    if settings.seed > _LARGEST_SEED:
        settings = replace(settings, seed=settings.seed % _LARGEST_SEED)
    return settings


def _of_length(call: Call, settings: RunSettings, length: int) -> RunSettings:
    """A sixth is burn-in, and the rest is thinned to about AUTOMATIC_DRAWS."""
    burnin = settings.burnin if "burnin" in call.arguments else length // 6
    length = min(max(length, burnin + FIRST_RUN // 2), settings.max_sample)
    thin = max((length - burnin) // AUTOMATIC_DRAWS, 1)
    thin = settings.thin if "thin" in call.arguments else thin
    return replace(settings, burnin=burnin, n_sample=length, thin=thin)


def _sample(
    call: Call, arguments: dict[str, Value], settings: RunSettings, found: dict[str, str]
) -> RFit:
    assert settings.n_sample is not None
    burnin, n_sample, thin = settings.burnin, settings.n_sample, settings.thin
    if call.function.name == "ST.CARadaptive":
        # It keeps multiples of thin counted from 0, and fails at the end if the count is off.
        extra = -burnin % thin
        burnin, n_sample = burnin + extra, n_sample + extra
    lengths = {"burnin": burnin, "n.sample": n_sample, "thin": thin}
    if "n_chains" in call.function.arguments:
        lengths["n.chains"] = settings.n_chains
    n_draws = settings.n_chains * ((n_sample - burnin) // thin)
    require_memory(
        8.0 * _COPIES_OF_THE_DRAWS * n_draws * len(call.layout) * call.n_predictors,
        f"Keeping {n_draws:,} of R's draws",
        "Raise thin.",
    )
    numbers = {name: as_value(number) for name, number in lengths.items()}
    value, seconds = call_r(call, arguments | numbers, settings.seed)
    result = read_result(value)
    result.mcmc_info = pd.Series(lengths | dict(result.mcmc_info))
    programs = " and ".join(f"{name} {version}" for name, version in found.items())
    return as_fit(
        result,
        call,
        seed=settings.seed,
        notes=[f"Fitted by {programs}."],
        versions=found,
        cpu_seconds=seconds,
    )
