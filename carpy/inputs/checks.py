"""Checks of single arguments. Each returns the value in the form that the rest expects."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion

DEFAULT_VARIANCE_PRIOR = (1.0, 0.01)


def whole_number(name: str, value: Any, minimum: int, maximum: int = 2**62) -> int:
    """Accepts 2e4, as R users write it."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not minimum <= value <= maximum or value != int(value):
        limits = f"at least {minimum}" if maximum >= 2**62 else f"from {minimum} to {maximum}"
        raise InputError(f"{name} must be a whole number, {limits}; got {value!r}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r} here. {suggestion(value, choices)}")
    return value


def numbers(name: str, value: Any, length: int, meaning: str) -> np.ndarray:
    """`length` finite numbers; `meaning` tells the user what they stand for."""
    try:
        array = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        array = np.array([np.nan])
    if isinstance(value, str) or array.shape != (length,) or not np.isfinite(array).all():
        count = "one finite number" if length == 1 else f"{length} finite numbers"
        raise InputError(f"{name} must be {count} ({meaning}); got {value!r}.")
    return array


def dependence(name: str, value: Any) -> float | None:
    """A rho: None to estimate it, or a number in [0, 1] to fix it."""
    if value is None:
        return None
    rho = float(numbers(name, value, 1, "or None to estimate it")[0])
    if not 0 <= rho <= 1:
        raise InputError(f"{name} must lie in [0, 1], or be None to estimate it; got {value!r}.")
    return rho


def variance_prior(name: str, value: Any) -> tuple[float, float]:
    if value is None:
        return DEFAULT_VARIANCE_PRIOR
    shape, scale = numbers(name, value, 2, "the shape and scale of an inverse gamma")
    if shape <= 0 or scale <= 0:
        raise InputError(f"{name} needs a positive shape and scale; got {value!r}.")
    return float(shape), float(scale)


def column(name: str, label: Any, data: pd.DataFrame) -> pd.Series:
    """The column of `data` that the argument `name` refers to."""
    if not isinstance(label, str | int):
        raise InputError(f"{name} must be the name of a column, not a {type(label).__name__}.")
    if label not in data.columns:
        raise InputError(
            f"{name} refers to {label!r}, which is not a column. {suggestion(label, data.columns)}"
        )
    if isinstance(data[label], pd.DataFrame):
        raise InputError(f"More than one column is called {label!r}. Rename all but one.")
    return data[label]


def per_row(name: str, value: Any, data: pd.DataFrame) -> np.ndarray:
    """One number for each row of `data`, given as a column's name or as the values."""
    if isinstance(value, str):
        value = column(name, value, data)
    elif isinstance(value, pd.Series) and not value.index.equals(data.index):
        raise InputError(
            f"{name} is a Series whose index differs from that of data, so its order is in "
            "doubt. Give a column's name, or a plain array in the order of the rows."
        )
    try:
        if isinstance(value, pd.Series):
            value = value.to_numpy(dtype=float, na_value=np.nan)
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}.") from None
    if array.shape != (len(data),):
        raise InputError(
            f"{name} needs one value for each of the {len(data)} rows of data, but has shape "
            f"{array.shape}. Give a column's name, or an array of that length."
        )
    return array
