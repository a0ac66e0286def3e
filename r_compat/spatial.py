"""The shapes of the sf package, and the neighbour lists of spdep."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from carpy.errors import InputError, warn
from carpy.graph.graph import Graph

from .values import Value


def geometry_column(column: Value) -> Any:
    from geopandas.array import from_shapely

    shapes = np.empty(len(column.content), dtype=object)
    shapes[:] = [_shape(item) for item in column.content]
    return from_shapely(shapes, crs=_coordinate_system(column.attribute("crs")))


def _coordinate_system(crs: Value) -> Any:
    """sf stores WKT; before its version 0.9, an EPSG code and a PROJ string."""
    if crs["epsg"].kind == "numbers" and np.isfinite(crs["epsg"].floats()[0]):
        return int(crs["epsg"].floats()[0])
    texts = [crs[key].content[0] for key in ("wkt", "proj4string") if crs[key].kind == "text"]
    return next(filter(None, texts), None)


def _shape(item: Value) -> Any:
    import shapely

    dimensions, kind = item.classes[:2]

    def points(part: Value) -> np.ndarray:
        return part.floats()[..., : 3 if "Z" in dimensions else 2]

    def polygon(rings: Value) -> Any:
        outlines = [points(ring) for ring in rings.content]
        return shapely.Polygon(outlines[0], outlines[1:]) if outlines else shapely.Polygon()

    match kind:
        case "POINT":
            return shapely.Point() if np.isnan(points(item)).all() else shapely.Point(points(item))
        case "MULTIPOINT":
            return shapely.MultiPoint(points(item))
        case "LINESTRING":
            return shapely.LineString(points(item))
        case "MULTILINESTRING":
            return shapely.MultiLineString([points(line) for line in item.content])
        case "POLYGON":
            return polygon(item)
        case "MULTIPOLYGON":
            return shapely.MultiPolygon([polygon(part) for part in item.content])
        case "GEOMETRYCOLLECTION":
            return shapely.GeometryCollection([_shape(part) for part in item.content])
    raise InputError(f'Shapes of type {kind} cannot be read. In R, st_cast(x, "MULTIPOLYGON").')


def neighbour_graph(nb: Value, name: str, weights: Value | None = None) -> Any:
    """A Graph, or with a warning the sparse matrix if a CAR prior could not use it."""
    # An area with no neighbours lists the single index 0.
    lists = [np.asarray(item.content, dtype=int) for item in nb.content]
    lists = [indices[indices > 0] - 1 for indices in lists]
    rows = np.repeat(np.arange(len(lists)), [len(indices) for indices in lists])
    values = np.ones(len(rows))
    if weights is not None and len(rows):
        pairs = zip(weights.content, lists, strict=True)
        values = np.concatenate([item.floats() for item, indices in pairs if len(indices)])
    matrix = sparse.csr_array((values, (rows, np.concatenate(lists))), shape=(len(lists),) * 2)
    regions = nb.attribute("region.id")
    ids = regions.content
    if "factor" in regions.classes:
        ids = np.array(regions.attribute("levels").content, dtype=object)[ids - 1]
    try:
        return Graph(matrix, ids)
    except InputError as error:
        warn(f"{name} is read as a sparse matrix, not a Graph. {error}")
        return matrix


def weights_graph(listw: Value, name: str) -> Any:
    """spdep's styles rescale the weights, by default to rows that sum to 1; this undoes that."""
    style, weights = listw["style"].content[0], listw["weights"]
    if style in ("B", "M"):
        return neighbour_graph(listw["neighbours"], name, weights)
    warn(
        f"{name} has weights of style {style!r}. A CAR prior needs them as they were before "
        "that rescaling, so those are what is read."
    )
    original = weights.attribute("glist")
    return neighbour_graph(listw["neighbours"], name, original if original.kind == "list" else None)
