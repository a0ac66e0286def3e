"""A formula's design on the model's cells, and the prior of its coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError, first_few
from ..inputs import checks
from ..inputs.cells import Cells
from ..inputs.formula import INTERCEPT, Design

DEFAULT_COEFFICIENT_VARIANCE = 1e5
_LARGEST_COVARIATE = 1e100


def in_cell_order(design: Design, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the offset. What needs no data is known even for a cell with no row."""
    huge = (np.abs(design.matrix) > _LARGEST_COVARIATE).any(axis=1)
    if huge.any():
        raise InputError(f"A covariate exceeds 1e100 in {cells.name_rows(huge)}. Rescale it.")
    matrix = cells.from_rows(design.matrix)
    matrix[:, [name == INTERCEPT for name in design.columns]] = 1.0
    return matrix, cells.from_rows(design.offset) if design.offset.any() else np.zeros(len(cells))


def normal_prior(
    name: str, mean: Any, variance: Any, columns: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The means and precisions that prior_mean_<name> and prior_var_<name> ask for."""
    count, meaning = len(columns), f"one for each of {first_few(columns, 10)}"
    means, variances = np.zeros(count), np.full(count, DEFAULT_COEFFICIENT_VARIANCE)
    if mean is not None:
        means = checks.numbers(f"prior_mean_{name}", mean, count, meaning)
    if variance is not None:
        variances = checks.numbers(f"prior_var_{name}", variance, count, meaning)
    if (variances < 1e-100).any():
        raise InputError(f"prior_var_{name} must be positive; got {variances.tolist()}.")
    return means, 1 / variances
