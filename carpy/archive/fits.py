"""Saving and loading a fit."""

from __future__ import annotations

import os

from ..errors import InputError
from ..results.fit import Fit


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, with this or any earlier version of carpy.

    The file holds data only. Loading runs no pickle and no formula.
    """
    from .container import read

    fit = read(path, "fit")
    if not isinstance(fit, Fit):
        raise InputError(f"Cannot read {os.fspath(path)!r}. It does not hold a fit.")
    return fit
