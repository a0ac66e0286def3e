"""What an R function returned, in R's order of rows and with R's own numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from carpy.errors import InputError
from carpy.sampling.diagnostics import diagnose, unconverged

from .catalogue import identify
from .formulas import deparse
from .values import Value

if TYPE_CHECKING:
    from .fit import RFit

_BLOCK_OF_ROW = re.compile("nu2|tau2|sigma2|rho|lambda|gamma|alpha|delta|Sigma")


@dataclass(eq=False, repr=False)
class RResult:
    """A fit of CARBayes or CARBayesST. Its members have R's names, with `_` for the dot.

    R keeps neither the map nor the offsets in a fit, so risks and maps need `to_fit`.
    """

    name: str | None  # R's function, as far as the fit's description tells
    summary_results: pd.DataFrame
    chains: dict[str, np.ndarray]  # `samples` as (chains, draws, width) arrays
    fitted_values: pd.Series | pd.DataFrame
    residuals: pd.DataFrame
    modelfit: pd.Series
    accept: pd.Series
    localised_structure: Any
    formula: str
    formula_omega: str | None
    model: tuple[str, ...]
    mcmc_info: pd.Series
    X: pd.DataFrame

    @property
    def family(self) -> str:
        likelihood = self.model[0].partition(" - ")[2].lower()
        return "zip" if likelihood.startswith("zero") else likelihood.partition(" ")[0]

    @property
    def samples(self) -> dict[str, np.ndarray]:
        """(draws, width) arrays, chains stacked. R's NA placeholders have no columns."""
        return {
            name: values.reshape(values.shape[0] * values.shape[1], values.shape[2])
            for name, values in self.chains.items()
        }

    @property
    def response(self) -> np.ndarray:
        return np.asarray(self.fitted_values) + np.asarray(self.residuals["response"])

    @cached_property
    def sources(self) -> list[tuple[str, int] | None]:
        """For each summary row, its block of `samples` and its column; None for a fixed rho."""
        table, chains = self.summary_results, self.chains
        n_coefficients = chains["beta"].shape[2] if "beta" in chains else 0
        n_metrics = chains["alpha"].shape[2] if self.name == "S.CARdissimilarity" else 0
        used = dict.fromkeys(chains, 0)
        sources: list[tuple[str, int] | None] = []
        for row, (label, n_sample) in enumerate(table["n.sample"].items()):
            if np.isnan(n_sample):
                sources.append(None)
                continue
            if row < n_coefficients:
                block = "beta"
            elif row >= len(table) - n_metrics:
                block = "alpha"
            elif label.startswith("omega - "):
                block = "delta"
            elif label in chains:
                block = label
            elif found := _BLOCK_OF_ROW.match(label):
                block = found[0]
            else:
                raise InputError(f"The summary row {label!r} has no draws in this fit.")
            column = used[block]
            used[block] += 1
            if block == "Sigma":  # only the diagonal has rows
                column *= round(chains[block].shape[2] ** 0.5) + 1
            elif block == "lambda" and label[6:].isdecimal():  # an empty class has no row
                column = int(label[6:]) - 1
            sources.append((block, column))
        return sources

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """carpy's R-hat and effective sample sizes, for each sampled summary row."""
        rows = zip(self.summary_results.index, self.sources, strict=True)
        sampled = [(label, self.chains[at[0]][:, :, at[1]]) for label, at in rows if at]
        labels, draws = zip(*sampled, strict=True)
        return diagnose(np.stack(draws, axis=2), list(labels))

    @property
    def converged(self) -> bool:
        return bool(unconverged(self.diagnostics).empty)

    def coef(self) -> pd.Series:
        means = self.samples["beta"].mean(axis=0) if "beta" in self.chains else np.empty(0)
        return pd.Series(means, index=self.summary_results.index[: len(means)], name="Mean")

    def logLik(self) -> float:
        return float(self.modelfit["loglikelihood"])

    def to_fit(self, formula: str | None = None, **arguments: Any) -> RFit:
        """A full `carpy.Fit` of R's draws, given the call's `data`, `W` and other arguments.

        R must have seen the rows period by period and in the map's order, which is checked.
        """
        from .fit import adopt

        return adopt(self, formula, arguments)

    def __str__(self) -> str:
        criteria = (f"{name} = {self.modelfit[name]:.1f}" for name in ("DIC", "p.d", "WAIC"))
        table = self.summary_results.drop(columns=["n.sample", "% accept"]).to_string()
        equation = f"Regression equation - {self.formula}"
        return "\n".join([*self.model, equation, "", table, "", "   ".join(criteria)])

    def __repr__(self) -> str:
        return f"<RResult: {self.name}, {self.family}, {self.formula!r}>"


