"""Calling one function of CARBayes or CARBayesST, and leaving R's workspace as it was."""

from __future__ import annotations

from typing import Any

from carpy.errors import first_few

from .call import Call
from .catalogue import RFunction
from .design import FORMULA_SCOPE
from .errors import RError
from .session import evaluate, package_version, r_version
from .values import Value, text

# ST.CARclustrends looks on the search path for two packages and for N, the number of periods.
_RUN = f"""
function(package, name, arguments, seed, needs, N) {{
  for (key in grep("^formula", names(arguments))) environment(arguments[[key]]) <- {FORMULA_SCOPE}
  if (length(needs)) {{
    before <- search()
    on.exit(for (added in setdiff(search(), before)) detach(added, character.only = TRUE))
    for (p in needs) library(p, character.only = TRUE, warn.conflicts = FALSE)
    attach(list(N = N), name = "r_compat", warn.conflicts = FALSE)
  }}
  stream <- globalenv()$.Random.seed
  on.exit(
    if (is.null(stream)) rm(".Random.seed", envir = globalenv())
    else assign(".Random.seed", stream, globalenv()),
    add = TRUE)
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  f <- getExportedValue(package, name)
  time <- system.time(result <- do.call(f, arguments))
  if (name == "S.RAB") result$model <- NULL
  list(result = result, seconds = time[["user.self"]] + time[["sys.self"]])
}}
"""


def versions(function: RFunction) -> dict[str, str]:
    """Raises RUnavailable unless the function can be run."""
    found = {"R": r_version(), function.package: package_version(function.package)}
    for package in function.needs:
        package_version(package)
    return found


def call_r(call: Call, arguments: dict[str, Any], seed: int = 0) -> tuple[Value, float]:
    """The R function's result, and its CPU seconds."""
    function = call.function
    versions(function)
    n_periods = call.template.observations.cells.n_periods if function.needs else None
    request = (function.package, function.name, arguments, seed, text(function.needs), n_periods)
    try:
        reply = evaluate(_RUN, *request, verbose=call.arguments.get("verbose", True))
    except RError as error:
        graph = call.template.graph if function.is_sampled else None
        hint = ""
        if graph is not None and len(graph.isolates):
            hint = (
                f" (R refuses areas with no neighbours: {first_few(graph.isolates)}. "
                "Graph.connect_islands() joins each to its nearest.)"
            )
        raise RError(f"{function.name}: {error}{hint}") from None
    return reply["result"], reply["seconds"].floats().item()
