"""W_estimate against R's edges, and against a search that lists every subset."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import carpy
from carpy.graph import estimate
from carpy.graph.estimate import ApproximationWarning, W_estimate, graph_objective

from ..support.maps import awkward_graph, dense, grid
from ..support.shared import SHARED, needs_shared

SETTINGS = {
    "remove": (False, True, False),
    "add": (True, False, False),
    "add_remove": (True, True, False),
    "add_remove_first": (True, True, True),
}


def exhaustive(W, x, add, remove, remove_first):
    size = len(x)
    borders = [set(np.flatnonzero(row)) for row in W]

    def discrepancy(v, members):
        total = 0.0
        for u in members:
            total += x[u]
        gap = x[v] - total / len(members)
        return len(members) * (gap * gap)

    def measure(graph):
        total = sum(discrepancy(v, sorted(graph[v])) for v in range(size))
        return total, sum(np.log(len(row)) for row in graph) / 2 - size / 2 * np.log(total)

    def sweep(start, adding):
        graph, (total, before) = [set(row) for row in start], measure(start)

        def options(a, v):
            if adding:
                return sorted(z for z in borders[a] - graph[a] if z >= v)
            return sorted(z for z in graph[a] if z >= v and len(graph[z]) > 1)

        def gain(a, b, v):
            optional, best = options(a, v), {True: -np.inf, False: -np.inf}
            fixed = sorted(graph[a] - set(optional))
            for count in range(not fixed, len(optional) + 1):
                for subset in combinations(optional, count):
                    e = discrepancy(a, [*fixed, *subset])
                    value = -1e20
                    if e <= total:
                        value = np.log(len(fixed) + count) / 2 - size / 2 * np.log1p(
                            e / (total - e)
                        )
                    best[b in subset] = max(best[b in subset], value)
            return best[True] - best[False]

        for v in range(size):
            marks = []
            for u in options(v, v):
                if adding or len(graph[v]) - len(marks) > 1:
                    worth = gain(v, u, v) + gain(u, v, v)
                    marks += [u] * bool(worth > 0 if adding else worth < 0)
            for u in marks:
                graph[v] ^= {u}
                graph[u] ^= {v}
        return graph if measure(graph)[1] > before else start

    graph, previous = borders, None
    if add and remove_first:
        graph, previous = sweep(graph, False), graph
    elif add:
        graph = [set() for _ in x]
        for v in range(size):
            if not graph[v]:
                u = min(sorted(borders[v]), key=lambda u: abs(x[v] - x[u]))
                graph[v].add(u)
                graph[u].add(v)
    while graph != previous:
        previous = graph
        for adding in [True] * add + [False] * remove:
            graph = sweep(graph, adding)
    return dense(size, [(v, u) for v in range(size) for u in graph[v]])


def wheel(n_spokes):
    rim = [(i, i % n_spokes + 1) for i in range(1, n_spokes + 1)]
    return dense(n_spokes + 1, [(0, i) for i in range(1, n_spokes + 1)] + rim)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("decimals", [0, 1, 12])
def test_matches_the_exhaustive_search(setting, decimals):
    rng = np.random.default_rng(decimals)
    for _ in range(3):
        W = np.triu(rng.uniform(size=(16, 16)) < 0.15, 1) + grid(4, 4).toarray()
        W = (W + W.T > 0).astype(float)
        x = np.round(rng.normal(size=16) + 3 * rng.integers(0, 2, 16), decimals)
        with np.errstate(divide="ignore", invalid="ignore"):
            expected = exhaustive(W, x, *SETTINGS[setting])
        assert np.array_equal(W_estimate(W, x, *SETTINGS[setting]).to_dense(), expected)


def test_a_hub_matches_the_exhaustive_search():
    # Neighbours on both sides of the hub, so that its best set is a true subset-sum problem.
    x = np.r_[0.0, np.repeat([-3.0, 3.0], [9, 4]) + np.random.default_rng(0).normal(0, 1, 13)]
    x, W = np.r_[x, np.zeros(100)], sparse.block_diag([wheel(13), grid(10, 10)]).toarray()
    assert np.array_equal(W_estimate(W, x).to_dense(), exhaustive(W, x, *SETTINGS["remove"]))


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(estimate, "SEARCH_BUDGET", 3)
    x = np.r_[0.0, np.repeat([-3.0, 3.0], [20, 10]) + np.random.default_rng(0).normal(0, 0.3, 30)]
    W = sparse.block_diag([wheel(30), grid(20, 20)])
    with pytest.warns(ApproximationWarning, match="may differ"):
        graph = W_estimate(W, np.r_[x, np.zeros(400)])
    assert graph.degrees.min() >= 1


@pytest.fixture(scope="module")
def glasgow():
    kept = pd.read_csv(SHARED / "reference" / "w_estimate_kept.csv")
    surface = pd.read_csv(SHARED / "reference" / "w_estimate_input.csv", index_col="area").spdata
    return carpy.Graph.from_edges(kept[["a", "b"]]), surface, kept


@needs_shared
@pytest.mark.parametrize(
    ("setting", "objective"), list(zip(SETTINGS, [-101.92, -110.83, -98.73, -107.82], strict=True))
)
def test_gives_the_edges_of_r_and_refines_them(glasgow, setting, objective):
    graph, surface, kept = glasgow
    found = W_estimate(graph, surface.sample(frac=1, random_state=0), *SETTINGS[setting])
    expected = carpy.Graph.from_edges(kept.loc[kept[setting] == 1, ["a", "b"]], graph.ids)
    pd.testing.assert_frame_equal(found.edges, expected.edges)
    assert graph_objective(found, surface) == pytest.approx(objective, abs=0.005)
    refined = W_estimate(graph, surface, *SETTINGS[setting], refine=True)
    assert graph_objective(refined, surface) > -98.73
    assert refined.degrees.min() >= 1


@needs_shared
@pytest.mark.filterwarnings("error")
def test_spain_is_searched_exactly():
    folder = SHARED / "data" / "spain"
    graph = carpy.Graph.from_edges(pd.read_csv(folder / "edges.csv", dtype=str))
    surface = np.random.default_rng(0).normal(size=len(graph))
    found = W_estimate(graph, surface)
    assert graph.degrees.max() == 39
    assert found.degrees.min() == 1
    assert graph_objective(found, surface) > graph_objective(graph, surface)


def test_order_is_a_relabelling():
    graph, rng = carpy.Graph(grid(8, 8), np.arange(64) + 100), np.random.default_rng(1)
    surface = pd.Series(rng.normal(size=len(graph)), graph.ids)
    results = set()
    for _ in range(8):
        order = rng.permutation(graph.ids)
        found = W_estimate(graph, surface, order=order).to_dense()
        relabelled = W_estimate(graph.subgraph(order), surface).subgraph(graph.ids)
        assert np.array_equal(found, relabelled.to_dense())
        results.add(found.tobytes())
    assert len(results) > 1


@pytest.mark.parametrize("setting", SETTINGS)
def test_an_island_takes_no_part(setting):
    graph = awkward_graph()
    surface = pd.Series(np.random.default_rng(2).normal(size=len(graph)), graph.ids)
    found = W_estimate(graph, surface, *SETTINGS[setting])
    mainland = W_estimate(graph.subgraph(graph.ids[:-1]), surface, *SETTINGS[setting])
    assert list(found.isolates) == ["isle"]
    pd.testing.assert_frame_equal(found.edges, mainland.edges)


def test_refining_is_never_worse_and_ends_at_a_local_optimum():
    rng, W = np.random.default_rng(3), grid(4, 4).toarray()
    for _ in range(3):
        x = rng.normal(size=16)
        refined = W_estimate(W, x, refine=True).to_dense()
        best = graph_objective(refined, x)
        assert best >= graph_objective(W_estimate(W, x), x)
        for i, j in np.argwhere(np.triu(W)):
            other = np.abs(refined - dense(16, [(i, j)]))
            assert other.sum(axis=1).min() == 0 or graph_objective(other, x) <= best


def test_nothing_to_remove():
    assert W_estimate(grid(3, 3), np.ones(9), refine=True).n_edges == 12
    assert W_estimate(np.zeros((3, 3)), [1, 2, 3], add=True, refine=True).n_edges == 0
    assert W_estimate(grid(3, 3), np.arange(9) ** 3, remove=False).n_edges == 12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"W": 2 * grid(2, 2)}, "zeros and ones"),
        ({"spdata": [1, 2, 3]}, "each of the 4 areas"),
        ({"spdata": [1, 2, -np.inf, np.nan]}, "areas 2, 3"),
        ({"spdata": list("abcd")}, "one number"),
        ({"spdata": pd.Series([1, 2, 3, 4], list("abcd"))}, "no value for"),
        ({"order": [0, 1, 2]}, "every area once"),
        ({"order": [1, 2, 3, 4]}, "not in W: 4"),
        ({"order": 3}, "sequence"),
        ({"add": "yes"}, "True or False"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(carpy.InputError, match=message):
        W_estimate(**{"W": grid(2, 2), "spdata": [1, 2, 3, 5], **change})
