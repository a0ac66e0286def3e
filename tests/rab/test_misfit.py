"""The allowance in the intervals for what the basis cannot fit."""

import numpy as np
import pytest

import carpy
from carpy.graph.basis import Basis
from carpy.graph.hops import count_hops
from tests.support.maps import grid, panel

from . import dense
from .cases import FAMILIES, archipelago, fit_rab

GRAPH = carpy.Graph(grid(30, 30), [f"z{i}" for i in range(900)])


def noisy_v(error, nugget=0.0):
    """The truth is `eta`, before any offset. A tenth of the responses are missing."""
    rng = np.random.default_rng(5)
    row, column = np.divmod(np.arange(900), 30)
    surface = 0.3 * np.sin(row / 1.5) * np.cos(column / 2) + 0.2 * (row > column)
    data = panel(GRAPH).assign(expected=200.0, n=800, V=rng.normal(surface, error))
    data["eta"] = eta = rng.normal(surface, nugget) + 0.3 * data.x
    data["gaussian"], data["poisson"] = rng.normal(eta, 0.1), rng.poisson(200 * np.exp(eta)) * 1.0
    data["binomial"] = rng.binomial(800, 1 / (1 + np.exp(-eta))) * 1.0
    data.loc[rng.choice(900, 90, replace=False), list(FAMILIES)] = np.nan
    return data


def coverage(fit, data):
    error = fit.predictor - fit.observations.offset - data.eta
    return np.mean(np.abs(error) < 1.96 * fit.predictor_sd)


@pytest.mark.parametrize("family", FAMILIES)
def test_intervals_cover_only_if_they_allow_for_the_noise_in_v(family):
    data, call = noisy_v(0.07), {"decay": "inverse", "nlambda": 20}
    fit = fit_rab(family, data, GRAPH, misfit=True, **call)
    plain = fit_rab(family, data, GRAPH, decay="inverse", penalty=fit.penalty)
    assert 0.92 < coverage(fit, data) < 0.985
    assert coverage(plain, data) < 0.9
    np.testing.assert_allclose(fit.predictor, plain.predictor, atol=1e-3)


def test_an_exact_v_needs_no_allowance():
    fit = fit_rab("gaussian", noisy_v(0.0), GRAPH, misfit=True, decay="inverse", penalty=100)
    assert fit.misfit_variance < 0.05 * fit.sigma2_hat


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_overdispersion_is_recovered_and_widens_the_slope(family):
    data, call = noisy_v(0.0, nugget=0.15), {"decay": "inverse", "penalty": 3000}
    fit, plain = (fit_rab(family, data, GRAPH, misfit=flag, **call) for flag in (True, False))
    assert fit.misfit_variance == pytest.approx(0.15**2, rel=0.2)
    assert 0.92 < coverage(fit, data) < 0.98
    # Each area's own variance on the link scale is about 1 / 200.
    ratio = fit.summary_results.SD["x"] / plain.summary_results.SD["x"]
    assert ratio == pytest.approx(np.sqrt(1 + 200 * 0.15**2), rel=0.15)


def test_the_scale_and_sign_of_v_do_not_matter():
    data, call = noisy_v(0.07), {"misfit": True, "decay": "linear", "penalty": 100}
    first, second = (
        fit_rab("gaussian", data, GRAPH, V=V, **call) for V in (data.V, 5 - 80 * data.V)
    )
    assert first.misfit_variance > 0
    np.testing.assert_allclose(first.predictor_sd, second.predictor_sd, rtol=1e-3)


def test_a_v_without_pattern_is_reported():
    data = noisy_v(0.0).assign(V=np.random.default_rng(0).normal(size=900))
    with pytest.warns(UserWarning, match="too little spatial pattern"):
        fit = fit_rab("gaussian", data, GRAPH, misfit=True, decay="linear", penalty=100)
    assert fit.misfit_variance == 0 and "may be too narrow" in str(fit)


def test_the_response_to_v_is_the_derivative_of_the_dense_basis():
    graph = archipelago()
    rng = np.random.default_rng(0)
    V, gamma = rng.permutation(len(graph)) / (len(graph) - 1), rng.normal(size=len(graph))
    hops = count_hops(graph, np.ones(len(graph), bool))
    found = Basis(hops, V, "inverse").response_to_v(gamma[hops.order])
    before = dense.basis(graph.to_dense(), V, "inverse") @ gamma
    for position in np.flatnonzero(np.abs(V[hops.order] - 0.5) < 0.1):
        area = hops.order[position]
        after = dense.basis(graph.to_dense(), V + 1e-6 * (V[area] == V), "inverse") @ gamma
        assert found[position] == pytest.approx((after - before)[area] / 1e-6, abs=1e-3)
