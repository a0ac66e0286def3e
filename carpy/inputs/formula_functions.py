"""The functions that a formula may call, with the meanings that R gives them."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd


def factor(x: Any, levels: Any = None, labels: Any = None) -> pd.Categorical:
    """Levels that occur, sorted as R sorts them in an English locale; the first is the baseline."""
    values = pd.Series(x)
    if levels is None and isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.remove_unused_categories().cat.categories
    elif levels is None:
        levels = sorted(values.dropna().unique(), key=_collation_key)
    codes = pd.Index(levels).get_indexer(pd.Index(values.astype(object)))
    return pd.Categorical.from_codes(codes, levels if labels is None else labels)


def _collation_key(value: Any) -> tuple[Any, ...]:
    return (1, value.casefold(), value.swapcase()) if isinstance(value, str) else (0, value)


def relevel(x: Any, ref: Any) -> pd.Categorical:
    values = factor(x)
    levels = list(values.categories)
    first = [level for level in levels if level == ref or str(level) == ref]
    if not first:
        raise ValueError(f"{ref!r} is not one of the levels {levels}")
    return values.reorder_categories(first + [level for level in levels if level != first[0]])


def scale(x: Any, center: Any = True, scale: Any = True) -> np.ndarray:
    values = np.asarray(x, dtype=float)
    values = values - (np.nanmean(values) if center is True else float(center))
    if scale is True:
        return values / np.sqrt(np.nansum(values**2) / (np.isfinite(values).sum() - 1))
    return values if scale is False else values / scale


def log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def poly(x: Any, degree: int = 1, raw: bool = False) -> np.ndarray:
    """Orthonormal polynomials with positive leading coefficients, or plain powers."""
    values = np.asarray(x, dtype=float)
    if not 1 <= degree < len(np.unique(values)):
        raise ValueError("the degree must be at least 1, and below the number of distinct values")
    if raw:
        return np.vander(values, int(degree) + 1, increasing=True)[:, 1:]
    q, r = np.linalg.qr(np.vander(scale(values), int(degree) + 1, increasing=True))
    return (q * np.sign(np.diag(r)))[:, 1:]


def _spline(values: np.ndarray, n_inner: int, knots: Any, boundary: Any, degree: int) -> Any:
    """Every B-spline on the knots, which default to equally spaced quantiles."""
    from scipy.interpolate import BSpline

    low, high = (values.min(), values.max()) if boundary is None else sorted(boundary)
    if knots is None:
        inside = values[(values >= low) & (values <= high)]
        knots = np.quantile(inside, np.linspace(0, 1, max(int(n_inner), 0) + 2)[1:-1])
    all_knots = np.sort(np.r_[[low] * (degree + 1), knots, [high] * (degree + 1)])
    return BSpline(all_knots, np.eye(len(all_knots) - degree - 1), degree)


def bs(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> np.ndarray:
    values = np.asarray(x, dtype=float)
    n_inner = 0 if df is None else df - degree - intercept
    basis = _spline(values, n_inner, knots, Boundary_knots, int(degree))(values)
    return basis if intercept else basis[:, 1:]


def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> np.ndarray:
    """Cubic splines with no curvature at the boundary knots, and straight beyond them."""
    values = np.asarray(x, dtype=float)
    spline = _spline(values, 0 if df is None else df - 1 - intercept, knots, Boundary_knots, 3)
    ends = spline.t[[0, -1]]
    inside = np.clip(values, *ends)
    basis = spline(inside) + (values - inside)[:, None] * spline(inside, nu=1)
    kept = slice(0 if intercept else 1, None)
    rotation, _ = np.linalg.qr(spline(ends, nu=2)[:, kept].T, mode="complete")
    return basis[:, kept] @ rotation[:, 2:]


def cbind(*columns: Any, **named: Any) -> np.ndarray:
    return np.column_stack(np.broadcast_arrays(*columns, *named.values())).astype(float)


def _as_numeric(x: Any) -> np.ndarray:
    values = pd.Series(x)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return np.where(values.isna(), np.nan, values.cat.codes + 1)
    return pd.to_numeric(values).to_numpy(dtype=float)


def _identity(x: Any) -> Any:
    return x


FUNCTIONS: dict[str, Any] = {
    "I": _identity,
    "offset": _identity,
    "c": lambda *values: list(values),
    "factor": factor,
    "as_factor": factor,
    "as_numeric": _as_numeric,
    "relevel": relevel,
    "scale": scale,
    "poly": poly,
    "bs": bs,
    "ns": ns,
    "cbind": cbind,
    "log": log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "floor": np.floor,
    "ceiling": np.ceil,
    "round": lambda x, digits=0: np.round(x, digits),
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "ifelse": np.where,
    "mean": np.mean,
    "median": np.median,
    "sum": lambda *values: np.sum(np.hstack(values)),
    "min": lambda *values: np.min(np.hstack(values)),
    "max": lambda *values: np.max(np.hstack(values)),
    "sd": lambda x: np.std(x, ddof=1),
    "qlogis": lambda p: np.log(p / (1 - p)),
    "pi": np.pi,
    "np": np,
}
