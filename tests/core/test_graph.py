import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import carpy
from carpy import Graph, InputError
from carpy._ext.hyperparameters import LogDeterminant
from carpy._ext.state import State
from carpy.graph import determinant
from carpy.graph.graph import as_graph
from carpy.graph.lattice import Lattice

from ..support.maps import awkward_graph, dense, grid
from ..support.shared import SHARED, needs_shared

PATH = dense(3, [(0, 1), (1, 2, 2.0)])


def squares():
    """a-b side by side, c touching b's corner, and d off shore beyond c."""
    boxes = [shapely.box(x, y, x + 1, y + 1) for x, y in [(0, 0), (1, 0), (2, 1), (3.01, 1)]]
    return geopandas.GeoDataFrame({"code": list("abcd")}, geometry=boxes)


def pairs(graph):
    return sorted("".join(sorted(pair)) for pair in graph.edges[["area1", "area2"]].to_numpy())


def test_components_and_isolates():
    graph = awkward_graph()
    assert repr(graph) == "<Graph: 19 areas, 24 edges, 3 components, 1 isolated (isle)>"
    assert graph.components.value_counts().tolist() == [12, 6, 1]
    assert graph.degrees["a05"] == 4


def test_contiguity():
    assert pairs(Graph.from_geodataframe(squares(), "code")) == ["ab", "bc"]
    assert pairs(Graph.from_geodataframe(squares(), "code", rook=True)) == ["ab"]
    assert pairs(Graph.from_geodataframe(squares(), "code", snap=0.02)) == ["ab", "bc", "cd"]
    assert pairs(as_graph(squares(), "code")) == ["ab", "bc"]


@needs_shared
def test_glasgow_has_the_neighbours_that_r_finds():
    ours = Graph.from_file(SHARED / "data/glasgow/zones.gpkg", id="IZ")
    assert pairs(ours) == pairs(Graph.from_edges(pd.read_csv(SHARED / "data/glasgow/edges.csv")))


def test_connect_islands():
    graph = Graph.from_geodataframe(squares(), "code")
    assert pairs(graph.connect_islands()) == ["ab", "bc", "cd"]
    assert list(graph.isolates) == ["d"]
    apart = Graph.from_edges([("a", "b"), ("c", "d")], ids=list("abcde"))
    coords = pd.DataFrame({"x": [9, 6, 5, 1, 0], "y": 0}, index=list("edcba"))
    assert pairs(apart.connect_islands(coords)) == ["ab", "cd", "de"]
    assert pairs(apart.connect_islands(coords, components=True)) == ["ab", "bc", "cd", "de"]
    with pytest.raises(InputError, match="coords="):
        apart.connect_islands()


def test_every_form_of_w_gives_the_same_graph():
    import libpysal

    ids = ["x", "y", "z"]
    labelled = pd.DataFrame(PATH, ids, ids)
    weights = libpysal.weights.full2W(PATH, ids)
    with_ids = [labelled, labelled[["z", "x", "y"]], weights, libpysal.graph.Graph.from_W(weights)]
    with_ids.append(Graph.from_edges(as_graph(labelled).edges))
    for W in [PATH, PATH.tolist(), sparse.coo_matrix(PATH), *with_ids]:
        np.testing.assert_array_equal(as_graph(W).to_dense(), PATH)
    assert all(list(as_graph(W).ids) == ids for W in with_ids)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Graph(np.triu(PATH), list("abc")), r"not symmetric.*\(a, b\), \(b, c\)"),
        (lambda: Graph(PATH / PATH.sum(axis=1, keepdims=True)), "row-standardised"),
        (lambda: Graph(PATH + np.diag([0, 1, 0]), list("abc")), "diagonal for areas b"),
        (lambda: Graph(-PATH), "negative"),
        (lambda: Graph(np.where(PATH, PATH, np.nan)), "missing"),
        (lambda: Graph(PATH[:2]), "square"),
        (lambda: Graph("map.shp"), "Graph.from_file"),
        (lambda: Graph(PATH, list("aab")), "repeated: a"),
        (lambda: Graph(PATH, list("ab")), "2 IDs for 3"),
        (lambda: Graph.from_edges([("a", "a")]), "diagonal"),
        (lambda: Graph.from_edges([("a", "b")], ids=["a"]), "not in ids: b"),
        (lambda: Graph.from_edges([("a", "b", 1), ("b", "a", 2)]), "different weights"),
        (lambda: Graph.from_edges([]), "no areas"),
        (lambda: Graph.from_geodataframe(squares(), "cod"), "Did you mean 'code'"),
        (lambda: Graph.from_geodataframe(squares().set_geometry(squares().centroid)), "no polygon"),
        (lambda: awkward_graph().subgraph(["a00", "zz"]), "not in the graph: zz"),
    ],
)
def test_bad_graphs(build, message):
    with pytest.raises(InputError, match=message):
        build()


