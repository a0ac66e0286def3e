"""The hand-vectorised mathematics and random numbers, on every instruction set."""

import numpy as np
import pytest
from scipy import stats

from carpy._ext import simd
from carpy._ext.state import State


@pytest.fixture(params=simd.available(), autouse=True)
def instruction_set(request):
    default = simd.active()
    simd.select(request.param)
    yield
    simd.select(default)


@pytest.mark.parametrize("count", [3, 8, 100_003])
def test_exp_and_log_are_accurate(count):
    x = np.linspace(-700, 700, count)
    np.testing.assert_allclose(simd.exp_and_log(x)[0], np.exp(x), rtol=1e-15)
    for positive in (np.exp(x), np.exp(x / 1000)):
        np.testing.assert_allclose(simd.exp_and_log(positive)[1], np.log(positive), rtol=1e-15)


def test_exp_saturates_and_keeps_nan():
    low, high, undefined = simd.exp_and_log([-np.inf, np.inf, np.nan] * 4)[0, :3]
    assert 0 < low < 1e-300 and 1e300 < high < np.inf and np.isnan(undefined)


def test_vector_draws_have_the_right_distributions():
    normals, exponentials = State(np.random.SeedSequence(0)).vector_draws(400_000)
    assert stats.kstest(normals, "norm").pvalue > 1e-4
    assert stats.kstest(exponentials, "expon").pvalue > 1e-4
    assert stats.binomtest(int((normals > 3.5).sum()), 400_000, stats.norm.sf(3.5)).pvalue > 1e-4
    # Box-Muller partners, neighbouring lanes and successive draws of one lane are independent.
    for first, second in [np.split(normals, 2), *((normals[:-k], normals[k:]) for k in (1, 8))]:
        table = np.histogram2d(stats.norm.cdf(first), stats.norm.cdf(second), 8, [[0, 1]] * 2)[0]
        assert stats.chisquare(table.ravel()).pvalue > 1e-4
