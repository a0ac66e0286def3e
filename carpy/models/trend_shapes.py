"""The trends that ST.CARclustrends offers: their bases, signs and priors."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, first_few
from ..inputs import checks
from .regression import normal_prior

TRENDS = ("Constant", "LD", "LI", "CP", "CT", "MD", "MI")


@dataclass(frozen=True)
class TrendShapes:
    """Trend c is the sum of gamma[j] * basis[j] over j in starts[c]:starts[c + 1]."""

    names: list[str]
    labels: list[str]  # of the coefficients
    basis: np.ndarray
    starts: np.ndarray
    signs: np.ndarray
    prior_mean: np.ndarray
    prior_precision: np.ndarray
    concentration: np.ndarray  # of the shares' Dirichlet prior

    def rows(self, trend: int) -> slice:
        return slice(self.starts[trend], self.starts[trend + 1])


def checked_names(trends: Any) -> list[str]:
    """In the standard order, whatever order was given."""
    if isinstance(trends, str) or not isinstance(trends, Iterable):
        raise InputError(f"trends must be a list such as ['Constant', 'LD', 'LI']; got {trends!r}.")
    chosen = {checks.choice("trends", name, TRENDS) for name in trends}
    if "Constant" not in chosen or len(chosen) < 2:
        raise InputError("trends needs 'Constant' and at least one other, such as 'LD' or 'LI'.")
    for linear, monotone in (("LD", "MD"), ("LI", "MI")):
        if {linear, monotone} <= chosen:
            raise InputError(
                f"trends cannot hold both {linear!r} and {monotone!r}, because the second includes "
                "the first. Keep one."
            )
    return [name for name in TRENDS if name in chosen]


def trend_shapes(
    names: list[str],
    periods: pd.Index,
    changepoint: Any,
    knots: Any,
    prior_mean: Any,
    prior_variance: Any,
    prior_lambda: Any,
) -> TrendShapes:
    n_periods = len(periods)
    t = np.arange(1.0, n_periods + 1)
    bases, signs, labels = [], [], []
    for name in names[1:]:
        sign = 1.0 if name in ("LI", "CP", "MI") else -1.0
        if name in ("LD", "LI"):
            basis, own = [t], [sign]
        elif name in ("CP", "CT"):
            basis, own = [t, np.maximum(t - _changepoint(changepoint, periods), 0)], [sign, -sign]
        else:
            if knots is None:
                raise InputError("The trends 'MD' and 'MI' need knots=, the number of knots.")
            count = checks.whole_number("knots", knots, 1, n_periods)
            places = np.round(np.linspace(1, n_periods, count + 2)[1:-1], 1)
            basis = [
                t / n_periods,
                *((np.maximum(t - k, 0) / (n_periods - k)) ** 3 for k in places),
            ]
            own = [sign] * len(basis)
        bases.append(basis)
        signs += own
        labels += [f"gamma.{name}{f'.{j + 1}' if len(own) > 1 else ''}" for j in range(len(own))]

    mean, precision = normal_prior("gamma", prior_mean, prior_variance, labels)
    wrong = [label for label, m, sign in zip(labels, mean, signs, strict=True) if m * sign < 0]
    if wrong:
        raise InputError(
            f"prior_mean_gamma has the wrong sign for {first_few(wrong)}. A decreasing part needs "
            "a mean of at most 0, and an increasing part at least 0."
        )
    concentration = np.ones(len(names))
    if prior_lambda is not None:
        meaning = f"one for each of {first_few(names, len(names))}"
        concentration = checks.numbers("prior_lambda", prior_lambda, len(names), meaning)
    if (concentration <= 0).any():
        raise InputError(f"prior_lambda must be positive; got {concentration.tolist()}.")
    starts = np.cumsum([0, 0, *map(len, bases)]).astype(np.intc)
    return TrendShapes(
        names, labels, np.vstack(bases), starts, np.array(signs), mean, precision, concentration
    )


def _changepoint(value: Any, periods: pd.Index) -> float:
    """A position from 1 to N, as in R; failing that, one of the periods themselves."""
    if value is None:
        raise InputError("The trends 'CP' and 'CT' need changepoint=, the period where they turn.")
    is_period = pd.api.types.is_scalar(value) and value in list(periods)
    position = list(periods).index(value) + 1.0 if is_period else None
    if isinstance(value, int | float | np.integer | np.floating) and 1 <= value <= len(periods):
        if position is not None and position != value:
            raise InputError(
                f"changepoint={value!r} could mean the period of that name, or the period at that "
                f"position, which is {periods[int(value) - 1]}. Number the periods from 1."
            )
        return float(value)
    if position is not None:
        return position
    raise InputError(
        f"changepoint must be a number from 1 to {len(periods)}, or one of the periods "
        f"({first_few(periods)}); got {value!r}."
    )
