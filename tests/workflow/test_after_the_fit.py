"""Effects, predictions, checks and comparisons, each against a calculation of its own."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

from carpy import CarpyWarning, Graph, InputError, S
from carpy.models import multivariate
from carpy.models.glm import glm
from carpy.models.linear import CARlinear
from carpy.results.comparison import compare
from carpy.results.continuation import continuation, leroux_noise
from carpy.results.replicates import simulate
from tests.support.maps import dense, family_arguments, panel
from tests.workflow.examples import quick_fit, town

DATA = panel(town(), 6)
PAST, FUTURE = DATA[DATA.year <= 2004], DATA[DATA.year > 2004]
K = len(town())


@pytest.fixture(scope="module")
def fit():
    return quick_fit(data=PAST.sample(frac=1, random_state=0), n_sample=5000, AR=2)


def regression(formula, family, data=DATA, **options):
    return glm(formula, family=family, data=data, n_sample=5000, seed=1, verbose=False, **options)


@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian"])
def test_the_effect_of_an_increase(family):
    fit = quick_fit(family, data=PAST)
    scale = (lambda x: x) if family == "gaussian" else np.exp
    draws = scale(-2 * fit.samples["beta"][:, 1])
    table = fit.relative_risks({"x": -2}, level=0.8)
    expected = [-2, draws.mean(), *np.quantile(draws, [0.1, 0.9]), 0]
    assert table.loc["x"].tolist() == pytest.approx(expected, rel=1e-4)
    assert fit.relative_risks()["increase"].to_dict() == pytest.approx({"x": PAST.x.std()})
    with pytest.raises(InputError, match="Did you mean 'x'"):
        fit.relative_risks({"X": 1})


def test_exceedance_and_trend(fit):
    risk = fit.samples["fitted"] / PAST.expected.to_numpy()
    table = fit.exceedance([1, 1.25])
    np.testing.assert_allclose(table["P(>1.25)"], (risk > 1.25).mean(axis=0))
    averages = risk.reshape(-1, 4, K).mean(axis=2)
    trend = fit.trend()
    assert trend.time.tolist() == [2001, 2002, 2003, 2004]
    np.testing.assert_allclose(trend.upper, np.quantile(averages, 0.975, axis=0))


def test_missing_responses_are_predicted_with_their_own_noise():
    data = PAST.assign(poisson=PAST.poisson.mask(PAST.index == 20)).drop(index=30)
    fit = quick_fit(data=data, n_sample=10_000)
    blank, absent = fit.predict().itertuples()
    means = fit.samples["fitted"][:, 20]
    assert (blank.area, blank.time) == ("t07", 2002)
    assert blank.estimate == pytest.approx(means.mean())
    below = stats.poisson.cdf(np.arange(200)[:, None], means).mean(axis=1)
    exact = np.searchsorted(below, [0.025, 0.975])
    assert [blank.lower, blank.upper] == pytest.approx(exact, abs=1)
    assert np.isnan([absent.estimate, absent.lower, absent.risk]).all()  # its covariate is unknown
    assert quick_fit().predict().empty


def test_leroux_noise_has_the_stated_covariance():
    W = dense(5, [(0, 1), (1, 2, 2.5), (0, 2), (2, 3)])
    rho = np.tile([0.0, 0.6, 0.9999], 20_000)
    noise = leroux_noise(Graph(W), rho, np.random.default_rng(1))
    for i, value in enumerate(rho[:3]):
        Q = value * (np.diag(W.sum(axis=1)) - W) + (1 - value) * np.eye(5)
        white = noise[i::3] @ np.linalg.cholesky(Q)
        np.testing.assert_allclose(np.cov(white.T), np.eye(5), atol=0.04)  # four standard errors


def test_a_forecast_follows_the_autoregression(fit):
    """Given a draw, the log risk two periods ahead is normal, with these moments."""
    table = fit.predict(FUTURE.sample(frac=1, random_state=1), level=0.8)
    assert table[["area", "time"]].to_numpy().tolist() == FUTURE[["id", "year"]].to_numpy().tolist()
    rho, a, b = fit.samples["rho"].T[:, :, None]
    before, last = fit.samples["phi"].reshape(-1, 4, K)[:, 2:].swapaxes(0, 1)
    mean = a * (a * last + b * before) + b * last
    mean += fit.samples["beta"] @ np.array([np.ones(K), FUTURE.x[K:]])
    W = town().to_dense()
    values, vectors = np.linalg.eigh(np.diag(W.sum(axis=1)) - W)
    variance = (1 + a**2) * fit.samples["tau2"] * (1 / (rho * values + 1 - rho)) @ (vectors**2).T
    for end, probability in (("risk_lower", 0.1), ("risk_upper", 0.9)):
        below = stats.norm.cdf(np.log(table[end][K:].to_numpy()), mean, np.sqrt(variance))
        np.testing.assert_allclose(below.mean(axis=0), probability, atol=0.02)
    np.testing.assert_allclose(table.estimate, table.risk * FUTURE.expected.to_numpy())
    assert (table.upper - table.lower > (table.risk_upper - table.risk_lower) * 10).all()


def test_innovations_of_several_outcomes_have_their_covariance():
    data = PAST.assign(other=PAST.poisson + PAST.binomial)
    formula = "cbind(poisson, other) ~ offset(log(expected))"
    fit = quick_fit(model=multivariate.CARar, data=data, formula=formula, rho_S=0.8, rho_T=0.5)
    one_draw = np.full(20_000, 7)
    following = next(continuation(fit, one_draw, np.random.default_rng(1)))
    innovations = following - 0.5 * fit.samples["phi"][7, -2 * K :]
    W = town().to_dense()
    Q = 0.8 * (np.diag(W.sum(axis=1)) - W) + 0.2 * np.eye(K)
    precision = np.kron(Q, np.linalg.inv(fit.posterior["Sigma"][0, 7]))
    white = innovations @ np.linalg.cholesky(precision)
    np.testing.assert_allclose(white.T @ white / len(white), np.eye(2 * K), atol=0.04)


def test_a_linear_forecast_goes_on_in_a_straight_line():
    fit = quick_fit("gaussian", data=PAST, model=CARlinear, formula="gaussian ~ 1")
    earlier, last = fit.risk().estimate.to_numpy().reshape(4, K)[2:]
    table = fit.predict(ahead=2)
    assert table.time.unique().tolist() == [2005, 2006]
    np.testing.assert_allclose(table.estimate[K:], last + 2 * (last - earlier))


def test_terms_keep_the_coding_of_the_fit():
    data = DATA.assign(side=np.where(DATA.n > 60, "east", "west"))
    past, future = data[data.year <= 2004], data[data.year > 2004]
    fit = quick_fit("binomial", data=past, formula="binomial ~ scale(x) + side")
    with pytest.raises(InputError, match="Include the fitted rows"):
        fit.predict(future)
    by_hand = data.assign(
        z=(data.x - past.x.mean()) / past.x.std(), west=1.0 * (data.side == "west")
    )
    plain = quick_fit("binomial", data=by_hand[: len(past)], formula="binomial ~ z + west")
    pd.testing.assert_frame_equal(fit.predict(data), plain.predict(by_hand[len(past) :]))


def test_forecasts_that_are_not_defined(fit):
    one_year = {"data": DATA[:K], "W": town(), "n_sample": 50, "verbose": False}
    cases = {
        "no periods": lambda: S.CARleroux(**family_arguments("poisson"), **one_year).predict(
            ahead=1
        ),
        "flat prior": lambda: quick_fit(rho_S=1).predict(ahead=1),
        "no period after": lambda: fit.predict(PAST),
        "must all come after": lambda: fit.predict(FUTURE.assign(year=FUTURE.year - 6)),
        "duplicate": lambda: fit.predict(FUTURE.assign(year=2005)),
        "not a column": lambda: fit.predict(FUTURE.drop(columns="x")),
    }
    for message, call in cases.items():
        with pytest.raises(InputError, match=message):
            call()


def test_simulated_data_have_the_predictive_moments(fit):
    table = simulate(fit, 4000, seed=1).sort_index()
    means = fit.samples["fitted"]
    variance = means.mean(axis=0) + means.var(axis=0)
    assert (abs(table.mean(axis=1) - means.mean(axis=0)) < 4 * np.sqrt(variance / 4000)).all()
    np.testing.assert_allclose(table.var(axis=1), variance, rtol=0.12)
    pd.testing.assert_frame_equal(simulate(fit, 2), simulate(fit, 2))
    assert not simulate(fit, seed=1).equals(simulate(fit, seed=2))


def test_a_predictive_check_tells_a_good_model_from_a_bad_one(fit):
    good = fit.predictive_check()
    assert good.p_value.between(0.05, 0.95).all()
    assert good.observed["maximum"] == PAST.poisson.max()
    assert good.replicated["chi-square"] == pytest.approx(len(PAST), rel=0.03)
    overdispersed = regression("poisson ~ offset(log(expected))", "poisson").predictive_check()
    assert overdispersed.p_value["chi-square"] < 0.01


def test_loo_agrees_with_exact_leave_one_out():
    """Under flat priors on the coefficients, each left-out response has Student's t."""
    fit = regression("gaussian ~ x", "gaussian")
    X, y, exact = fit.X.to_numpy(), DATA.gaussian.to_numpy(), []
    for i in range(len(y)):
        rest = np.arange(len(y)) != i
        beta, (squares,), *_ = np.linalg.lstsq(X[rest], y[rest])
        df = rest.sum() - 2 + 2 * 1
        spread = (squares + 2 * 0.01) / df * (1 + X[i] @ np.linalg.solve(X[rest].T @ X[rest], X[i]))
        exact.append(stats.t.logpdf(y[i], df, X[i] @ beta, np.sqrt(spread)))
    table = fit.loo()
    np.testing.assert_allclose(table.elpd, exact, rtol=0.01, atol=0.01)
    assert (table.pareto_k < 0.7).all()


