"""What a fit with several responses returns, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import carpy
from carpy import MVS, MVST
from carpy.models.multinomial import fit_multinomial_glm
from carpy.results.criteria import unit_log_likelihood

from ..support.maps import awkward_graph, panel

GRAPH = awkward_graph()
RUN = {"burnin": 100, "n_sample": 300, "n_chains": 2, "n_cores": 1, "seed": 1, "verbose": False}


def table(family, n_periods=1):
    """Responses a and b (and c), with b missing in row 3 (and a too for the multinomial)."""
    data, other = panel(GRAPH, n_periods), panel(GRAPH, n_periods, seed=1)
    data["n2"], data["e2"] = other.n, other.expected
    if family == "multinomial":
        data["a"], data["b"], data["c"] = data.poisson, other.poisson, data.binomial
        data["n"] = data.a + data.b + data.c
        data.loc[3, "a"] = data.loc[5, "c"] = np.nan
    else:
        data["a"], data["b"] = data[family], other[family]
    data.loc[3, "b"] = np.nan
    return data


def fit(family, n_periods=1, **changes):
    offset = "offset(cbind(log(expected), log(e2))) + " if family == "poisson" else ""
    arguments = {
        "formula": f"cbind(a, b{', c' if family == 'multinomial' else ''}) ~ {offset}x",
        "family": family,
        "data": table(family, n_periods),
        "trials": {"binomial": ["n", "n2"], "multinomial": "n"}.get(family),
        "W": GRAPH,
        "area": "id",
        **({"time": "year"} if n_periods > 1 else {}),
    }
    return (MVST.CARar if n_periods > 1 else MVS.CARleroux)(**arguments | RUN | changes)


PAIRS = [(family, n) for family in ("poisson", "binomial", "gaussian") for n in (1, 4)]
PAIRS.append(("multinomial", 1))


@pytest.mark.parametrize("family, n_periods", PAIRS)
def test_shuffled_and_absent_rows_change_only_the_order(family, n_periods):
    data = table(family, n_periods).drop(7)
    ordered = fit(family, n_periods, data=data)
    shuffled = fit(family, n_periods, data=data.sample(frac=1, random_state=1))
    np.testing.assert_allclose(shuffled.samples["Sigma"], ordered.samples["Sigma"], rtol=1e-6)
    pd.testing.assert_frame_equal(shuffled.fitted_values.sort_index(), ordered.fitted_values)
    names = list(ordered.outcomes)
    assert list(ordered.fitted_values.columns) == names
    pd.testing.assert_frame_equal(
        ordered.residuals["response"].drop(5),
        (data[names] - ordered.fitted_values).drop(5),
        check_names=False,
    )
    assert ordered.residuals["pearson"].isna().sum().sum() == 1 + (family == "multinomial")
    assert np.isfinite(ordered.modelfit).all()
    assert ordered.X.columns.tolist() == ["(Intercept)", "x"]
    np.testing.assert_array_equal(ordered.X["x"], data.x)
    assert "Correlation of the fields of" in str(ordered)
    risk = ordered.risk()
    assert risk["outcome"].tolist() == names * (len(GRAPH) * n_periods)
    assert risk["estimate"].isna().sum() == len(names)  # the absent row has no covariate


def test_columns_run_as_in_r():
    result, data = fit("poisson", 4, AR=2), table("poisson", 4)
    draws = result.samples
    assert list(draws) == ["beta", "phi", "Sigma", "rho", "fitted", "Y"]
    assert list(result.summary_results.index) == [
        *("a - (Intercept)", "a - x", "b - (Intercept)", "b - x"),
        *("Sigma11", "Sigma22", "rho.S", "rho1.T", "rho2.T"),
    ]
    assert list(result.accept.index) == ["beta", "phi", "rho.S", "rho.T", "Sigma"]
    phi = draws["phi"].reshape(-1, len(data), 2)
    regression = np.c_[np.ones(len(data)), data.x] @ draws["beta"].reshape(-1, 2, 2).mT
    fitted = data[["expected", "e2"]].to_numpy() * np.exp(regression + phi)
    np.testing.assert_allclose(draws["fitted"], fitted.reshape(len(phi), -1))
    np.testing.assert_allclose(phi.sum(axis=1), 0, atol=1e-10)
    assert draws["Y"].shape[1] == 1
    posterior = result.posterior
    assert posterior["Sigma"].dims == ("chain", "draw", "outcome", "outcome2")
    for name, values in (("phi", phi), ("fitted", fitted)):
        one = posterior[name].sel(time=2002, area=GRAPH.ids[2], outcome="b")
        np.testing.assert_allclose(one.values.ravel(), values[:, len(GRAPH) + 2, 1])


def test_each_gaussian_response_has_its_own_variance_and_scale():
    data = table("gaussian")
    data["b"] = 50 * data.b
    result = fit("gaussian", data=data)
    assert list(result.samples)[:5] == ["beta", "phi", "nu2", "Sigma", "rho"]
    assert list(result.summary_results.index[4:6]) == ["nu2.1", "nu2.2"]
    assert list(fit("gaussian", 4).summary_results.index[4:6]) == ["nu21", "nu22"]
    nu2 = result.samples["nu2"]
    means = result.samples["fitted"].reshape(len(nu2), -1, 2)
    log_density = stats.norm.logpdf(data[["a", "b"]], means, np.sqrt(nu2)[:, None])
    assert result.modelfit["p.w"] == pytest.approx(np.nansum(log_density.var(axis=0, ddof=1)))
    expected = result.residuals["response"] / np.sqrt(nu2.mean(axis=0))
    pd.testing.assert_frame_equal(result.residuals["pearson"], expected)


def test_multinomial_criteria_count_whole_rows():
    result, data = fit("multinomial"), table("multinomial")
    data.loc[5, "c"] = data.n[5] - data.a[5] - data.b[5]  # a lone missing count is known
    draws, complete = result.samples, data.index != 3
    logits = np.c_[np.ones(len(data)), data.x] @ draws["beta"].reshape(-1, 2, 2).mT
    logits = np.pad(logits + draws["phi"].reshape(logits.shape), [(0, 0), (0, 0), (1, 0)])
    p, y = softmax(logits, axis=2), data[["a", "b", "c"]].to_numpy()[complete]
    np.testing.assert_allclose(result.fitted_values, data.n.to_numpy()[:, None] * p.mean(axis=0))
    log_density = stats.multinomial.logpmf(y, y.sum(axis=1), p[:, complete])
    np.testing.assert_allclose(unit_log_likelihood(result), log_density)
    at_mean = stats.multinomial.logpmf(y, y.sum(axis=1), softmax(logits.mean(0), 1)[complete])
    lppd = logsumexp(log_density, axis=0, b=1 / len(p)).sum()
    assert result.logLik() == pytest.approx(at_mean.sum())
    assert result.modelfit["WAIC"] == pytest.approx(-2 * (lppd - log_density.var(0, ddof=1).sum()))
    np.testing.assert_array_equal(draws["Y"].sum(axis=1), data.n[3] - data.c[3])
    share = (p[:, 3, 0] / p[:, 3, :2].sum(axis=1)).mean()
    assert draws["Y"][:, 0].mean() / (data.n[3] - data.c[3]) == pytest.approx(share, abs=0.02)
    assert list(result.posterior["phi"].coords["logit"].values) == ["b", "c"]


def test_multinomial_replicates_keep_each_total():
    result = fit("multinomial")
    cells = np.arange(4, 12)  # two categories of one row, then two whole rows
    eta, likelihood = result.blocks["eta"].stacked(cells), result.likelihood
    counts = likelihood.simulate(eta, likelihood.parameters({}, cells), np.random.default_rng(1))
    np.testing.assert_array_equal(counts[:, 2:5].sum(axis=1), table("multinomial").n[2])
    np.testing.assert_allclose(counts.mean(0), result.samples["fitted"][:, cells].mean(0), atol=1)


def test_a_multinomial_offset_may_include_the_baseline():
    common = {"family": "multinomial", "data": table("multinomial"), "trials": "n", **RUN}
    short = fit_multinomial_glm("cbind(a, b, c) ~ offset(cbind(x, 2 * x))", common)
    full = fit_multinomial_glm("cbind(a, b, c) ~ offset(cbind(-x, 0, x))", common)
    np.testing.assert_allclose(short.samples["beta"], full.samples["beta"])
    assert list(short.samples) == ["beta", "fitted", "Y"]


@pytest.mark.parametrize("form", [pd.DataFrame.copy, np.asarray, lambda t: t.values.tolist()])
def test_trials_may_be_a_matrix(form):
    given = fit("binomial", trials=form(table("binomial")[["n", "n2"]]))
    np.testing.assert_array_equal(given.samples["beta"], fit("binomial").samples["beta"])


def test_fixed_parameters_keep_their_rows():
    result = fit("poisson", 4, rho_S=1, rho_T=-0.5)
    assert result.samples["rho"].shape[1] == 0
    assert result.summary_results.loc[["rho.S", "rho.T"], "Mean"].tolist() == [1, -0.5]


def test_an_island_is_named_once():
    with pytest.warns(carpy.IslandWarning) as caught:
        fit("poisson")
    assert sum(warning.category is carpy.IslandWarning for warning in caught) == 1


@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian"])
def test_a_constant_or_repeated_response_gives_finite_draws(family):
    data = table(family)
    for b in (0.0, data.a):
        draws = fit(family, data=data.assign(b=b, n2=data.n, e2=data.expected)).samples
        assert np.isfinite(draws["beta"]).all() and np.isfinite(draws["Sigma"]).all()


def changed(family, column, value, rows=2):
    data = table(family)
    data.loc[rows, column] = value
    return {"data": data}


@pytest.mark.parametrize(
    "family, changes, message",
    [
        ("poisson", {"formula": "a ~ x"}, "several responses"),
        ("poisson", {"formula": "cbind(a, a) ~ x"}, "names a twice"),
        ("poisson", {"formula": "cbind(a, b) ~ offset(cbind(x, x, x))"}, "offset has 3 columns"),
        ("poisson", {"trials": "n"}, "takes no trials"),
        ("poisson", changed("poisson", "b", -1), r"negative count in row 2 \(b in area a02\)"),
        ("poisson", changed("poisson", "b", np.nan, slice(None)), "response 'b' is missing"),
        ("poisson", {"prior_Sigma_df": 0}, "prior_Sigma_df must be positive"),
        ("poisson", {"prior_Sigma_scale": [1, 2, 3]}, "2 finite numbers"),
        ("poisson", {"prior_Sigma_scale": -1}, "prior_Sigma_scale must lie"),
        ("poisson", {"prior_var_beta": [1] * 4}, "2 finite numbers"),
        ("poisson", {"rho": 1, **changed("poisson", "b", 0, slice(12, 17))}, "b in area b00"),
        ("binomial", {"trials": None}, "needs trials"),
        ("binomial", {"trials": ["n"] * 3}, "trials has 3 columns"),
        ("binomial", changed("binomial", "b", 1000), "greater than trials in row 2"),
        ("multinomial", changed("multinomial", "n", 1000), "do not add up to trials in row 2"),
        ("multinomial", {"trials": ["n", "n", "n"]}, "the total of each row"),
        ("multinomial", {"formula": "cbind(a, b, c) ~ offset(x)"}, "each category but the first"),
        ("multinomial", {"formula": "cbind(a, n - a) ~ x"}, "at least 3 categories"),
    ],
)
def test_bad_input_is_refused(family, changes, message):
    with pytest.raises(carpy.InputError, match=message):
        fit(family, **changes)


def test_the_space_time_model_refuses_too_few_periods_and_the_multinomial():
    with pytest.raises(carpy.InputError, match="at least 3 periods"):
        fit("poisson", 2, AR=2)
    with pytest.raises(carpy.InputError, match="cannot be 'multinomial'"):
        fit("multinomial", 4)
