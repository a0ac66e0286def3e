from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import sparse, stats

import carpy
from carpy.models import ridge_solver
from carpy.S import RAB
from tests.support.maps import grid
from tests.support.shared import SHARED, needs_shared

from . import dense
from .cases import FAMILIES, archipelago, fit_dense, fit_rab, stepped

GRAPH = archipelago()
DATA = stepped(GRAPH, missing=5)
FIXED = {"decay": "inverse", "penalty": 3.0}


@pytest.fixture(scope="module", params=FAMILIES)
def fit(request):
    return fit_rab(request.param, DATA.sample(frac=1, random_state=1), GRAPH, **FIXED)


def test_shuffled_rows_keep_their_own_results(fit):
    oracle = fit_dense(fit.family, DATA, GRAPH, **FIXED)
    assert not fit.fitted_values.index.is_monotonic_increasing
    np.testing.assert_allclose(fit.fitted_values.sort_index(), oracle.mean, rtol=1e-3)
    variance = oracle.scale * dense.moments(fit.family, oracle.eta, DATA.n)[1]
    pearson = (DATA[fit.family] - oracle.mean) / np.sqrt(variance)
    np.testing.assert_allclose(fit.residuals.pearson.sort_index(), pearson, atol=0.005)
    X = fit.X.sort_index()
    assert list(X.columns[:3]) == ["(Intercept)", "x", "Basis function 1"]
    offset = np.log(DATA.expected) * (fit.family == "poisson")
    np.testing.assert_allclose(X @ fit.beta_hat + offset, fit.predictor, atol=1e-5)


def test_intervals_cover_missing_responses_too(fit):
    oracle = fit_dense(fit.family, DATA, GRAPH, **FIXED)
    df = DATA.gaussian.count() - oracle.df if fit.family == "gaussian" else 1e9
    table = fit.fitted_intervals(0.8).sort_index()
    for end, probability in (("lower", 0.1), ("upper", 0.9)):
        eta = oracle.eta + stats.t.ppf(probability, df) * oracle.eta_sd
        np.testing.assert_allclose(table[end], dense.moments(fit.family, eta, DATA.n)[0], rtol=1e-3)
    slope = fit.summary_results.loc["x"]
    assert slope["97.5%"] - slope.Mean == pytest.approx(stats.t.ppf(0.975, df) * slope.SD)


def test_risk_and_exceedance_agree_with_the_intervals(fit):
    risk = fit.risk(level=0.9)
    divisor = {"gaussian": 1, "poisson": DATA.expected, "binomial": DATA.n}[fit.family]
    np.testing.assert_allclose(risk.estimate, fit.fitted_values.sort_index() / divisor)
    assert fit.risk(risk.lower[7]).exceedance[7] == pytest.approx(0.95)
    assert (fit.risk(-100).exceedance == 1).all()


def test_prediction_intervals_allow_for_the_responses_own_noise(fit):
    table, blank = fit.predict(level=0.9), DATA[fit.family].isna().to_numpy()
    assert list(table.area) == list(DATA.id[blank])
    np.testing.assert_allclose(table.estimate, fit.fitted_values.sort_index()[blank])
    rng = np.random.default_rng(0)
    eta = rng.normal(fit.predictor[blank], fit.predictor_sd[blank], (50_000, 5))
    y = {
        "gaussian": lambda: rng.normal(eta, fit.sigma2_hat**0.5),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "binomial": lambda: rng.binomial(DATA.n[blank], 1 / (1 + np.exp(-eta))),
    }[fit.family]()
    tolerance = 0.015 if fit.family == "gaussian" else 1
    expected = np.quantile(y, [0.05, 0.95], axis=0).T
    np.testing.assert_allclose(table[["lower", "upper"]], expected, atol=tolerance)
    with pytest.raises(carpy.InputError, match="no periods"):
        fit.predict(ahead=1)


def test_log_likelihood(fit):
    y, mean = DATA[fit.family], fit.fitted_values.sort_index()
    terms = {
        "gaussian": lambda: stats.norm.logpdf(y, mean, fit.sigma2_hat**0.5),
        "poisson": lambda: stats.poisson.logpmf(y, mean),
        "binomial": lambda: stats.binom.logpmf(y, DATA.n, mean / DATA.n),
    }
    assert fit.logLik() == pytest.approx(np.nansum(terms[fit.family]()))


def test_boundaries_are_differences_in_risk_banded_by_percentile(fit):
    table, risk = fit.boundaries(), fit.risk().set_index("area").estimate
    sizes = np.abs(risk[table.area1].to_numpy() - risk[table.area2].to_numpy())
    np.testing.assert_allclose(table["size"], sizes)
    assert len(table) == GRAPH.n_edges == 140
    assert list(table.sort_values("size").band) == ["0-90"] * 126 + ["90-95"] * 7 + ["95-100"] * 7


def test_members_that_need_chains_say_so(fit):
    uses = ["samples", "posterior", "modelfit", "plot_trace"]
    for name in uses:
        with pytest.raises(carpy.InputError, match="runs no chains"):
            getattr(fit, name)()
    assert "inverse distance-decay" in str(fit) and "S.RAB" in repr(fit)
    assert list(fit.coef().index) == ["(Intercept)", "x"]


