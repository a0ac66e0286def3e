"""The Poisson, binomial and Gaussian families."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, gammaln

from .._ext import families as compiled
from .base import Likelihood, Parameters

if TYPE_CHECKING:
    from ..models.assembly import Assembly

_LARGEST_COUNT = 1e12  # beyond it, rounding would show in differences of log likelihoods
_LARGEST_RESPONSE = 1e100  # its square must not overflow


class CountLikelihood(Likelihood):
    def check(self) -> None:
        y = self.observations.response
        self.refuse(
            y < 0,
            "The response is a negative count in",
            "Correct it, or leave it blank if it stands for a missing value.",
        )
        self.refuse(
            self.observations.observed & (y != np.round(y)),
            "The response is a fractional count in",
            f"The {self.name} family needs whole counts, not rates; for a continuous response "
            "use family='gaussian'.",
        )
        self.refuse(y > _LARGEST_COUNT, "The count exceeds 1e12 in", "Check its units.")


class Poisson(CountLikelihood):
    name = "poisson"
    description = "Poisson (log link function)"
    risk_name = "Relative risk"
    neutral_risk = 1.0

    def check(self) -> None:
        super().check()
        self.refuse(
            np.abs(self.observations.offset) > 100,
            "The offset is too large to be a logarithm in",
            "Write offset(log(expected)), not offset(expected).",
        )

    def compile(self, chain: Assembly, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> Any:
        return compiled.Poisson(chain.state, y, size, eta)

    def empirical_predictor(self) -> np.ndarray:
        return np.log(self.observations.response + 0.5)

    def bounds_predictor(self) -> tuple[np.ndarray, np.ndarray]:
        return self.observations.response > 0, self.observations.observed

    def mean(self, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return np.exp(eta)

    def pearson_variance(
        self, fitted: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        return fitted

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return y * eta - np.exp(eta) - gammaln(y + 1)

    def simulate(
        self, eta: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        # NumPy refuses means above 1e18, where the noise is below rounding anyway.
        mean = np.exp(eta)
        return np.where(mean < 1e18, rng.poisson(np.minimum(mean, 1e18)), mean)

    def risk(self, eta: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return np.exp(eta - offset)


class Binomial(CountLikelihood):
    name = "binomial"
    description = "Binomial (logit link function)"
    risk_name = "Probability"
    needs_trials = True

    def check(self) -> None:
        super().check()
        trials = self.observations.trials
        self.refuse(
            self.observations.cells.has_row
            & ~((trials >= 1) & (trials <= _LARGEST_COUNT) & (trials == np.round(trials))),
            "trials is not a positive whole number in",
            "Correct it, or drop those rows and match the rest with area=.",
        )
        self.refuse(
            self.observations.response > trials,
            "The response is greater than trials in",
            "trials is the number at risk, cases included: check that the columns are right.",
        )

    def compile(self, chain: Assembly, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> Any:
        return compiled.Binomial(chain.state, y, size, eta)

    def empirical_predictor(self) -> np.ndarray:
        y = self.observations.response
        return np.log((y + 0.5) / (self.observations.trials - y + 0.5))

    def bounds_predictor(self) -> tuple[np.ndarray, np.ndarray]:
        y = self.observations.response
        return y > 0, y < self.observations.trials

    def mean(self, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return parameters["trials"] * expit(eta)

    def pearson_variance(
        self, fitted: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        return fitted * expit(-eta)

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        n = parameters["trials"]
        softplus = np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta)))
        return y * eta - n * softplus + (gammaln(n + 1) - gammaln(y + 1) - gammaln(n - y + 1))

    def simulate(
        self, eta: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        return rng.binomial(parameters["trials"].astype(np.int64), expit(eta)).astype(float)

    def risk(self, eta: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return expit(eta)


class Gaussian(Likelihood):
    name = "gaussian"
    description = "Gaussian (identity link function)"
    risk_name = "Mean"
    blocks = ("nu2",)

    def check(self) -> None:
        too_large = np.abs(self.observations.response) > _LARGEST_RESPONSE
        self.refuse(too_large, "The response exceeds 1e100 in", "Rescale it.")

    def compile(self, chain: Assembly, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> Any:
        nu2 = chain.disperse(chain.problem.start.dispersion)
        family = compiled.Gaussian(chain.state, y, size, eta, nu2, chain.problem.prior_nu2)
        step = compiled.NoiseVarianceStep(chain.state, family)
        chain.steps.append(step)
        chain.parameter("nu2", family.nu2_array, step=step)
        return family

    def empirical_predictor(self) -> np.ndarray:
        return self.observations.response

    def working_response(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.observations.response, np.ones(len(eta))

    def mean(self, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return eta

    def pearson_variance(
        self, fitted: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        return parameters["nu2"]

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        nu2 = parameters["nu2"]
        return (y - eta) ** 2 * (-0.5 / nu2) - 0.5 * np.log(2 * np.pi * nu2)

    def simulate(
        self, eta: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        return rng.normal(eta, np.sqrt(parameters["nu2"]))

    def risk(self, eta: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return eta
