"""The fit of a model with several responses."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ..families.multinomial import Multinomial
from .draws import PREDICTOR
from .fit import Fit

_CORRELATIONS_PRINTED = 10


def covariance_labels(count: int) -> list[str]:
    """Row by row. A dot keeps entries such as (1, 11) and (11, 1) apart."""
    numbers = range(1, count + 1)
    return [f"Sigma{i}{'.' if count > 9 and i != j else ''}{j}" for i in numbers for j in numbers]


@dataclass(eq=False, repr=False)
class MultivariateFit(Fit):
    """`fitted_values` and `residuals` have a column for each outcome.

    With a field, `tables["correlation"]` holds the correlations between the outcomes' fields.
    """

    @classmethod
    def of(cls, plain: Fit) -> MultivariateFit:
        fit = cls(**{item.name: getattr(plain, item.name) for item in fields(plain) if item.init})
        fit.blocks[PREDICTOR] = replace(fit.blocks[PREDICTOR], dims=fit.observations.cells.dims)
        if "Sigma" in fit.blocks:
            names = fit.dimension_labels[fit.blocks["Sigma"].dims[0]]
            diagonal = covariance_labels(len(names))[:: len(names) + 1]
            fit.rows = [row for row in fit.rows if row.block != "Sigma" or row.label in diagonal]
            table = fit.tables["correlation"] = _correlations(fit.blocks["Sigma"].stacked(), names)
            if len(table) <= _CORRELATIONS_PRINTED:
                fit.notes += [
                    f"Correlation of the fields of {a} and {b}: {mean:.3f} ({low:.3f}, {high:.3f})"
                    for a, b, mean, low, high in table.itertuples(index=False)
                ]
        return fit

    @property
    def outcomes(self) -> pd.Index:
        """The responses' names, in the order of the formula."""
        outcomes = self.observations.cells.outcomes
        assert outcomes is not None
        return outcomes

    @property
    def dimension_labels(self) -> dict[str, pd.Index]:
        names = self.outcomes
        return {"outcome": names, "outcome2": names, "logit": names[1:], "logit2": names[1:]}

    def _by_row(self, values: np.ndarray, name: str) -> Any:
        cells = self.observations.cells
        columns = self.outcomes.rename("outcome")
        return pd.DataFrame(values[cells.cell_of_row], index=cells.row_index, columns=columns)

    @property
    def residuals(self) -> pd.DataFrame:
        """`residuals["response"]` and `residuals["pearson"]` have a column for each outcome."""
        response = self.observations.response - self._cell_summary.fitted
        kinds = {"response": response, "pearson": self.cell_residuals}
        return pd.concat({kind: self._by_row(kinds[kind], kind) for kind in kinds}, axis=1)

    @property
    def X(self) -> pd.DataFrame:
        """The design matrix that the responses share, unstandardised, with the rows of the data."""
        observations, cells = self.observations, self.observations.cells
        n_parts = cells.n_outcomes - isinstance(self.likelihood, Multinomial)
        last = slice(len(observations.columns) // n_parts * (n_parts - 1), None)
        prefix = f"{self.outcomes[-1]} - "
        columns = [label.removeprefix(prefix) for label in observations.columns[last]]
        design = observations.design[cells.cell_of_row[:, -1], last]
        return pd.DataFrame(design, index=cells.row_index, columns=columns)

    def _missing_draws(self) -> np.ndarray:
        if not isinstance(self.likelihood, Multinomial):
            return super()._missing_draws()
        missing = np.flatnonzero(~self.observations.observed)
        known = self.observations.predictable[missing]
        eta = self.blocks[PREDICTOR].stacked(missing[known]).astype(float)
        draws = np.full((len(eta), len(missing)), np.nan)
        rng = np.random.default_rng(self.seed)
        draws[:, known] = self.likelihood.allocate(eta, missing[known], rng)
        return draws


def _correlations(sigma: np.ndarray, names: pd.Index) -> pd.DataFrame:
    sigma = sigma.reshape(len(sigma), len(names), len(names))
    scales = np.sqrt(np.diagonal(sigma, axis1=1, axis2=2))
    i, j = np.triu_indices(len(names), 1)
    draws = sigma[:, i, j] / (scales[:, i] * scales[:, j])
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return pd.DataFrame(
        {
            "outcome1": names[i],
            "outcome2": names[j],
            "estimate": draws.mean(axis=0),
            "lower": lower,
            "upper": upper,
        }
    )
