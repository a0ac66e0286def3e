"""What ST.CARclustrends finds, returns and refuses."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import carpy
from carpy.models import trend_pilots
from carpy.models.clustrends import CARclustrends
from carpy.models.trend_shapes import _changepoint, trend_shapes

from ..support.maps import awkward_graph, family_arguments, grid, panel
from ..support.shared import fit_case, needs_shared, reference

GRAPH = awkward_graph()
T = np.arange(1.0, 8.0)


@pytest.fixture
def short_pilots(monkeypatch):
    monkeypatch.setattr(trend_pilots, "WARM_UP", 30)
    monkeypatch.setattr(trend_pilots, "STAGE_LENGTH", 100)


def small_fit(family="poisson", **changes):
    arguments = {"data": panel(GRAPH, 5), "W": GRAPH, "area": "id", "time": "year"}
    arguments |= {"trends": ["LI", "Constant"], "burnin": 100, "n_sample": 300, "seed": 1}
    return CARclustrends(**family_arguments(family) | arguments | changes, verbose=False)


def simulated(curves, sizes, expected, seed):
    """A fit's arguments, with the areas of an 8 by 8 map following the curves in runs."""
    rng = np.random.default_rng(seed)
    eta = rng.normal(0, 0.2, 64) + np.repeat(curves, sizes, axis=0).T
    data = {"y": rng.poisson(expected * np.exp(eta)).ravel(), "e": np.full(eta.size, expected)}
    arguments = {"formula": "y ~ offset(log(e))", "family": "poisson", "data": data}
    return arguments | {"W": grid(8, 8), "n_cores": 1, "verbose": False}


def test_bases_are_as_documented():
    names = ["Constant", "LD", "CT", "MI"]
    shapes = trend_shapes(names, pd.RangeIndex(2001, 2006), 2003, 2, None, None, None)
    t = np.arange(1, 6)
    splines = [(np.maximum(t - knot, 0) / (5 - knot)) ** 3 for knot in (2.3, 3.7)]
    np.testing.assert_allclose(shapes.basis, [t, t, [0, 0, 0, 1, 2], t / 5, *splines])
    assert shapes.signs.tolist() == [-1, -1, 1, 1, 1, 1]
    assert shapes.labels[:4] == ["gamma.LD", "gamma.CT.1", "gamma.CT.2", "gamma.MI.1"]


@pytest.mark.slow
def test_five_trends_are_told_apart_and_an_unused_one_stays_empty():
    curves = [0 * T, 0.15 * T - 0.3 * np.maximum(T - 4, 0), -0.1 * T, 0.7 * ((T - 1) / 6) ** 3]
    arguments = simulated(curves, [16] * 4, 100, seed=1)
    trends = ["Constant", "CP", "CT", "MD", "MI"]
    fit = CARclustrends(**arguments, trends=trends, changepoint=4, knots=2, seed=1)
    assert fit.converged
    truth = np.repeat(["Constant", "CP", "MD", "MI"], 16)
    assert np.mean(fit.clusters()["cluster"] == truth) > 0.9
    assert fit.localised_structure["trend_probs"]["CT"].max() < 0.05
    assert "No area follows CT" in str(fit)


def test_chains_weigh_an_empty_trend_against_an_occupied_one():
    """Only a jump joins these modes. Their odds are proportional to the prior's width."""
    arguments = simulated([0 * T, 0.045 * T], [50, 14], 30, seed=2)
    log_odds = []
    for variance in (1e8, 1e10):
        fit = CARclustrends(
            **arguments, trends=["Constant", "LI"], prior_var_gamma=variance, seed=1
        )
        occupied = fit.posterior["w"].sel(trend="LI").any("area").mean("draw").values
        assert fit.converged
        assert np.ptp(occupied) < 0.1
        log_odds.append(logit(occupied.mean()))
    assert log_odds[0] - log_odds[1] == pytest.approx(np.log(10), abs=0.3)  # about 4 errors


