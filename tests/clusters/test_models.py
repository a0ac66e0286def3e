"""The class models as a user meets them."""

import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import carpy
from carpy.models import class_normals
from carpy.results.classes import _likeness_notes
from carpy.results.mixture import classify_risk

from ..support.maps import awkward_graph, family_arguments, grid, panel
from ..support.shared import fit_case, needs_shared, reference
from .models import MODELS

SIDE = 10
GRAPH = carpy.Graph(grid(SIDE, SIDE))
ROW, COLUMN = np.divmod(np.arange(SIDE**2), SIDE)
POINTS = np.column_stack([ROW, COLUMN])
BLOCK, CORNER = (abs(ROW - 2) < 2) & (abs(COLUMN - 2) < 2), (ROW > 7) & (COLUMN > 7)
PLANTED = BLOCK | CORNER
SHORT = {"burnin": 300, "n_sample": 600, "n_chains": 2, "n_cores": 1, "seed": 1, "verbose": False}


def planted(risks, expected=100.0):
    risk = np.where(PLANTED, np.array(risks, dtype=float)[:, None], 1.0).ravel()
    counts = np.random.default_rng(0).poisson(expected * risk).astype(float)
    return pd.DataFrame({"y": counts, "expected": expected, "high": risk > 1})


def fit_planted(model, data, **options):
    options = SHORT | {"G": 3} | ({"coords": POINTS} if model == "convolution" else {}) | options
    formula = options.pop("formula", "y ~ offset(log(expected))")
    return MODELS[model](formula, family="poisson", data=data, W=GRAPH, **options)


@cache
def transient_fit():
    return fit_planted("none", planted([1, 3, 3, 1]), G=5, min_gap=0.4)


@pytest.mark.parametrize("model", MODELS)
def test_chains_from_both_starts_find_planted_clusters(model):
    data = planted([3] if model == "S" else [3, 3, 3])
    fit = fit_planted(model, data, min_gap=0.5)
    assert not fit.disputed
    assert fit.localised_structure.tolist() == (2 + data.high).tolist()


def test_sided_penalties_find_weak_clusters_from_both_starts():
    high = (ROW % 4 == 1) & (COLUMN % 5 < 3)
    data = pd.DataFrame({"y": np.random.default_rng(0).poisson(30 + 30 * high), "expected": 30.0})
    fit = fit_planted("S", data, penalty="sided")
    assert not fit.disputed and (fit.localised_structure > 1).all()
    assert np.mean((fit.localised_structure == 3) == high) > 0.95
    below, above = fit.summary_results.Mean[["delta.below", "delta.above"]]
    assert fit.samples["delta"].shape[1] == 2 and below > 4 > above


@pytest.mark.parametrize("model", ["none", "ar"])
def test_both_starts_reach_the_class_that_keeps_its_areas_while_its_level_moves(model):
    """With no gap, that costs less than entering and leaving a class. Neither start is near it."""
    fit = fit_planted(model, planted([1, 1, 3, 3, 1, 1]), G=5, burnin=200, n_sample=350)
    assert not fit.disputed
    assert (fit.localised_structure == 4).tolist() == np.tile(PLANTED, 6).tolist()
    assert re.search(r"Class 4 may be a dormant cluster in 1, 2, 5, 6: .* Set min_gap", str(fit))


def test_a_cluster_that_stays_dormant_at_too_small_a_gap_is_pointed_out():
    fit = fit_planted("none", planted([3, 3, 1], expected=30.0), min_gap=0.15)
    assert (fit.localised_structure[-(SIDE**2) :][PLANTED] == 3).all()
    assert re.search(r"Class 3 may be a dormant cluster in 3: .* Raise min_gap", str(fit))


def test_a_growing_cluster_is_not_called_dormant():
    fit = fit_planted("none", planted([1.5, 2, 4]))
    assert (fit.localised_structure[np.tile(PLANTED, 3)] == 3).all()
    assert "dormant" not in str(fit)


def test_clusters_come_and_go():
    table = transient_fit().clusters()
    assert list(table.columns[:5]) == ["area", "time", "cluster", "probability", "patch"]
    assert table.cluster.tolist() == (3 + planted([1, 3, 3, 1]).high).tolist()
    assert table.groupby("time").patch.nunique().tolist() == [1, 3, 3, 1]
    probabilities = table.filter(regex=r"p\d").to_numpy()
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    np.testing.assert_array_equal(probabilities[table.index, table.cluster - 1], table.probability)


def test_levels_and_their_plot():
    levels = transient_fit().levels()
    high = levels[(levels.cluster == 4) & (levels["size"] > 0)]
    assert high.time.tolist() == [2, 3] and (high["size"] == PLANTED.sum()).all()
    np.testing.assert_allclose(high.estimate, 3, rtol=0.06)
    assert levels[levels.cluster == 5].estimate.isna().all()
    figure = transient_fit().plot_levels()
    middle, upper = figure.axes[0].lines
    np.testing.assert_allclose(upper.get_ydata(), [np.nan, *high.estimate, np.nan])
    assert middle.get_label() == "Class 3"
    plt.close(figure)


