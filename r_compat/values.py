"""R's values as a plain tree, which Python can build and read with no R present."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

Kind = Literal["null", "numbers", "text", "list", "symbol", "call", "opaque"]
NA_INTEGER = -(2**31)
_NA_REAL = np.array(0x7FF00000000007A2, dtype=np.uint64).view(float)


@dataclass
class Value:
    """One R object.

    `content` is a flat array in R's column-major order for "numbers" (masked where a logical or
    an integer is NA), a list of strings or None for "text", a list of values for "list", a name
    for "symbol", and (argument name, value) pairs, the function first, for "call". "opaque" is
    what has no meaning outside R, such as a closure; an S4 object's slots are its attributes.
    """

    kind: Kind
    content: Any = field(default=None, repr=False)
    attributes: dict[str, Value] = field(default_factory=dict, repr=False)

    def attribute(self, name: str) -> Value:
        return self.attributes.get(name, NULL)

    @property
    def classes(self) -> list[str]:
        return self.attribute("class").content or []

    @property
    def names(self) -> list[str]:
        return self.attribute("names").content or []

    @property
    def shape(self) -> tuple[int, ...]:
        dim = self.attribute("dim").content
        return (len(self.content),) if dim is None else tuple(int(n) for n in dim)

    def dimnames(self, axis: int) -> list[str] | None:
        names = self.attribute("dimnames").content
        return names[axis].content if names else None

    def items(self) -> list[tuple[str, Value]]:
        """The elements of a named list."""
        return list(zip(self.names, self.content or [], strict=False))

    def __getitem__(self, name: str) -> Value:
        """Like R's `[[`: NULL where a list has no such element."""
        return dict(self.items()).get(name, NULL)

    def floats(self) -> np.ndarray:
        """Numbers in their shape, with NaN for NA."""
        values = np.ma.filled(np.ma.asarray(self.content).astype(float), np.nan)
        # R's NA is a signalling NaN, on which NumPy's arithmetic would warn.
        values[np.isnan(values)] = np.nan
        return values.reshape(self.shape, order="F")

    def with_attributes(self, attributes: Mapping[str, Any]) -> Value:
        added = {name: as_value(item) for name, item in attributes.items() if item is not None}
        return Value(self.kind, self.content, self.attributes | added)


NULL = Value("null")
GLOBAL_ENVIRONMENT = Value("opaque")


def symbol(name: str) -> Value:
    return Value("symbol", name)


def call(function: str, *arguments: Value, named: Iterable[tuple[str, Value]] = ()) -> Value:
    unnamed = [(None, item) for item in (symbol(function), *arguments)]
    return Value("call", [*unnamed, *named])


def text(items: Iterable[Any]) -> Value:
    return Value("text", [None if item is None else str(item) for item in items])


def integers(items: Any) -> Value:
    return Value("numbers", np.array(items, dtype=np.int32, ndmin=1))


def listing(items: Iterable[Any]) -> Value:
    """An unnamed list."""
    return Value("list", [as_value(item) for item in items])


def matrix(values: Any, rows: Any = None, columns: Any = None) -> Value:
    names = [None if labels is None else text(labels) for labels in (rows, columns)]
    has_names = rows is not None or columns is not None
    return as_value(values).with_attributes({"dimnames": listing(names) if has_names else None})


def frame(columns: Mapping[str, Any], n_rows: int) -> Value:
    attributes = {"class": "data.frame", "row.names": integers([NA_INTEGER, -n_rows])}
    return as_value(columns).with_attributes(attributes)


def as_value(item: Any) -> Value:
    """Numbers become doubles and NaN becomes NA; a mapping is a list, a Series a named vector."""
    if isinstance(item, Value):
        return item
    if item is None:
        return NULL
    if isinstance(item, Mapping):
        return listing(item.values()).with_attributes({"names": text(item)})
    if isinstance(item, pd.Series):
        return as_value(item.to_numpy()).with_attributes({"names": text(item.index)})
    if isinstance(item, pd.Categorical):
        codes = np.where(item.codes < 0, NA_INTEGER, item.codes.astype(np.int32) + 1)
        levels = text(item.categories)
        return integers(codes).with_attributes({"levels": levels, "class": "factor"})
    array = np.asarray(item)
    flat = array.ravel(order="F")
    if array.dtype.kind == "b":
        result = Value("numbers", flat)
    elif array.dtype.kind in "iuf":
        flat = flat.astype(float)
        flat[np.isnan(flat)] = _NA_REAL
        result = Value("numbers", flat)
    else:
        result = text(None if pd.isna(element) else element for element in flat)
    return result.with_attributes({"dim": integers(array.shape) if array.ndim > 1 else None})
