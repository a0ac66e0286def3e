import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import carpy
from carpy import InputError
from carpy.results.criteria import _log_mean_exp

from ..support.maps import awkward_graph, family_arguments, panel

GRAPH = awkward_graph()


@pytest.fixture(scope="module", params=["poisson", "binomial", "gaussian"])
def example(request):
    family = request.param
    data = panel(GRAPH, 3)
    data.loc[[4, 30], family] = np.nan
    run = {"burnin": 200, "n_sample": 1200, "n_chains": 2, "seed": 1, "verbose": False}
    keys = {"data": data, "W": GRAPH, "area": "id", "time": "year", "rho_T": 0.5}
    return carpy.ST.CARar(**family_arguments(family), **keys, **run), data


def predictor(fit, data):
    offset = np.log(data.expected.to_numpy()) if fit.family == "poisson" else 0
    return offset + fit.samples["beta"] @ fit.X.to_numpy().T + fit.samples["phi"]


def distribution(fit, data, eta, nu2):
    if fit.family == "poisson":
        return stats.poisson(np.exp(eta))
    return stats.binom(data.n, expit(eta)) if nu2 is None else stats.norm(eta, np.sqrt(nu2))


def test_samples_have_the_names_and_shapes_of_r(example):
    fit, _ = example
    noise = {"nu2": 1} if fit.family == "gaussian" else {}
    widths = {"beta": 2, "phi": 57, "rho": 1, "tau2": 1, **noise, "fitted": 57, "Y": 2}
    assert [(k, v.shape) for k, v in fit.samples.items()] == [
        (k, (2000, w)) for k, w in widths.items()
    ]
    assert list(fit.summary_results.index) == ["(Intercept)", "x", *noise, "tau2", "rho.S", "rho.T"]
    assert fit.summary_results.loc["rho.T"].iloc[:3].tolist() == [0.5] * 3
    assert np.isnan(fit.accept["rho.T"]) and 50 < fit.accept["phi"] <= 100
    slope = fit.samples["beta"][:, 1]
    expected = [slope.mean(), *np.quantile(slope, [0.025, 0.975])]
    np.testing.assert_allclose(fit.summary_results.loc["x", ["Mean", "2.5%", "97.5%"]], expected)
    assert fit.coef()["x"] == pytest.approx(slope.mean())


def test_fitted_values_residuals_and_criteria_follow_their_definitions(example):
    fit, data = example
    y, eta, nu2 = data[fit.family].to_numpy(), predictor(fit, data), fit.samples.get("nu2")
    drawn = distribution(fit, data, eta, nu2)
    plug_in = distribution(fit, data, eta.mean(axis=0), None if nu2 is None else nu2.mean())
    np.testing.assert_allclose(fit.samples["fitted"], drawn.mean(), rtol=1e-9)
    fitted = drawn.mean().mean(axis=0)
    np.testing.assert_allclose(fit.fitted_values, fitted, rtol=1e-9)
    variance = plug_in.var() if nu2 is not None else fitted * plug_in.var() / plug_in.mean()
    np.testing.assert_allclose(fit.residuals.pearson, (y - fitted) / np.sqrt(variance), atol=1e-8)

    density, seen = "logpmf" if nu2 is None else "logpdf", ~np.isnan(y)
    pointwise = getattr(drawn, density)(y)[:, seen]
    at_mean = getattr(plug_in, density)(y)[seen].sum()
    p_d, p_w = 2 * (at_mean - pointwise.mean(axis=0).sum()), pointwise.var(axis=0, ddof=1).sum()
    waic = -2 * (logsumexp(pointwise, axis=0, b=1 / 2000).sum() - p_w)
    lmpl = -logsumexp(-pointwise, axis=0, b=1 / 2000).sum()
    expected = [-2 * at_mean + 2 * p_d, p_d, waic, p_w, lmpl, at_mean]
    np.testing.assert_allclose(fit.modelfit, expected, rtol=1e-8)
    assert fit.logLik() == pytest.approx(at_mean)

    errors = ((fit.samples["Y"] - drawn.mean()[:, ~seen]) / drawn.std()[:, ~seen]).ravel()
    assert abs(errors.mean()) < 0.07 and abs(errors.std() - 1) < 0.07


def test_criteria_survive_extreme_densities():
    with np.errstate(over="ignore"):
        result = _log_mean_exp(np.array([[1000.0], [-1000.0]]), np.full(2, 0.5))
    assert result == pytest.approx(1000 - np.log(2))


def test_risk(example):
    fit, data = example
    divisor = {"poisson": data.expected, "binomial": data.n, "gaussian": 1.0}[fit.family]
    draws = fit.samples["fitted"] / np.asarray(divisor)
    threshold = float(np.median(draws))
    table = fit.risk(threshold, level=0.8)
    assert table.area.tolist() == data.id.tolist() and table.time.tolist() == data.year.tolist()
    expected = [draws.mean(0), *np.quantile(draws, [0.1, 0.9], axis=0), (draws > threshold).mean(0)]
    np.testing.assert_allclose(table[["estimate", "lower", "upper", "exceedance"]].T, expected)
    with pytest.raises(InputError, match="level"):
        fit.risk(level=95)


def test_posterior_has_named_dimensions(example):
    fit, _ = example
    assert fit.posterior.phi.dims == ("chain", "draw", "time", "area")
    chosen = fit.posterior.phi.sel(chain=1, time=2002, area="a03")
    np.testing.assert_array_equal(chosen, fit.samples["phi"][1000:, 19 + 3])
    np.testing.assert_array_equal(fit.posterior.beta.sel(coefficient="x"), fit.parameter_draws("x"))


def test_print(st_louis_fit):
    text = str(st_louis_fit)
    assert f"{st_louis_fit.coef()['deprivation']:.4f}" in text
    assert all(word in text for word in ("Poisson", "rho.T", "DIC", "Converged"))


def test_the_trace_plot_shows_each_chain(st_louis_fit):
    figure = st_louis_fit.plot_trace(["tau2", "rho.S"])
    lines = [line.get_ydata() for line in figure.axes[2].lines]
    np.testing.assert_array_equal(lines, st_louis_fit.parameter_draws("rho.S"))
    plt.close(figure)
    with pytest.raises(InputError, match="Did you mean 'tau2'"):
        st_louis_fit.plot_trace("tau")


def test_the_map_colours_each_area_by_its_risk(st_louis_fit, example):
    figure = st_louis_fit.plot_map(time="1988-93")
    colours = figure.axes[0].collections[0].get_facecolors()
    risk = st_louis_fit.risk().query("time == '1988-93'").estimate.to_numpy()
    clear = np.abs(np.log(risk)) > 0.1
    np.testing.assert_array_equal((colours[:, 0] > colours[:, 2])[clear], (risk > 1)[clear])
    plt.close(figure)
    with pytest.raises(InputError, match="not among the periods"):
        st_louis_fit.plot_map(time=1066)
    with pytest.raises(InputError, match="shapes"):
        example[0].plot_map()