def test_several_years_of_v_are_averaged():
    gap = np.random.default_rng(0).normal(size=len(DATA))
    data = DATA.assign(a=DATA.V + gap, b=DATA.V - gap)
    data.loc[3, ["a", "b"]] = DATA.V[3], np.nan
    expected = fit_rab("gaussian", data, GRAPH, **FIXED).predictor
    years = data[["a", "b"]]
    for V in (["a", "b"], years, years.to_numpy(), list(data.V), data.V):
        found = fit_rab("gaussian", data, GRAPH, V=V, **FIXED).predictor
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_short_grid_goes_on_until_the_autocorrelation_is_gone():
    fit = fit_rab("gaussian", DATA, GRAPH, nlambda=20)
    moran = fit.tables["path"].I.to_numpy().reshape(3, 39)
    assert moran[:, :20].min() > 0.05 and abs(fit.I) < 0.02


def test_warns_when_no_penalty_removes_the_autocorrelation():
    with pytest.warns(UserWarning, match="No penalty removes"):
        fit = fit_rab("gaussian", DATA.assign(V=DATA.x), GRAPH, decay="linear", nlambda=5)
    assert fit.I > 0.1 and "No penalty removes" in str(fit)


def test_warns_when_the_solver_stops_short(monkeypatch):
    monkeypatch.setattr(ridge_solver, "MOST_DIRECTIONS", 2)
    with pytest.warns(carpy.ConvergenceWarning):
        assert not fit_rab("gaussian", DATA, GRAPH, **FIXED).converged


def test_islands_are_named():
    with pytest.warns(carpy.IslandWarning, match="z0082"):
        fit_rab("gaussian", DATA, GRAPH, **FIXED)


def test_intervals_can_be_left_out():
    fit = fit_rab("poisson", DATA, GRAPH, intervals="none", **FIXED)
    assert fit.risk().estimate.notna().all() and fit.risk().lower.isna().all()
    assert "No intervals" in str(fit)


@pytest.mark.parametrize(
    ("family", "columns", "arguments", "message"),
    [
        ("gaussian", {"V": 2.0}, {}, "same in every area"),
        ("gaussian", {"V": DATA.V.where(DATA.index != 4)}, {}, "V is missing in row 4 .area z0004"),
        ("gaussian", {"V": DATA.V.where(DATA.index != 4, -np.inf)}, {}, "V is infinite"),
        ("gaussian", {}, {"V": "v"}, "Did you mean 'V'"),
        ("gaussian", {}, {"V": "id"}, "numbers only"),
        ("gaussian", {}, {"V": []}, "V is empty"),
        ("gaussian", {}, {"V": None}, "one value for each"),
        ("gaussian", {}, {"V": [1.0, 2.0]}, "one value for each"),
        ("gaussian", {}, {"family": "zip"}, "family cannot be"),
        ("gaussian", {}, {"decay": "inverted"}, "Did you mean 'inverse'"),
        ("gaussian", {}, {"penalty": 0}, "penalty must be"),
        ("gaussian", {}, {"nlambda": 1}, "nlambda must be"),
        ("gaussian", {}, {"intervals": True}, "intervals cannot be"),
        ("gaussian", {}, {"burnin": 100}, "no argument 'burnin'"),
        ("gaussian", {}, {"formula": "gaussian ~ x + I(2 * x)"}, "rank-deficient"),
        ("gaussian", {}, {"W": carpy.Graph(sparse.csr_array((83, 83)), GRAPH.ids)}, "No two"),
        ("gaussian", {"gaussian": 3.0}, {}, "nothing to smooth"),
        ("gaussian", {"gaussian": 0.0}, {}, "nothing to smooth"),
        ("gaussian", {"gaussian": DATA.x.where(DATA.index < 3)}, {}, "at least 4 observed"),
        ("poisson", {"poisson": 0.0}, {}, "no finite estimate"),
        ("poisson", {"poisson": DATA.n * (DATA.x > 0), "x": DATA.x > 0}, {}, "no finite estimate"),
        ("binomial", {"binomial": DATA.n}, {}, "no finite estimate"),
        ("binomial", {"binomial": DATA.n * (DATA.x > 0)}, {}, "no finite estimate"),
    ],
)
def test_bad_input_is_refused(family, columns, arguments, message):
    with pytest.raises(carpy.InputError, match=message):
        call = {"formula": f"{family} ~ x", "family": family, "data": DATA.assign(**columns)}
        call |= {"W": GRAPH, "V": "V", "area": "id", "verbose": False}
        RAB(**call | ({"trials": "n"} if family == "binomial" else {}) | arguments)


def test_a_map_too_large_for_memory_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=8e9))
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(90_000, 2)), columns=["y", "V"])
    with pytest.raises(carpy.InputError, match=r"90,000 areas would need about 1\d\.\d GB"):
        RAB("y ~ 1", family="gaussian", data=data, W=grid(300, 300), V="V", n_cores=2)


@needs_shared
def test_both_banks_of_the_clyde_are_fitted_and_mapped():
    graph = carpy.Graph.from_file(SHARED / "data/glasgow/zones.gpkg", id="IZ")
    panel = pd.read_csv(SHARED / "data/glasgow/panel.csv")
    earlier = panel.assign(V=np.log(panel.observed / panel.expected))
    earlier = earlier.pivot(index="IZ", columns="year", values="V").add_prefix("V")
    data = panel[panel.year == 2010].join(earlier, on="IZ")
    fit = RAB(
        "observed ~ offset(log(expected))",
        family="poisson",
        data=data,
        W=graph,
        V=["V2007", "V2008", "V2009"],
        area="IZ",
        verbose=False,
    )
    assert graph.n_components == 2 and abs(fit.I) < 0.005
    assert np.corrcoef(fit.fitted_values, data.observed)[0, 1] > 0.9
    assert (fit.boundaries().length > 0).mean() > 0.9
    with_bands, without = (fit.plot_map(boundaries=flag).axes[0] for flag in (True, False))
    assert len(with_bands.collections) > len(without.collections)
