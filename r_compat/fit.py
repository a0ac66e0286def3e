"""R's result as a `carpy.Fit`, in the rows of the user's table."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from carpy.errors import InputError
from carpy.families import Likelihood
from carpy.results.draws import PREDICTOR, Block, Samples
from carpy.results.fit import Fit
from carpy.results.multivariate import MultivariateFit
from carpy.sampling.diagnostics import diagnose_blocks

from .call import Call
from .design import evaluate_designs
from .result import RResult


@dataclass(eq=False, repr=False)
class RFit(Fit):
    """A fit made by R.

    The draws, fitted values, residuals, fit criteria, acceptance rates and `localised_structure`
    are R's own. `summary_results`, `converged` and `risk()` are computed from R's draws as they
    are from carpy's; `r_summary` is the table that R made.
    """

    r_summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    r_members: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    cpu_seconds: float = np.nan

    @property
    def fitted_values(self) -> Any:
        return self.r_members["fitted_values"].copy()

    @property
    def residuals(self) -> pd.DataFrame:
        return self.r_members["residuals"].copy()

    @property
    def modelfit(self) -> pd.Series:
        return self.r_members["modelfit"].copy()

    @cached_property
    def samples(self) -> Samples:
        derived = super().samples
        makers = {name: partial(derived.__getitem__, name) for name in derived}
        if "Y" in self.r_members:
            makers["Y"] = partial(self.r_members.__getitem__, "Y")
        return Samples(makers)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As a carpy fit of R's draws. R's own table and criteria go in its `tables`."""
        cls: Any = next(base for base in type(self).__mro__ if not issubclass(base, RFit))
        members = {item.name: getattr(self, item.name) for item in fields(cls)}
        kept = {"r_summary": self.r_summary, "r_modelfit": self.modelfit.to_frame("value")}
        cls(**members | {"tables": self.tables | kept}).save(path)

    def _no_table(self, what: str) -> InputError:
        return InputError(f"R reports its {what}, if it has any, in localised_structure.")

    def clusters(self) -> pd.DataFrame:
        raise self._no_table("clusters")

    def boundaries(self) -> pd.DataFrame:
        raise self._no_table("boundaries")


@dataclass(eq=False, repr=False)
class RMultivariateFit(RFit, MultivariateFit):
    """A fit of several responses made by R."""


def as_fit(result: RResult, call: Call, **provenance: Any) -> RFit:
    template, layout = call.template, call.layout
    blocks = _blocks(result, template)
    rates = dict(zip(result.sources, result.summary_results["% accept"], strict=True))
    rows = []
    for row in template.rows:
        labels = blocks[row.block].labels or [] if row.block in blocks else []
        if row.fixed is not None:
            rows.append(row)
        elif row.label in labels:
            rows.append(
                replace(row, accept=rates.get((row.block, labels.index(row.label)), np.nan))
            )

    def by_row(values: Any, like: Any) -> Any:
        """In the shape of carpy's member. R's rows and carpy's columns are in the same order."""
        ordered = np.asarray(values)[layout.r_row]
        if isinstance(like, pd.Series):
            return pd.Series(ordered, index=like.index, name=like.name)
        return pd.DataFrame(ordered, index=like.index, columns=like.columns)

    members = {
        "fitted_values": by_row(result.fitted_values, template.fitted_values),
        "residuals": by_row(result.residuals, template.residuals),
        "modelfit": result.modelfit,
    }
    if "Y" in result.chains and layout.is_complete:
        members["Y"] = result.samples["Y"]
    run = {"n.sample": result.chains["fitted"].shape[1], "burnin": 0, "thin": 1}
    return (RMultivariateFit if isinstance(template, MultivariateFit) else RFit)(
        name=template.name,
        structure=template.structure,
        likelihood=template.likelihood,
        graph=template.graph,
        blocks=blocks,
        rows=rows,
        accept=result.accept,
        mcmc_info=pd.Series(run | dict(result.mcmc_info))[template.mcmc_info.index],
        diagnostics=diagnose_blocks(blocks, template.observations.cells.name),
        localised_structure=result.localised_structure,
        data_columns=template.data_columns,
        r_summary=result.summary_results,
        r_members=members,
        **provenance,
    )


