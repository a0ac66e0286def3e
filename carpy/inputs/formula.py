"""A formula and a table become a response, an offset and a design with R's labels."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..errors import InputError, first_few, suggestion
from . import checks
from .formula_functions import FUNCTIONS, factor
from .formula_operators import OPERATORS, with_r_operators
from .formula_syntax import translate

INTERCEPT = "(Intercept)"
RowNamer = Callable[[np.ndarray], str]

_PATSY_FUNCTIONS = ("C", "Treatment", "Sum", "Poly", "Helmert", "Diff", "center", "standardize")
_NAMESPACE = {
    **{name: getattr(patsy.builtins, name) for name in (*_PATSY_FUNCTIONS, "cr", "cc", "te")},
    **FUNCTIONS,
    **OPERATORS,
}


@dataclass(frozen=True)
class Design:
    """Arrays in the order of the table's rows. A `cbind` response or offset has two dimensions."""

    response: np.ndarray  # with no columns for a one-sided formula
    response_names: list[str]
    offset: np.ndarray
    matrix: np.ndarray
    columns: list[str]


def evaluate_formula(
    formula: str,
    data: pd.DataFrame,
    name_rows: RowNamer,
    *,
    reserved: Collection[str] = (),
    one_sided: bool = False,
) -> Design:
    """`name_rows` turns a mask of rows into words for an error. `.` skips `reserved` columns."""
    example = "~ x" if one_sided else "observed ~ offset(log(expected)) + x"
    if not isinstance(formula, str) or "~" not in formula:
        raise InputError(f"A formula is text such as {example!r}; got {formula!r}.")
    scope = _Scope(formula, data, name_rows, reserved)
    try:
        description = patsy.ModelDesc.from_formula(scope.translation.text)
    except Exception as error:  # the tokeniser and the parser each have their own exceptions
        reason = getattr(error, "message", error)
        raise InputError(f"Cannot read the formula {formula!r}: {reason}.") from None
    left = [item.code for term in description.lhs_termlist for item in term.factors]
    if len(left) != (0 if one_sided else 1):
        raise InputError(
            f"The formula {formula!r} must have {'nothing' if one_sided else 'one response'} on "
            f"the left of '~', as in {example!r}. Put arithmetic inside I(...)."
        )
    response, names = scope.response(left[0]) if left else (np.empty((len(data), 0)), [])

    terms = [[item.code for item in term.factors] for term in description.rhs_termlist]
    offsets = [term for term in terms if any(code.startswith("offset(") for code in term)]
    if any(len(term) > 1 for term in offsets):
        raise InputError("offset(...) cannot be part of an interaction. Add it as its own term.")
    parts = [scope.offset(term[0]) for term in offsets] or [np.zeros(len(data))]
    if len({part.shape for part in parts}) > 1:
        raise InputError("The offsets have different numbers of columns. Join them in one cbind.")
    matrix, columns = _design_matrix([term for term in terms if term not in offsets], scope)
    return Design(response, names, np.sum(parts, axis=0), matrix, columns)


