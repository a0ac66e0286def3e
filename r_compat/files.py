"""read_r: R's files as Python's objects, with no R present."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from carpy.errors import InputError, suggestion, warn

from .errors import RUnavailable
from .formulas import deparse
from .result import read_result, read_ridge_result
from .serialise import loads
from .spatial import geometry_column, neighbour_graph, weights_graph
from .values import Value


def read_r(path: str | os.PathLike[str], name: str | None = None) -> Any:
    """Read an .rds file's object, or an .RData file's objects as a dict; `name` picks one of those.

    ==============================  ====================================================
    data frame, tibble              DataFrame; factors are categorical
    sf layer                        GeoDataFrame, with its coordinate system
    nb, listw                       carpy.Graph, with the region IDs
    matrix, array                   NumPy array; a DataFrame if it has row or column names
    sparse Matrix                   SciPy sparse array
    CARBayes or CARBayesST fit      RResult
    vector                          NumPy array; a Series if named; a scalar if of length 1
    list                            list; a dict if named
    ==============================  ====================================================

    Nothing in the file is executed. What has no Python counterpart comes back as an
    `r_compat.values.Value`, with a warning.
    """
    shown = repr(os.fspath(path))
    try:
        value, is_workspace = loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {shown}: {error.strerror or error}.") from None
    except (RUnavailable, MemoryError):
        raise
    except Exception as error:  # each decompressor, and the parser, has its own
        raise InputError(
            f"Cannot read {shown} as an .rds or .RData file ({error or type(error).__name__}). If "
            "R can open it, save the object that you need on its own, with saveRDS."
        ) from None
    if not is_workspace:
        if name is not None:
            raise InputError(f"{shown} holds one unnamed object. Leave name= out.")
        return to_python(value)
    if name is None:
        return {key: to_python(item, key) for key, item in value.items()}
    if name not in value.names:
        raise InputError(f"{shown} has no object {name!r}. {suggestion(name, value.names)}")
    return to_python(value[name], name)


def to_python(value: Value, name: str = "The object") -> Any:
    classes = set(value.classes)
    if classes & {"CARBayes", "CARBayesST"}:
        return read_result(value)
    if value.kind == "list" and {"beta.hat", "lambda.hat", "model.string"} <= set(value.names):
        return read_ridge_result(value)
    if "listw" in classes:
        return weights_graph(value, name)
    if "nb" in classes:
        return neighbour_graph(value, name)
    if "data.frame" in classes:
        return _table(value)
    if "sfc" in classes:
        import geopandas

        return geopandas.GeoSeries(geometry_column(value))
    if classes & {"dgCMatrix", "dsCMatrix", "lgCMatrix", "lsCMatrix", "ngCMatrix", "nsCMatrix"}:
        return _sparse_matrix(value)
    match value.kind:
        case "null":
            return None
        case "symbol" | "call":
            return deparse(value)
        case "list":
            items = [to_python(item, f"Part of {name}") for item in value.content]
            distinct = value.names and all(value.names) and len(set(value.names)) == len(items)
            return dict(zip(value.names, items, strict=True)) if distinct else items
        case "numbers" | "text":
            return _array(value)
    what = f"of class {value.classes[0]}" if classes else "a function or an environment"
    advice = " Convert it with sf::st_as_sf in R." if "Spatial" in what else ""
    warn(f"{name} is {what}, which has no Python counterpart, so it is left as it is.{advice}")
    return value


def _vector(value: Value) -> Any:
    """Flat, in a type that can hold its missing values."""
    content, classes = value.content, value.classes
    if value.kind == "text":
        return np.array(content, dtype=object)
    if content.dtype.kind == "c":
        return content
    floats = value.floats().ravel(order="F")
    if "factor" in classes:
        levels = pd.Index(value.attribute("levels").content, dtype=object)
        labels = np.array([*levels, None], dtype=object)[np.nan_to_num(floats).astype(int) - 1]
        return pd.Categorical(labels, list(levels.dropna()), ordered="ordered" in classes)
    if "Date" in classes:
        return pd.to_datetime(floats, unit="D").array
    if "POSIXct" in classes:
        zone = (value.attribute("tzone").content or [""])[0] or "UTC"
        return pd.to_datetime(floats, unit="s", utc=True).tz_convert(zone).array
    if "integer64" in classes:  # 64-bit integers, stored in the bits of doubles
        whole = np.ascontiguousarray(content, dtype=float).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    if content.dtype.kind == "b":
        return pd.array(floats, dtype="boolean") if np.isnan(floats).any() else floats > 0
    return floats if content.dtype.kind == "f" or np.isnan(floats).any() else floats.astype(int)


def _array(value: Value) -> Any:
    flat, shape = _vector(value), value.shape
    if len(shape) == 1:
        names = value.names or value.dimnames(0)
        if names:
            return pd.Series(flat, index=names)
        return pd.Series(flat).tolist()[0] if len(flat) == 1 else flat
    array = np.asarray(flat).reshape(shape, order="F")
    if len(shape) == 2 and (value.dimnames(0) or value.dimnames(1)):
        return pd.DataFrame(array, index=value.dimnames(0), columns=value.dimnames(1))
    return array


def _columns(name: str, column: Value) -> list[tuple[str, Any]]:
    """A matrix or a table inside a table is spread over columns, named as R prints them."""
    if "sfc" in column.classes:
        return [(name, geometry_column(column))]
    if "data.frame" in column.classes:
        return [pair for key, item in column.items() for pair in _columns(f"{name}.{key}", item)]
    if column.kind == "list":
        return [(name, pd.Series([to_python(item, name) for item in column.content], dtype=object))]
    flat = _vector(column)
    if len(column.shape) != 2 or column.shape[1] == 1:
        return [(name, flat)]
    length, width = column.shape
    keys = column.dimnames(1) or range(1, width + 1)
    return [(f"{name}.{key}", flat[j * length : (j + 1) * length]) for j, key in enumerate(keys)]


def _table(value: Value) -> pd.DataFrame:
    pairs = [pair for name, column in value.items() for pair in _columns(name, column)]
    table = pd.DataFrame({j: values for j, (_, values) in enumerate(pairs)}).infer_objects()
    table.columns = pd.Index([name for name, _ in pairs])
    # Row numbers, such as those left by subsetting, are not labels.
    if value.attribute("row.names").kind == "text" and pairs:
        table.index = pd.Index(value.attribute("row.names").content)
    if "sf" not in value.classes:
        return table
    import geopandas

    return geopandas.GeoDataFrame(table, geometry=value.attribute("sf_column").content[0])


def _sparse_matrix(value: Value) -> sparse.csr_array:
    rows, starts, shape = (np.asarray(value.attribute(slot).content) for slot in ("i", "p", "Dim"))
    entries = value.attribute("x").floats() if "x" in value.attributes else np.ones(len(rows))
    result = sparse.csc_array((entries, rows, starts), shape=tuple(shape))
    result.check_format(full_check=True)
    if "uplo" in value.attributes:  # one triangle of a symmetric matrix
        result = result + result.T - sparse.diags_array(result.diagonal())
    return sparse.csr_array(result)
