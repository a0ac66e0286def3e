"""The three models as a user meets them."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import carpy
from carpy import ST, InputError, S

from ..support.maps import awkward_graph, grid, panel
from ..support.shared import case_arguments, needs_shared

GRAPH = carpy.Graph(grid(6, 6), [f"a{i:02}" for i in range(36)])
HIGH = (np.arange(36) % 6 > 3) | (np.arange(36) == 13)  # two columns, and a singleton
BRIEF = {"n_sample": 300, "burnin": 100}


def call(high=(HIGH,), step=1.0, **changes):
    high = np.ravel(high)
    data = pd.DataFrame({"id": np.resize(GRAPH.ids, len(high)), "e": 80.0})
    data["year"] = 2001 + np.arange(len(high)) // 36
    data["y"] = np.random.default_rng(1).poisson(80 * np.exp(step * high))
    given = {"formula": "y ~ offset(log(e))", "family": "poisson", "W": GRAPH, "area": "id"}
    given |= {"data": data.sample(frac=1, random_state=1), "seed": 1, "verbose": False, "K": 4}
    return given | ({"time": "year"} if len(high) > 36 else {}) | {"n_cores": 1} | changes


@cache
def kmeans():
    return S.CARkmeans(**call())


@cache
def spatial():
    return S.CARadjacency(**call())


@cache
def varying():
    high = [HIGH, HIGH, HIGH & (np.arange(36) > 17)]
    return ST.CARadjacency(**call(high, clusters="varying", methods=["ward", "divisive"])), high


@pytest.mark.parametrize("fitted", [kmeans, spatial])
def test_planted_clusters_and_their_boundaries_are_found(fitted):
    fit, (first, second, _) = fitted(), GRAPH.edge_positions
    assert fit.converged and fit.graph is GRAPH
    clusters = fit.clusters()
    assert list(clusters) == ["area", "cluster", "probability", "patch"]
    assert np.array_equal(clusters["cluster"], 1 + HIGH) and clusters["patch"].nunique() == 3
    assert np.array_equal(fit.boundaries()["probability"] > 0.5, HIGH[first] != HIGH[second])
    assert fit.candidates()["probability"].sum() == pytest.approx(1)


def test_the_table_the_draws_and_the_labels_agree():
    fit = spatial()
    table, drawn = fit.candidates(), fit.samples["candidate"][:, 0].astype(int)
    assert len(table) == 1 + 8 * 3 and table["chain_gap"].max() <= 0.05
    shares = np.bincount(table["graph"][drawn], minlength=len(table)) / len(drawn)
    assert table["graph_probability"].to_numpy() == pytest.approx(shares[table["graph"]], abs=0.03)
    assert np.array_equal(fit.localised_structure["candidates"].max(axis=1), table["n_clusters"])
    assert fit.summary_results.loc["rho", "Mean"] == 0.99
    assert list(fit.posterior) == ["beta", "phi", "tau2", "candidate", "fitted"]


def test_varying_clusters_follow_the_truth():
    fit, high = varying()
    assert fit.converged
    assert np.array_equal(fit.clusters()["cluster"], 1 + np.ravel(high))
    assert fit.boundaries()["time"].nunique() == 3
    assert fit.candidates().groupby("time")["probability"].sum().to_numpy() == pytest.approx(1)
    assert fit.posterior["candidate"].dims == ("chain", "draw", "time")
    assert {"tau2.3", "rho.S.3", "tau2.T", "rho.T"} < set(fit.summary_results.index)
    assert np.abs(fit.posterior["phi"].sum("area")).max() < 1e-9


def test_static_clusters_with_fixed_dependence():
    fit = ST.CARadjacency(**call([HIGH] * 3, rho_S=0.99, rho_T=0.5, methods="kmedoids", **BRIEF))
    assert "time" not in fit.clusters() and np.array_equal(fit.clusters()["cluster"], 1 + HIGH)
    assert fit.summary_results.loc[["rho.S", "rho.T"], "Mean"].tolist() == [0.99, 0.5]


def test_the_pictures():
    heat, fit = spatial().plot_candidates().axes[0], varying()[0]
    assert heat.images[0].get_array().shape == (9, 4)
    assert heat.images[0].get_array().sum() == pytest.approx(1)
    assert [a.get_title("left") for a in fit.plot_candidates().axes[:3]] == ["2001", "2002", "2003"]
    assert fit.plot_candidates(2002).axes[0].get_title("left") == "2002"
    assert kmeans().plot_candidates().axes[0].images[0].get_array().tolist() == [[0, 1, 0, 0]]
    drawn = kmeans().plot_criteria().axes[1].lines[0].get_ydata()
    assert np.array_equal(drawn, kmeans().candidates()["p.d"])
    for refused in (lambda: fit.plot_candidates(1999), fit.plot_criteria):
        with pytest.raises(InputError):
            refused()
    plt.close("all")


def test_periods_that_are_dates_are_named_as_on_the_maps():
    given = call([HIGH] * 2, clusters="varying", methods="ward", **BRIEF)
    given["data"]["year"] = pd.to_datetime(given["data"]["year"].astype(str))
    fit = ST.CARadjacency(**given)
    for time in ("2002-01-01", pd.Timestamp("2002")):
        assert fit.plot_candidates(time).axes[0].get_title("left") == "2002-01-01"
    assert "in 2002-01-01 has probability" in str(fit)
    plt.close("all")


def test_a_series_of_the_rows_is_not_read_in_the_order_of_the_map():
    def clusters(data, labels):
        fit = S.CARadjacency(**call(data=data, methods=[], candidates=[labels], **BRIEF))
        return fit.clusters()["cluster"].tolist()

    data = call()["data"].assign(high=lambda d: HIGH[d.index])
    for clear in (data.sort_index(), data.set_index("id", drop=False)):
        assert clusters(clear, clear["high"]) == list(1 + HIGH)
    shuffled = data.reset_index(drop=True)
    assert clusters(shuffled, "high") == list(1 + HIGH)
    with pytest.raises(InputError, match="give that column's name"):
        clusters(shuffled, shuffled["high"])


@pytest.mark.parametrize(
    ("model", "n_periods", "options"),
    [
        (S.CARkmeans, 1, {}),
        (S.CARadjacency, 1, {"methods": "ward"}),
        (ST.CARadjacency, 2, {"methods": "ward"}),
        (ST.CARadjacency, 2, {"methods": "ward", "clusters": "varying"}),
    ],
)
def test_an_area_with_no_cases_in_the_highest_cluster_is_reported(model, n_periods, options):
    given = call([HIGH] * n_periods, K=2, **options, **BRIEF)
    data, small = given["data"], given["data"]["id"] == "a00"
    data.loc[small, ["y", "e"]] = 0, 0.2
    with pytest.warns(carpy.CarpyWarning, match="includes areas with no cases"):
        fit = model(**given)
    assert fit.clusters()["cluster"][0] == 2 and "areas with no cases" in str(fit)
    data.loc[small, "e"] = 0.5
    assert "areas with no cases" not in str(model(**given))


def test_the_double_use_of_the_responses_is_stated():
    assert all("may be noise" in str(fitted()) for fitted in (kmeans, spatial))
    assert "may be noise" not in str(S.CARadjacency(**call(methods=[], candidates=[HIGH], **BRIEF)))


def test_single_trials_need_given_candidates():
    given = call(formula="y ~ 1", family="binomial", trials="n", **BRIEF)
    given["data"] = given["data"].assign(y=lambda d: 1 * HIGH[d.index], n=1)
    for model in (S.CARkmeans, S.CARadjacency):
        with pytest.raises(InputError, match="trials is 1 in every row"):
            model(**given)
    assert S.CARadjacency(**given, methods=[], candidates=[HIGH]).clusters()["cluster"].max() == 2


def test_acceptance_rates_leave_out_the_warm_up():
    """One iteration has at most three jumps and one move of rho."""
    accept = S.CARadjacency(**call(step=0.0, rho=None, burnin=500, n_sample=501)).accept
    assert round(accept["W"]) in (0, 33, 67, 100) and accept["rho"] in (0, 100)


def test_kmeans_returns_the_fit_that_it_chose():
    table = kmeans().candidates()
    chosen = table[table["chosen"]].iloc[0]
    assert chosen["p.d"] == table["p.d"].min() == kmeans().modelfit["p.d"]
    plain = S.CARleroux(**{k: v for k, v in call().items() if k != "K"}, prior_var_beta=[1000])
    assert table["DIC"][0] == pytest.approx(plain.modelfit["DIC"], abs=1)


def test_kmeans_is_the_same_however_it_is_spread():
    alone = S.CARkmeans(**call(**BRIEF))
    with ThreadPoolExecutor(2) as pool:
        for spread in ({"n_cores": 3}, {"executor": pool}):
            fit = S.CARkmeans(**call(**BRIEF, **spread))
            assert fit.candidates().equals(alone.candidates())
            assert np.array_equal(fit.samples["phi"], alone.samples["phi"])
    assert "k = 1, 3, 4 did not converge" in alone.convergence_statement


@pytest.mark.parametrize("proposal", ["approach1", "approach2"])
def test_chains_that_stay_where_they_start_are_reported(proposal):
    rng = np.random.default_rng(0)
    rivals = [HIGH + 2 * rng.integers(2, size=36) for _ in range(4)]
    given = call(methods=[], candidates=rivals, n_sample=2000, n_chains=4, step=0.0)
    given["data"]["y"] = 10_000 + 100 * rng.integers(3, size=36)
    given |= {"prior_tau2": (1, 1e-7), "rho": 1 - 1e-6}
    with pytest.warns(carpy.ConvergenceWarning, match="disagree on the candidates"):
        stuck = S.CARadjacency(**given, proposal=proposal)
    assert not stuck.converged and "chains agree" not in str(stuck)
    with pytest.warns(carpy.ConvergenceWarning, match="single chain cannot show"):
        S.CARadjacency(**given | {"n_chains": 1}, proposal=proposal)
    assert S.CARadjacency(**given).candidates()["chain_gap"].max() < 0.05


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("clusters", ["static", "varying"])
def test_chains_from_different_candidates_agree_on_glasgow(clusters):
    given = {key: value for key, value in case_arguments("ar1_poisson").items() if key != "AR"}
    fit = ST.CARadjacency(**given, clusters=clusters, seed=1, verbose=False, n_cores=1)
    assert fit.converged and fit.candidates()["chain_gap"].max() <= 0.05


AWKWARD = {
    "no cases": lambda d: d.assign(poisson=0.0),
    "equal risks": lambda d: d.assign(poisson=7.0, expected=7.0),
    "huge counts": lambda d: d.assign(poisson=d.poisson * 1e9, expected=d.expected * 1e9),
    "a part with no data": lambda d: d[~d.id.str.startswith("b")],
    "a period with no data": lambda d: d.assign(poisson=d.poisson.where(d.year != 2002)),
    "one response": lambda d: d.assign(poisson=d.poisson.where(d.index == 3)),
}


@pytest.mark.parametrize("clusters", ["static", "varying"])
@pytest.mark.parametrize("change", AWKWARD)
@pytest.mark.filterwarnings("ignore:The highest cluster includes areas with no cases")
def test_awkward_data_and_more_clusters_than_areas(change, clusters):
    graph = awkward_graph()
    given = call(W=graph, data=AWKWARD[change](panel(graph, 3)), K=25, methods="average", **BRIEF)
    given["formula"] = "poisson ~ offset(log(expected))"
    fit = ST.CARadjacency(**given, time="year", clusters=clusters)
    assert np.isfinite(fit.samples["phi"]).all() and np.isfinite(fit.samples["beta"]).all()
    table = fit.candidates()
    assert table["probability"].sum() == pytest.approx(3 if clusters == "varying" else 1)
    assert (table["n_clusters"] < table["k"]).any()
    assert fit.clusters()["probability"].between(0, 1).all()


@pytest.mark.parametrize("proposal", ["joint", "approach1", "approach2"])
def test_one_candidate_and_one_draw(proposal):
    fit = S.CARadjacency(**call(K=1, n_sample=2, burnin=1, proposal=proposal))
    assert fit.candidates()["probability"].tolist() == [1.0]
    assert not fit.boundaries()["probability"].any()


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (S.CARadjacency, {"rho": 1}, "strictly between"),
        (S.CARadjacency, {"rho": 0}, "strictly between"),
        (S.CARadjacency, {"K": 0}, "K must be"),
        (S.CARadjacency, {"methods": ["wart"]}, "Did you mean 'ward'"),
        (S.CARadjacency, {"methods": 3}, "methods must be a list"),
        (S.CARadjacency, {"methods": []}, "at least one clustering"),
        (S.CARadjacency, {"candidates": [1, 2] * 18}, "list of clusterings"),
        (S.CARadjacency, {"candidates": [[1, 2]]}, "label for each of the 36 areas"),
        (S.CARadjacency, {"candidates": [np.eye(36)]}, "one label for each area"),
        (S.CARadjacency, {"candidates": [GRAPH]}, "each"),
        (S.CARadjacency, {"candidates": [[None] + [1] * 35]}, "no label for the areas a00"),
        (S.CARadjacency, {"candidates": "region"}, "not a column"),
        (S.CARadjacency, {"candidates": {"ward": HIGH}}, "cannot be called 'ward'"),
        (S.CARadjacency, {"proposal": "gibbs"}, "proposal cannot be"),
        (S.CARadjacency, {"family": "gaussian"}, "family cannot be"),
        (S.CARadjacency, {"W": carpy.Graph(np.zeros((36, 36)), GRAPH.ids)}, "no edges"),
        (S.CARkmeans, {"rule": "AIC"}, "rule cannot be"),
        (S.CARkmeans, {"threshold": 0.1}, "takes no threshold"),
        (S.CARkmeans, {"rule": "threshold", "threshold": 5}, "between 0 and 1"),
        (ST.CARadjacency, {"time": "year"}, "at least 2 periods"),
        (ST.CARadjacency, {"window": 1}, "clusters='varying'"),
        (ST.CARadjacency, {"high": [HIGH] * 2, "candidates": ["year"]}, "changes over time"),
    ],
)
def test_bad_input_is_refused(model, changes, message):
    with pytest.raises(InputError, match=message):
        model(**call(**changes))
