"""The result of S.RAB: estimates and standard errors, in place of draws."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special

from ..errors import InputError
from ..families.base import Parameters
from ..graph.basis import Basis
from ..graph.graph import Graph
from ..graph.hops import count_hops
from ..inputs import checks
from .criteria import CellSummary
from .fit import Fit
from .risk import interval_ends

_SIMULATED = 4000
_SPREAD = ("effective_df", "sigma2_hat", "misfit_variance")
_INTERVAL_NOTES = {
    "exact": "Intervals are conditional on the decay and the penalty.",
    "local": "Intervals are conditional on the decay and the penalty, and are locally "
    "approximated.",
    "none": "No intervals were computed.",
}


@dataclass(eq=False, repr=False, kw_only=True)
class RidgeFit(Fit):
    """A penalised fit. It has the members of a `Fit` that need no chains, and R's outputs."""

    beta_hat: pd.Series  # the covariates' coefficients, then the basis functions'
    beta_covariance: np.ndarray  # of the covariates' coefficients
    predictor: np.ndarray  # in the map's order, offset included; NaN for an area with no row
    predictor_sd: np.ndarray
    ancillary: np.ndarray
    decay: str
    penalty: float
    lambda_hat: float  # the penalty on the scale that R reports
    I: float  # noqa: E741 (R's name for the residuals' Moran's I)
    sigma2_hat: float  # the residual variance, `misfit_variance` included
    misfit_variance: float  # of the part of an area's true predictor that the basis cannot reach
    effective_df: float
    interval_method: str
    solved: bool

    @property
    def model(self) -> tuple[str, str]:
        return super().model[0], f"Spatial structure model - {self.structure}"

    @property
    def model_string(self) -> tuple[str, str]:
        return self.model

    @property
    def converged(self) -> bool:
        """Whether the solver reached its tolerance."""
        return self.solved

    @property
    def convergence_statement(self) -> str:
        if self.solved:
            return "Converged: the solver reached its tolerance."
        return "Not converged: the solver stopped short of its tolerance. Give a larger penalty=."

    def coef(self) -> pd.Series:
        """The covariates' coefficients; `beta_hat` has the basis functions' too."""
        return self.beta_hat.iloc[: len(self.beta_covariance)].rename("Mean")

    @cached_property
    def summary_results(self) -> pd.DataFrame:
        """Each covariate's estimate, 95% interval and standard error."""
        estimate, sd = self.coef(), np.sqrt(np.diag(self.beta_covariance))
        lower, upper = self._limits(estimate.to_numpy(), sd, 0.95)
        return pd.DataFrame({"Mean": estimate, "2.5%": lower, "97.5%": upper, "SD": sd})

    def fitted_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Each row's expected response, observed or not: `fitted`, `lower` and `upper`."""
        limits = self._limits(self.predictor, self.predictor_sd, level)
        columns = zip(("fitted", "lower", "upper"), (self.predictor, *limits), strict=True)
        return pd.DataFrame({name: self._by_row(self._mean_at(eta), name) for name, eta in columns})

    def risk(self, threshold: float | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """One row for each area: `estimate`, `lower`, `upper` and `exceedance`.

        The risk is the relative risk, the probability or the mean, by family. `exceedance` is
        the probability that it is above `threshold` (Poisson default: 1), under the same
        approximation as the intervals.
        """
        limits = self._limits(self.predictor, self.predictor_sd, level)
        table = self.observations.cells.table()
        table["estimate"], table["lower"], table["upper"] = map(
            self.risk_at, (self.predictor, *limits)
        )
        if threshold is None:
            threshold = self.likelihood.neutral_risk
        else:
            threshold = checks.numbers("threshold", threshold, 1, "a level of risk")[0]
        if threshold is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                z = (self.predictor - self._predictor_at(threshold)) / self.predictor_sd
            df = self._residual_df
            table["exceedance"] = special.ndtr(z) if df is None else special.stdtr(df, z)
        table.attrs = {"measure": self.likelihood.risk_name, "level": level, "threshold": threshold}
        return table

    def predict(
        self,
        newdata: Any = None,
        *,
        ahead: int | None = None,
        level: float = 0.95,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Predict the missing responses.

        `estimate`, `lower` and `upper` are the response's fitted value and prediction interval;
        `risk`, `risk_lower` and `risk_upper` are those of the risk behind it. A count's interval
        comes from 4,000 simulated values, which `seed` varies.
        """
        if newdata is not None or ahead is not None:
            raise InputError(
                f"{self.name} has no periods to forecast. To predict an area, fit with a row for "
                "it that has V and a blank response."
            )
        missing = np.flatnonzero(~self.observations.observed)
        risk = self.risk(level=level).iloc[missing].reset_index(drop=True)
        rng = np.random.default_rng(checks.whole_number("seed", seed or 0, 0, 2**128))
        lower, upper = self._response_limits(missing, level, rng)
        return risk[["area"]].assign(
            estimate=self._cell_summary.fitted[missing],
            lower=lower,
            upper=upper,
            risk=risk["estimate"],
            risk_lower=risk["lower"],
            risk_upper=risk["upper"],
        )

    def _response_limits(
        self, cells: np.ndarray, level: float, rng: np.random.Generator
    ) -> list[np.ndarray]:
        centre, sd = self.predictor[cells], self.predictor_sd[cells]
        if self.family == "gaussian":
            noise = max(self.sigma2_hat - self.misfit_variance, 0.0)
            return self._limits(centre, np.sqrt(sd**2 + noise), level)
        ends, limits = interval_ends(level), np.full((2, len(cells)), np.nan)
        scores = special.ndtri((np.arange(_SIMULATED) + 0.5) / _SIMULATED)
        for j in np.flatnonzero(~np.isnan(sd)):
            parameters = self.likelihood.parameters({}, cells[j : j + 1])
            with np.errstate(over="ignore"):
                y = self.likelihood.simulate(centre[j] + sd[j] * scores, parameters, rng)
            limits[:, j] = np.quantile(y, ends, method="inverted_cdf")
        return list(limits)

    def risk_at(self, eta: np.ndarray) -> np.ndarray:
        """The risk that a linear predictor gives each area."""
        with np.errstate(over="ignore"):
            return self.likelihood.risk(eta, self.observations.offset)

    @property
    def X(self) -> pd.DataFrame:
        """As in R, the covariates and then every basis function: a dense table, made on request."""
        from ..sampling.storage import require_memory

        assert self.graph is not None
        cells = self.observations.cells
        size = len(cells.cell_of_row)
        require_memory(20 * size**2, "X with its basis functions", "Use fit.observations.design.")
        hops = count_hops(self.graph, cells.has_row)
        position = np.empty(len(cells), dtype=int)
        position[hops.order] = np.arange(size)
        basis = Basis(hops, self.ancillary, self.decay).rows(position[cells.cell_of_row])
        values = np.hstack([super().X.to_numpy(), basis[:, position[cells.has_row]]])
        return pd.DataFrame(values, index=cells.row_index, columns=self.beta_hat.index, copy=False)

    def logLik(self) -> float:
        """Without the penalty."""
        observations = self.observations
        with np.errstate(over="ignore", invalid="ignore"):
            terms = self.likelihood.log_density(
                observations.response, self.predictor, self._plug_in
            )
        return float(terms[observations.observed].sum())

    @property
    def samples(self) -> NoReturn:
        self._refuse("samples")

    @property
    def posterior(self) -> NoReturn:
        self._refuse("posterior draws")

    @property
    def family_draws(self) -> NoReturn:
        self._refuse("draws")

    @property
    def modelfit(self) -> NoReturn:
        self._refuse("DIC, WAIC or LMPL")

    def parameter_draws(self, label: str) -> NoReturn:
        self._refuse("draws")

    def plot_trace(self, parameters: Any = None) -> NoReturn:
        self._refuse("traces")

    def _refuse(self, what: str) -> NoReturn:
        raise InputError(
            f"{self.name} runs no chains, so it has no {what}. Its uncertainty is in "
            "summary_results, risk() and fitted_intervals(); for draws, fit S.CARleroux."
        )

    @property
    def _plug_in(self) -> Parameters:
        return {"trials": self.observations.trials, "nu2": np.array(self.sigma2_hat)}

    @property
    def _residual_df(self) -> float | None:
        """Student's degrees of freedom, where the variance was estimated."""
        if self.family != "gaussian":
            return None
        return float(self.observations.observed.sum() - self.effective_df)

    @cached_property
    def _cell_summary(self) -> CellSummary:
        fitted = self._mean_at(self.predictor)
        variance = self.likelihood.pearson_variance(fitted, self.predictor, self._plug_in)
        return CellSummary(fitted, variance, pd.Series(dtype=float))

    def _mean_at(self, eta: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return self.likelihood.mean(eta, self._plug_in)

    def _predictor_at(self, risk: float) -> np.ndarray | float:
        if self.family == "poisson":
            return np.log(max(risk, 0.0)) + self.observations.offset
        return special.logit(np.clip(risk, 0.0, 1.0)) if self.family == "binomial" else risk

    def _limits(self, centre: np.ndarray, sd: np.ndarray, level: float) -> list[np.ndarray]:
        ends, df = interval_ends(level), self._residual_df
        quantiles = special.ndtri(ends) if df is None else special.stdtrit(df, ends)
        return [centre + quantile * sd for quantile in quantiles]

    def __str__(self) -> str:
        choice = {"penalty": self.penalty, "lambda_hat": self.lambda_hat, "I": self.I}
        names = () if self.interval_method == "none" else _SPREAD
        spread = {name: getattr(self, name) for name in names}
        table = self.summary_results
        lines = [
            self.name,
            *self.model,
            f"Regression equation - {self.formula}",
            "",
            table.to_string(float_format="{:.4g}".format) if len(table) else "No covariates.",
            "",
            *(
                "   ".join(f"{name} = {x:.4g}" for name, x in line.items() if not np.isnan(x))
                for line in (choice, spread)
            ),
            _INTERVAL_NOTES[self.interval_method],
            *self.notes,
            self.convergence_statement,
        ]
        return "\n".join(lines)


def boundary_sizes(graph: Graph, risk: np.ndarray) -> pd.DataFrame:
    """Each border's absolute difference in risk, and its band among the percentiles of those."""
    first, second, _ = graph.edge_positions
    size = np.abs(risk[first] - risk[second])
    known = ~np.isnan(size)
    high, highest = np.percentile(size[known], [90, 95]) if known.any() else (np.inf, np.inf)
    band = np.select([size > highest, size > high, known], ["95-100", "90-95", "0-90"], "")
    return graph.edges[["area1", "area2"]].assign(probability=np.nan, size=size, band=band)