@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian"])
def test_outputs_with_shuffled_rows_and_an_area_without_data(family, short_pilots):
    data = panel(GRAPH, 5)
    data.loc[(data.id == "a03") | (data.index == 0), family] = np.nan
    fit = small_fit(
        family, data=data.sample(frac=1, random_state=1), trends=["LI", "Constant", "LD"]
    )
    draws = fit.samples
    assert list(draws)[:7] == ["beta", "gamma", "lambda", "tau2", "rho", "w", "phi"]
    assert [row for row in fit.summary_results.index if row != "nu2"] == [
        *("(Intercept)", "x", "gamma.LD", "gamma.LI"),
        *("lambda.Constant", "lambda.LD", "lambda.LI", "tau2", "rho"),
    ]
    w = draws["w"].reshape(200, len(GRAPH), 3)
    slopes = np.einsum("dkc,dc->dk", w[..., 1:], draws["gamma"])
    eta = draws["beta"] @ [np.ones(len(data)), data.x] + np.tile(draws["phi"], 5)
    eta += np.tile(slopes, 5) * (data.year.to_numpy() - 2000)
    offset = np.log(data.expected.to_numpy()) if family == "poisson" else 0
    np.testing.assert_allclose(fit.blocks["eta"].stacked(), eta + offset, atol=1e-8)
    assert np.abs(slopes).max() < 1  # the area without data never takes an empty trend
    np.testing.assert_allclose(fit.localised_structure["trend_probs"], w.mean(axis=0))
    clusters = fit.clusters()
    assert list(clusters.columns) == ["area", "cluster", "probability", "patch"]
    assert clusters["cluster"].tolist() == fit.localised_structure["trends"].tolist()
    assert np.isfinite(fit.modelfit).all()


def test_a_seed_fixes_the_pilots_too(short_pilots):
    np.testing.assert_array_equal(small_fit().samples["gamma"], small_fit().samples["gamma"])


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"trends": "LD"}, "must be a list"),
        ({"trends": ["LD", "LI"]}, "needs 'Constant'"),
        ({"trends": ["Constant"]}, "at least one other"),
        ({"trends": ["Constant", "ld"]}, "Did you mean 'LD'"),
        ({"trends": ["Constant", "LI", "MI"]}, "cannot hold both"),
        ({"trends": ["Constant", "CP"]}, "need changepoint="),
        ({"trends": ["Constant", "CT"], "changepoint": 1990}, "from 1 to 5, or one of"),
        ({"trends": ["Constant", "MD"]}, "need knots="),
        ({"trends": ["Constant", "MD"], "knots": 6}, "from 1 to 5"),
        ({"prior_mean_gamma": -1}, "wrong sign for gamma.LI"),
        ({"prior_var_gamma": [1, 1]}, "one finite number"),
        ({"prior_lambda": [1, 0]}, "must be positive"),
        ({"formula": "poisson ~ x - 1"}, "needs an intercept"),
        ({"data": panel(GRAPH, 1)}, "at least 2 periods"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(carpy.InputError, match=message):
        small_fit(**changes)


@needs_shared
def test_converges_by_default_and_agrees_with_r():
    """R's swaps between heated chains are not valid moves, so only fitted values are compared."""
    fit = fit_case("clustrends_poisson", CARclustrends, seed=1, n_cores=1)
    expected = reference("clustrends_poisson")
    assert fit.converged
    assert list(fit.summary_results.index) == expected["summary_rows"]
    assert np.corrcoef(fit.fitted_values, expected["fitted_mean"])[0, 1] >= 0.98


@pytest.mark.parametrize(
    "changes",
    [
        {"data": panel(GRAPH, 5).assign(poisson=0.0)},
        {"data": panel(GRAPH, 2), "trends": ["Constant", "MD"], "knots": 2},
        {"trends": ["Constant", "CP"], "changepoint": 5},
        {"trends": ["Constant", "CT"], "changepoint": 1},
        {"prior_var_gamma": 1e-100},
        {"prior_var_gamma": 1e300},
        {"prior_lambda": [1e-8, 1e-8]},
    ],
    ids=lambda changes: "-".join(changes),
)
def test_degenerate_data_and_priors_give_finite_draws(changes, short_pilots):
    draws = small_fit(**changes).samples
    assert all(np.isfinite(draws[name]).all() for name in ("beta", "gamma", "lambda", "phi"))


def test_a_changepoint_that_could_be_a_position_or_a_period_is_refused():
    assert (
        _changepoint(2009, pd.RangeIndex(2007, 2012)) == _changepoint(3, pd.RangeIndex(1, 6)) == 3
    )
    with pytest.raises(carpy.InputError, match="Number the periods from 1"):
        _changepoint(3, pd.RangeIndex(5))