@dataclass(eq=False, repr=False)
class RidgeResult:
    """What R's S.RAB returns, apart from glmnet's own object. It has no draws."""

    beta_hat: pd.Series
    sigma2_hat: float
    lambda_hat: float
    I: float  # noqa: E741  (R's name for the residuals' Moran's I)
    fitted_values: pd.Series
    residuals: pd.DataFrame
    formula: str
    model_string: tuple[str, ...]
    X: pd.DataFrame

    def __repr__(self) -> str:
        return f"<RidgeResult: S.RAB, {self.formula!r}, Moran's I {self.I:.4f}>"


def read_result(fit: Value) -> RResult:
    missing = {"summary.results", "samples", "fitted.values", "residuals"} - set(fit.names)
    if missing or "n.sample" not in (fit["summary.results"].dimnames(1) or ()):
        raise InputError(
            "This object has the class of a CARBayes fit, but not its members. Save the whole "
            "result of the R function."
        )
    model = _lines(fit["model"])
    # A Gaussian S.CARdissimilarity with several chains leaves nu2 without its name.
    chains = {name or "nu2": _chains(block) for name, block in fit["samples"].items()}
    n_chains, n_draws = chains["fitted"].shape[:2]
    for name, values in chains.items():
        if np.isnan(values).all():
            chains[name] = np.empty((n_chains, n_draws, 0))
    info = pd.Series({"Total samples": n_chains * n_draws, "n.chains": n_chains})
    if fit["mcmc.info"].kind != "null":
        info = _series(fit["mcmc.info"]).astype(int)
    formula = fit["formula"]
    formulas = [
        deparse(item) for item in (formula.content if formula.kind == "list" else [formula])
    ]
    fitted = fit["fitted.values"]
    entry = identify(model[1])
    return RResult(
        name=entry.name if entry else None,
        summary_results=_frame(fit["summary.results"]),
        chains=chains,
        fitted_values=_frame(fitted) if len(fitted.shape) > 1 else _series(fitted, named=False),
        residuals=_residuals(fit["residuals"]),
        modelfit=_series(fit["modelfit"]),
        accept=_series(fit["accept"]),
        localised_structure=_plain(fit["localised.structure"]),
        formula=formulas[0],
        formula_omega=formulas[1] if len(formulas) > 1 else None,
        model=model,
        mcmc_info=info,
        X=_frame(fit["X"]).reset_index(drop=True),
    )


def read_ridge_result(fit: Value) -> RidgeResult:
    design = _frame(fit["X"]).reset_index(drop=True)
    return RidgeResult(
        beta_hat=pd.Series(fit["beta.hat"].floats().ravel(), index=design.columns),
        sigma2_hat=fit["sigma2.hat"].floats().item(),
        lambda_hat=fit["lambda.hat"].floats().item(),
        I=fit["I"].floats().item(),
        fitted_values=_series(fit["fitted.values"], named=False),
        residuals=_residuals(fit["residuals"]),
        formula=deparse(fit["formula"]),
        model_string=_lines(fit["model.string"]),
        X=design,
    )


def _lines(pieces: Value) -> tuple[str, ...]:
    first, *rest = pieces.content
    lines = [first, *" ".join(rest).split("\n")]
    return tuple(" ".join(line.split()) for line in lines if line.strip())


def _chains(block: Value) -> np.ndarray:
    parts = block.content if block.kind == "list" else [block]
    return np.stack([part.floats().reshape(part.shape[0], -1) for part in parts])


def _series(vector: Value, *, named: bool = True) -> pd.Series:
    return pd.Series(vector.floats().ravel(), index=(vector.names or None) if named else None)


def _frame(matrix: Value) -> pd.DataFrame:
    if matrix.kind != "numbers":
        return pd.DataFrame()
    return pd.DataFrame(matrix.floats(), index=matrix.dimnames(0), columns=matrix.dimnames(1))


def _residuals(kinds: Value) -> pd.DataFrame:
    """With several responses, the columns are (kind, response)."""
    if len(kinds["response"].shape) == 1:
        return pd.DataFrame({kind: values.floats() for kind, values in kinds.items()})
    parts = {kind: _frame(values).reset_index(drop=True) for kind, values in kinds.items()}
    return pd.concat(parts, axis=1)


def _plain(value: Value) -> Any:
    if value.kind == "list":
        return {name: _plain(item) for name, item in value.items()}
    if value.kind == "text":
        return np.array(value.content)
    return value.floats() if value.kind == "numbers" else None
