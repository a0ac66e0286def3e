"""Plain data to and from a JSON tree and named arrays. Nothing is pickled or evaluated."""

from __future__ import annotations

import datetime
import decimal
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError
from ..graph.graph import Graph
from ..results.draws import Block
from .records import make_record, record_fields, record_name

_LARGEST_INLINE = 200  # smaller arrays go in the manifest, since each variable costs a kilobyte
_DTYPE = re.compile(r"bool|u?int(8|16|32|64)|float(32|64)|(datetime|timedelta)64\[\w+\]")
_NULLABLE = re.compile(r"boolean|U?Int(8|16|32|64)|Float(32|64)|string")
_SPARSE_FORMATS = ("csr", "csc", "coo")


class Encoder:
    """`place` is a value's path from the root, from which its variable is named."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.dimensions: dict[str, list[str]] = {}

    def encode(self, value: Any, place: str) -> Any:
        if isinstance(value, np.datetime64):
            value = pd.Timestamp(value)
        elif isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"kind": "float", "text": str(value)}
        if isinstance(value, list):
            return [self.encode(item, place) for item in value]
        if isinstance(value, np.ndarray):
            return self._array(value, place)
        if isinstance(value, Mapping):
            items = [
                [self.encode(key, place), self.encode(item, f"{place}.{key}")]
                for key, item in value.items()
            ]
            return {"kind": "dict", "items": items}
        if name := record_name(type(value)):
            fields = {k: self.encode(v, f"{place}.{k}") for k, v in record_fields(value).items()}
            if isinstance(value, Block) and "variable" in fields["values"]:
                width = f"size{value.values.shape[2]}"
                draws = [f"chain{len(value.values)}", f"draw{value.values.shape[1]}"]
                self.dimensions[fields["values"]["variable"]] = [*draws, width]
            return {"kind": "record", "name": name, "fields": fields}
        kind, parts = _take_apart(value, place)
        return {"kind": kind, **{k: self.encode(v, f"{place}.{k}") for k, v in parts.items()}}

    def _array(self, array: np.ndarray, place: str) -> dict[str, Any]:
        node: dict[str, Any] = {"shape": list(array.shape)}
        if array.dtype.kind in "OUT":
            items = array.ravel().tolist()
            if len(items) > _LARGEST_INLINE and all(type(item) is str for item in items):
                codes, distinct = pd.factorize(np.array(items, dtype=object))
                items, node["codes"] = list(distinct), self._array(codes.astype(np.int32), place)
            return {"kind": "objects", **node, "items": self.encode(items, place)}
        if not _DTYPE.fullmatch(array.dtype.name):
            raise InputError(f"Cannot save {place.strip('.')}: it holds {array.dtype} values.")
        node = {"kind": "array", "dtype": array.dtype.name, **node}
        stored = {"b": "u1", "M": "i8", "m": "i8"}.get(array.dtype.kind)
        array = array.view(stored) if stored else array
        if array.size <= _LARGEST_INLINE:
            return {**node, "items": self.encode(array.ravel().tolist(), place)}
        name = stem = re.sub(r"[^A-Za-z0-9]+", "_", place).strip("_")[:100] or "array"
        while name in self.arrays or name == "manifest":
            name = f"{stem}_{len(self.arrays)}" if name == stem else f"{name}_"
        self.arrays[name] = array
        return {**node, "variable": name}


def _take_apart(value: Any, place: str) -> tuple[str, dict[str, Any]]:
    """A value's kind, and the plainer values that make it."""
    if isinstance(value, tuple):
        return "tuple", {"items": list(value)}
    if value is pd.NA or value is pd.NaT:
        return "missing", {}
    if isinstance(value, datetime.date):
        kind = "timestamp" if isinstance(value, datetime.datetime) else "date"
        return kind, {"text": value.isoformat()}
    if isinstance(value, decimal.Decimal):
        return "decimal", {"text": str(value)}
    if isinstance(value, pd.Period):
        return "period", {"ordinal": value.ordinal, "frequency": value.freqstr}
    if isinstance(value, pd.Interval):
        return "interval", {"left": value.left, "right": value.right, "closed": value.closed}
    if isinstance(value, Graph):
        return "graph", {"weights": value.to_sparse(), "ids": value.ids, "shapes": value.geometry}
    if sparse.issparse(value):
        rows = value.tocsr()
        layout = value.format if value.format in _SPARSE_FORMATS else "csr"
        parts = {"data": rows.data, "indices": rows.indices, "indptr": rows.indptr}
        return "sparse", {**parts, "shape": list(rows.shape), "layout": layout}
    if isinstance(value, pd.DataFrame):
        columns = [_column(value.iloc[:, j]) for j in range(value.shape[1])]
        parts = {"index": value.index, "names": value.columns, "columns": columns}
        geometry = getattr(value, "active_geometry_name", None)
        return "table", {**parts, "attrs": value.attrs, "geometry": geometry}
    if isinstance(value, pd.Series):
        return "series", {"index": value.index, "values": _column(value), "name": value.name}
    if isinstance(value, pd.RangeIndex):
        return "range", {"limits": [value.start, value.stop, value.step], "name": value.name}
    if isinstance(value, pd.MultiIndex):
        return "levels", {"levels": [value.get_level_values(i) for i in range(value.nlevels)]}
    if isinstance(value, pd.Index):
        return "index", {"values": _column(value), "name": value.name}
    if isinstance(value, pd.Categorical):
        parts = {"codes": value.codes, "categories": value.categories, "ordered": value.ordered}
        return "categorical", parts
    if isinstance(value, pd.api.extensions.ExtensionArray):
        if value.dtype.name == "geometry":
            return "shapes", _shapes(value)
        return "column", {"values": np.asarray(value, dtype=object), "dtype": value.dtype.name}
    raise InputError(
        f"Cannot save {place.strip('.') or 'this'}: it is a {type(value).__name__}, which carpy's "
        "file format does not hold."
    )


