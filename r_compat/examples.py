"""The data sets of CARBayesdata, from the user's own copy."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from carpy.errors import InputError, suggestion

from .errors import RUnavailable
from .files import read_r, to_python
from .session import evaluate, package_version

_NAMES = "function() utils::data(package = 'CARBayesdata')$results[, 'Item']"
_LOAD = """
function(name) {
  place <- new.env()
  utils::data(list = name, package = "CARBayesdata", envir = place)
  place[[name]]
}
"""


def carbayes_data(name: str, folder: str | os.PathLike[str] | None = None) -> Any:
    """A data set such as "pricedata", from a folder of the package's files or else from R."""
    if folder is not None:
        files = {path.stem: path for path in Path(folder).glob("*.[rR][dD][aA]*")}
        if not files:
            raise InputError(f"There are no .rda files in {os.fspath(folder)!r}.")
        if name not in files:
            raise InputError(f"That folder has no data set {name!r}. {suggestion(name, files)}")
        return read_r(files[name], name)
    try:
        package_version("CARBayesdata")
    except RUnavailable as error:
        raise RUnavailable(f"{error} Or give folder=, where its .rda files are.") from None
    names = evaluate(_NAMES).content
    if name not in names:
        raise InputError(f"CARBayesdata has no data set {name!r}. {suggestion(name, names)}")
    return to_python(evaluate(_LOAD, name), name)
