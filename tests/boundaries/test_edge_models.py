"""What users see of S.CARdissimilarity, ST.CARadaptive and ST.CARboundary."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse

import carpy
from carpy.graph.borders import highlight_borders
from carpy.graph.estimate import with_edges
from carpy.inputs.dissimilarities import median_difference
from carpy.models.adaptive import CARadaptive
from carpy.models.boundary import CARboundary, nearest_proposals
from carpy.models.dissimilarity import CARdissimilarity

from ..support.agreement import disagreements
from ..support.maps import awkward_graph, family_arguments, panel
from ..support.shared import fit_case, needs_shared, reference

QUICK = {"burnin": 100, "n_sample": 300, "seed": 1, "verbose": False}
MODELS = {
    "dissimilarity": (CARdissimilarity, 1, {"Z": "x"}),
    "adaptive": (CARadaptive, 3, {"time": "year"}),
    "boundary": (CARboundary, 3, {"time": "year", "M": 5}),
}


def fit_awkward(model, family="poisson", edit=lambda data: data, **changes):
    function, n_periods, own = MODELS[model]
    graph = awkward_graph()
    arguments = {"data": edit(panel(graph, n_periods)), "W": graph, "area": "id", **own, **QUICK}
    return function(**family_arguments(family) | arguments | changes)


@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian"])
@pytest.mark.parametrize("model", MODELS)
def test_islands_gaps_and_row_order(model, family):
    def blank(data):
        return data.assign(**{family: data[family].mask(data.index == 3)})

    fit = fit_awkward(model, family, blank)
    shuffled = fit_awkward(model, family, lambda data: blank(data).sample(frac=1, random_state=0))
    table = fit.boundaries()
    pd.testing.assert_frame_equal(table, shuffled.boundaries())
    pd.testing.assert_frame_equal(table[["area1", "area2"]], fit.graph.edges[["area1", "area2"]])
    assert table["probability"].between(0, 1).all()
    assert np.isfinite(fit.fitted_values).all() and np.isfinite(fit.modelfit).all()
    risk = fit.risk().pivot_table("estimate", "area", "time" if model != "dissimilarity" else None)
    steps = np.abs(risk.loc[table["area1"]].to_numpy() - risk.loc[table["area2"]].to_numpy())
    assert table["size"].to_numpy() == pytest.approx(steps.mean(axis=1))
    assert fit.posterior["phi"].sizes["area"] == 19


@pytest.mark.parametrize("model", MODELS)
def test_the_negative_binomial_follows_the_poisson(model):
    fit = fit_awkward(model)
    function, n_periods, own = MODELS[model]
    arguments = {"data": panel(fit.graph, n_periods), "W": fit.graph, "area": "id", **own, **QUICK}
    wider = function(fit.formula, family="negative_binomial", **arguments)
    assert np.corrcoef(fit.fitted_values, wider.fitted_values)[0, 1] > 0.95


@pytest.fixture(scope="module")
def cliff():
    """Six by six squares, whose eastern half has three times the risk."""
    rng, east = np.random.default_rng(0), np.arange(36) % 6 >= 3
    squares = [shapely.box(k % 6, k // 6, k % 6 + 1, k // 6 + 1) for k in range(36)]
    graph = carpy.Graph.from_geodataframe(geopandas.GeoDataFrame(geometry=squares), rook=True)
    data = pd.DataFrame({"y": rng.poisson(np.tile(200 + 400 * east, 8))})
    return graph, data.assign(z=np.tile(east + rng.normal(0, 0.05, 36), 8))


@pytest.mark.parametrize("model", MODELS)
def test_finds_a_planted_step(model, cliff):
    graph, data = cliff
    own = {"Z": "z", "data": data[:36]} if model == "dissimilarity" else {"data": data}
    fit = MODELS[model][0]("y ~ 1", family="poisson", W=graph, **own, **QUICK | {"n_sample": 1000})
    table = fit.boundaries()
    planted = (table["area1"] % 6 == 2) & (table["area2"] % 6 == 3)
    assert (table["probability"][planted] > 0.9).all()
    # W_estimate removes 25-38% of the other edges too (Lee, Meeks and Pettersson 2021, table 2).
    assert (table["probability"][~planted] > 0.9).mean() < (0.4 if model == "boundary" else 0.1)
    assert table["size"][planted].to_numpy() == pytest.approx(400, rel=0.2)
    assert table[planted].union_all().equals(shapely.LineString([(3, 0), (3, 6)]))
    if model != "adaptive":
        lines = highlight_borders(fit.localised_structure["W_posterior"], graph)
        assert len(lines) == (table["probability"] > 0.5).sum()


# The default prior of tau2.w itself gives each edge a chance of being a step; the data lower it.
@pytest.mark.parametrize(("prior_tau2", "limit"), [(None, 0.2), ((1, 0.01), 0.05)])
def test_adaptive_finds_no_steps_in_a_flat_surface(cliff, prior_tau2, limit):
    data = {"y": np.random.default_rng(0).poisson(200, 36 * 5)}
    run = QUICK | {"burnin": 1000, "n_sample": 2000, "prior_tau2": prior_tau2}
    fit = CARadaptive("y ~ 1", family="poisson", data=data, W=cliff[0], **run)
    assert fit.boundaries()["probability"].max() < limit
    assert ("prior may be hiding" in fit.notes[-1]) == (prior_tau2 is not None)


def test_adaptive_has_the_layout_of_r():
    fit = fit_awkward("adaptive", "gaussian", rho=1)
    assert list(fit.summary_results.index[2:]) == ["nu2", "tau2", "rho.S", "rho.T", "tau2.w"]
    assert fit.summary_results.loc["rho.S", "Mean"] == 1
    means = fit.localised_structure["Wmedian"].toarray()
    by_column = means.T[np.tril(fit.graph.to_dense()) > 0]
    assert fit.samples["w"].mean(axis=0) == pytest.approx(by_column)


def test_every_form_of_z_gives_the_same_fit():
    graph = awkward_graph()
    x = panel(graph)["x"]
    matrix = np.abs(x.to_numpy()[:, None] - x.to_numpy())
    labelled = pd.DataFrame(matrix, graph.ids, graph.ids).iloc[::-1]
    expected = fit_awkward("dissimilarity")
    assert list(expected.summary_results.index) == ["(Intercept)", "x", "tau2", "alpha.x"]
    for Z in (matrix, matrix.tolist(), [sparse.csr_array(matrix)], {"gap": labelled}, x):
        fit = fit_awkward("dissimilarity", Z=Z)
        assert fit.samples["alpha"] == pytest.approx(expected.samples["alpha"])


def test_a_matrix_labelled_by_a_range_of_ids_matches_by_id():
    graph = carpy.Graph(awkward_graph().to_sparse(), np.random.default_rng(0).permutation(19) + 1)
    data, ids = panel(graph), pd.RangeIndex(1, 20)
    x = data.sort_values("id")["x"].to_numpy()
    by_name, by_matrix = (
        fit_awkward("dissimilarity", data=data, W=graph, Z=Z).samples["alpha"]
        for Z in ("x", pd.DataFrame(np.abs(x[:, None] - x), ids, ids))
    )
    assert by_matrix == pytest.approx(by_name)


@pytest.mark.parametrize("decimals", [0, 1, 9])
def test_median_difference(decimals):
    for size in (2, 3, 4, 25, 26):
        values = np.round(np.random.default_rng(size).normal(100, 5, size), decimals)
        pairs = np.abs(values[:, None] - values)
        assert median_difference(values) == pytest.approx(np.median(pairs[pairs > 0]), rel=1e-12)


def test_nearest_proposals_reach_every_candidate_and_favour_the_similar():
    kept = np.array([[0, 0, 1, 1], [0, 0, 0, 1], [1, 1, 0, 0], [1, 1, 1, 0]], dtype=float)
    chances = nearest_proposals(kept, 1)
    assert chances.sum(axis=1) == pytest.approx(1)
    assert np.array_equal(chances > 0, ~np.eye(4, dtype=bool))
    assert chances.argmax(axis=1).tolist() == [1, 0, 1, 2]


@pytest.mark.parametrize("first_id", [0, 1])
def test_candidates_match_by_id_unless_they_have_none(first_id):
    ids = pd.RangeIndex(first_id, first_id + 3)
    W = carpy.Graph(1 - np.eye(3), ids[::-1])
    path = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    call = {"family": "poisson", "data": {"y": [5, 7, 9, 4, 6, 8]}, "W": W, **QUICK}
    for candidate, absent in ((carpy.Graph(path, ids), ids[1:]), (path, ids[:2])):
        table = CARboundary("y ~ 1", candidates=[candidate], **call).boundaries()
        assert set(table.query("probability == 1").iloc[0, :2]) == set(absent)


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        ("dissimilarity", {"Z": "nothing"}, "not a column"),
        ("dissimilarity", {"Z": []}, "empty"),
        ("dissimilarity", {"Z": "year"}, "does not differ"),
        ("dissimilarity", {"Z": ["n", "n"]}, "once"),
        ("dissimilarity", {"Z": np.ones((3, 3))}, "each of the 19 areas"),
        ("dissimilarity", {"Z": -np.ones((19, 19))}, "negative"),
        ("dissimilarity", {"Z": np.tri(19)}, "not symmetric"),
        ("dissimilarity", {"edit": lambda data: data[1:]}, "areas a00"),
        ("dissimilarity", {"W": 2 * awkward_graph().to_dense(), "area": None}, "zeros and ones"),
        ("adaptive", {"epsilon": -1}, "between 0"),
        ("adaptive", {"rho": 1 - 1e-12}, "singular"),
        ("adaptive", {"edit": lambda data: data[:19]}, "at least 2 periods"),
        ("adaptive", {"W": np.zeros((19, 19)), "area": None}, "no edges"),
        ("boundary", {"M": 0}, "M must"),
        ("boundary", {"formula": "poisson ~ x - 1"}, "intercept"),
        ("boundary", {"family": "gaussian", "n_coupled": 5}, "counts only"),
        ("boundary", {"candidates": [1 - np.eye(19)]}, "edges that W lacks"),
        ("boundary", {"candidates": [1 - np.eye(3)]}, "same 19 areas"),
        ("boundary", {"candidates": []}, "list of 1"),
    ],
)
def test_bad_input(model, change, message):
    with pytest.raises(carpy.InputError, match=message):
        fit_awkward(model, **change)


@needs_shared
def test_dissimilarity_agrees_with_r():
    case = "dissimilarity_poisson"
    fit = fit_case(case, CARdissimilarity, burnin=1000, n_sample=11_000, thin=2, seed=1)
    assert disagreements(fit, reference(case)) == []


@needs_shared
def test_adaptive_has_the_fitted_values_of_r():
    fit = fit_case("adaptive_poisson", CARadaptive, burnin=200, n_sample=700, seed=1)
    expected = reference("adaptive_poisson")
    assert list(fit.summary_results.index) == expected["summary_rows"]
    assert np.corrcoef(fit.fitted_values, expected["fitted_mean"])[0, 1] >= 0.98


@needs_shared
@pytest.mark.slow
def test_independent_chains_agree_on_glasgow_boundaries():
    fit = fit_case("adaptive_poisson", CARboundary, n_chains=4, burnin=500, n_sample=2000, seed=1)
    assert len(np.unique(fit.samples["candidate"])) > 1
    assert fit.boundaries()["chain_gap"].max() < 0.05


@needs_shared
def test_chains_that_disagree_on_boundaries_say_so():
    with pytest.warns(carpy.ConvergenceWarning) as caught:
        fit = fit_case(
            "adaptive_poisson", CARboundary, M=10, proposal="nearest", n_chains=4, **QUICK
        )
    assert any("disagree on the boundaries" in str(warning.message) for warning in caught)
    assert not fit.converged and "disagree on the boundaries" in fit.convergence_statement


def test_an_automatic_run_goes_on_while_the_chains_disagree(monkeypatch):
    monkeypatch.setattr("carpy.sampling.driver.unconverged", lambda table: table[:0])
    graph = awkward_graph()
    automatic = {"n_sample": None, "max_sample": 6000, "n_cores": 1}
    candidates = [graph, with_edges(graph, np.arange(graph.n_edges) > 0)]

    def run(agreement):
        monkeypatch.setattr("carpy.models.boundary.AGREEMENT", agreement)
        return fit_awkward("boundary", candidates=candidates, **automatic)

    first = run(1.0)
    gap = first.boundaries()["chain_gap"].max()
    assert gap > 0 and not first.doubts
    assert run(0.99 * gap).mcmc_info["n.sample"] > first.mcmc_info["n.sample"]
