"""S.RAB against a dense solve, against R, and against data simulated from its own prior."""

import numpy as np
import pytest
from scipy import stats

from carpy.graph import basis
from carpy.models import ridge_variance
from carpy.S import RAB
from tests.support.shared import fit_case, needs_shared, reference

from . import dense
from .cases import FAMILIES, archipelago, fit_dense, fit_rab, stepped

GRAPH = archipelago()


def assert_matches(fit, oracle):
    known = ~np.isnan(fit.predictor)
    assert np.abs((fit.predictor[known] - oracle.eta) / oracle.eta_sd).max() < 0.005
    np.testing.assert_allclose(fit.predictor_sd[known], oracle.eta_sd, rtol=1e-3)
    np.testing.assert_allclose(fit.fitted_values, oracle.mean, rtol=1e-3)
    np.testing.assert_allclose(fit.beta_hat, oracle.beta, atol=1e-3 * np.abs(oracle.beta).max())
    np.testing.assert_allclose(fit.summary_results["SD"], oracle.beta_sd, rtol=1e-3)
    assert fit.effective_df == pytest.approx(oracle.df, rel=1e-3)
    assert pytest.approx(oracle.moran, abs=2e-4) == fit.I
    if fit.family == "gaussian":
        assert fit.sigma2_hat == pytest.approx(oracle.scale, rel=1e-3)
    assert fit.converged


@pytest.mark.parametrize("decay", dense.DECAYS)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_fixed_penalty_gives_the_dense_solution(family, decay):
    """With two components, an island, weights, missing responses and an area with no row."""
    data = stepped(GRAPH, missing=6).drop(index=23)
    with pytest.warns(UserWarning, match="no row.*z0023"):
        fit = fit_rab(family, data, GRAPH, decay=decay, penalty=3.0)
    assert_matches(fit, fit_dense(family, data, GRAPH, decay, 3.0))


@pytest.mark.parametrize("change", [{"penalty": 3.3}, {"V": "x"}, {"decay": "linear"}])
def test_the_comparison_can_fail(change):
    data = stepped(GRAPH)
    fit = fit_rab("poisson", data, GRAPH, **{"decay": "inverse", "penalty": 3.0, **change})
    with pytest.raises(AssertionError):
        assert_matches(fit, fit_dense("poisson", data, GRAPH, "inverse", 3.0))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_choice_is_that_of_a_dense_search(family):
    data = stepped(GRAPH, missing=4)
    fit = fit_rab(family, data, GRAPH, nlambda=12)
    path = fit.tables["path"]
    oracles = [fit_dense(family, data, GRAPH, row.decay, row.penalty) for row in path.itertuples()]
    moran = np.array([oracle.moran for oracle in oracles])
    np.testing.assert_allclose(path.I, moran, atol=0.003)
    best = np.abs(moran).argmin()
    assert (fit.decay, fit.penalty) == (path.decay[best], path.penalty[best])
    assert moran.max() > 0.3 and abs(fit.I) < 0.03
    assert_matches(fit, oracles[best])


