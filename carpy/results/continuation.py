"""How each model's random effects go on after the last period."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..graph.graph import Graph

if TYPE_CHECKING:
    from .fit import Fit

# For each period to come: (draws, the cells of one period), all of eta but x'beta and the offset.
Effects = Iterator[np.ndarray]

_TOLERANCE = 1e-6
_BATCH_VALUES = 1 << 17


def continuation(fit: Fit, draws: np.ndarray, rng: np.random.Generator) -> Effects:
    if fit.observations.cells.periods is None:
        raise InputError(f"{fit.name} has no periods, so it cannot forecast. Use ST.CARar.")
    if fit.name not in _CONTINUATIONS:
        raise InputError(
            f"{fit.name} does not say how its effects go on after the last period. These models "
            f"do: {', '.join(_CONTINUATIONS)}. Or add the new periods to the data with blank "
            "responses, fit again, and call predict()."
        )
    return _CONTINUATIONS[fit.name](fit, draws, rng)


def _scalar(fit: Fit, label: str, draws: np.ndarray) -> np.ndarray:
    fixed = next(row.fixed for row in fit.rows if row.label == label)
    return (
        fit.parameter_draws(label).ravel()[draws] if fixed is None else np.full(len(draws), fixed)
    )


def _autoregressive(fit: Fit, draws: np.ndarray, rng: np.random.Generator) -> Effects:
    """phi_t = sum of rho_lag phi_(t - lag), plus N(0, Q(rho.S)^-1 kron Sigma)."""
    assert fit.graph is not None
    cells, rho = fit.observations.cells, _scalar(fit, "rho.S", draws)
    if (rho == 1).any():
        raise InputError(
            "With rho_S fixed at 1, the level of a new period has a flat prior, so it cannot be "
            "forecast. Estimate rho_S, or fix it below 1."
        )
    labels = [row.label for row in fit.rows if row.label in ("rho.T", "rho1.T", "rho2.T")]
    lags = [_scalar(fit, label, draws)[:, None] for label in labels]
    width, n_outcomes = len(cells) // cells.n_periods, cells.n_outcomes
    phi = fit.blocks["phi"]
    ends = len(cells) - width * np.arange(len(lags))
    recent = [phi.take(draws, slice(end - width, end)) for end in ends]
    variance = fit.blocks["tau2" if cells.outcomes is None else "Sigma"].take(draws)
    root = np.linalg.cholesky(variance.reshape(len(draws), n_outcomes, n_outcomes))
    while True:
        noise = leroux_noise(fit.graph, np.repeat(rho, n_outcomes), rng)
        noise = root @ noise.reshape(len(draws), n_outcomes, -1)
        following = noise.swapaxes(1, 2).reshape(len(draws), width)
        following = following + sum(lag * past for lag, past in zip(lags, recent, strict=True))
        recent = [following, *recent[:-1]]
        yield following


def _linear(fit: Fit, draws: np.ndarray, rng: np.random.Generator) -> Effects:
    """phi + (alpha + delta) (t - (N + 1) / 2) / N"""
    n = fit.observations.cells.n_periods
    level = fit.blocks["phi"].take(draws)
    slope = fit.blocks["delta"].take(draws) + _scalar(fit, "alpha", draws)[:, None]
    return (level + slope * (t - (n + 1) / 2) / n for t in itertools.count(n + 1))


_CONTINUATIONS: dict[str, Callable[[Fit, np.ndarray, np.random.Generator], Effects]] = {
    "ST.CARar": _autoregressive,
    "MVST.CARar": _autoregressive,
    "ST.CARlinear": _linear,
}


def leroux_noise(graph: Graph, rho: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One row from N(0, Q(rho)^-1) for each rho below 1, with no dense matrix.

    With B the weighted incidence matrix, Q = rho B'B + (1 - rho) I. So b = sqrt(rho) B'z +
    sqrt(1 - rho) z' has covariance Q, and the solution of Q x = b has covariance Q^-1.
    """
    i, j, weights = graph.edge_positions
    edges, roots = np.arange(len(i)), np.sqrt(weights)
    entries = (np.r_[roots, -roots], (np.r_[i, j], np.r_[edges, edges]))
    incidence = sparse.csr_array(entries, shape=(len(graph), len(i)))
    laplacian = sparse.csr_array(incidence @ incidence.T)
    size = max(_BATCH_VALUES // len(graph), 1)
    parts = []
    for start in range(0, len(rho), size):
        r = rho[start : start + size]
        b = np.sqrt(r) * (incidence @ rng.standard_normal((len(i), len(r))))
        b += np.sqrt(1 - r) * rng.standard_normal(b.shape)
        parts.append(_solve(laplacian, r, b).T)
    return np.concatenate(parts)


def _solve(laplacian: sparse.csr_array, rho: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Preconditioned conjugate gradients, for all the columns and their rhos at once."""
    inverse_diagonal = 1 / (rho * laplacian.diagonal()[:, None] + 1 - rho)
    x, residual = np.zeros_like(b), b.copy()
    direction = inverse_diagonal * residual
    norm = np.einsum("ij,ij->j", residual, direction)
    # The error in the level is the residual's over 1 - rho, and its size is one over the root.
    goal = _TOLERANCE**2 * (1 - rho) * norm
    for _ in range(100 + 10 * len(b)):
        active = norm > goal
        if not active.any():
            return x
        image = rho * (laplacian @ direction) + (1 - rho) * direction
        curvature = np.einsum("ij,ij->j", direction, image)
        step = np.divide(norm, curvature, out=np.zeros_like(norm), where=active)
        x += step * direction
        residual -= step * image
        scaled = inverse_diagonal * residual
        previous, norm = norm, np.einsum("ij,ij->j", residual, scaled)
        direction = (
            scaled + np.divide(norm, previous, np.zeros_like(norm), where=active) * direction
        )
    raise InputError("rho.S is too close to 1 to forecast. Fix rho_S at a value such as 0.99.")
