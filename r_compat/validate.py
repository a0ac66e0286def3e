"""cross_validate"""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from carpy.errors import ConvergenceWarning, InputError

from .call import RUN_LENGTH, Call
from .differences import known_differences
from .digest import Digest
from .exact import compare_exact, run_exact
from .fit import RFit
from .report import Report
from .result import RResult
from .run import run


def cross_validate(
    function: Any,
    formula: str | None = None,
    *,
    r_arguments: Mapping[str, Any] | None = None,
    carpy_arguments: Mapping[str, Any] | None = None,
    r_fit: RResult | RFit | None = None,
    **arguments: Any,
) -> Report:
    """Fit a model with carpy and with R, and say whether the results agree.

    Parameters
    ----------
    function : str
        R's name for the model, such as "ST.CARar".
    formula, data, W, area, time, ...
        As for `run_in_r`. `burnin`, `n_sample`, `thin`, `n_chains` and `max_sample` set the length
        of R's run; carpy runs until it converges.
    r_arguments, carpy_arguments : dict, optional
        Arguments for one program alone, which override the others.
    r_fit : RResult or RFit, optional
        An earlier result of R's, from `read_r` or `run_in_r`. R is then not needed.

    Returns
    -------
    Report
        Print it, or see its `verdict`, `parameters`, `fitted`, `overall`, `speed` and `plot()`.
    """
    call = Call.of(function, formula, arguments)
    for_r = call.changed(r_arguments)
    for_carpy = call.without(*RUN_LENGTH).changed(carpy_arguments)
    if not isinstance(r_fit, RResult | RFit | None):
        raise InputError(
            f"r_fit must be a fit from read_r or run_in_r, not a {type(r_fit).__name__}."
        )
    if not call.function.is_sampled:
        if r_fit is not None:
            raise InputError(f"r_fit is for fits with draws. Leave it out for {function}.")
        result, numbers = run_exact(for_r)
        return replace(compare_exact(for_carpy, numbers), r_fit=result)
    _require_same_rows(for_carpy, for_r)
    notes = []
    if r_fit is None:
        r_fit = run(for_r)
        if not for_r.design.evaluated_by_r:
            notes.append("R was given the design that carpy computed from the formula.")
    elif isinstance(r_fit, RResult):
        if r_fit.name != call.function.name:
            raise InputError(f"r_fit was made by {r_fit.name}, not by {call.function.name}.")
        r_fit = r_fit.to_fit(**for_r.arguments)
    else:
        _require_same_rows(for_carpy, r_fit)
    report = compare_with(for_carpy, Digest.of(r_fit), for_r)
    report.r_fit, report.notes = r_fit, notes
    return report


def _require_same_rows(ours: Call, theirs: Call | RFit) -> None:
    other = theirs.template if isinstance(theirs, Call) else theirs
    tables = [fit.observations.cells.table() for fit in (ours.template, other)]
    if not tables[0].equals(tables[1]):
        raise InputError("The two fits must cover the same areas and periods, in the same order.")


def compare_with(call: Call, theirs: Digest, r_call: Call | None = None) -> Report:
    """Fit `call` with carpy, and compare it with a digest of R's fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the report says so
        start = time.process_time()
        fit = call.in_carpy()
        _ = fit.summary_results, fit.modelfit  # R's time includes these
        seconds = time.process_time() - start
    if fit.interrupted:
        raise KeyboardInterrupt
    differences = known_differences(r_call or call, fit)
    report = Report.of(
        call.function.name, Digest.of(fit, seconds, theirs.samples), theirs, differences
    )
    report.carpy_fit = fit
    report.fitted = fit.observations.cells.table().join(report.fitted)
    return report