def _column(values: pd.Series | pd.Index) -> Any:
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array


def _shapes(shapes: Any) -> dict[str, Any]:
    import shapely

    blobs = [blob or b"" for blob in shapely.to_wkb(np.asarray(shapes))]
    return {
        "wkb": np.frombuffer(b"".join(blobs), np.uint8),
        "lengths": np.array([len(blob) for blob in blobs], dtype=np.int64),
        "crs": None if shapes.crs is None else shapes.crs.to_wkt(),
    }


@dataclass(frozen=True)
class ArrayOnDisk:
    """Indexing reads that part of it."""

    variable: Any
    dtype: str
    shape: tuple[int, ...]

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.asarray(self.variable[index], dtype=self.dtype)


class Decoder:
    """Each kind is made by the method of its name, from its decoded parts.

    If `lazy`, the arrays that are variables are left on disk. Only lists and dicts can hold those.
    """

    def __init__(self, variables: Mapping[str, Any], lazy: bool = False) -> None:
        self.variables, self.lazy = variables, lazy

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        kind = node["kind"]
        if kind == "record":
            fields = {name: self.decode(item) for name, item in node["fields"].items()}
            return make_record(node["name"], fields)
        if not hasattr(self, f"_make_{kind}"):
            raise InputError(
                f"It holds a {kind!r}, which this version does not know. Upgrade carpy."
            )
        parts = {name: self.decode(item) for name, item in node.items() if name != "kind"}
        return getattr(self, f"_make_{kind}")(**parts)

    def _make_float(self, text: str) -> float:
        return float(text)

    def _make_decimal(self, text: str) -> decimal.Decimal:
        return decimal.Decimal(text)

    def _make_missing(self) -> Any:
        return pd.NA

    def _make_date(self, text: str) -> datetime.date:
        return datetime.date.fromisoformat(text)

    def _make_timestamp(self, text: str) -> pd.Timestamp:
        return pd.Timestamp(text)

    def _make_period(self, ordinal: int, frequency: str) -> pd.Period:
        return pd.Period(ordinal=ordinal, freq=frequency)

    def _make_interval(self, left: Any, right: Any, closed: str) -> pd.Interval:
        return pd.Interval(left, right, closed)

    def _make_tuple(self, items: list[Any]) -> tuple[Any, ...]:
        return tuple(items)

    def _make_dict(self, items: list[Any]) -> dict[Any, Any]:
        return dict(items)

    def _make_array(
        self, dtype: str, shape: list[int], items: Any = None, variable: str = ""
    ) -> np.ndarray | ArrayOnDisk:
        if not _DTYPE.fullmatch(dtype):
            raise ValueError(f"unknown dtype {dtype}")
        if items is None and self.lazy:
            return ArrayOnDisk(self.variables[variable], dtype, tuple(shape))
        values = self.variables[variable][...] if items is None else items
        return np.asarray(values, dtype=dtype).reshape(shape)

    def _make_objects(self, shape: list[int], items: list[Any], codes: Any = None) -> np.ndarray:
        objects = np.fromiter(items, dtype=object, count=len(items))
        return (objects if codes is None else objects[codes]).reshape(shape)

    def _make_column(self, values: np.ndarray, dtype: str) -> Any:
        if _NULLABLE.fullmatch(dtype):
            return pd.array(values, dtype=dtype)
        return _column(pd.Series(list(values), dtype=None if len(values) else "str"))

    def _make_categorical(self, codes: np.ndarray, categories: pd.Index, ordered: bool) -> Any:
        return pd.Categorical.from_codes(codes, categories, ordered)

    def _make_shapes(self, wkb: np.ndarray, lengths: np.ndarray, crs: str | None) -> Any:
        import geopandas
        import pyproj

        blobs = [part.tobytes() or None for part in np.split(wkb, np.cumsum(lengths))[:-1]]
        system = None if crs is None else pyproj.CRS.from_wkt(crs)
        return geopandas.GeoSeries.from_wkb(blobs, crs=system).array

    def _make_range(self, limits: list[int], name: Any) -> pd.Index:
        return pd.RangeIndex(*limits, name=name)

    def _make_levels(self, levels: list[pd.Index]) -> pd.Index:
        return pd.MultiIndex.from_arrays(levels)

    def _make_index(self, values: Any, name: Any) -> pd.Index:
        return pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)

    def _make_series(self, index: pd.Index, values: Any, name: Any) -> pd.Series:
        if values.dtype.name == "geometry":
            import geopandas

            return geopandas.GeoSeries(values, index=index, name=name)
        return pd.Series(values, index=index, dtype=values.dtype, name=name)

    def _make_table(
        self, index: pd.Index, names: pd.Index, columns: list[Any], attrs: Any, geometry: Any
    ) -> pd.DataFrame:
        series = {j: pd.Series(values, dtype=values.dtype) for j, values in enumerate(columns)}
        table = pd.DataFrame(series, index=pd.RangeIndex(len(index)))
        table.index, table.columns = index, names
        if geometry is not None:
            import geopandas

            table = geopandas.GeoDataFrame(table, geometry=geometry)
        table.attrs = attrs
        return table

    def _make_sparse(self, data: Any, indices: Any, indptr: Any, shape: Any, layout: str) -> Any:
        matrix = sparse.csr_array((data, indices, indptr), shape=tuple(shape))
        matrix.check_format(full_check=True)
        return matrix.asformat(layout if layout in _SPARSE_FORMATS else "csr")

    def _make_graph(self, weights: Any, ids: pd.Index, shapes: Any) -> Graph:
        return Graph(weights, ids, shapes)
