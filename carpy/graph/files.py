"""Reading a map or a list of neighbours from a file."""

from __future__ import annotations

import io
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError, first_few, suggestion, warn
from ..inputs.delimited import Row, read_text, require_within, split_rows
from ..inputs.layout import name_key, tidy_text
from ..inputs.tables import read_parquet, read_rows, reading
from .geometry import near_misses
from .graph import Graph
from .neighbour_files import read_neighbour_lists, read_pairs

MAX_MAP_BYTES = 2_000_000_000
MAX_AREAS = 1_000_000

_GEOJSON = (".geojson", ".json")
_POLYGONS = (".gpkg", ".shp", ".zip", ".fgb", ".gdb", *_GEOJSON)
_LISTS = (".gal", ".graph", ".adj", ".inla")
_TEXT = (".csv", ".tsv", ".txt", ".dat", ".edges", ".edgelist", ".gz", "")
_SHAPEFILE_NAME_LENGTH = 10


def read_graph(
    path: str | os.PathLike[str], *, id: str | None, layer: str | None, rook: bool, snap: float
) -> Graph:
    with reading(path) as file:
        suffix = file.suffix.lower()
        if suffix in _POLYGONS or file.is_dir():
            return _from_polygons(_read_layer(file, layer), id, rook, snap)
        if suffix == ".parquet" and "geometry" in read_parquet(file):
            import geopandas

            return _from_polygons(geopandas.read_parquet(file), id, rook, snap)
        if rook or snap:
            raise InputError("It has no polygons, so rook and snap do not apply. Leave them out.")
        return _read_neighbours(file, suffix, layer)


def _read_neighbours(file: Path, suffix: str, sheet: str | None) -> Graph:
    if suffix == ".xlsx":
        return read_pairs(*read_rows(file, sheet=sheet))
    if suffix == ".parquet":
        table = read_parquet(file).astype(object)
        cells = [list(table.columns), *table.where(table.notna(), "").to_numpy().tolist()]
        return read_pairs([Row(line, row) for line, row in enumerate(cells)], ",")
    if suffix not in (*_LISTS, *_TEXT):
        known = ", ".join((*_POLYGONS, *_LISTS, ".csv", ".tsv", ".txt", ".xlsx", ".parquet"))
        raise InputError(f"{suffix!r} is not a map format. The formats are: {known}.")
    text = read_text(file)
    opens_with_count = re.match(r"\s*\d+[ \t]*[\r\n]+\s*\S+[ \t]+\d+\s", text)
    if suffix in _LISTS or (opens_with_count and suffix not in (".csv", ".tsv")):
        return read_neighbour_lists(text)
    return read_pairs(*split_rows(text))


def _read_layer(file: Path, layer: str | None) -> Any:
    import geopandas
    import pyogrio

    _check_parts(file)
    # GDAL reads GeoJSON only in UTF-8.
    content = read_text(file).encode() if file.suffix.lower() in _GEOJSON else None

    def source() -> Any:
        return file.resolve() if content is None else io.BytesIO(content)

    try:
        layers = [name for name, shape in pyogrio.list_layers(source()) if shape is not None]
        if not layers:
            raise InputError("It holds no shapes.")
        if layer is None and len(layers) > 1:
            raise InputError(
                f"It has several layers: {first_few(map(repr, layers), 12)}. Name one with layer= "
                "(--layer)."
            )
        if layer is not None and layer not in layers:
            raise InputError(f"It has no layer {layer!r}. {suggestion(layer, layers)}")
        require_within(pyogrio.read_info(source(), layer=layer)["features"], MAX_AREAS, "areas")
        return geopandas.read_file(source(), layer=layer, engine="pyogrio")
    except InputError:
        raise
    except Exception as error:  # GDAL, GEOS and the decoding of attributes each have their own
        reason = str(error).split(";")[0]
        raise InputError(f"It is damaged, or is not a map ({reason}).") from None


def _check_parts(file: Path) -> None:
    size = sum(part.stat().st_size for part in (file.iterdir() if file.is_dir() else [file]))
    if file.suffix.lower() == ".zip" and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
    require_within(size, MAX_MAP_BYTES, "bytes")
    if file.suffix.lower() == ".shp":
        for part in (".shx", ".dbf"):
            if not (file.with_suffix(part).exists() or file.with_suffix(part.upper()).exists()):
                raise InputError(
                    f"A shapefile comes in several parts, and {file.stem + part!r} is missing. "
                    "Put it in the same folder."
                )


def _from_polygons(shapes: Any, id: str | None, rook: bool, snap: float) -> Graph:
    if id is not None:
        id = _id_column(id, [name for name in shapes.columns if name != shapes.geometry.name])
        ids = shapes[id].map(tidy_text).replace("", None)
        if pd.api.types.is_float_dtype(ids) and (ids % 1 == 0).all():
            ids = ids.astype("int64")
        shapes[id] = ids
    graph = Graph.from_geodataframe(shapes, id=id, rook=rook, snap=snap)
    if not snap:
        (first, second), gap = near_misses(graph.geometry, *graph.edge_positions[:2])
        if len(first):
            named = (
                f"({a}, {b})" for a, b in zip(graph.ids[first], graph.ids[second], strict=True)
            )
            warn(
                f"These areas run side by side without touching, so they are not neighbours: "
                f"{first_few(named)}. If the gaps are flaws in the map, give snap={2 * gap:.2g} "
                "(--snap)."
            )
    return graph


def _id_column(id: str, names: list[str]) -> str:
    """A shapefile cuts names short, and often writes them in capitals."""
    if id in names:
        return id
    for wanted in (id, str(id)[:_SHAPEFILE_NAME_LENGTH]):
        alike = [name for name in names if name_key(name) == name_key(wanted)]
        if len(alike) == 1:
            return alike[0]
    raise InputError(
        f"It has no column {id!r}. Name its column of area IDs with id= (--map-id). "
        f"{suggestion(id, names)}"
    )
