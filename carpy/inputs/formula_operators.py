"""R's meaning for the operators inside a formula's functions."""

from __future__ import annotations

import ast
from functools import reduce
from typing import Any

import numpy as np

from ..errors import InputError


def _number(value: Any) -> Any:
    """TRUE + TRUE is 2; NumPy's sum of two booleans is their `or`."""
    return value.astype(float) if getattr(value, "dtype", None) == np.bool_ else value


OPERATORS: dict[str, Any] = {
    "_and_": lambda *values: reduce(np.logical_and, values),
    "_or_": lambda *values: reduce(np.logical_or, values),
    "_not_": np.logical_not,
    "_number_": _number,
}


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def with_r_operators(tree: ast.Expression, label: str) -> ast.Expression:
    """Logic works row by row, and logical values count as 0 and 1 in arithmetic."""

    class Rewriter(ast.NodeTransformer):
        def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
            name = "_and_" if isinstance(node.op, ast.And) else "_or_"
            return _call(name, *map(self.visit, node.values))

        def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
            if isinstance(node.op, ast.Not | ast.Invert):
                return _call("_not_", self.visit(node.operand))
            return ast.UnaryOp(node.op, _call("_number_", self.visit(node.operand)))

        def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
            left = node.left
            if (
                isinstance(node.op, ast.Mod | ast.FloorDiv)
                and isinstance(left, ast.BinOp)
                and isinstance(left.op, ast.Mult | ast.Div)
                and left.col_offset == node.col_offset  # no bracket opens between them
            ):
                raise InputError(f"R and Python group {label!r} differently. Add parentheses.")
            first, second = (_call("_number_", self.visit(side)) for side in (left, node.right))
            return ast.BinOp(first, node.op, second)

        def visit_Compare(self, node: ast.Compare) -> ast.AST:
            if len(node.ops) > 1:
                raise InputError(f"Cannot compute {label!r}. Join comparisons with &.")
            return self.generic_visit(node)

    return ast.fix_missing_locations(Rewriter().visit(tree))
