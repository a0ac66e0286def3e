"""carpy's exception and warning classes, and the wording that their messages share."""

from __future__ import annotations

import difflib
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parent)
_THREAD = threading.local()


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class CarpyWarning(UserWarning):
    """The base of all carpy's warnings."""


class ConvergenceWarning(CarpyWarning):
    """The chains stopped before R-hat and the effective sample sizes met their targets."""


class IslandWarning(CarpyWarning):
    """Some areas have no neighbours, so they borrow no strength from nearby."""


def warn(message: str, category: type[Warning] = CarpyWarning) -> None:
    """Warn, pointing at the first caller outside carpy."""
    if getattr(_THREAD, "held", None) is not None:
        _THREAD.held.append((message, category))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Collect this thread's carpy warnings. `warnings.catch_warnings` is not safe on threads."""
    outer, _THREAD.held = getattr(_THREAD, "held", None), []
    try:
        yield _THREAD.held
    finally:
        _THREAD.held = outer


def first_few(items: Iterable[object], limit: int = 5) -> str:
    """'a, b, c, d, e and 7 more'"""
    names = list(items)
    shown = ", ".join(str(name) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"


def suggestion(name: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice, or failing that lists them."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    close = difflib.get_close_matches(str(name).casefold(), names, n=1)
    if close:
        return f"Did you mean {names[close[0]]!r}?"
    return f"Choose from: {first_few(names.values(), 20)}."