def test_levels_follow_a_trend_that_the_field_carries():
    data = planted([3, 3])
    data.loc[SIDE**2 :, "expected"] /= 2
    fit = fit_planted("ST", data, min_gap=0.5)
    assert not fit.disputed
    levels = fit.levels()
    np.testing.assert_allclose(levels[levels["size"] > 0].estimate, [1, 3, 2, 6], rtol=0.06)


def likeness_notes(gaps):
    """Of two classes whose levels are (draws, periods) `gaps` apart. The lower has fewer areas."""
    n_draws, n_periods = gaps.shape
    reported = np.tile([1, 2, 2], n_periods)
    classes = np.tile([1, 2, 2], (n_draws, n_periods, 1))
    levels = np.stack([-gaps, 0 * gaps], axis=2)
    return _likeness_notes(reported, classes, levels, 0.0, pd.Index(2020 + np.arange(n_periods)))


@pytest.mark.parametrize("n_periods", [1, 20])
def test_twin_classes_are_pointed_out(n_periods):
    assert not any("min_gap" in note for note in transient_fit().notes)
    gaps = np.random.default_rng(0).exponential(0.02, (400, n_periods))
    (note,) = likeness_notes(gaps)
    assert note.startswith("Classes 1 and 2 may share one level. Set min_gap")
    assert not likeness_notes(1 + gaps)


def test_a_small_but_certain_gap_counts_as_dormant_beside_a_wide_one():
    (note,) = likeness_notes(np.random.default_rng(0).normal([1, 0.05, 0.3], 0.002, (400, 3)))
    assert note.startswith("Class 1 may be a dormant cluster in 2021: ") and "class 2" in note


def test_a_class_that_is_sometimes_empty_is_not_called_a_twin():
    fit = fit_planted("S", planted([1.6]), penalty="sided", n_sample=2300)
    high = fit.levels().iloc[2]
    assert high["size"] == PLANTED.sum() and high.occupied < 0.97
    assert "min_gap" not in str(fit)


def test_a_map_with_no_clusters_converges_though_its_outer_classes_are_empty():
    fit = fit_planted("S", planted([1]), burnin=None, n_sample=None, n_chains=None)
    assert fit.converged and (fit.localised_structure == 2).all()
    assert "lambda1" not in fit.diagnostics.index
    assert fit.summary_results.loc["lambda1", "Mean"] < -100
    plt.close(fit.plot_levels())


def test_jumps_join_the_modes_and_without_them_the_fit_warns(monkeypatch):
    data, run = planted([1.35] * 3), {"n_sample": 900}
    assert not fit_planted("ST", data, **run).disputed
    monkeypatch.setattr(class_normals, "_DISTINCT", np.inf)
    with pytest.warns(carpy.ConvergenceWarning, match="k-means and from no clusters disagree"):
        fit = fit_planted("ST", data, **run)
    assert fit.disputed and not fit.converged and "disagree" in str(fit)


def test_an_empty_class_does_not_swamp_a_missing_response():
    data = planted([3, 3])
    data.loc[[55, 155], "y"] = np.nan
    fit = fit_planted("none", data, G=5, min_gap=0.5, prior_delta=0.5)
    classes = fit.samples["Z"]
    assert (classes[:, data.y.notna()] == classes[:, [55]]).any(axis=1).all()
    assert 80 < fit.samples["fitted"][:, 55].mean() < 350
    levels = np.take_along_axis(fit.samples["lambda"], fit.samples["Z"][:, [55]] - 1, axis=1)
    np.testing.assert_allclose(100 * np.exp(levels[:, 0]), fit.samples["fitted"][:, 55])


