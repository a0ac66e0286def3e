"""A reflection takes exact draws to exact draws, on the other side of the distribution."""

import math

import numpy as np
import pytest
from scipy import stats

from carpy._ext.reflection import gamma_reflections, slice_reflections
from carpy._ext.state import State

SIZE = 30_000


def check(before, after, cdf):
    assert stats.kstest(after, cdf).pvalue > 1e-4
    assert np.mean(after != before) > 0.8


@pytest.mark.parametrize("shape", [1.3, 4.0, 700.0])
def test_gamma(shape):
    before = np.random.default_rng(0).gamma(shape, size=SIZE)
    after = gamma_reflections(State(np.random.SeedSequence(0)), shape, before)
    check(before, after, stats.gamma(shape).cdf)
    assert stats.spearmanr(before, after).statistic < -0.8


@pytest.mark.parametrize("width", [1.0, 100.0])
def test_normal(width):
    before = np.random.default_rng(0).normal(size=SIZE)
    state = State(np.random.SeedSequence(0))
    after = slice_reflections(state, lambda x: -x * x / 2, before, width, -np.inf, np.inf)
    check(before, after, stats.norm.cdf)
    assert np.corrcoef(before, after)[0, 1] < -0.9


@pytest.mark.parametrize("width", [0.005, 0.4, 30.0])
def test_a_skewed_density_that_is_cut_off_by_its_bounds(width):
    def log_density(x):
        return 1.5 * math.log(x)

    before = np.random.default_rng(0).beta(2.5, 1, SIZE if width > 0.1 else SIZE // 10)
    after = slice_reflections(State(np.random.SeedSequence(0)), log_density, before, width, 0, 1)
    check(before, after, stats.beta(2.5, 1).cdf)


def test_a_density_with_two_modes():
    def log_density(x):
        return math.log(0.7 * math.exp(-x * x / 2) + math.exp(-(((x - 2.5) / 0.3) ** 2) / 2))

    def cdf(x):
        return 0.7 * stats.norm.cdf(x) + 0.3 * stats.norm.cdf(x, 2.5, 0.3)

    rng = np.random.default_rng(0)
    narrow = rng.uniform(size=SIZE) < 0.3
    before = rng.normal(np.where(narrow, 2.5, 0), np.where(narrow, 0.3, 1))
    after = slice_reflections(State(np.random.SeedSequence(0)), log_density, before, 2.0, -20, 20)
    check(before, after, cdf)


@pytest.mark.parametrize("width", [0.1, 1.0, 100.0])
def test_rounding_does_not_steer_the_search_for_the_edges(width):
    """A point and its image round differently, and must still find the same edges.

    Moving the origin changes the rounding and nothing else.
    """
    before = np.random.default_rng(0).normal(size=2000)

    def reflect(origin):
        def log_density(x):
            return -((x - origin) ** 2) / 2

        state = State(np.random.SeedSequence(0))
        after = slice_reflections(state, log_density, before + origin, width, -np.inf, np.inf)
        return np.array(after) - origin

    np.testing.assert_allclose(reflect(math.pi), reflect(0.0), rtol=0, atol=1e-9)
