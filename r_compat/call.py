"""One call of a model, checked once and spelled for either program."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from carpy.errors import CarpyWarning, InputError, suggestion
from carpy.inputs.observations import as_table
from carpy.results.fit import Fit

from .catalogue import RFunction, find
from .design import RDesign, design_for_r
from .layout import Layout, dense_weights
from .values import Value, as_value

RUN_LENGTH = ("burnin", "n_sample", "thin", "n_chains", "max_sample")
# The bridge acts on these itself, so they need no counterpart in R.
_HANDLED = {*RUN_LENGTH, "area", "time", "seed", "n_cores", "executor", "verbose", "MALA"}
_BRIEFEST_RUN = {"burnin": 0, "n_sample": 4, "n_chains": 1, "n_cores": 1, "seed": 0}


@dataclass(frozen=True)
class Call:
    """`arguments` are in carpy's spelling, and none is None."""

    function: RFunction
    arguments: dict[str, Any]

    @classmethod
    def of(cls, function: Any, formula: str | None, arguments: Mapping[str, Any]) -> Call:
        return cls(find(function), {}).changed({"formula": formula, **arguments})

    def changed(self, arguments: Mapping[str, Any] | None) -> Call:
        """With more arguments, spelled in either way; None removes one."""
        added = {name.replace(".", "_"): value for name, value in (arguments or {}).items()}
        merged = {**self.arguments, **added}
        return Call(self.function, {k: v for k, v in merged.items() if v is not None})

    def without(self, *names: str) -> Call:
        return self.changed(dict.fromkeys(names))

    @property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.function.in_carpy).parameters

    def in_carpy(self) -> Any:
        """Leaves out what only steers R's sampler."""
        only_for_r = _HANDLED | {"Nchains"}
        kept = {
            name: value
            for name, value in self.arguments.items()
            if name in self.parameters or name not in only_for_r
        }
        return self.function.in_carpy(**kept)

    @cached_property
    def template(self) -> Fit:
        """carpy's fit after a few iterations.

        It checks the input before R starts, and has the rows, labels and shapes of the result.
        """
        brief = self.without(*RUN_LENGTH, "checkpoint", "checkpoint_every", "executor").changed(
            _BRIEFEST_RUN | {"verbose": False}
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CarpyWarning)
            return brief.in_carpy()

    def require_r_arguments(self) -> None:
        known = self.function.arguments
        for name, value in self.arguments.items():
            default = self.parameters[name].default if name in self.parameters else None
            if name in known or name in _HANDLED or (np.isscalar(value) and value == default):
                continue
            raise InputError(
                f"R's {self.function.name} has no argument {name!r}. {suggestion(name, known)}"
            )

    @cached_property
    def layout(self) -> Layout:
        fit = self.template
        return Layout.of(as_table(self.arguments["data"]), fit.graph, fit.observations.cells)

    @property
    def formulas(self) -> dict[str, str]:
        formulas = {"formula": self.arguments["formula"]}
        if self.arguments["family"] == "zip":
            formulas["formula_omega"] = self.arguments.get("formula_omega", "~ 1")
        return formulas

    @property
    def reserved(self) -> list[str]:
        """The columns that a `.` in a formula leaves out."""
        names = [self.arguments.get(name) for name in ("area", "time", "trials", "ind_area")]
        if isinstance(self.arguments.get("trials"), list | tuple):
            names += self.arguments["trials"]
        names.append(getattr(self.layout.data, "active_geometry_name", None))
        return [name for name in names if isinstance(name, str)]

    @property
    def n_predictors(self) -> int:
        """How many linear predictors each row has."""
        n_outcomes = self.template.observations.cells.n_outcomes
        return n_outcomes - (self.arguments["family"] == "multinomial")

    @cached_property
    def design(self) -> RDesign:
        return design_for_r(self.formulas, self.layout, self.reserved, self.n_predictors)

    def r_arguments(self) -> dict[str, Value]:
        """Everything but the run's length, under R's names. carpy's defaults apply."""
        layout, known = self.layout, self.function.arguments
        defaults = {
            name: p.default for name, p in self.parameters.items() if p.default is not p.empty
        }
        given = {
            k: v for k, v in (defaults | self.arguments).items() if k in known and v is not None
        }
        given |= {**self.design.formulas, "data": self.design.data}
        if layout.graph is not None:
            given["W"] = dense_weights(layout.graph)
        if "trials" in given:
            trials = self.template.observations.trials.reshape(len(layout), -1)
            one_for_each = self.arguments["family"] == "binomial" and trials.shape[1] > 1
            given["trials"] = np.nan_to_num(trials if one_for_each else trials[:, 0], nan=1)
        if "V" in given:  # several columns are averaged
            given["V"] = layout.per_row("V", given["V"]).reshape(len(layout), -1).mean(axis=1)
        if "Z" in given:
            given["Z"] = layout.dissimilarities(given["Z"])
        if "ind_area" in known:
            given["ind_area"] = layout.area + 1
        for formula, scales in self.design.scales.items():
            block = "beta" if formula == "formula" else "delta"
            for name, power in ((f"prior_mean_{block}", 1), (f"prior_var_{block}", 2)):
                if name in given:
                    prior = np.atleast_1d(np.asarray(given[name], dtype=float))
                    # The localised models have no prior on the intercept, which comes first.
                    given[name] = prior * scales[len(scales) - len(prior) :] ** power
        return {
            known[name]: as_value(value.to_numpy() if isinstance(value, pd.Series) else value)
            for name, value in given.items()
            if name not in (*RUN_LENGTH, "n_cores", "executor")
        }