EDGES = st.lists(st.tuples(st.integers(0, 14), st.integers(0, 14)).filter(lambda e: e[0] != e[1]))


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(EDGES)
def test_any_edge_list_in_any_order_gives_valid_colours_and_blocks(edges):
    graph = Graph.from_edges(edges, ids=range(15))
    flipped = Graph.from_edges([edge[::-1] for edge in edges[::-1]], ids=range(15))
    np.testing.assert_array_equal(graph.to_dense(), dense(15, edges))
    np.testing.assert_array_equal(flipped.to_dense(), dense(15, edges))
    lattice = Lattice.of(graph)
    i, j = lattice.adjacency.nonzero()
    np.testing.assert_array_equal(lattice.sites.members, np.arange(15))
    for partition in lattice.partitions:
        block = partition.block_of_area
        colour = np.searchsorted(partition.colour_starts, block, side="right")
        assert ((colour[i] != colour[j]) | (block[i] == block[j])).all()
    assert len(lattice.partitions[-1].block_starts) - 1 == graph.n_components


@pytest.mark.parametrize(("dense_limit", "tolerance"), [(1000, 1e-5), (0, determinant.TOLERANCE)])
def test_the_determinant_table(dense_limit, tolerance, monkeypatch):
    monkeypatch.setattr(determinant, "LARGEST_DENSE_GRAPH", dense_limit)
    W = sparse.csr_array(sparse.block_diag([grid(12, 14), 3 * grid(2, 40), [[0.0]]]))
    eigenvalues = np.linalg.eigvalsh(np.diag(W.sum(axis=1)) - W.toarray())
    eigenvalues[:3] = 0
    state = State(np.random.SeedSequence(0))
    table = LogDeterminant(state, determinant.determinant_table(W), determinant.LOGIT_LIMIT)
    for logit in np.linspace(-29.9, 29.9, 97):
        exact = np.log((1 + np.exp(logit) * eigenvalues) / (1 + np.exp(logit))).sum()
        assert table(logit) == pytest.approx(exact, abs=tolerance)


def test_a_range_of_ids_is_not_taken_for_row_numbers():
    graph, ids = Graph(PATH, [3, 1, 2]), pd.RangeIndex(1, 4)
    points = pd.DataFrame({"x": [10, 20, 30], "y": 0}, ids)
    assert list(graph.coordinates(points)[:, 0]) == [30, 10, 20]
    for row_numbers in (pd.RangeIndex(3), pd.RangeIndex(7, 10)):
        assert list(graph.coordinates(points.set_axis(row_numbers))[:, 0]) == [10, 20, 30]
    table = pd.DataFrame(PATH, ids, ids)
    for shuffled in (table.iloc[[2, 0, 1]], table.iloc[:, [2, 0, 1]]):
        np.testing.assert_array_equal(Graph.from_matrix(shuffled).subgraph(ids).to_dense(), PATH)


def test_moran_matches_a_fit_with_a_range_of_ids_to_another_order():
    graph = Graph(grid(4, 5), pd.RangeIndex(1, 21))
    data = pd.DataFrame({"y": np.arange(20.0)})
    fit = carpy.S.CARleroux("y ~ 1", family="poisson", data=data, W=graph, seed=1, verbose=False)
    order = np.random.default_rng(0).permutation(20)
    shuffled = Graph(graph.to_dense()[np.ix_(order, order)], order + 1)
    own, other = (carpy.moran(fit, W=W, permutations=9, seed=1).iloc[0] for W in (graph, shuffled))
    assert other == pytest.approx(own)
