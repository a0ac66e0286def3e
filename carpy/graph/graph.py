"""The neighbourhood graph of a map."""

from __future__ import annotations

import os
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..errors import InputError, first_few
from ..inputs import checks
from ..inputs.identifiers import holds_ids, locate
from .geometry import nearest_pair, planar, touching_pairs
from .weights import as_sparse, checked_ids, checked_weights


class Graph:
    """Areas with IDs, and symmetric non-negative weights between neighbours. It never changes.

    Parameters
    ----------
    matrix : dense or sparse square matrix
    ids : sequence, optional
        One for each row; by default 0, 1, 2, ...
    geometry : GeoSeries, optional
        One shape for each row, for maps.

    Examples
    --------
    >>> Graph.from_edges([("a", "b"), ("b", "c")], ids=["a", "b", "c", "d"])
    <Graph: 4 areas, 2 edges, 2 components, 1 isolated (d)>
    """

    def __init__(self, matrix: Any, ids: Any = None, geometry: Any = None) -> None:
        weights = as_sparse(matrix)
        n_areas = weights.shape[0]
        self._ids = pd.RangeIndex(n_areas) if ids is None else checked_ids(ids, n_areas)
        self._matrix = checked_weights(weights, self._ids)
        if geometry is not None and len(geometry) != n_areas:
            raise InputError(f"There are {len(geometry)} shapes for {n_areas} areas.")
        self._geometry = None if geometry is None else geometry.set_axis(self._ids)

    @classmethod
    def from_matrix(cls, matrix: Any, ids: Any = None) -> Graph:
        """From a dense or sparse matrix, or a DataFrame whose labels are the IDs."""
        if not isinstance(matrix, pd.DataFrame):
            return cls(matrix, ids)
        rows, columns = matrix.index, matrix.columns
        if len(rows) == len(columns) and holds_ids(columns, rows):
            if not holds_ids(rows, columns):
                rows = columns
            order = locate(rows, checked_ids(columns))
            if (order < 0).any():
                raise InputError(
                    f"W has rows but no columns for the areas {first_few(rows[order < 0])}. "
                    "Label its rows and columns with the same IDs."
                )
            matrix = matrix.iloc[:, order]
        return cls(matrix.to_numpy(), rows if ids is None else ids)

    @classmethod
    def from_edges(cls, edges: Any, ids: Any = None) -> Graph:
        """From a table of neighbouring pairs, with an optional third column of weights.

        A pair may be listed in one direction or both. `ids` gives every area, isolated ones
        included, in the order wanted; by default they are the IDs in the table, sorted.
        """
        try:
            table = pd.DataFrame(edges) if len(edges) else pd.DataFrame(columns=[0, 1])
            weights = np.ones(len(table))
            if table.shape[1] == 3:
                weights = table.iloc[:, 2].to_numpy(dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"edges must be a table of pairs of area IDs: {error}.") from None
        if table.shape[1] not in (2, 3) or table.isna().any(axis=None):
            raise InputError(
                "edges must have two columns of area IDs, optionally a third of weights, and no "
                f"blanks; got the columns {first_few(table.columns)}."
            )
        ends = pd.concat([table.iloc[:, 0], table.iloc[:, 1]])
        if ids is None:
            ids = sorted(ends.unique(), key=lambda item: (isinstance(item, str), item))
        ids = checked_ids(ids)
        positions = locate(ends, ids)
        if (positions < 0).any():
            raise InputError(
                f"These areas are in edges but not in ids: "
                f"{first_few(ends[positions < 0].unique())}. Add them to ids, or build the whole "
                "graph and take Graph.subgraph."
            )
        first, second = np.sort(positions.reshape(2, -1), axis=0)
        pairs = pd.DataFrame({"i": first, "j": second, "weight": weights}).drop_duplicates()
        clashes = pairs[pairs.duplicated(["i", "j"])]
        if len(clashes):
            named = (f"({ids[i]}, {ids[j]})" for i, j in zip(clashes.i, clashes.j, strict=True))
            raise InputError(
                f"edges gives different weights to the same pair: {first_few(named)}. Weights "
                "must be symmetric, not row-standardised: give each pair one."
            )
        return cls(_symmetric(pairs.i, pairs.j, pairs.weight, len(ids)), ids)

    @classmethod
    def from_geodataframe(
        cls, gdf: Any, id: str | None = None, *, rook: bool = False, snap: float = 0.0
    ) -> Graph:
        """From polygons: areas are neighbours if they touch, even at a point unless `rook`.

        `id` names the column of IDs (default: the index). Polygons within `snap` of each other,
        in the map's own units, count as touching.
        """
        if not has_geometry(gdf):
            raise InputError(
                f"The map must be a GeoDataFrame of polygons, not a {type(gdf).__name__}."
            )
        ids = checked_ids(gdf.index if id is None else checks.column("id", id, gdf))
        distance = checks.numbers("snap", snap, 1, "a distance in the map's units")[0]
        if distance < 0:
            raise InputError(f"snap must not be negative; got {snap!r}.")
        first, second = touching_pairs(gdf.geometry, ids, rook=rook, snap=distance)
        return cls(_symmetric(first, second, np.ones(len(first)), len(ids)), ids, gdf.geometry)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        id: str | None = None,
        *,
        layer: str | None = None,
        rook: bool = False,
        snap: float = 0.0,
    ) -> Graph:
        """From a file of polygons (see `from_geodataframe`) or of neighbours."""
        from .files import read_graph

        return read_graph(path, id=id, layer=layer, rook=rook, snap=snap)

    @property
    def ids(self) -> pd.Index:
        return self._ids

    @property
    def geometry(self) -> Any:
        """A GeoSeries indexed by ID, or None."""
        return self._geometry

    @property
    def n_areas(self) -> int:
        return len(self._ids)

    @property
    def n_edges(self) -> int:
        return self._matrix.nnz // 2

    @property
    def n_components(self) -> int:
        return int(self._component_labels.max()) + 1

    @cached_property
    def _component_labels(self) -> np.ndarray:
        return connected_components(self._matrix, directed=False)[1]

    @property
    def components(self) -> pd.Series:
        """The number of each area's connected component."""
        return pd.Series(self._component_labels.copy(), index=self._ids, name="component")

    @property
    def degrees(self) -> pd.Series:
        """How many neighbours each area has."""
        return pd.Series(np.diff(self._matrix.indptr), index=self._ids, name="degree")

    @property
    def isolates(self) -> pd.Index:
        """The IDs of the areas with no neighbours."""
        return self._ids[np.diff(self._matrix.indptr) == 0]

    @property
    def edge_positions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each edge once, as sorted positions i < j, and its weight."""
        entries = self._matrix.tocoo()
        upper = entries.row < entries.col
        return entries.row[upper], entries.col[upper], entries.data[upper]

    @property
    def edges(self) -> pd.DataFrame:
        """Each edge once: `area1`, `area2`, `weight`."""
        i, j, weights = self.edge_positions
        return pd.DataFrame({"area1": self._ids[i], "area2": self._ids[j], "weight": weights})

    def to_sparse(self) -> sparse.csr_array:
        return self._matrix.copy()

    def to_dense(self) -> np.ndarray:
        return self._matrix.toarray()

    def subgraph(self, ids: Any) -> Graph:
        """The given areas, in the order given, with the edges among them."""
        wanted = checked_ids(pd.Series(list(ids)).unique())
        positions = locate(wanted, self._ids)
        if (positions < 0).any():
            raise InputError(
                f"These areas are not in the graph: {first_few(wanted[positions < 0])}."
            )
        geometry = None if self._geometry is None else self._geometry.iloc[positions]
        return Graph(self._matrix[positions][:, positions], self._ids[positions], geometry)

    def connect_islands(self, coords: Any = None, *, components: bool = False) -> Graph:
        """A graph in which each isolated area is joined, with weight 1, to its nearest area.

        Distances are between shapes, or between `coords` (one x and y for each area, in the
        graph's order or indexed by ID). With `components`, the whole graph is made connected.
        """
        if not len(self.isolates) and not (components and self.n_components > 1):
            return self
        shapes = self._shapes(coords)
        matrix = self._matrix
        while True:
            count, labels = connected_components(matrix, directed=False)
            sizes = np.bincount(labels)
            if count == 1 or (sizes.min() > 1 and not components):
                return Graph(matrix, self._ids, self._geometry)
            i, j = nearest_pair(shapes, labels == sizes.argmin())
            matrix = matrix + _symmetric([i], [j], [1.0], self.n_areas)

    def coordinates(self, coords: Any = None) -> np.ndarray:
        """An (areas, 2) array: `coords` checked and put in order, or else planar centroids."""
        import shapely

        return shapely.get_coordinates(shapely.centroid(self._shapes(coords)))

    def _shapes(self, coords: Any) -> np.ndarray:
        import shapely

        if coords is None:
            if self._geometry is None:
                raise InputError("This graph has no geometry: give coords=, an x and y per area.")
            return np.asarray(planar(self._geometry).array)
        if isinstance(coords, pd.DataFrame) and holds_ids(coords.index, self._ids):
            rows = locate(self._ids, checked_ids(coords.index))
            if (rows < 0).any():
                raise InputError(f"coords has no row for areas {first_few(self._ids[rows < 0])}.")
            coords = coords.iloc[rows]
        if np.shape(coords) != (self.n_areas, 2):
            raise InputError(
                f"coords needs {self.n_areas} rows of x and y; got {np.shape(coords)}."
            )
        flat = checks.numbers("coords", np.ravel(coords), 2 * self.n_areas, "x and y for each area")
        return shapely.points(flat.reshape(-1, 2))

    def summary(self) -> Any:
        """Sizes, numbers of neighbours, components and islands; it prints as text."""
        from ..explore.neighbours import summarise_graph

        return summarise_graph(self)

    def plot(self, coords: Any = None) -> Any:
        """A figure of the areas and their links, with islands and components marked."""
        from ..plots.graphs import plot_graph

        return plot_graph(self, coords)

    def __len__(self) -> int:
        return self.n_areas

    def __repr__(self) -> str:
        isolated = self.isolates
        names = f" ({first_few(isolated, 3)})" if len(isolated) else ""
        return (
            f"<Graph: {self.n_areas} areas, {self.n_edges} edges, {self.n_components} "
            f"component{'s' if self.n_components > 1 else ''}, {len(isolated)} isolated{names}>"
        )


def has_geometry(value: Any) -> bool:
    return isinstance(value, pd.DataFrame | pd.Series) and hasattr(type(value), "total_bounds")


def as_graph(W: Any, area: str | None = None) -> Graph:
    """Any accepted form of W. A GeoDataFrame's IDs are its column `area`, if it has one."""
    if isinstance(W, Graph):
        return W
    if has_geometry(W):
        named = isinstance(area, str) and area in getattr(W, "columns", ())
        return Graph.from_geodataframe(W, area if named else None)
    if type(W).__module__.startswith("libpysal"):
        return Graph(W.sparse, W.id_order if hasattr(W, "id_order") else W.unique_ids)
    return Graph.from_matrix(W)


def _symmetric(first: Any, second: Any, weights: Any, n_areas: int) -> sparse.csr_array:
    if n_areas == 0:
        raise InputError("The graph has no areas.")
    half = sparse.csr_array((weights, (first, second)), shape=(n_areas, n_areas))
    return half + half.T