@pytest.mark.parametrize(
    ("family", "changes", "penalty"),
    [
        ("poisson", lambda d: {"poisson": d.poisson // 25, "expected": d.expected / 50}, 0.5),
        ("poisson", lambda d: {"poisson": d.poisson * 1e4, "expected": d.expected * 1e-3}, 1e3),
        ("binomial", lambda d: {"binomial": 1.0 * (d.binomial > 0.3 * d.n), "n": 1}, 0.5),
        ("gaussian", lambda d: {"gaussian": d.gaussian * 1e-30}, 0.01),
        ("gaussian", lambda d: {"gaussian": d.gaussian + 1e4}, 1e9),
    ],
    ids=["sparse", "huge counts", "binary", "tiny units", "no smoothing"],
)
@pytest.mark.parametrize("decay", ["exponential", "linear"])
def test_extreme_data(family, changes, penalty, decay):
    data = stepped(GRAPH, missing=3)
    data = data.assign(**changes(data))
    fit = fit_rab(family, data, GRAPH, decay=decay, penalty=penalty)
    assert_matches(fit, fit_dense(family, data, GRAPH, decay, penalty))


@pytest.mark.parametrize("intervals", ["exact", "local"])
@pytest.mark.parametrize(("terms", "columns"), [("x - 1", ["x"]), ("0", [])])
def test_a_formula_without_an_intercept_has_none(terms, columns, intervals):
    data = stepped(GRAPH, missing=3)
    call = {"formula": f"gaussian ~ {terms}", "decay": "inverse", "penalty": 2.0}
    fit = fit_rab("gaussian", data, GRAPH, intervals=intervals, **call)
    assert_matches(fit, fit_dense("gaussian", data, GRAPH, "inverse", 2.0, data[columns].values))
    assert "S.RAB" in str(fit)


@pytest.mark.parametrize(("family", "decay"), list(zip(FAMILIES, dense.DECAYS, strict=True)))
def test_local_intervals_are_a_little_wide_and_never_narrow(family, decay, monkeypatch):
    monkeypatch.setattr(ridge_variance, "BLOCK", 64)
    monkeypatch.setattr(ridge_variance, "WINDOW", 160)
    monkeypatch.setattr(basis, "_WORTH_TRIMMING", 0)
    graph = archipelago(6, 110)
    data = stepped(graph, missing=60)
    fit = fit_rab(family, data, graph, decay=decay, penalty=30.0, intervals="local")
    threaded = fit_rab(family, data, graph, decay=decay, penalty=30.0, intervals="local", n_cores=3)
    np.testing.assert_array_equal(threaded.predictor_sd, fit.predictor_sd)
    oracle = fit_dense(family, data, graph, decay, 30.0)
    excess = fit.predictor_sd / oracle.eta_sd - 1
    assert excess.min() > -1e-3 and excess.mean() < 0.02 and excess.max() < 0.1
    np.testing.assert_allclose(fit.summary_results["SD"], oracle.beta_sd, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_intervals_are_calibrated_under_the_penalty_as_a_prior(family):
    """Each replicate gives independent ranks, for a slope, a fitted value and a prediction."""
    rng = np.random.default_rng(3)
    graph = archipelago(4, 6)
    data = stepped(graph)
    B = dense.basis(graph.to_dense(), data.V.to_numpy(), "inverse")
    noise, penalty = (0.2, 2.0) if family == "gaussian" else (1.0, 50.0)
    offset = np.log(data.expected) * (family == "poisson")
    errors = []
    for _ in range(100):
        eta = offset + 0.3 * data.x + B @ rng.normal(0, noise / penalty**0.5, len(graph))
        data["gaussian"], data["poisson"] = rng.normal(eta, noise), rng.poisson(np.exp(eta)) * 1.0
        data["binomial"] = rng.binomial(data.n, 1 / (1 + np.exp(-eta))) * 1.0
        seen, hidden = rng.choice(len(graph), 2, replace=False)
        data.loc[hidden, family] = np.nan
        fit = fit_rab(family, data, graph, decay="inverse", penalty=penalty)
        slope, scores = fit.summary_results.loc["x"], (fit.predictor - eta) / fit.predictor_sd
        errors.append([(slope.Mean - 0.3) / slope.SD, scores[seen], scores[hidden]])
    for scores in np.transpose(errors):
        assert stats.kstest(scores, "norm").pvalue > 0.001
        assert 0.78 < scores.std() < 1.25  # 3.3 standard errors


@needs_shared
@pytest.mark.parametrize("case", ["rab_gaussian", "rab_poisson"])
def test_agrees_with_r(case):
    fit, r = fit_case(case, RAB, n_cores=1), reference(case)
    assert f" {fit.decay} " in r["model.string"][1]
    assert fit.lambda_hat == pytest.approx(r["lambda.hat"], rel=1e-5)
    assert np.abs(fit.fitted_values - r["fitted_mean"]).max() < 0.01 * np.std(r["fitted_mean"])
    assert np.corrcoef(fit.beta_hat, r["beta.hat"])[0, 1] > 0.9999
    assert pytest.approx(r["I"], abs=2e-4) == fit.I
