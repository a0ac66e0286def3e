"""Reading a map or a list of neighbours from a file."""

from __future__ import annotations

import os
from pathlib import Path

from ..errors import InputError
from ..inputs.tables import read_table
from .graph import Graph


def read_graph(
    path: str | os.PathLike[str], *, id: str | None, layer: str | None, rook: bool, snap: float
) -> Graph:
    path = Path(path)
    if not path.exists():
        raise InputError(f"The map file {str(path)!r} does not exist.")
    if path.suffix.lower() == ".csv":
        return Graph.from_edges(read_table(path))
    import geopandas

    try:
        shapes = geopandas.read_file(path, layer=layer)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"Cannot read {str(path)!r} as a map: {error}") from None
    return Graph.from_geodataframe(shapes, id=id, rook=rook, snap=snap)