def _blocks(result: RResult, template: Fit) -> dict[str, Block]:
    """R's draws under carpy's dimensions and labels."""
    chains = {name: values for name, values in result.chains.items() if name not in ("fitted", "Y")}
    chains.setdefault("beta", result.chains["fitted"][:, :, :0])
    blocks = {}
    for name, values in chains.items():
        ours = template.blocks.get(name)
        if ours is not None and ours.values.shape[2] == values.shape[2]:
            blocks[name] = replace(ours, values=values)
        elif ours is not None and ours.labels is not None:
            raise InputError(
                f"R has {values.shape[2]} columns of {name}, but this call has "
                f"{ours.values.shape[2]}. Give the same formula and arguments as R was given."
            )
        elif values.shape[2]:
            blocks[name] = Block(values, (f"{name}_column",))
    family_draws = {name: blocks[name].stacked() for name in template.likelihood.blocks}
    fitted = result.chains["fitted"]
    eta = _predictor(template.likelihood, result.samples["fitted"], family_draws)
    values = eta.reshape(*fitted.shape[:2], -1)
    return blocks | {PREDICTOR: replace(template.blocks[PREDICTOR], values=values)}


def _predictor(
    likelihood: Likelihood, fitted: np.ndarray, family_draws: Mapping[str, np.ndarray]
) -> np.ndarray:
    """R stores the mean of the response, and carpy the linear predictor."""
    if likelihood.name == "gaussian":
        return fitted
    parameters = likelihood.parameters(family_draws, slice(None))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = fitted / likelihood.mean(np.zeros_like(fitted), parameters)
        eta = logit(ratio / 2) if likelihood.name == "binomial" else np.log(ratio)
    # A mean that rounded to 0 or to all the trials stays so, and an absent row's is not used.
    return np.nan_to_num(eta, posinf=40.0, neginf=-745.0)


def adopt(result: RResult, formula: str | None, arguments: Mapping[str, Any]) -> RFit:
    """Join a saved result to its data, after checking that they are the data that R saw."""
    if result.name is None:
        raise InputError(f"No model of carpy's matches this fit: {' '.join(result.model)}.")
    call = Call.of(result.name, formula or result.formula, _recorded_arguments(result))
    call = call.changed(arguments)
    if call.arguments["family"] != result.family:
        raise InputError(f"R's fit is of the {result.family} family. Leave family= out.")
    layout = call.layout
    design = evaluate_designs(call.formulas, layout.data, call.reserved)["formula"]
    pairs = {"response": (result.response, design.response)}
    if result.X.shape[1]:  # the localised models leave the intercept out
        pairs["covariates"] = (result.X.to_numpy(), design.matrix[:, -result.X.shape[1] :])
    for what, (theirs, ours) in pairs.items():
        if (
            len(theirs) != len(layout)
            or theirs.shape[1:] != ours.shape[1:]
            or not np.allclose(theirs[layout.r_row], ours, equal_nan=True)
        ):
            raise InputError(
                f"R's fit and these data differ in their {what}. Give the table and the formula "
                "that R was given, and a W with its areas in the same order."
            )
    return as_fit(result, call, seed=0, notes=["Fitted by R, and read from a file."])


def _recorded_arguments(result: RResult) -> dict[str, Any]:
    """The arguments that shape a result can be read from it."""
    means = result.summary_results.iloc[:, 0]
    rows = zip(means.items(), result.sources, strict=True)
    arguments: dict[str, Any] = {label: mean for (label, mean), at in rows if at is None}
    if "rho1.T" in arguments:
        arguments["rho.T"] = [arguments.pop("rho1.T"), arguments.pop("rho2.T")]
    match result.name:
        case "ST.CARar" | "MVST.CARar":
            arguments["AR"] = 2 if "rho2.T" in means else 1
        case "S.CARlocalised" | "ST.CARlocalised":
            arguments["G"] = result.chains["lambda"].shape[2]
        case "ST.CARanova":
            arguments["interaction"] = "tau2.I" in means
        case "S.CARdissimilarity":
            arguments["W.binary"] = "alpha.min" in result.summary_results
        case "ST.CARadaptive":
            arguments["rho"] = arguments.pop("rho.S", None)
        case "ST.CARclustrends":
            arguments["trends"] = [row[7:] for row in means.index if row.startswith("lambda.")]
    return arguments | {"family": result.family, "formula_omega": result.formula_omega}
