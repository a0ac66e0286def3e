"""The object that every model returns."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from ..families import Likelihood
from ..graph.graph import Graph
from ..inputs.observations import Observations
from ..sampling.diagnostics import unconverged
from .criteria import CellSummary, summarise_cells
from .draws import PREDICTOR, Block, Samples, SummaryRow
from .effects import effect_table, exceedance_table, trend_table
from .risk import risk_table
from .structure import boundary_table, cluster_table
from .summary import convergence_statement, describe, summary_table

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from ..report.pages import Page


@dataclass(eq=False, repr=False)
class Fit:
    """A fitted model. Its members have R's names, with `_` for the dot.

    The fields are plain data; all else is derived from them on first use.
    """

    name: str
    structure: str
    likelihood: Likelihood
    graph: Graph | None
    blocks: dict[str, Block]
    rows: list[SummaryRow]
    accept: pd.Series
    mcmc_info: pd.Series
    diagnostics: pd.DataFrame  # of the summary rows, and of the fitted values that mix worst
    seed: int
    interrupted: bool = False
    localised_structure: Any = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # a model's own results
    notes: list[str] = field(default_factory=list)  # further lines for print(fit)
    doubts: list[str] = field(default_factory=list)  # a model's own signs of non-convergence
    data_columns: dict[str, Any] = field(default_factory=dict)  # as area=, time= and trials= named

    @property
    def observations(self) -> Observations:
        return self.likelihood.observations

    @property
    def formula(self) -> str:
        return self.observations.formula

    @property
    def family(self) -> str:
        return self.likelihood.name

    @property
    def model(self) -> tuple[str, str]:
        return (
            f"Likelihood model - {self.likelihood.description}",
            f"Random effects model - {self.structure}",
        )

    @property
    def converged(self) -> bool:
        """Whether every monitored quantity has R-hat <= 1.01, and bulk and tail ESS >= 400."""
        return bool(unconverged(self.diagnostics).empty) and not self.doubts

    @property
    def convergence_statement(self) -> str:
        return convergence_statement(self)

    @cached_property
    def summary_results(self) -> pd.DataFrame:
        """Posterior means and 95% intervals, with effective sample sizes, R-hat and errors."""
        return summary_table(self)

    @cached_property
    def samples(self) -> Samples:
        """(draws, width) arrays, chains stacked. Cells run period by period, in the map's order."""
        stored = {name: partial(block.stacked) for name, block in self.blocks.items()}
        del stored[PREDICTOR]
        return Samples({**stored, "fitted": self._fitted_draws, "Y": self._missing_draws})

    @property
    def n_draws(self) -> int:
        """Over all chains; 0 for a model that is not sampled."""
        return math.prod(self.blocks[PREDICTOR].values.shape[:2]) if self.blocks else 0

    def require_draws(self, what: str) -> None:
        if not self.blocks:
            raise InputError(f"{self.name} runs no chains, so it has no {what}.")

    def parameter_draws(self, label: str) -> np.ndarray:
        """The (chains, draws) values of one summary row."""
        for block in self.blocks.values():
            if block.labels and label in block.labels:
                return block.values[:, :, block.labels.index(label)]
        sampled = [row.label for row in self.rows if row.fixed is None]
        raise InputError(f"{label!r} is not a sampled parameter. {suggestion(label, sampled)}")

    @property
    def family_draws(self) -> dict[str, np.ndarray]:
        return {name: self.blocks[name].stacked() for name in self.likelihood.blocks}

    def _fitted_draws(self) -> np.ndarray:
        parameters = self.likelihood.parameters(self.family_draws, slice(None))
        with np.errstate(over="ignore"):
            fitted = self.likelihood.mean(self.blocks[PREDICTOR].stacked(), parameters)
        known = self.observations.predictable
        return fitted if known.all() else np.where(known, fitted, np.nan)

    def _missing_draws(self) -> np.ndarray:
        """The chains integrate missing responses out, so these are drawn afterwards."""
        missing = np.flatnonzero(~self.observations.observed)
        known = self.observations.predictable[missing]
        eta = self.blocks[PREDICTOR].stacked(missing[known]).astype(float)
        parameters = self.likelihood.parameters(self.family_draws, missing[known])
        draws = np.full((len(eta), len(missing)), np.nan)
        with np.errstate(over="ignore"):
            rng = np.random.default_rng(self.seed)
            draws[:, known] = self.likelihood.simulate(eta, parameters, rng)
        return draws

    @cached_property
    def posterior(self) -> xarray.Dataset:
        """The draws, with named chain, draw, area and time dimensions."""
        from .posterior import posterior_dataset

        return posterior_dataset(self)

    @cached_property
    def _cell_summary(self) -> CellSummary:
        return summarise_cells(self.likelihood, self.blocks[PREDICTOR], self.family_draws)

    def _by_row(self, values: np.ndarray, name: str) -> pd.Series:
        cells = self.observations.cells
        return pd.Series(values[cells.cell_of_row], index=cells.row_index, name=name)

    @property
    def fitted_values(self) -> pd.Series:
        """The posterior mean of each row's expected response."""
        return self._by_row(self._cell_summary.fitted, "fitted")

    @property
    def residuals(self) -> pd.DataFrame:
        """`response` and `pearson` residuals for each row; NaN where the response is missing."""
        response = self.observations.response - self._cell_summary.fitted
        table = self._by_row(response, "response").to_frame()
        table["pearson"] = self.cell_residuals[self.observations.cells.cell_of_row]
        return table

    @property
    def cell_fitted(self) -> np.ndarray:
        """Fitted values in the order of `risk()`, not of the data."""
        return self._cell_summary.fitted.copy()

    @property
    def cell_residuals(self) -> np.ndarray:
        """Pearson residuals in the order of `risk()`, not of the data."""
        summary = self._cell_summary
        with np.errstate(invalid="ignore", divide="ignore"):
            return (self.observations.response - summary.fitted) / np.sqrt(summary.pearson_variance)

    @property
    def modelfit(self) -> pd.Series:
        """DIC, p.d, WAIC, p.w, LMPL and the log likelihood at the posterior mean."""
        return self._cell_summary.modelfit.copy()

    @property
    def X(self) -> pd.DataFrame:
        """The design matrix, unstandardised, with the rows of the data."""
        cells, columns = self.observations.cells, self.observations.columns
        design = self.observations.design[cells.cell_of_row]
        return pd.DataFrame(design, index=cells.row_index, columns=columns)

    def coef(self) -> pd.Series:
        beta = self.blocks["beta"]
        return pd.Series(beta.stacked().mean(axis=0), index=beta.labels, name="Mean")

    def logLik(self) -> float:
        return float(self.modelfit["loglikelihood"])

    def risk(self, threshold: float | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """One row for each area and period: `estimate`, `lower`, `upper` and `exceedance`.

        The risk is the relative risk exp(eta - offset) for the Poisson family, the probability
        for the binomial, and the mean for the Gaussian. `estimate` is its posterior mean, and
        `exceedance` the probability that it is above `threshold` (Poisson default: 1).
        """
        return risk_table(self, threshold, level)

    def exceedance(self, thresholds: Any = None) -> pd.DataFrame:
        """The probability that each risk is above one or more thresholds (Poisson default: 1)."""
        return exceedance_table(self, thresholds)

    def relative_risks(
        self, increase: Mapping[str, float] | None = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """The effect of an `increase` in a covariate, such as ``{"pm10": 5}``, with intervals.

        By default the increase is one standard deviation, or the step between a column's two
        values. The effect is an odds ratio for the binomial family and a difference for the
        Gaussian. It is that of one column of the design, with all the others held fixed.
        """
        return effect_table(self, increase, level)

    def trend(self, *, level: float = 0.95) -> pd.DataFrame:
        """The risk in each period, averaged over the areas with equal weights."""
        return trend_table(self, level)

    def predict(
        self,
        newdata: Any = None,
        *,
        ahead: int | None = None,
        level: float = 0.95,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Predict the missing responses, or with `newdata` or `ahead`, future periods.

        `estimate`, `lower` and `upper` are the response's mean and prediction interval; `risk`,
        `risk_lower` and `risk_upper` are those of the risk behind it.

        Parameters
        ----------
        newdata : DataFrame, optional
            Rows for the periods after the last, with the columns that the model used.
        ahead : int, optional
            A number of periods, over which covariates and offsets stay as in the last one.
        seed : int, optional
            For the forecast's random numbers; by default they follow from the fit's seed.
        """
        from .prediction import forecast, predict_missing

        if newdata is None and ahead is None:
            return predict_missing(self, level)
        return forecast(self, newdata, ahead, level, seed)

    def predictive_check(self, n: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        """Statistics of the data beside those of `n` replicates; p near 0 or 1 shows a misfit."""
        from .replicates import predictive_check

        return predictive_check(self, n, seed)

    def loo(self) -> pd.DataFrame:
        """Each observed response's PSIS-LOO `elpd`, `p_loo` and `pareto_k`; see `carpy.compare`."""
        from .comparison import leave_one_out, warn_of_heavy_tails

        table = leave_one_out(self)
        warn_of_heavy_tails({self.name: table})
        return table

    def to_arviz(self) -> Any:
        """The posterior, log likelihood, predictive draws and data, for ArviZ.

        It is an `xarray.DataTree`, or an `InferenceData` if ArviZ 0.x is installed.
        """
        from .inference_data import inference_data

        return inference_data(self)

    def clusters(self) -> pd.DataFrame:
        """`area`, (`time`), `cluster` (the risk class), its `probability`, and `patch`."""
        return cluster_table(self)

    def boundaries(self) -> pd.DataFrame:
        """Every edge: `area1`, `area2`, (`time`), the `probability` of a step, and its `size`."""
        return boundary_table(self)

    def plot_map(self, what: str = "risk", *, time: Any = None, **options: Any) -> Figure:
        """Map the "risk", "exceedance", "clusters", "boundaries" or "residuals", period by period.

        `carpy.plots.maps.plot_map` lists the options.
        """
        from ..plots.maps import plot_map

        return plot_map(self, what, time=time, **options)

    def plot_trace(self, parameters: str | list[str] | None = None) -> Figure:
        """Each chain's trace and histogram, for some or all of the summary rows."""
        from ..plots.traces import plot_trace

        return plot_trace(self, parameters)

    def plot_trend(self, areas: Any = None) -> Figure:
        """Every area's risk over time, with intervals for their average and for `areas`."""
        from ..plots.trends import plot_trend

        return plot_trend(self, areas)

    def plot_check(self) -> Figure:
        """The distribution of the responses, against that of replicates from the fit."""
        from ..plots.checks import plot_check

        return plot_check(self)

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str | None = None,
        names: Any = None,
        threshold: float | None = None,
        counts: bool = True,
    ) -> Page:
        """Write one HTML page, which needs no network, with the maps, estimates and checks.

        `names` maps area IDs to the names to show, and `threshold` is as in `risk`. With
        `counts=False` the page leaves out the observed responses, and the residuals and
        predictive checks that would reveal them.
        """
        from ..report.pages import write_page

        return write_page(self, path, title, names, threshold, counts, full=True)

    def interactive_map(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str | None = None,
        names: Any = None,
        threshold: float | None = None,
        counts: bool = True,
    ) -> Page:
        """The report's interactive map alone, for a notebook or a file."""
        from ..report.pages import write_page

        return write_page(self, path, title, names, threshold, counts, full=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data and map, to a NetCDF file that `carpy.load` opens."""
        from ..archive.container import write

        write(path, "fit", self)

    def __str__(self) -> str:
        return describe(self)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Fit: {self.name}, {self.family}, {self.formula!r}, {state}>"
