"""Formulas as R's syntax trees, and back to text.

A tree is built node by node: columns become symbols, literals become constants, and only the
functions listed here can be called.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Collection
from functools import reduce

import patsy

from carpy.inputs.formula_functions import FUNCTIONS
from carpy.inputs.formula_syntax import translate

from .values import GLOBAL_ENVIRONMENT, Value, as_value, call, symbol

_FUNCTIONS = {name: name.replace("as_", "as.") for name in FUNCTIONS if name not in ("np", "pi")}
_NUMPY_FUNCTIONS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "floor")
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.USub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "^",
    ast.Mod: "%%",
    ast.FloorDiv: "%/%",
    ast.And: "&",
    ast.Or: "|",
    ast.Not: "!",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
# R's operators, loosest first.
_PRECEDENCE = {
    operator: rank
    for rank, group in enumerate(
        ("~", "|", "&", "!", "== != < <= > >=", "+ -", "* /", "%% %/% %in%", ":", "^", "$")
    )
    for operator in group.split()
}


class NoRSpelling(Exception):
    """Part of a formula means something in Python alone."""


class RFormula:
    """`tree` is the formula, and `columns` are the columns that it reads.

    With `for_display`, a term that R cannot spell becomes a name instead of raising.
    """

    def __init__(
        self,
        formula: str,
        columns: Collection[str],
        reserved: Collection[str] = (),
        *,
        for_display: bool = False,
    ) -> None:
        self._translation = translate(formula, columns, reserved)
        self._available, self._for_display = columns, for_display
        self.columns: list[str] = []
        description = patsy.ModelDesc.from_formula(self._translation.text)
        left = [self._term(term) for term in description.lhs_termlist]
        terms = [self._term(term) for term in description.rhs_termlist if term.factors]
        if patsy.INTERCEPT not in description.rhs_termlist:
            terms.insert(0, as_value(0))
        right = reduce(lambda a, b: call("+", a, b), terms or [as_value(1)])
        self.tree = as_formula(*left, right)

    def _term(self, term: patsy.Term) -> Value:
        return reduce(lambda a, b: call(":", a, b), (self._factor(f.code) for f in term.factors))

    def _factor(self, code: str) -> Value:
        try:
            return self._expression(ast.parse(code, mode="eval").body)
        except NoRSpelling:
            if self._for_display:
                return symbol(self._translation.label(code))
            raise

    def _column(self, name: str) -> Value:
        if name in self._available and name not in self.columns:
            self.columns.append(name)
        return symbol(name)

    def _operation(self, operator: ast.AST, *operands: ast.expr) -> Value:
        if type(operator) not in _OPERATORS:
            raise NoRSpelling
        return call(_OPERATORS[type(operator)], *map(self._expression, operands))

    def _expression(self, node: ast.expr) -> Value:
        match node:
            case ast.Name(name):
                return self._column(self._translation.columns.get(name, name))
            case ast.Constant(bool() | int() | float() | str() as constant):
                return as_value(constant)
            case ast.List(items) | ast.Tuple(items):
                return call("c", *map(self._expression, items))
            case ast.BoolOp(operator, [first, *others]):
                rest = others[0] if len(others) == 1 else ast.BoolOp(operator, others)
                return self._operation(operator, first, rest)
            case ast.UnaryOp(operator, operand):
                return self._operation(operator, operand)
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
                return self._operation(operator, left, right)
            case ast.Call(ast.Name("Q"), [ast.Constant(str() as name)], []):
                return self._column(name)
            case ast.Call(ast.Attribute(ast.Name("np"), name), [x], []) if name in _NUMPY_FUNCTIONS:
                return call(name, self._expression(x))
            case ast.Call(ast.Name(name), arguments, keywords) if name in _FUNCTIONS:
                spelling = self._translation.spellings
                named = [
                    (spelling.get(str(k.arg), str(k.arg)), self._expression(k.value))
                    for k in keywords
                ]
                return call(_FUNCTIONS[name], *map(self._expression, arguments), named=named)
        raise NoRSpelling


def as_formula(*sides: Value) -> Value:
    return call("~", *sides).with_attributes(
        {"class": "formula", ".Environment": GLOBAL_ENVIRONMENT}
    )


def deparse(value: Value, enclosing: float = -1) -> str:
    """The text of an R formula. `enclosing` is the precedence of the operator around it."""
    if value.kind == "symbol":
        plain = re.fullmatch(r"(?:[^\W\d_]|\.(?!\d))[\w.]*", value.content)
        return str(value.content) if plain else f"`{value.content}`"
    if value.kind in ("numbers", "text"):
        items = [_constant(item) for item in list(value.content)]
        return items[0] if len(items) == 1 else f"c({', '.join(items)})"
    if value.kind != "call":
        return "NULL"
    (_, function), *arguments = value.content
    name = function.content if function.kind == "symbol" else deparse(function)
    if name == "::":
        return "::".join(deparse(item) for _, item in arguments)
    if name in _PRECEDENCE:
        rank = _PRECEDENCE[name]
        # Half a rank keeps the brackets of a - (b - c) and of (a^b)^c.
        *left, right = (item for _, item in arguments)
        if not left and name in "+-":
            rank = _PRECEDENCE[":"]  # a sign binds more tightly than all but a power
        first = [deparse(item, rank + 0.5 * (name == "^")) for item in left] or [""]
        joint = f" {name} " if left and rank <= _PRECEDENCE["*"] and name != "/" else name
        whole = first[0] + joint + deparse(right, rank + 0.5 * (name != "^"))
        return f"({whole})" if rank < enclosing else whole
    inside = ", ".join(f"{key} = " * bool(key) + deparse(item) for key, item in arguments)
    return f"({inside})" if name == "(" else f"{name}({inside})"


def _constant(item: object) -> str:
    if isinstance(item, str):
        return '"' + item.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return str(item).upper() if str(item) in ("True", "False") else f"{item:.15g}"