class _Scope:
    """Evaluates the pieces of one formula on one table."""

    def __init__(
        self, formula: str, data: pd.DataFrame, name_rows: RowNamer, reserved: Collection[str]
    ) -> None:
        self.data, self.name_rows = data, name_rows
        names = [name for name in data.columns if isinstance(name, str)]
        self.translation = translate(formula, names, reserved)
        self.label = self.translation.label

    def column(self, name: str) -> Any:
        values = checks.column("formula", self.translation.columns.get(name, name), self.data)
        values = values.reset_index(drop=True).infer_objects()
        if pd.api.types.is_numeric_dtype(values) and (values.dtype != bool):
            # Floats throughout: integers would overflow silently in I(x^3).
            return pd.Series(values.to_numpy(dtype=float, na_value=np.nan))
        return values

    def evaluate(self, code: str, *, allow_missing: bool = False) -> Any:
        try:
            tree = ast.parse(code, mode="eval")
        except (SyntaxError, ValueError):
            raise InputError(f"Cannot read {self.label(code)!r} in the formula.") from None
        columns = self._bind_columns(tree)
        tree = with_r_operators(tree, self.label(code))
        for name, values in columns.values():
            if not allow_missing and values.isna().any():
                raise InputError(
                    f"{name!r} is missing for {self.name_rows(values.isna().to_numpy())}. Only "
                    "the response may be missing: fill the values in, or drop those rows and "
                    "match the rest with area=."
                )
        variables = {alias: values for alias, (_, values) in columns.items()}
        try:
            with np.errstate(all="ignore"):
                return eval(compile(tree, "formula", "eval"), {**_NAMESPACE, **variables})
        except Exception as error:  # whatever the user's own expression raises
            texts = [name for name, values in columns.values() if values.dtype.kind == "O"]
            hint = f" Note that {first_few(texts)} holds text, not numbers." if texts else ""
            raise InputError(f"Cannot compute {self.label(code)!r}: {error}.{hint}") from None

    def _bind_columns(self, tree: ast.Expression) -> dict[str, tuple[str, pd.Series]]:
        """Point the tree at its columns. As in R, a column may share a function's name."""
        columns: dict[str, tuple[str, pd.Series]] = {}
        scope = self

        class Binder(ast.NodeTransformer):
            def bind(self, name: str) -> ast.Name:
                alias = f"_value{len(columns)}_"
                columns[alias] = (scope.translation.columns.get(name, name), scope.column(name))
                return ast.Name(alias, ast.Load())

            def visit_Name(self, node: ast.Name) -> ast.Name:
                is_constant = node.id in _NAMESPACE and node.id not in scope.data.columns
                return node if is_constant else self.bind(node.id)

            def visit_Call(self, node: ast.Call) -> ast.AST:
                if not isinstance(node.func, ast.Name):
                    return self.generic_visit(node)
                function = node.func
                if function.id == "Q" and node.args and isinstance(node.args[0], ast.Constant):
                    return self.bind(str(node.args[0].value))
                if function.id not in _NAMESPACE:
                    raise InputError(
                        f"The formula calls the unknown function {function.id!r}. "
                        f"{suggestion(function.id, FUNCTIONS)}"
                    )
                node.args = [self.visit(argument) for argument in node.args]
                node.keywords = [self.visit(argument) for argument in node.keywords]
                return node

        ast.fix_missing_locations(Binder().visit(tree))
        return columns

    def numeric(self, code: str, value: Any) -> np.ndarray:
        try:
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            series = pd.Series(np.ravel(value))
            bad = (pd.to_numeric(series, errors="coerce").isna() & series.notna()).to_numpy()
            raise InputError(
                f"{self.label(code)!r} must be numeric, but holds "
                f"{first_few(map(repr, series[bad].unique()))}. Replace those by numbers, or "
                "by blanks if they are missing responses."
            ) from None
        if array.ndim not in (1, 2) or len(array) != len(self.data):
            raise InputError(f"{self.label(code)!r} must give one value for each row of data.")
        return array[:, 0] if array.shape[1:] == (1,) else array

    def refuse(self, code: str, bad: np.ndarray, remedy: str) -> None:
        if bad.any():
            rows = self.name_rows(bad.reshape(len(bad), -1).sum(axis=1) > 0)
            raise InputError(f"{self.label(code)!r} is not a finite number for {rows}. {remedy}")

    def response(self, code: str) -> tuple[np.ndarray, list[str]]:
        values = self.numeric(code, self.evaluate(code, allow_missing=True))
        whole = ast.parse(code, mode="eval").body
        parts, names = [whole], [self.label(code)]
        if values.ndim == 2:
            names = [f"Variable {j + 1}" for j in range(values.shape[1])]
            if isinstance(whole, ast.Call) and len(whole.args + whole.keywords) == len(names):
                parts = whole.args + [keyword.value for keyword in whole.keywords]
                given = [getattr(a, "id", None) for a in whole.args]
                given += [keyword.arg for keyword in whole.keywords]
                names = [self.label(g) if g else n for g, n in zip(given, names, strict=True)]
        # A response is missing exactly where a column that it is made from is blank.
        absent = np.zeros((len(values), len(parts)), dtype=bool)
        for j, part in enumerate(parts):
            for _, column in self._bind_columns(ast.Expression(part)).values():
                absent[:, j] |= column.isna().to_numpy()
        values = np.where(absent if values.ndim == 2 else absent[:, 0], np.nan, values)
        bad = ~np.isfinite(values).reshape(len(values), -1) & ~absent
        self.refuse(code, bad, "Correct those values, or leave them blank to treat as missing.")
        return values, names

    def offset(self, code: str) -> np.ndarray:
        values = self.numeric(code, self.evaluate(code))
        self.refuse(
            code,
            ~np.isfinite(values),
            "Expected counts must be positive: correct them, or drop those rows and match the "
            "rest with area=.",
        )
        return values

    def covariate(self, code: str) -> Any:
        """Numbers, or something that patsy treats as categorical."""
        value = self.evaluate(code)
        if hasattr(value, "contrast"):  # from patsy's C(...)
            return value
        kind = value.dtype.kind if isinstance(value, np.ndarray | pd.Series) else "f"
        kind = "O" if isinstance(value, pd.Categorical) else kind
        if kind in "Mm":
            raise InputError(f"{self.label(code)!r} holds dates. Convert them to numbers first.")
        if kind not in "ObUT":
            values = self.numeric(code, value)
            self.refuse(code, ~np.isfinite(values), "Correct those values, or change the term.")
            return values
        categories = factor(value)
        self.refuse(code, categories.codes < 0, "Include every value among the levels.")
        if len(categories.categories) < 2:
            raise InputError(f"{self.label(code)!r} has only one level. Drop it from the formula.")
        return categories


