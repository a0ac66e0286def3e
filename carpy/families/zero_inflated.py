"""The zero-inflated Poisson (Lambert 1992)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, log_expit

from .._ext.coefficients import Coefficients
from .._ext.counts import InflationStep
from .._ext.counts import ZeroInflatedPoisson as Compiled
from ..errors import InputError
from ..inputs.standardise import standardising_transform
from .base import Parameters
from .standard import Poisson

if TYPE_CHECKING:
    from ..models.assembly import Assembly


class ZeroInflatedPoisson(Poisson):
    """A structural zero with probability omega, and otherwise a Poisson count.

    logit(omega) = omega_design @ delta + omega_offset, which `models.inflation` supplies. The
    arrays are in cell order, with NaN where a cell with no row leaves them unknown.
    """

    name = "zip"
    description = "Zero-inflated Poisson (log link function)"
    blocks = ("delta",)

    omega_formula: str
    omega_design: np.ndarray
    omega_offset: np.ndarray
    omega_columns: list[str]
    delta_mean: np.ndarray
    delta_precision: np.ndarray

    def check(self) -> None:
        super().check()
        if not (self.observations.response > 0).any():
            raise InputError(
                "Every count is zero, so family='zip' cannot tell structural zeros from a low "
                "risk. Check the response, or use family='poisson'."
            )

    def notes(self) -> list[str]:
        return [f"Zero probability equation - {self.omega_formula}"]

    def parameters(self, draws: Mapping[str, np.ndarray], cells: Any) -> Parameters:
        logit = draws["delta"] @ self.omega_design[cells].T + self.omega_offset[cells]
        return {"logit": logit}

    def compile(self, chain: Assembly, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> Any:
        state, order, seen = chain.state, chain.problem.cell_order, size > 0
        has_row = self.observations.cells.has_row
        transform = standardising_transform(self.omega_design[has_row])
        design = np.nan_to_num(self.omega_design @ transform)[order]
        offset = np.nan_to_num(self.omega_offset)[order]
        is_zero = seen & (y == 0)

        # Start with about half of the zeros structural.
        omega = (is_zero.sum() + 1) / (2 * seen.sum() + 2)
        weighted = omega * (1 - omega) * design[seen].T
        covariance = np.linalg.inv(weighted @ design[seen] + np.diag(self.delta_precision))
        target = weighted @ (np.log(omega / (1 - omega)) - offset[seen])
        root = np.linalg.cholesky(covariance)
        start = covariance @ (target + self.delta_precision * self.delta_mean)
        start += root @ chain.rng.standard_normal(len(start))

        family = Compiled(state, y, size, eta)
        delta = Coefficients(
            state, np.ascontiguousarray(design.T), start, self.delta_mean, self.delta_precision
        )
        step = InflationStep(state, family, delta, offset, size, is_zero.astype(float), root)
        unknown = np.isnan(self.omega_design.sum(axis=1) + self.omega_offset)
        step.structural_array[unknown[order]] = np.nan
        chain.closing_steps.append(step)  # so that Z belongs with the stored predictor
        chain.parameter(
            [f"omega -  {column}" for column in self.omega_columns],
            delta.values_array,
            block="delta",
            step=step,
            transform=transform,
        )
        chain.field("Z", step.structural_array, np.argsort(order), self.observations.cells.dims)
        return family

    def empirical_predictor(self) -> np.ndarray:
        """A zero may be structural, so it starts at the typical rate of the positive counts."""
        y, offset = self.observations.response, self.observations.offset
        own = super().empirical_predictor()
        return np.where(y == 0, offset + np.median((own - offset)[y > 0]), own)

    def working_response(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A zero counts as far as chance explains it, at even prior odds."""
        y, mean = self.observations.response, np.maximum(np.exp(eta), 1e-10)
        weight = np.where(y == 0, expit(-mean), 1.0) * mean
        return eta + (y - mean) / mean, np.maximum(weight, 1e-10)

    def bounds_predictor(self) -> tuple[np.ndarray, np.ndarray]:
        positive = self.observations.response > 0
        return positive, positive

    def mean(self, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return expit(-parameters["logit"]) * np.exp(eta)

    def pearson_variance(
        self, fitted: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        logit = parameters["logit"]
        return fitted + expit(logit) * expit(-logit) * np.exp(2 * eta)

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        logit = parameters["logit"]
        by_chance = log_expit(-logit) + super().log_density(y, eta, parameters)
        return np.where(y == 0, np.logaddexp(log_expit(logit), by_chance), by_chance)

    def simulate(
        self, eta: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        omega = expit(parameters["logit"])
        counts = super().simulate(eta, parameters, rng)
        draws = np.where(rng.uniform(size=eta.shape) < omega, 0.0, counts)
        return np.where(np.isnan(omega), np.nan, draws)