def test_compare_ranks_aligns_and_warns(fit):
    flat = regression("poisson ~ offset(log(expected))", "poisson", PAST)
    with pytest.warns(CarpyWarning, match=r"PSIS-LOO is unreliable for .*\(\d+ of 52\)"):
        table = compare(flat, fit)
        own = fit.loo()
        differences = flat.loo().elpd - own.elpd  # both in the order of PAST
    assert list(table.index) == ["ST.CARar", "S.glm"]
    assert table.high_k["ST.CARar"] == (own.pareto_k > 0.7).sum() > 0
    assert table.DIC["S.glm"] == flat.modelfit["DIC"]
    assert table.elpd_diff.tolist() == pytest.approx([0, differences.sum()])
    assert table.se_diff["S.glm"] == pytest.approx(differences.std() * np.sqrt(52))
    with pytest.raises(InputError, match="same observed responses"):
        compare(fit, regression("poisson ~ x", "poisson", PAST[1:]))
    with pytest.raises(InputError, match="Gaussian density"):
        compare({"a": fit, "b": regression("poisson ~ x", "gaussian", PAST)})


def test_arviz_gets_the_same_likelihood(fit):
    groups = fit.to_arviz()
    terms = groups["log_likelihood"]["y"].to_numpy()[0]
    np.testing.assert_allclose(terms, stats.poisson.logpmf(PAST.poisson, fit.samples["fitted"]))
    lppd = (logsumexp(terms, axis=0) - np.log(len(terms))).sum()
    assert -2 * (lppd - terms.var(axis=0, ddof=1).sum()) == pytest.approx(fit.modelfit["WAIC"])
    assert groups["posterior"]["phi"].dims == ("chain", "draw", "time", "area")
    assert groups["posterior_predictive"]["y"].shape == (1, 4000, 52)
    np.testing.assert_array_equal(groups["observed_data"]["y"], PAST.poisson)
