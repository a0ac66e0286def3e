from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

import carpy
from carpy._ext import simd
from carpy.graph.basis import Basis
from carpy.graph.hops import count_hops
from tests.support.maps import grid

from . import dense
from .cases import archipelago


@pytest.fixture(params=simd.available())
def instruction_set(request):
    before = simd.active()
    simd.select(request.param)
    yield request.param
    simd.select(before)


def assert_hops_are_shortest_paths(graph, wanted):
    hops = count_hops(graph, wanted)
    assert sorted(hops.order) == list(np.flatnonzero(wanted))
    expected = shortest_path(graph.to_sparse(), unweighted=True)[hops.order][:, hops.order]
    no_path = np.iinfo(hops.counts.dtype).max
    np.testing.assert_array_equal(hops.counts, np.nan_to_num(expected, posinf=no_path))
    np.testing.assert_array_equal(hops.farthest, np.nan_to_num(expected, posinf=0).max(axis=0))
    return hops


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 200), st.floats(0, 3), st.integers(0, 1000))
def test_hops_on_random_graphs(size, edges_per_area, seed):
    rng = np.random.default_rng(seed)
    pairs = rng.integers(size, size=(int(size * edges_per_area), 2))
    graph = carpy.Graph.from_edges(pairs[pairs[:, 0] != pairs[:, 1]], ids=range(size))
    wanted = rng.random(size) < 0.9
    wanted[0] = True
    assert_hops_are_shortest_paths(graph, wanted)


@pytest.mark.parametrize(("length", "dtype"), [(255, np.uint8), (256, np.uint16)])
def test_hops_take_a_second_byte_only_when_they_need_it(instruction_set, length, dtype):
    graph = carpy.Graph(sparse.block_diag([grid(20, 20), grid(1, length)]))
    assert assert_hops_are_shortest_paths(graph, np.ones(len(graph), bool)).counts.dtype == dtype


@pytest.mark.parametrize("decay", dense.DECAYS)
@pytest.mark.parametrize("shape", [(7, 10), (2, 261)], ids=["one byte", "two bytes"])
def test_products_are_those_of_the_dense_basis(instruction_set, shape, decay):
    graph = archipelago(*shape)
    V, x, shift = np.random.default_rng(1).normal(size=(3, len(graph)))
    hops = count_hops(graph, np.ones(len(graph), bool))
    basis = Basis(hops, 1e6 + V, decay)
    B = dense.basis(graph.to_dense(), V, decay)[hops.order][:, hops.order]
    np.testing.assert_allclose(basis.rows(np.arange(len(graph))), B, atol=1e-6)
    t, image = basis.round_trip(1e60 * x, 1e60 * shift)
    for found, expected in ((t, B.T @ x - shift), (image, B @ (B.T @ x - shift))):
        np.testing.assert_allclose(found / 1e60, expected, atol=2e-6 * np.abs(expected).max())


def test_threads_change_nothing():
    graph = archipelago(35, 35)
    V, x = np.random.default_rng(2).normal(size=(2, len(graph)))
    results = []
    with ThreadPoolExecutor(3) as pool:
        for mapper in (map, pool.map):
            hops = count_hops(graph, np.ones(len(graph), bool), mapper=mapper)
            basis = Basis(hops, V, "inverse", mapper)
            results.append([hops.counts, basis.response_to_v(x), *basis.round_trip(x, x)])
    for serial, threaded in zip(*results, strict=True):
        np.testing.assert_array_equal(serial, threaded)
