"""The formulas and the table that R is given.

R evaluates the formula itself wherever it can, so that a comparison also covers carpy's reading
of it. Otherwise it is given the columns that carpy computed.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from carpy.errors import first_few, warn
from carpy.inputs.formula import INTERCEPT, Design, evaluate_formula
from carpy.inputs.formula_functions import factor

from .errors import RError
from .formulas import NoRSpelling, RFormula, as_formula
from .layout import Layout
from .session import evaluate
from .values import Value, as_value, call, frame, matrix, symbol

# Where a formula looks for its functions, whatever the user's R workspace holds.
FORMULA_SCOPE = """list2env(
  c(mget(c("offset", "poly", "relevel", "median", "sd", "qlogis"), asNamespace("stats")),
    mget(c("bs", "ns"), asNamespace("splines"))),
  parent = baseenv())"""
_EVALUATE = f"""
function(formula, data) {{
  environment(formula) <- {FORMULA_SCOPE}
  frame <- suppressWarnings(stats::model.frame(formula, data, na.action = stats::na.pass))
  list(response = unname(stats::model.response(frame)), offset = stats::model.offset(frame),
       matrix = stats::model.matrix(attr(frame, "terms"), frame))
}}
"""


@dataclass
class RDesign:
    formulas: dict[str, Value]  # by the name of the argument
    data: Value
    evaluated_by_r: bool
    # R standardises over all its rows. Its SD of each covariate, over that in the rows of data:
    scales: dict[str, np.ndarray] = field(default_factory=dict)


def evaluate_designs(
    formulas: Mapping[str, str], data: pd.DataFrame, reserved: Collection[str]
) -> dict[str, Design]:
    def name_rows(mask: np.ndarray) -> str:
        return f"rows {first_few(data.index[mask])}"

    return {
        name: evaluate_formula(
            text, data, name_rows, reserved=reserved, one_sided=name != "formula"
        )
        for name, text in formulas.items()
    }


def design_for_r(
    formulas: Mapping[str, str], layout: Layout, reserved: Collection[str], n_predictors: int
) -> RDesign:
    """`formulas` has "formula" and perhaps "formula_omega". Each row has `n_predictors` etas."""
    designs = evaluate_designs(formulas, layout.data, reserved)
    offset = designs["formula"].offset
    for_r = _offset_for_r(offset, n_predictors)
    designs["formula"] = replace(designs["formula"], offset=for_r)
    if layout.is_complete and for_r is offset:
        try:
            written = _as_written(formulas, layout, reserved)
            differing = [
                f"the {part} of {formulas[name]!r}"
                for name, tree in written.formulas.items()
                for part in _differences(
                    evaluate(_EVALUATE, tree, written.data), designs[name], layout
                )
            ]
        except (NoRSpelling, RError):
            pass
        else:
            if not differing:
                return written
            warn(f"R computes {first_few(differing)} differently, so it is given carpy's values.")
    return _as_computed(designs, layout)


def _offset_for_r(offset: np.ndarray, n_predictors: int) -> np.ndarray:
    """R wants a column for each predictor: none shared, and none for a baseline category."""
    if offset.ndim == 1:
        is_shared = n_predictors > 1 and offset.any()
        return np.tile(offset[:, None], n_predictors) if is_shared else offset
    return offset if offset.shape[1] == n_predictors else offset[:, 1:] - offset[:, :1]


def _as_written(formulas: Mapping[str, str], layout: Layout, reserved: Collection[str]) -> RDesign:
    names = [name for name in layout.data.columns if isinstance(name, str)]
    parsed = {name: RFormula(text, names, reserved) for name, text in formulas.items()}
    rows = np.argsort(layout.r_row)
    used = dict.fromkeys(name for formula in parsed.values() for name in formula.columns)
    columns = {name: _column(layout.data[name].iloc[rows]) for name in used}
    trees = {name: formula.tree for name, formula in parsed.items()}
    return RDesign(trees, frame(columns, len(layout)), evaluated_by_r=True)


def _column(values: pd.Series) -> Any:
    """Text goes as a factor, because R's own order of levels depends on the locale."""
    values = values.infer_objects()
    if values.dtype == bool:
        return values.to_numpy()
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(dtype=float, na_value=np.nan)
    return factor(values)


def _differences(theirs: Value, ours: Design, layout: Layout) -> list[str]:
    def differs(part: str, expected: np.ndarray) -> bool:
        if theirs[part].kind != "numbers":
            return bool(expected.any())
        found, expected = theirs[part].floats().ravel(), layout.arrange(expected).ravel()
        if found.shape != expected.shape:
            return True
        return not np.allclose(found, expected, rtol=1e-8, atol=1e-10, equal_nan=True)

    parts = {"response": ours.response, "offset": ours.offset, "matrix": ours.matrix}
    return [
        "design" if part == "matrix" else part
        for part, expected in parts.items()
        if differs(part, expected)
    ]


def _as_computed(designs: Mapping[str, Design], layout: Layout) -> RDesign:
    """An absent row has no likelihood, so its covariates only have to be harmless."""
    columns: dict[str, Any] = {}
    formulas, scales = {}, {}
    for name, design in designs.items():
        prefix = "" if name == "formula" else "omega."
        left = []
        if design.response_names:
            response = layout.arrange(design.response)
            is_matrix = response.ndim == 2
            columns["y"] = matrix(response, None, design.response_names) if is_matrix else response
            left.append(symbol("y"))
        terms = [as_value(int(INTERCEPT in design.columns))]
        if design.offset.any():
            offset = layout.arrange(design.offset, np.median(design.offset, axis=0))
            columns[f"{prefix}known"] = offset
            terms.append(call("offset", symbol(f"{prefix}known")))
        scales[name] = np.ones(len(design.columns))
        for j, values in enumerate(design.matrix.T):
            if design.columns[j] == INTERCEPT:
                continue
            is_standardised = len(np.unique(values)) > 2
            arranged = layout.arrange(values, values.mean() if is_standardised else values[0])
            if is_standardised:
                scales[name][j] = arranged.std(ddof=1) / values.std(ddof=1)
            columns[f"{prefix}x{j}"] = arranged
            terms.append(symbol(f"{prefix}x{j}"))
        formulas[name] = as_formula(*left, reduce(lambda a, b: call("+", a, b), terms))
    return RDesign(formulas, frame(columns, len(layout)), evaluated_by_r=False, scales=scales)
