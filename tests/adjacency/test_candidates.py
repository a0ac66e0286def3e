"""The eight groupings, the candidates made from them, and the moves among those."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import carpy
from carpy.models import grouping
from carpy.models.cut_candidates import Recipe
from carpy.models.cut_moves import Options
from carpy.models.grouping import METHODS, group
from carpy.models.kmeans import choose_k
from carpy.models.problem import prepare
from carpy.results.candidates import CandidateSet

from ..support.maps import grid

INDEX = np.arange(1, 25)
POINTS = np.column_stack([np.sin(INDEX**2), 0.7 * np.cos(3 * INDEX) + INDEX % 3 / 2])
# From R's diana (package cluster) and hclust on POINTS.
IN_R = {
    ("divisive", 3): "123222213213212213121313",
    ("centroid", 3): "121233323323323323232123",
    ("complete", 3): "121233323323323323232123",
    ("average", 3): "121233323323323323232123",
    ("ward", 3): "121233323323323323232123",
    ("divisive", 6): "123244456456454456545356",
    ("centroid", 6): "121344456456454436345156",
    ("complete", 6): "121344456456454436345156",
    ("average", 6): "121344456456454436345156",
    ("ward", 6): "121234456356354426245156",
}
PATH = carpy.Graph(grid(1, 6))


def spelled(labels):
    return "".join(map(str, pd.factorize(np.asarray(labels))[0] + 1))


def make(y, window=None, K=2, methods="ward", candidates=None, formula="y ~ 1", **columns):
    data = pd.DataFrame({"y": np.ravel(y), **columns})
    common = {"family": "poisson", "data": data}
    problem = prepare(formula, common, PATH, temporal=np.ndim(y) > 1)
    return Recipe.from_arguments(K, methods, candidates).make(problem, data, window)


@pytest.mark.parametrize(("method", "k"), IN_R)
def test_the_hierarchies_are_those_of_r(method, k):
    assert spelled(group(POINTS, method, 6)[k - 1]) == IN_R[method, k]


def test_each_point_is_with_its_nearest_medoid():
    distance = cdist(POINTS, POINTS)
    for k, labels in enumerate(group(POINTS, "kmedoids", 6), 1):
        clusters = [np.flatnonzero(labels == label) for label in range(k)]
        medoids = [c[distance[np.ix_(c, c)].sum(axis=1).argmin()] for c in clusters]
        assert np.array_equal(distance[medoids].argmin(axis=0), labels)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_plain_clusters_in_any_order(method):
    truth = INDEX % 3
    points, order = POINTS + 20 * truth[:, None] ** 2, np.random.default_rng(0).permutation(24)
    labels = group(points, method, 5)
    assert spelled(labels[2]) == spelled(truth)
    assert np.array_equal(group(points[order], method, 5), labels[:, order])
    with mock.patch.object(grouping, "MOST_POINTS", 12):
        assert spelled(group(points, method, 3)[2]) == spelled(truth)


@pytest.mark.parametrize("method", METHODS)
def test_equal_values_stay_together(method):
    rows = group(np.array([[0.0], [1.0], [0.0], [1.0], [1.0]]), method, 4)
    assert [spelled(row) for row in rows] == ["11111"] + ["12122"] * 3
    assert not group(np.ones((3, 1)), method, 3).any()


def test_clusters_are_of_residuals_and_are_numbered_by_risk():
    x = np.array([0, 1, 0, 1, 0, 1])
    y = np.array([40, 40, 40, 10, 10, 10]) * 20**x
    assert spelled(make(y)[0].labels[1]) == "121212"
    assert make(y, formula="y ~ x", x=x)[0].labels[1].tolist() == [2, 2, 2, 1, 1, 1]


def test_a_zero_is_a_half_and_a_missing_area_follows_a_neighbour():
    assert make([0, 1, 2, 30, 31, 32], K=4)[0].labels[3].tolist() == [1, 2, 3, 4, 4, 4]
    assert make([50, np.nan, np.nan, 5, 6, 55])[0].labels[1].tolist() == [2, 2, 1, 1, 1, 2]


def test_static_varying_and_windowed_candidates():
    usual = [9, 9, 9, 40, 40, 40]
    y = [usual, [9, 9, 25, 40, 40, 40], usual, [9, 9, 9, np.nan, 40, 40]]
    found = {w: [spelled(each.labels[1]) for each in make(y, w)] for w in (None, 0, 1)}
    assert found[None] == ["111222"]
    assert found[0] == ["111222", "112222", "111222", "111222"]
    assert found[1] == ["111222"] * 4


def test_given_candidates_match_by_column_id_or_position():
    given = {"a": "side", "b": pd.Series(list("xxxxyy"), [5, 4, 3, 2, 1, 0]), "c": [7, 8] * 3}
    (made,) = make([9, 9, 9, 40, 40, 50], methods=[], candidates=given, side=list("rrrlll"))
    assert made.methods == ["a", "b", "c"] and made.k == [2, 2, 2]
    assert [spelled(row) for row in made.labels] == ["111222", "112222", "121212"]


def test_methods_may_be_listed_as_on_the_command_line():
    assert Recipe.from_arguments(2, "ward,average", None).methods == ["ward", "average"]


def test_the_uncut_graph_counts_once_and_other_duplicates_add():
    two_parts = carpy.Graph.from_edges([(0, 1), (2, 3)])
    labels = np.array([[1, 1, 1, 1], [1, 1, 2, 2], [1, 2, 3, 3], [1, 2, 2, 2], [1, 1, 1, 2]])
    each = CandidateSet(two_parts, ["none", *"abcd"], [1, 2, 3, 2, 2], labels)
    table = each.table(np.array([0.1, 0.6, 0.3]))
    assert table["prior_probability"].tolist() == [0.25, 0, 0.25, 0.25, 0.25]
    assert table["probability"].tolist() == [0.1, 0, 0.3, 0.3, 0.3]
    modal, agreement = each.modal_clusters(np.array([0.1, 0.6, 0.3]))
    assert modal.tolist() == [1, 2, 2, 2]
    assert agreement == pytest.approx([0.9, 0.7, 0.7, 1.0])


def test_the_moves_are_those_of_table_4_2():
    (each,) = make([3, 9, 27, 60, 200, 900], K=6, methods=["ward", "average", "divisive"])
    in_method, across = Options.of(each, "approach1").neighbours
    (in_line,) = Options.of(each, "approach2").neighbours
    assert in_method[[6 + 1]].indices.tolist() == [6, 8, 9]
    assert across[[6 + 1]].indices.tolist() == [1, 13]
    assert in_line[[6 + 1]].indices.tolist() == [5, 6, 8, 9]


@pytest.mark.parametrize(
    ("rule", "threshold", "k"),
    [
        ("DIC", 0, 6),
        ("p.d", 0, 2),
        ("drop", 0, 3),
        ("threshold", 0.2, 2),
        ("threshold", 0.1, 3),
        ("threshold", 0.05, 4),
        ("threshold", 0.001, 6),
    ],
)
def test_the_four_rules(rule, threshold, k):
    dic = np.array([1000.0, 980, 833, 775, 770, 765])  # drops of 2, 15, 7, 0.6 and 0.6%
    assert choose_k(dic, np.array([90.0, 40, 41, 40, 60, 70]), rule, threshold) == k
    assert choose_k(dic[:1], dic[:1], rule, threshold) == 1