def _design_matrix(terms: list[list[str]], scope: _Scope) -> tuple[np.ndarray, list[str]]:
    """R orders terms by degree, and the variables within one by their first appearance."""
    codes = list(dict.fromkeys(code for term in terms for code in term))
    if not codes:
        return np.ones((len(scope.data), len(terms))), [INTERCEPT] * len(terms)
    values = {f"v{i}": scope.covariate(code) for i, code in enumerate(codes)}
    ordered = [
        patsy.Term([patsy.LookupFactor(f"v{i}") for i in sorted(map(codes.index, term))])
        for term in sorted(terms, key=len)
    ]
    try:
        matrix = patsy.dmatrix(patsy.ModelDesc([], ordered), values, NA_action="raise")
    except patsy.PatsyError as error:
        raise InputError(f"Cannot build the design: {error.message}.") from None
    info = matrix.design_info
    positions: list[int] = []
    labels: list[str] = []
    for term in ordered:
        positions.extend(range(matrix.shape[1])[info.term_slices[term]])
        for subterm in info.term_codings[term]:
            parts = []
            for item in subterm.factors:
                code = codes[int(item.name()[1:])]
                suffixes = _suffixes(info.factor_infos[item], subterm.contrast_matrices)
                parts.append([scope.label(code) + suffix for suffix in suffixes])
            # The first variable varies fastest.
            labels.extend(":".join(p[::-1]) or INTERCEPT for p in itertools.product(*parts[::-1]))
    return np.asarray(matrix)[:, positions], labels


def _suffixes(info: patsy.FactorInfo, contrasts: dict[Any, Any]) -> list[str]:
    if info.type == "numerical":
        return [""] if info.num_columns == 1 else [str(j + 1) for j in range(info.num_columns)]
    names = {}
    for level in info.categories:
        if isinstance(level, bool | np.bool_):
            name = str(level).upper()
        else:
            name = f"{level:.15g}" if isinstance(level, float) else str(level)
        for spelling in (str(level), repr(level)):
            names[f"[{spelling}]"] = names[f"[T.{spelling}]"] = name
    return [names.get(suffix, suffix) for suffix in contrasts[info.factor].column_suffixes]
