"""Contiguous patches of a classification."""

import numpy as np

import carpy
from carpy.results.patches import label_patches

from ..support.maps import awkward_graph, grid


def test_a_class_splits_where_it_does_not_touch():
    classes = np.array([[2, 1, 2, 2, 1, 2], [1, 1, 1, 1, 1, 3]])
    expected = [[1, 2, 3, 1, 2, 3], [1, 1, 1, 1, 1, 2]]
    graph = carpy.Graph(grid(2, 3))
    assert label_patches(graph, classes).tolist() == expected
    assert label_patches(graph, classes.ravel()).tolist() == np.ravel(expected).tolist()


def test_components_and_islands_are_patches_of_their_own():
    assert label_patches(awkward_graph(), np.ones(19)).tolist() == [1] * 12 + [2] * 6 + [3]
