"""Overdispersed counts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import gammaln

from .._ext.counts import DispersionStep
from .._ext.counts import NegativeBinomial as Compiled
from .base import Parameters
from .standard import Poisson

if TYPE_CHECKING:
    from ..models.assembly import Assembly

_STARTING_DISPERSIONS = (1e-3, 10.0)


class NegativeBinomial(Poisson):
    """A Poisson whose mean is multiplied by a gamma variable with variance `dispersion`."""

    name = "negative_binomial"
    description = "Negative binomial (log link function)"
    blocks = ("dispersion",)

    def compile(self, chain: Assembly, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> Any:
        problem, seen = chain.problem, size > 0
        # Start from the spread that the Poisson leaves unexplained, shared with any effects.
        spread = problem.start.variance / 2
        if spread == 0:
            misfit = np.log(y[seen] + 0.5) - np.logaddexp(eta[seen], np.log(0.5))
            spread = float(np.mean(misfit**2))
        start = chain.disperse(np.clip(spread, *_STARTING_DISPERSIONS))
        family = Compiled(chain.state, y, size, eta, start)
        step = DispersionStep(chain.state, family, y[seen], problem.prior_dispersion)
        chain.steps.append(step)
        chain.parameter("dispersion", family.dispersion_array, step=step)
        return family

    def working_response(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = np.maximum(np.exp(eta), 1e-10)
        return eta + (self.observations.response - mean) / mean, mean

    def pearson_variance(
        self, fitted: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        return fitted * (1 + parameters["dispersion"] * fitted)

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        size = 1 / parameters["dispersion"]
        logit = eta - np.log(size)
        constant = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
        return y * logit - (y + size) * np.logaddexp(0, logit) + constant

    def simulate(
        self, eta: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        dispersion = np.broadcast_to(parameters["dispersion"], eta.shape)
        with np.errstate(divide="ignore"):
            multiplier = np.log(rng.gamma(1 / dispersion, dispersion))
        return super().simulate(eta + multiplier, parameters, rng)
