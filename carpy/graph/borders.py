"""The lines on a map along which boundaries run."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError, first_few
from ..inputs import checks
from ..inputs.identifiers import holds_ids, locate
from .geometry import shared_borders, touching_pairs
from .graph import Graph, has_geometry
from .weights import checked_ids


def highlight_borders(border_locations: Any, sfdata: Any = None, *, id: str | None = None) -> Any:
    """The shared borders that are boundaries, as a GeoDataFrame of `area1`, `area2`, `geometry`.

    Parameters
    ----------
    border_locations : matrix or Graph
        As in R, a square matrix with 0 for a boundary, 1 for another border and NaN for areas
        that do not touch; its lower triangle is read. In a sparse matrix, such as
        ``fit.localised_structure["W_posterior"]``, the stored zeros are the boundaries. Given a
        Graph, such as `W_estimate` returns, they are the borders that it lacks.
    sfdata : GeoDataFrame or Graph
        The polygons. A plain matrix needs them in its own order; a Graph or a labelled
        DataFrame is matched by ID. It may be left out if `border_locations` has geometry.
    id : str, optional
        The column of area IDs in `sfdata`; by default, its index.
    """
    import geopandas

    shapes = _polygons(border_locations if sfdata is None else sfdata, id)
    if isinstance(border_locations, Graph):
        shapes = _matched(shapes, border_locations.ids)
        earlier, later = touching_pairs(shapes, shapes.index, rook=False, snap=0.0)
        kept = pd.MultiIndex.from_arrays(border_locations.edge_positions[:2])
        cut = ~pd.MultiIndex.from_arrays([earlier, later]).isin(kept)
        earlier, later = earlier[cut], later[cut]
    else:
        if isinstance(border_locations, pd.DataFrame):
            labels = border_locations.index
            if holds_ids(labels, shapes.index):
                shapes = _matched(shapes, labels)
                if set(border_locations.columns) == set(labels):
                    border_locations = border_locations[labels]
        later, earlier = _zeros_below_diagonal(border_locations, len(shapes))
    order = np.lexsort((later, earlier))
    later, earlier = later[order], earlier[order]
    return geopandas.GeoDataFrame(
        {"area1": shapes.index[later], "area2": shapes.index[earlier]},
        geometry=shared_borders(shapes, later, earlier),
        crs=shapes.crs,
    )


def _polygons(source: Any, id: str | None) -> Any:
    if isinstance(source, Graph) and source.geometry is not None:
        return source.geometry
    if not has_geometry(source):
        raise InputError(
            "sfdata must hold the polygons: a GeoDataFrame, or a Graph that was made from one."
        )
    ids = source.index if id is None else checks.column("id", id, pd.DataFrame(source))
    return source.geometry.set_axis(checked_ids(ids))


def _matched(shapes: Any, ids: pd.Index) -> Any:
    rows = locate(ids, shapes.index)
    if (rows < 0).any():
        raise InputError(
            f"sfdata has no polygon for the areas {first_few(ids[rows < 0])}. Name its column of "
            "area IDs with id=."
        )
    return shapes.iloc[rows]


def _zeros_below_diagonal(matrix: Any, n_areas: int) -> tuple[np.ndarray, np.ndarray]:
    if not sparse.issparse(matrix):
        try:
            matrix = np.asarray(matrix, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"border_locations must be a matrix or a Graph: {error}.") from None
    if matrix.shape != (n_areas, n_areas):
        raise InputError(
            f"border_locations has shape {matrix.shape}, but sfdata has {n_areas} polygons. Give "
            "one polygon for each row and column, in the same order."
        )
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        cut = (entries.data == 0) & (entries.row > entries.col)
        return entries.row[cut], entries.col[cut]
    if not np.isnan(matrix).any():
        raise InputError(
            "border_locations has no NaN, so its boundaries cannot be told from areas that do not "
            "touch. Put NaN for those, or pass Graph(matrix) or the sparse matrix itself."
        )
    rows, columns = np.nonzero(np.tril(matrix == 0, -1))
    return rows, columns
