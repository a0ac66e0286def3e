"""The second formula of the zero-inflated family."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..errors import InputError
from ..families import Likelihood
from ..families.zero_inflated import ZeroInflatedPoisson
from ..inputs.formula import evaluate_formula
from ..inputs.standardise import require_full_rank
from .regression import in_cell_order, normal_prior


@dataclass(frozen=True)
class Inflation:
    """The arguments formula_omega, prior_mean_delta and prior_var_delta."""

    formula: str | None = None
    prior_mean: Any = None
    prior_variance: Any = None

    def refuse_for(self, family: str) -> None:
        if self.formula is not None:
            raise InputError(
                f"The {family} family takes no formula_omega. Leave it out, or use family='zip'."
            )

    def attach(self, likelihood: Likelihood, data: pd.DataFrame, reserved: Collection[str]) -> None:
        if not isinstance(likelihood, ZeroInflatedPoisson):
            return self.refuse_for(likelihood.name)
        if self.formula is None:
            raise InputError(
                "The zip family needs formula_omega=, a one-sided formula for the probability of "
                "a structural zero. For one probability everywhere, use '~ 1'."
            )
        observations = likelihood.observations
        cells = observations.cells
        try:
            design = evaluate_formula(
                self.formula, data, cells.name_rows, reserved=reserved, one_sided=True
            )
            if design.offset.ndim > 1 or not design.columns:
                raise InputError("It needs an intercept or a covariate, and at most one offset.")
            matrix, offset = in_cell_order(design, cells)
            require_full_rank(matrix[observations.observed], design.columns)
        except InputError as error:
            raise InputError(f"In formula_omega: {error}") from None
        likelihood.omega_formula, likelihood.omega_columns = self.formula, design.columns
        likelihood.omega_design, likelihood.omega_offset = matrix, offset
        likelihood.delta_mean, likelihood.delta_precision = normal_prior(
            "delta", self.prior_mean, self.prior_variance, design.columns
        )
