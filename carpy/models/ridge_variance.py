"""The uncertainty of a ridge fit, at its chosen penalty and at unit dispersion.

The penalty is the prior gamma ~ N(0, I / penalty), and alpha has a flat one. The variance of the
linear predictor is then diag X (X'WX + penalty D)^-1 X' (Wahba 1983). Unlike the sandwich
variance it allows for the bias of smoothing, on average over the map.

It is computed by universal kriging. With S = sqrt(W) and G = BB' / penalty, the weighted working
response has mean S Z alpha and covariance C = S G S + I. Given only some linear summaries of it,
a variance is larger than the exact one, never smaller. The local method uses that: each block of
areas is given the data in and around it, and a few hundred summaries of the rest of the map.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..graph.basis import Basis

BLOCK, WINDOW = 256, 512  # areas in a block; and with their surroundings
_PROBE_ROUNDS = 3
_MOST_ROUNDS = 60
_FEW_VECTORS = 3  # up to here, one pass for each beats building rows for a matrix product
_COVARIATE_TOLERANCE = 1e-3
_SINGLE_PRECISION_CONDITION = 1e6
_SMALLEST_LEVERAGE = 1e-6


@dataclass(frozen=True)
class Variances:
    predictor: np.ndarray
    coefficients: np.ndarray  # the covariance of the covariates' coefficients


def working_bytes(size: int, method: str, n_threads: int) -> float:
    if method == "exact":
        return 24.0 * size**2
    return (
        0.0
        if method == "none"
        else 8.0 * size * (n_threads * WINDOW + 6 * _n_probes(size) * _PROBE_ROUNDS)
    )


def _n_probes(size: int) -> int:
    """A window is a smaller part of a larger map, which leaves more to the summaries."""
    return round(0.75 * size**0.5)


class Kriging:
    def __init__(
        self, basis: Basis, design: np.ndarray, weight: np.ndarray, penalty: float, condition: float
    ) -> None:
        self.basis, self.design, self.penalty = basis, design, penalty
        self.root = np.sqrt(weight)
        self.weighted_design = design * self.root[:, None]
        self._thread = threading.local()
        # Products of the basis take half the time in single precision; all else is in double.
        self._dtype = np.float32 if condition < _SINGLE_PRECISION_CONDITION else np.float64

    def exact(self) -> Variances:
        everything = np.arange(self.basis.size)
        prior = self._prior(everything)
        no_summaries = np.zeros((0, len(everything))), np.zeros((0, 0)), self.design[:0]
        return self._krige(everything, len(everything), prior, *no_summaries)

    def local(self) -> Variances:
        size = self.basis.size
        summaries, images = self._summaries()
        among = summaries.T @ (images * self.root[:, None])
        of_design = summaries.T @ self.weighted_design

        def block_variances(first: int) -> np.ndarray:
            count = min(BLOCK, size - first)
            window = self._window(first, count)
            prior = self._prior(window)
            # Take the window's own data out of the summaries, and make them orthonormal again.
            inside = summaries[window]
            remaining, axes = np.linalg.eigh(np.eye(len(among)) - inside.T @ inside)
            axes = axes[:, remaining > 0.01] / np.sqrt(remaining[remaining > 0.01])
            weighted = inside * self.root[window, None]
            cross = images[window] - prior @ weighted
            far = axes.T @ (among - weighted.T @ cross - images[window].T @ weighted) @ axes
            far_design = axes.T @ (of_design - inside.T @ self.weighted_design[window])
            result = self._krige(window, count, prior, (cross @ axes).T, far, far_design)
            return result.predictor

        variances = list(self.basis.mapper(block_variances, range(0, size, BLOCK)))
        covariance = among + np.eye(len(among))
        information = of_design.T @ np.linalg.solve(covariance, of_design)
        return Variances(np.concatenate(variances), np.linalg.inv(information))

    def _window(self, first: int, count: int) -> np.ndarray:
        """A block, followed by the nearest other areas that have a response."""
        distance = self.basis.hops.counts[first : first + count].min(axis=0).astype(float)
        distance[self.root == 0] = np.inf
        distance[first : first + count] = -1
        return np.argsort(distance, kind="stable")[: min(WINDOW, np.sum(distance < np.inf))]

    def _rows(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | slice]:
        """B[rows] less negligible columns, valid until this thread calls again; and those kept."""
        if len(getattr(self._thread, "room", ())) < len(rows):
            self._thread.room = np.empty((len(rows), self.basis.size), np.float32)
        values = self.basis.rows(rows, self._thread.room)
        near = self.basis.columns_in_reach(rows)
        if near is None:
            return values.astype(self._dtype, copy=False), slice(None)
        return values.take(near, axis=1).astype(self._dtype, copy=False), near

    def _prior(self, areas: np.ndarray) -> np.ndarray:
        """G[areas, areas]"""
        rows = self._rows(areas)[0]
        return np.divide(rows @ rows.T, self.penalty, dtype=float)

    def _times_prior(self, vectors: np.ndarray) -> np.ndarray:
        """G S vectors"""
        size = self.basis.size
        if vectors.shape[1] <= _FEW_VECTORS and self._dtype is np.float32:
            images = [self.basis.round_trip(x * self.root, np.zeros(size))[1] for x in vectors.T]
            return np.transpose(images) / self.penalty
        blocks = np.split(np.arange(size), np.arange(BLOCK, size, BLOCK))
        weighted = (vectors * self.root[:, None]).astype(self._dtype)
        halfway = np.zeros_like(weighted)

        def outward(block: np.ndarray) -> tuple[np.ndarray, np.ndarray | slice]:
            rows, columns = self._rows(block)
            return rows.T @ weighted[block], columns

        def homeward(block: np.ndarray) -> np.ndarray:
            rows, columns = self._rows(block)
            return rows @ halfway[columns]

        for part, columns in self.basis.mapper(outward, blocks):
            halfway[columns] += part
        return np.vstack(list(self.basis.mapper(homeward, blocks)), dtype=float) / self.penalty

    def _summaries(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal U, and G S U, by block Lanczos on C.

        Fixed random probes find the patterns that span the whole map. The covariates' vectors go
        on until U holds C^-1 S Z, which makes their variances exact.
        """
        size = self.basis.size
        target = np.linalg.qr(self.weighted_design)[0]
        probes = np.random.default_rng(0).standard_normal((size, _n_probes(size)))
        probes *= self.root[:, None]
        summaries, images, residual = np.zeros((size, 0)), np.zeros((size, 0)), target
        for completed in range(_MOST_ROUNDS):
            new = _orthonormal_to(summaries, np.hstack([residual, probes]))
            if new.shape[1] == 0:
                break
            image = self._times_prior(new)
            summaries, images = np.hstack([summaries, new]), np.hstack([images, image])
            probes = image * self.root[:, None] if completed + 1 < _PROBE_ROUNDS else image[:, :0]
            # Since C >= I, |residual|^2 bounds the information that U still misses.
            spread = summaries + images * self.root[:, None]
            projected = summaries.T @ target
            solution = np.linalg.solve(summaries.T @ spread, projected)
            information = projected.T @ solution
            residual = target - spread @ solution
            missed, axes = linalg.eigh(residual.T @ residual, (information + information.T) / 2)
            residual = residual @ axes[:, missed > _COVARIATE_TOLERANCE]
        return summaries, images

    def _krige(
        self,
        window: np.ndarray,
        count: int,
        prior: np.ndarray,
        cross: np.ndarray,
        far: np.ndarray,
        far_design: np.ndarray,
    ) -> Variances:
        """For the window's first `count` areas. `prior` is G there, and is overwritten.

        `far` is the prior covariance of the summaries' means, `cross` is that with the window's
        linear predictors, and `far_design` holds their covariates.
        """
        root, design = self.root[window], self.design[window]
        own_prior = prior.diagonal()[:count].copy()
        # Where the weight is too small to divide by, a variance takes the long formula.
        weight = root[:count] ** 2
        faint = np.flatnonzero(weight * np.minimum(own_prior, 1.0) < _SMALLEST_LEVERAGE)
        links = np.vstack([prior[:, faint] * root[:, None], cross[:, faint]])

        prior *= root
        prior *= root[:, None]
        covariance = (
            np.block([[prior, (cross * root).T], [cross * root, far]]) if len(far) else prior
        )
        covariance.flat[:: len(covariance) + 1] += 1
        factor = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        whiten = linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        white_design = whiten @ np.vstack([self.weighted_design[window], far_design])
        axes, triangle = np.linalg.qr(white_design)
        unmix = np.linalg.inv(triangle)

        # The leverage, weight * variance, is 1 less the diagonal of C^-1 with Z projected out.
        own = whiten[:, :count]
        leverage = 1 - np.einsum("ij,ij->j", own, own) + np.square(axes.T @ own).sum(axis=0)
        variance = np.divide(leverage, weight, out=np.zeros(count), where=weight > 0)
        links = whiten @ links
        unexplained = design[faint] @ unmix - links.T @ axes
        variance[faint] = own_prior[faint] - np.square(links).sum(axis=0)
        variance[faint] += np.square(unexplained).sum(axis=1)
        return Variances(np.maximum(variance, 0.0), unmix @ unmix.T)


def _orthonormal_to(existing: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """An orthonormal basis for what `vectors` add to the span of `existing`."""
    vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=0), np.finfo(float).tiny)
    for smallest in (1e-12, 0.25):  # twice, because the first pass magnifies rounding errors
        vectors = vectors - existing @ (existing.T @ vectors)
        squares, axes = np.linalg.eigh(vectors.T @ vectors)
        vectors = vectors @ (axes[:, squares > smallest] / np.sqrt(squares[squares > smallest]))
    return vectors