@pytest.mark.parametrize(
    ("model", "family"),
    [("S", "gaussian"), ("ST", "binomial"), ("ar", "poisson"), ("convolution", "binomial")],
)
def test_an_awkward_map_with_shuffled_and_missing_rows(model, family):
    graph = awkward_graph()
    data = panel(graph, 1 if model == "S" else 3).assign(urban=lambda d: d.index % 2)
    data.loc[2, family] = np.nan
    data = data.drop(index=5)
    options = family_arguments(family) | SHORT | {"W": graph, "area": "id", "G": 3}
    options["formula"] += " + urban"
    options |= {} if model == "S" else {"time": "year"}
    options |= {"coords": POINTS[:19]} if model == "convolution" else {}
    fit = MODELS[model](data=data, **options)
    shuffled = MODELS[model](data=data.sample(frac=1, random_state=0), **options)
    pd.testing.assert_series_equal(shuffled.fitted_values.sort_index(), fit.fitted_values)
    pd.testing.assert_series_equal(
        shuffled.localised_structure.sort_index(), fit.localised_structure
    )

    # The predictor is rebuilt from the reported parts, with x at its mean and urban at 0.
    samples, rows = fit.samples, data.index.to_numpy()
    first = 0 if model in ("S", "ST") else 3 * (rows // len(graph))
    eta = np.take_along_axis(samples["lambda"], first + samples["Z"][:, rows] - 1, axis=1)
    eta += samples["phi"][:, rows] + samples["beta"] @ [data.x - data.x.mean(), data.urban]
    eta += np.log(data.expected.to_numpy()) * (family == "poisson")
    np.testing.assert_allclose(eta, fit.blocks["eta"].stacked(rows), atol=1e-8)


def test_coordinates_from_shuffled_rows_are_refused():
    year, area = np.divmod(np.arange(2 * SIDE**2), SIDE**2)
    data = planted([2, 2]).assign(id=area, year=year, east=ROW[area], north=COLUMN[area])
    data = data.sample(frac=1, random_state=0, ignore_index=True)
    one_year = data.loc[data["year"] == 0, ["east", "north"]]
    with pytest.raises(carpy.InputError, match="coords is indexed by the rows of data"):
        fit_planted("convolution", data, area="id", time="year", coords=one_year)


def test_the_convolution_ignores_the_units_and_origin_of_the_map():
    data, run = planted([2, 2]), {"burnin": 5, "n_sample": 15}
    near = fit_planted("convolution", data, **run)
    far = fit_planted("convolution", data, coords=POINTS * 1609.0 + 5e5, **run)
    np.testing.assert_allclose(near.samples["rho"], far.samples["rho"], rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("S", {"G": 1}, "G must be a whole number"),
        ("S", {"prior_delta": 1}, "prior_delta must be above 1"),
        ("S", {"penalty": "both"}, "penalty cannot be"),
        ("ST", {"penalty": "sided", "G": 2}, "each side of the middle"),
        ("ST", {"prior_lambda": 0}, "prior_lambda"),
        ("ST", {"min_gap": -0.1}, "min_gap must be from 0"),
        ("none", {"min_gap": 1, "prior_lambda": 1}, "min_gap must be from 0"),
        ("none", {"smoothing": "leroux"}, "smoothing cannot be"),
        ("none", {"prior_tau2": (1, 1)}, "prior_tau2 has no part"),
        ("car", {"coords": POINTS}, "coords has no part"),
        ("convolution", {"coords": None}, "no geometry"),
        ("convolution", {"coords": 0 * POINTS}, "distinct positions"),
        ("convolution", {"prior_rho": 0}, "prior_rho must be"),
        ("none", {"formula": "I(0 * y) ~ 1"}, "no proper posterior"),
        ("none", {"formula": "y ~ expected - 1"}, "combination of 'the class levels'"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises(carpy.InputError, match=message):
        fit_planted(model, planted([2] if model == "S" else [2, 2]), **options)


def test_one_period_is_refused():
    with pytest.raises(carpy.InputError, match="at least 2 periods"):
        fit_planted("none", planted([2]))


def test_identical_responses_and_more_classes_than_areas():
    data = pd.DataFrame({"y": [4.0] * 4})
    fit = MODELS["S"]("y ~ 1", family="poisson", data=data, W=grid(2, 2), G=7, **SHORT)
    np.testing.assert_allclose(fit.fitted_values, 4, rtol=0.15)


@needs_shared
@pytest.mark.parametrize(("model", "case"), [("S", "localised"), ("ST", "stlocalised")])
def test_agrees_with_r(model, case):
    fit = fit_case(f"{case}_poisson", MODELS[model], burnin=200, n_sample=800, seed=1)
    expected = reference(f"{case}_poisson")
    assert list(fit.summary_results.index) == expected["summary_rows"]
    assert np.corrcoef(fit.fitted_values, expected["fitted_mean"])[0, 1] >= 0.98


def test_a_mixture_classifies_a_smooth_fit():
    data = planted([3, 3], expected=400.0)
    options = {"family": "poisson", "data": data, "W": GRAPH, **SHORT}
    fit = carpy.ST.CARar("y ~ offset(log(expected))", **options)
    table = classify_risk(fit, G=2).clusters()
    assert table.cluster.tolist() == (1 + data.high).tolist()
    assert table.groupby("time").patch.max().tolist() == [3, 3]
    assert "clusters" not in fit.tables
    with pytest.raises(carpy.InputError, match="has classes already"):
        classify_risk(transient_fit())


def test_a_mixture_leaves_an_unknown_risk_unclassified():
    graph = awkward_graph()
    options = family_arguments("poisson") | SHORT | {"W": graph, "area": "id"}
    fit = carpy.S.CARleroux(data=panel(graph).drop(index=4), **options)
    assert np.flatnonzero(classify_risk(fit).clusters().cluster.isna()).tolist() == [4]
