"""Estimating a neighbourhood graph from a surface."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._ext.edge_search import EdgeSearch
from ..errors import CarpyWarning, InputError, first_few, warn
from ..inputs import checks
from ..inputs.cells import Cells
from ..inputs.identifiers import locate
from .graph import Graph, as_graph
from .weights import checked_ids

SEARCH_BUDGET = 200_000  # branches for one best set of neighbours; 17 options never need more
_COOLING = np.geomspace(0.5, 0.02, 1000)
_LARGEST_VALUE = 1e100


class ApproximationWarning(CarpyWarning):
    """A search was cut short, so its result may differ from that of the exact one."""


def W_estimate(
    W: Any,
    spdata: Any,
    add: bool = False,
    remove: bool = True,
    remove_first: bool = False,
    *,
    order: Any = None,
    refine: bool = False,
) -> Graph:
    """The graph without the edges across which `spdata` steps (Lee, Meeks and Pettersson 2021).

    A local search raises `graph_objective` over the subgraphs of W in which every area keeps a
    neighbour. The edges are those that CARBayesST's W.estimate gives. An area that is isolated in
    W takes no part.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
        Binary.
    spdata : Series indexed by area ID, or one number for each area in W's order
        The surface, usually residuals averaged over several periods.
    add, remove : bool
        Which sweeps the search makes. With `add` it starts from a sparse graph, not from W.
    remove_first : bool
        With both kinds of sweep, start from W with a sweep of removals.
    order : sequence of area IDs, optional
        The order in which areas are visited, on which the result depends. By default, W's.
    refine : bool, default False
        Go on by simulated annealing. The objective never falls, and the result is repeatable.

    Returns
    -------
    Graph
        With W's IDs and geometry.

    Examples
    --------
    >>> path = Graph.from_edges([(0, 1), (1, 2), (2, 3)])
    >>> W_estimate(path, [0.0, 0.1, 5.0, 5.1])
    <Graph: 4 areas, 2 edges, 2 components, 0 isolated>
    """
    graph = binary_graph(as_graph(W), "W_estimate")
    kept = kept_edges(
        graph,
        per_area("spdata", spdata, graph.ids),
        add=checks.flag("add", add),
        remove=checks.flag("remove", remove),
        remove_first=checks.flag("remove_first", remove_first),
        order=None if order is None else _positions(order, graph.ids),
        refine=checks.flag("refine", refine),
    )
    return with_edges(graph, kept)


def graph_objective(W: Any, spdata: Any) -> float:
    """What `W_estimate` raises: equation (9) of Lee, Meeks and Pettersson (2021)."""
    graph = binary_graph(as_graph(W), "graph_objective")
    first, second, _ = graph.edge_positions
    return EdgeSearch(first, second, per_area("spdata", spdata, graph.ids), 0).objective()


def kept_edges(
    graph: Graph,
    surface: np.ndarray,
    *,
    add: bool = False,
    remove: bool = True,
    remove_first: bool = False,
    order: np.ndarray | None = None,
    refine: bool = False,
) -> np.ndarray:
    """A flag for each of `graph.edges`. An area whose value is NaN keeps all its edges."""
    first, second, _ = graph.edge_positions
    searched = ~np.isnan(surface[first] + surface[second])
    order = np.arange(graph.n_areas) if order is None else order
    first, second = np.sort(np.argsort(order)[[first[searched], second[searched]]], axis=0)
    search = EdgeSearch(first, second, surface[order], SEARCH_BUDGET)
    sweeps = [True] * add + [False] * remove
    improved = True
    if add and remove and remove_first:
        improved = search.sweep(False)
    elif add:
        search.keep_closest()
    while improved:
        improved = sum(search.sweep(adding) for adding in sweeps) > 0
    if refine:
        reached, best = search.anneal(_COOLING), -np.inf
        while reached > best:
            reached, best = search.anneal([0.0]), reached
    if search.n_cut_short:
        warn(
            f"{search.n_cut_short} of the searches for an area's best neighbours stopped after "
            f"{SEARCH_BUDGET:,} branches and used the best set found by then, so the estimated "
            "graph may differ from that of the exact search.",
            ApproximationWarning,
        )
    kept = np.ones(graph.n_edges, dtype=bool)
    kept[searched] = search.kept_array
    return kept


def with_edges(graph: Graph, kept: np.ndarray) -> Graph:
    """The same areas, with those of `graph.edges` that are flagged."""
    first, second, weights = (values[kept] for values in graph.edge_positions)
    half = sparse.csr_array((weights, (first, second)), shape=(graph.n_areas,) * 2)
    return Graph(half + half.T, graph.ids, graph.geometry)


def binary_graph(graph: Graph, user: str) -> Graph:
    first, second, weights = graph.edge_positions
    weighted = weights != 1
    if weighted.any():
        pairs = zip(graph.ids[first[weighted]], graph.ids[second[weighted]], strict=True)
        raise InputError(
            f"{user} needs a W of zeros and ones, but it has other weights at "
            f"{first_few(f'({a}, {b})' for a, b in pairs)}. Pass W > 0, or "
            "Graph(W.to_sparse() > 0, W.ids, W.geometry)."
        )
    return graph


def per_area(name: str, values: Any, ids: pd.Index) -> np.ndarray:
    """One finite number for each area: by ID from a labelled Series, otherwise by position."""
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if isinstance(values, pd.Series) and not values.index.equals(pd.RangeIndex(len(values))):
        rows = locate(ids, checked_ids(values.index))
        if (rows < 0).any():
            raise InputError(
                f"{name} has no value for the areas {first_few(ids[rows < 0])}. Index it by area "
                "ID, or give a plain array in the order of W."
            )
        values = values.iloc[rows]
    elif isinstance(values, pd.Series) and ids.isin(values.index).all():
        values = values.loc[ids]
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold one number for each area: {error}.") from None
    if array.shape != (len(ids),):
        raise InputError(
            f"{name} needs one value for each of the {len(ids)} areas in W, but has shape "
            f"{array.shape}. Average several periods into one surface."
        )
    unusable = ~(np.abs(array) < _LARGEST_VALUE)
    if unusable.any():
        raise InputError(
            f"{name} is missing, infinite or beyond 1e100 for the areas "
            f"{first_few(ids[unusable])}. If it is the log of a zero count, use 0.5 for the count."
        )
    return array


def refuse_values_by_row(
    name: str, values: Any, cells: Cells, data: pd.DataFrame, *, strict: bool
) -> None:
    """Refuse a Series of the data's rows if `per_area` would give its values to other areas.

    One that is as long as the map, and only shares the data's index, may truly be in the map's
    order. Unless `strict`, that is a warning.
    """
    if not isinstance(values, pd.Series):
        return
    same_index = values.index.equals(data.index)
    if not same_index and not (data.index.is_unique and values.index.isin(data.index).all()):
        return
    rows = np.arange(len(data)) if same_index else data.index.get_indexer(values.index)
    is_column = any(
        label == values.name and column.iloc[rows].set_axis(values.index).equals(values)
        for label, column in data.items()
    )
    if not same_index and not is_column:
        return
    remedy = (
        "If it has a value for each row, make it a column of data and give that column's name. "
        "Otherwise index it by area ID, or give a plain array in the order of W."
    )
    with suppress(InputError, TypeError):  # it cannot be read by area at all
        codes = pd.Series(pd.factorize(values)[0], values.index)
        read = per_area(name, codes, cells.area_ids)
        if np.array_equal(read[cells.area[cells.cell_of_row[rows]]], codes):
            return
        if not strict and not is_column and len(values) == len(read):
            warn(
                f"{name} has the index of data, but was matched to the areas of W, and not to "
                f"the rows, which are in another order. {remedy}"
            )
            return
    raise InputError(
        f"{name} is indexed by the rows of data, which are not the areas in the order of W. "
        f"{remedy}"
    )


def _positions(order: Any, ids: pd.Index) -> np.ndarray:
    if isinstance(order, str) or not np.iterable(order):
        raise InputError(f"order must be a sequence of area IDs; got {order!r}.")
    wanted = checked_ids(list(order))
    positions = locate(wanted, ids)
    if (positions < 0).any():
        raise InputError(
            f"order names areas that are not in W: {first_few(wanted[positions < 0])}. W's IDs "
            f"look like {first_few(ids[:3])}."
        )
    miscounted = np.bincount(positions, minlength=len(ids)) != 1
    if miscounted.any():
        raise InputError(
            f"order must name every area once, which it does not for {first_few(ids[miscounted])}."
        )
    return positions
