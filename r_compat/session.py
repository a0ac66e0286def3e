"""The embedded R: starting it, saying what is missing, and calling fixed R functions on values."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from carpy.errors import warn

from .errors import RError, RUnavailable
from .serialise import dumps, loads
from .values import Value, listing

# Conditions come back as data, so that they do not depend on the version of rpy2.
_GUARD = """
function(f, bytes, reply) {
  warned <- character()
  note <- function(w) {
    warned <<- c(warned, conditionMessage(w))
    invokeRestart("muffleWarning")
  }
  outcome <- tryCatch(
    list(value = withCallingHandlers(do.call(f, unserialize(bytes), quote = TRUE), warning = note)),
    error = function(e) list(error = conditionMessage(e)),
    interrupt = function(e) list(interrupted = TRUE)
  )
  saveRDS(c(outcome, list(warnings = unique(warned))), reply, compress = FALSE)
}
"""
_LOAD = """
function(package) {
  if (!nzchar(system.file(package = package))) return(NULL)
  loadNamespace(package)
  as.character(utils::packageVersion(package))
}
"""


def _r_program() -> str | None:
    home = os.environ.get("R_HOME")
    return shutil.which("R", path=str(Path(home, "bin")) if home else None)


def _r_version() -> tuple[int, ...] | None:
    try:
        shown = subprocess.run(
            [_r_program() or "R", "--version"], capture_output=True, text=True, check=False
        )
    except OSError:
        return None
    found = re.search(r"version (\d+)\.(\d+)\.(\d+)", shown.stdout + shown.stderr)
    return tuple(map(int, found.groups())) if found else None


def _matching_rpy2(r_version: tuple[int, ...] | None) -> str:
    return "rpy2>=3.6" if r_version and r_version >= (4, 5) else "rpy2==3.5.17"


@contextmanager
def _keeping(variable: str) -> Iterator[None]:
    """rpy2 puts the system's libraries first for child processes. A Python worker could then load
    another Python's library, and fail to start. R's own children set their path for themselves."""
    before = os.environ.get(variable)
    try:
        yield
    finally:
        os.environ.pop(variable, None)
        if before is not None:
            os.environ[variable] = before


@cache
def interface() -> Any:
    """rpy2's low-level interface, with R started."""
    # On Windows rpy2 also finds R through the registry.
    if _r_program() is None and os.name != "nt":
        home = os.environ.get("R_HOME")
        where = f"R_HOME is {home!r}, which holds no R" if home else "R is not on the PATH"
        raise RUnavailable(
            f"{where}. Install R (Debian and Ubuntu: apt install r-base-dev; elsewhere from CRAN), "
            "or set R_HOME to the folder that `R RHOME` prints."
        )
    try:
        installed = metadata.version("rpy2")
    except metadata.PackageNotFoundError:
        wanted = _matching_rpy2(_r_version())
        raise RUnavailable(f"Running R needs rpy2: pip install '{wanted}'") from None
    try:
        from rpy2 import rinterface

        with _keeping("LD_LIBRARY_PATH"):
            rinterface.initr()
    except Exception as error:  # cffi, the dynamic loader and rpy2 each have their own
        version = _r_version()
        named = f"R {'.'.join(map(str, version))}" if version else "this R"
        raise RUnavailable(
            f"rpy2 {installed} does not load with {named} ({error}). Build one that matches: "
            "pip uninstall rpy2 rpy2-rinterface rpy2-robjects, then "
            f"pip install --no-cache-dir '{_matching_rpy2(version)}'"
        ) from error
    return rinterface


@cache
def r_function(source: str) -> Any:
    """`source` is always a constant of this package. The user's workspace cannot mask its names."""
    base = interface().baseenv
    return base["eval"](interface().parse(source), base)


def as_raw(value: Value) -> Any:
    return interface().ByteSexpVector(dumps(value))


@contextmanager
def _console(shown: bool) -> Iterator[None]:
    """R's output goes to standard error, like carpy's progress bar, or nowhere."""
    from rpy2.rinterface_lib import callbacks

    def write(output: str) -> None:
        if shown:
            print(output, end="", file=sys.stderr, flush=True)

    before = callbacks.consolewrite_print, callbacks.consolewrite_warnerror
    callbacks.consolewrite_print = callbacks.consolewrite_warnerror = write
    try:
        yield
    finally:
        callbacks.consolewrite_print, callbacks.consolewrite_warnerror = before


def evaluate(source: str, *arguments: Any, verbose: bool = False) -> Value:
    """Apply the R function `source`. Its errors, warnings and interrupts become Python's."""
    function, raw = r_function(source), as_raw(listing(arguments))
    with _console(verbose), tempfile.TemporaryDirectory() as folder:
        reply = Path(folder, "reply.rds")
        r_function(_GUARD)(function, raw, str(reply))
        outcome, _ = loads(reply.read_bytes())
    for message in outcome["warnings"].content:
        warn(f"R warned: {message}")
    if "interrupted" in outcome.names:
        raise KeyboardInterrupt
    if "error" in outcome.names:
        raise RError(outcome["error"].content[0].strip())
    return outcome["value"]


def package_version(package: str) -> str:
    """Load an R package."""
    remedy = f'In R, run install.packages("{package}").'
    try:
        version = evaluate(_LOAD, package)
    except RError as error:
        raise RUnavailable(f"The R package {package} does not load: {error}. {remedy}") from None
    if version.kind == "null":
        raise RUnavailable(f"The R package {package} is not installed. {remedy}")
    return str(version.content[0])


def r_version() -> str:
    return str(evaluate("function() as.character(getRversion())").content[0])


def why_unavailable(*packages: str) -> str | None:
    """What must be installed before R and these R packages can run; None if nothing."""
    try:
        r_version()
        for package in packages:
            package_version(package)
    except RUnavailable as error:
        return str(error)
    return None
