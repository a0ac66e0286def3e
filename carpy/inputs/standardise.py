"""The scale on which coefficient priors apply, and the rank of a design."""

from __future__ import annotations

import numpy as np

from ..errors import InputError, first_few

_TOLERANCE = 1e-9


def combination_giving(design: np.ndarray, target: np.ndarray) -> np.ndarray | None:
    """The c with design @ c = target, or None if there is none."""
    if design.shape[1] == 0:
        return None
    norms = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    combination = np.linalg.lstsq(design / norms, target, rcond=None)[0]
    combination[np.abs(combination) < 1e-12 * np.linalg.norm(target)] = 0.0
    combination /= norms
    exact = np.abs(design @ combination - target).max() <= _TOLERANCE * np.abs(target).max()
    return combination if exact else None


def standardising_transform(design: np.ndarray) -> np.ndarray:
    """T such that design @ T is standardised as in R, and so beta = T @ standardised beta.

    Columns with more than two distinct values get unit variance. They are centred only if the
    other columns can form an intercept; otherwise centring would change the model.
    """
    continuous = np.array([len(np.unique(column)) > 2 for column in design.T], dtype=bool)
    transform = np.eye(design.shape[1])
    if not continuous.any():
        return transform
    scales = design[:, continuous].std(axis=0, ddof=1)
    transform[continuous, continuous] = 1 / scales
    intercept = combination_giving(design[:, ~continuous], np.ones(len(design)))
    if intercept is not None:
        shifts = design[:, continuous].mean(axis=0) / scales
        transform[np.ix_(~continuous, continuous)] = -np.outer(intercept, shifts)
    return transform


def require_full_rank(design: np.ndarray, columns: list[str]) -> None:
    """`design` has the rows with an observed response."""
    if design.shape[1] > len(design):
        raise InputError(
            f"The design is rank-deficient: it has {design.shape[1]} columns but only "
            f"{len(design)} observed responses. Drop terms from the formula."
        )
    if design.shape[1] == 0:
        return
    norms = np.linalg.norm(design, axis=0)
    triangle = np.asarray(np.linalg.qr(design / np.where(norms > 0, norms, 1.0), mode="r"))
    redundant = np.flatnonzero(np.abs(np.diag(triangle)) < _TOLERANCE)
    if len(redundant):
        j = redundant[0]
        weights = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
        sources = [repr(columns[k]) for k in np.flatnonzero(np.abs(weights) > 1e-6)]
        cause = f"is a combination of {first_few(sources)}" if sources else "is zero"
        raise InputError(
            f"The design is rank-deficient: {columns[j]!r} {cause} in every row with an observed "
            "response. Drop it from the formula."
        )
