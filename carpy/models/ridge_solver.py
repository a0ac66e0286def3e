"""Ridge regression on a basis that can only be multiplied, for many penalties at once.

The objective is -loglik(offset + Z alpha + B gamma) + penalty |gamma|^2 / 2, with RSS / 2 in
place of -loglik for the Gaussian family. gamma is kept in a subspace, where Newton's method is
cheap, and the subspace grows by the part of the gradient that lies outside it. For the Gaussian
family that is one Krylov space, the same for every penalty; for the others it also follows the
changing weights.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..errors import InputError
from ..families import Likelihood
from ..graph.basis import Basis

MOST_DIRECTIONS = 1000
_FIRST_CAPACITY = 128
_NEWTON_STEPS = 200
_NEWTON_TOLERANCE = 1e-7  # of the residuals' size
_ACCEPTABLE_ERROR = 1e-2  # likewise, where a closer solution is out of reach
_STALE_WEIGHTS = 0.2  # the change in a linear predictor after which the Hessian is rebuilt
_NO_INFORMATION = 1e-8


class Regression:
    """The data in a basis's order, with orthonormal covariates. A missing response weighs 0."""

    def __init__(self, likelihood: Likelihood, order: np.ndarray) -> None:
        observations = likelihood.observations
        self.likelihood, self.order = likelihood, order
        self.is_linear = likelihood.name == "gaussian"
        self.observed = observations.observed[order]
        self.offset = observations.offset[order]
        self.trials = observations.trials[order]
        self.response = np.nan_to_num(observations.response[order])
        design = observations.design[order]
        # alpha = transform @ the coefficients of self.design
        self.transform = np.linalg.inv(np.linalg.qr(design[self.observed], mode="r"))
        self.design = design @ self.transform

    def score_and_weight(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first derivative of each log likelihood, and minus its second."""
        eta = np.where(self.observed, eta, 0.0)
        known = {"trials": self.trials, "nu2": np.ones(1)}
        mean = self.likelihood.mean(eta, known)
        weight = self.likelihood.pearson_variance(mean, eta, known)
        return (self.response - mean) * self.observed, weight * self.observed

    def rough_coefficients(self) -> np.ndarray:
        target = self.likelihood.empirical_predictor()[self.order] - self.offset
        return self.design[self.observed].T @ target[self.observed]


class RidgeSolver:
    """It starts at the fit without a basis, and always holds the latest solution."""

    def __init__(self, regression: Regression, basis: Basis) -> None:
        self.regression, self.basis = regression, basis
        self.n_fixed = self.n_terms = regression.design.shape[1]
        # Row j of `_images` is a covariate, or else B times row j of `_directions`.
        self._directions, self._images = np.zeros((2, self.n_fixed + _FIRST_CAPACITY, basis.size))
        self._images[: self.n_fixed] = regression.design.T
        self.coefficients = regression.rough_coefficients()
        self._move_to(regression.offset + regression.design @ self.coefficients)
        self._rebuild_hessian()
        settled = self.settle(1.0)
        self._rebuild_hessian()
        if not settled or (np.linalg.eigvalsh(self._hessian) < _NO_INFORMATION).any():
            raise InputError(
                "The covariates' effects have no finite estimate: the response is 0 (or equals "
                "trials) in every area, or in all those of one category. Merge or drop that "
                "category, or use S.CARleroux, whose priors keep the effects finite."
            )

    @property
    def alpha(self) -> np.ndarray:
        return self.regression.transform @ self.coefficients[: self.n_fixed]

    @property
    def gamma(self) -> np.ndarray:
        return self.coefficients @ self._directions[: self.n_terms]

    def condition_number(self, penalty: float) -> float:
        """Roughly, that of B'WB + penalty I."""
        block = self._hessian[self.n_fixed :, self.n_fixed :]
        return 1 + float(np.linalg.eigvalsh(block).max(initial=0.0)) / penalty

    def solve(self, penalty: float, tolerance: float) -> bool:
        """Grow the subspace until the fit is within `tolerance` of the residuals' size.

        Sizes are norms weighted by the information. In that norm a gradient g leaves an error of
        at most |g| / (2 sqrt(penalty)) in the linear predictor.
        """
        while True:
            settled = self.settle(penalty)
            directions = self._directions[: self.n_terms]
            outside, image = self.basis.round_trip(self.score, self._scores @ directions)
            bound = np.linalg.norm(outside) / (2 * np.sqrt(penalty))
            n_directions = self.n_terms - self.n_fixed
            if bound <= tolerance * self._residual_size() or n_directions == self.basis.size:
                return settled
            if n_directions == MOST_DIRECTIONS or not self._add_direction(outside, image):
                return settled and bool(bound <= _ACCEPTABLE_ERROR * self._residual_size())

    def settle(self, penalty: float) -> bool:
        """Minimise within the subspace, by Newton's method with a Hessian that may be stale."""
        if self.n_terms == 0:
            self._scores = np.zeros(0)
            return True
        regression, images = self.regression, self._images[: self.n_terms]
        ridge = np.where(np.arange(self.n_terms) < self.n_fixed, 0.0, penalty)
        factor = None
        for _ in range(_NEWTON_STEPS):
            if self._link_distance(self.eta - self._hessian_eta) > _STALE_WEIGHTS:
                self._rebuild_hessian()
                factor = None
            try:
                factor = factor or cho_factor(self._hessian + np.diag(ridge), check_finite=False)
            except np.linalg.LinAlgError:
                break
            self._scores = images @ self.score
            gradient = self._scores - ridge * self.coefficients
            step = cho_solve(factor, gradient, check_finite=False)
            if step @ gradient <= (_NEWTON_TOLERANCE * self._residual_size()) ** 2:
                return True
            change = step @ images
            # Weights change by at most exp(|change|), so this much of the step always descends.
            distance = self._link_distance(change)
            length = np.log1p(distance) / distance if distance > _STALE_WEIGHTS else 1.0
            self.coefficients = self.coefficients + length * step
            self._move_to(self.eta + length * change)
            if regression.is_linear:
                self._scores = self._scores - self._hessian @ step
                return True
        self._scores = images @ self.score
        return False

    def _link_distance(self, change: np.ndarray) -> float:
        """A bound on the change in any log weight."""
        if self.regression.is_linear:
            return 0.0
        return float(np.abs(change * self.regression.observed).max())

    def _residual_size(self) -> float:
        """For counts, the Pearson residuals of a fitting model have unit size."""
        if self.regression.is_linear:
            return float(np.linalg.norm(self.score))
        return float(np.sqrt(self.regression.observed.sum()))

    def _move_to(self, eta: np.ndarray) -> None:
        self.eta = eta
        self.score, self.weight = self.regression.score_and_weight(eta)

    def _rebuild_hessian(self) -> None:
        weighted = self._images[: self.n_terms] * np.sqrt(self.weight)
        self._hessian = weighted @ weighted.T
        self._hessian_eta, self._hessian_weight = self.eta, self.weight

    def _add_direction(self, direction: np.ndarray, image: np.ndarray) -> bool:
        """False once rounding error, which shows as overlap with the subspace, rivals the rest.

        Beyond that point each new image would magnify the errors of those before it.
        """
        n = self.n_terms
        overlap = self._directions[:n] @ direction
        direction = direction - overlap @ self._directions[:n]
        length = np.linalg.norm(direction)
        if np.linalg.norm(overlap) >= 0.5 * length:
            return False
        if n == len(self._images):
            room = ((0, _FIRST_CAPACITY), (0, 0))
            self._directions, self._images = (
                np.pad(self._directions, room),
                np.pad(self._images, room),
            )
        self._directions[n] = direction / length
        self._images[n] = (image - overlap @ self._images[:n]) / length
        self._hessian = np.pad(self._hessian, (0, 1))
        products = self._images[: n + 1] @ (self._hessian_weight * self._images[n])
        self._hessian[n] = self._hessian[:, n] = products
        self.coefficients = np.append(self.coefficients, 0.0)
        self.n_terms += 1
        return True
