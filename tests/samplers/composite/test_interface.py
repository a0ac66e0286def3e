"""What users give these models, and what they get back."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import carpy
from carpy import InputError
from carpy.models.autoregressive import CARar

from ...support.maps import awkward_graph, family_arguments, panel
from .statement import FUNCTIONS, TEMPORAL

GRAPH = awkward_graph()
MODELS = FUNCTIONS | {"ar": CARar}
IN_TIME = (*TEMPORAL, "ar")
INFLATABLE = ("glm", "leroux", "bym", "bym2")
PAIRS = [
    (model, family)
    for model in MODELS
    for family in ("poisson", "binomial", "gaussian", "negative_binomial", "zip")
    if (family != "zip" or model in INFLATABLE) and (family != "gaussian" or "bym" not in model)
]


def table(model):
    data = panel(GRAPH, 3 if model in (*IN_TIME, "multilevel", "glm") else 1)
    data["zip"] = data.poisson.mask(data.index % 5 == 0, 0.0)
    return data.assign(negative_binomial=data.poisson)


def fit(model, family="poisson", data=None, **changes):
    arguments = family_arguments(family) | {"area": "id"}
    if family in ("zip", "negative_binomial"):
        arguments["formula"] += " + offset(log(expected))"
    arguments |= {"formula_omega": "~ 1"} if family == "zip" else {}
    arguments |= {} if model == "glm" else {"W": GRAPH}
    arguments |= {"time": "year"} if model in IN_TIME else {}
    arguments |= {"burnin": 100, "n_sample": 300, "seed": 1, "n_cores": 1, "verbose": False}
    return MODELS[model](data=table(model) if data is None else data, **arguments | changes)


@pytest.mark.parametrize(("model", "family"), PAIRS)
def test_shuffled_rows_missing_responses_and_a_disconnected_map(model, family):
    data = table(model)
    data.loc[[3, 14], family] = np.nan
    data = data.drop(index=7).sample(frac=1, random_state=0)
    result = fit(model, family, data, n_chains=2)
    fitted = result.fitted_values
    assert fitted.index.equals(data.index)
    assert np.isfinite(fitted).all() and np.isfinite(result.modelfit).all()
    by_chance = data[family] != 0
    assert fitted[by_chance].corr(data[family][by_chance]) > 0.6
    assert result.residuals.pearson.isna().equals(data[family].isna())
    assert result.samples["Y"].shape == (400, 2 if model in ("glm", "multilevel") else 3)
    assert np.isfinite(result.samples["Y"]).all(axis=0).sum() == 2
    assert result.posterior.sizes["chain"] == 2
    assert result.risk().estimate.notna().sum() == len(data)
    assert result.likelihood.description in str(result)


@pytest.mark.parametrize(
    ("model", "family", "changes", "samples", "rows"),
    [
        ("glm", "gaussian", {}, "nu2:1", "nu2"),
        ("bym", "poisson", {}, "psi:19 tau2:1 sigma2:1", "tau2 sigma2"),
        ("bym2", "poisson", {}, "psi:19 sigma:1 rho:1", "sigma rho"),
        ("multilevel", "gaussian", {}, "phi:19 rho:1 tau2:1 nu2:1", "nu2 tau2 rho"),
        (
            "linear",
            "gaussian",
            {"rho_int": 0.5},
            "alpha:1 phi:19 delta:19 tau2:2 rho:1 nu2:1",
            "alpha nu2 tau2.int tau2.slo rho.int rho.slo",
        ),
        (
            "anova",
            "poisson",
            {"interaction": False},
            "phi:19 delta:3 gamma:0 tau2:2 rho:2",
            "tau2.S tau2.T rho.S rho.T",
        ),
        (
            "anova",
            "gaussian",
            {},
            "phi:19 delta:3 tau2:2 rho:2 nu2:1",
            "nu2 tau2.S tau2.T rho.S rho.T",
        ),
        (
            "sepspatial",
            "negative_binomial",
            {"rho_S": 1, "rho_T": 0},
            "phi:57 delta:3 tau2:3 tau2.T:1 rho:0 dispersion:1",
            "dispersion tau2.1 tau2.2 tau2.3 tau2.T rho.S rho.T",
        ),
    ],
)
def test_outputs_have_the_names_and_widths_of_r(model, family, changes, samples, rows):
    result = fit(model, family, **changes)
    found = [f"{name}:{draws.shape[1]}" for name, draws in result.samples.items()]
    assert " ".join(found[1:-2]) == samples
    assert " ".join(result.summary_results.index[2:]) == rows


@pytest.mark.parametrize("model", ["bym", "bym2", "multilevel", *TEMPORAL])
def test_the_stored_effects_add_up_to_the_predictor(model):
    data, result = table(model), fit(model)
    draws, area = result.samples, GRAPH.ids.get_indexer(data.id)
    period = data.year.to_numpy() - 2001
    effects = {
        "multilevel": lambda: draws["phi"][:, area],
        "linear": lambda: (
            draws["phi"][:, area] + (draws["alpha"] + draws["delta"][:, area]) * (period - 1) / 3
        ),
        "anova": lambda: draws["phi"][:, area] + draws["delta"][:, period] + draws["gamma"],
        "sepspatial": lambda: draws["phi"] + draws["delta"][:, period],
    }.get(model, lambda: draws["psi"])()
    eta = draws["beta"] @ result.X.to_numpy().T + effects
    np.testing.assert_allclose(draws["fitted"], data.expected.to_numpy() * np.exp(eta), rtol=1e-9)
    np.testing.assert_allclose(draws["psi" if "bym" in model else "phi"].sum(axis=1), 0, atol=1e-9)


def test_ind_area_and_area_give_the_same_draws():
    data = table("multilevel").query("id != 'a03'").sample(frac=1, random_state=0)
    numbers = GRAPH.ids.get_indexer(data.id) + 1
    by_id = fit("multilevel", data=data)
    by_position = fit("multilevel", data=data, area=None, ind_area=numbers)
    np.testing.assert_array_equal(by_id.samples["phi"], by_position.samples["phi"])


@pytest.mark.parametrize(("formula_omega", "unknown"), [("~ 1", []), ("~ x", [7])])
def test_z_is_blank_only_where_omega_is_unknown(formula_omega, unknown):
    result = fit("leroux", "zip", table("leroux").drop(index=7), formula_omega=formula_omega)
    assert np.flatnonzero(np.isnan(result.samples["Z"]).any(axis=0)).tolist() == unknown


def test_zip_criteria_use_the_mixture_likelihood():
    data, result = table("glm"), fit("glm", "zip", formula_omega="~ x")
    y, X, draws = data.zip.to_numpy(), result.X.to_numpy(), result.samples

    def log_density(beta, delta):
        omega, mean = expit(delta @ X.T), data.expected.to_numpy() * np.exp(beta @ X.T)
        return np.log(omega * (y == 0) + (1 - omega) * stats.poisson.pmf(y, mean))

    at_mean = log_density(draws["beta"].mean(axis=0), draws["delta"].mean(axis=0)).sum()
    pointwise = log_density(draws["beta"], draws["delta"])
    assert result.logLik() == pytest.approx(at_mean)
    assert result.modelfit["p.w"] == pytest.approx(pointwise.var(axis=0, ddof=1).sum())


@pytest.mark.parametrize("family", ["zip", "negative_binomial"])
def test_density_moments_and_simulation_agree(family):
    likelihood = fit("glm", family).likelihood
    own = {"logit": np.array([[-0.7]]), "dispersion": np.array([[0.4]])}
    y, eta = np.arange(200.0), np.full((1, 1), 1.5)
    mass = np.exp(likelihood.log_density(y, eta, own))[0]
    mean = likelihood.mean(eta, own)
    assert mass.sum() == pytest.approx(1)
    assert mass @ y == pytest.approx(mean.item())
    variance = likelihood.pearson_variance(mean, eta, own).item()
    assert mass @ (y - mean.item()) ** 2 == pytest.approx(variance)
    draws = likelihood.simulate(np.full((20_000, 1), 1.5), own, np.random.default_rng(0))
    counts = np.bincount(np.minimum(draws[:, 0], 10).astype(int))
    assert stats.chisquare(counts, 20_000 * np.r_[mass[:10], mass[10:].sum()]).pvalue > 1e-4


@pytest.mark.parametrize(
    ("model", "family", "changes", "message"),
    [
        ("bym", "gaussian", {}, "S.CARleroux with rho=1"),
        ("glm", "zip", {"formula_omega": None}, "needs formula_omega"),
        ("leroux", "poisson", {"formula_omega": "~ 1"}, "takes no formula_omega"),
        ("glm", "zip", {"formula_omega": "zip ~ x"}, "In formula_omega: .* nothing on the left"),
        ("glm", "zip", {"formula_omega": "~ 0"}, "an intercept or a covariate"),
        ("glm", "zip", {"formula_omega": "~ x + I(2 * x)"}, "In formula_omega: .*rank-deficient"),
        ("bym", "zip", {"prior_var_delta": [1, 1]}, "prior_var_delta must be one finite"),
        ("glm", "zip", {"formula": "I(0 * zip) ~ x"}, "Every count is zero"),
        ("glm", "negative_binomial", {"prior_dispersion": (1, 0)}, "prior_dispersion"),
        ("multilevel", "poisson", {"area": None}, "in one way"),
        ("multilevel", "poisson", {"area": None, "ind_area": "n"}, "from 1 to 19"),
        ("linear", "poisson", {"formula": "poisson ~ year"}, "'year' is a .*own time trend"),
        ("linear", "poisson", {"prior_var_alpha": 0}, "prior_var_alpha must be positive"),
        ("anova", "poisson", {"interaction": "yes"}, "True or False"),
        ("sepspatial", "poisson", {"data": table("bym")}, "at least 2 periods"),
        ("bym2", "poisson", {"prior_rho": (1, 0.5)}, "prior_rho needs a value U"),
        ("bym2", "poisson", {"prior_sigma": (1, 1)}, "strictly between 0 and 1"),
        ("bym2", "poisson", {"W": carpy.Graph(np.zeros((19, 19)), GRAPH.ids)}, "cannot be told"),
    ],
)
def test_bad_input_is_refused(model, family, changes, message):
    with pytest.raises(InputError, match=message):
        fit(model, family, **changes)


def test_a_free_level_or_slope_without_data_is_refused():
    data = table("linear")
    elsewhere = ~data.id.str.startswith("b")
    with pytest.raises(InputError, match="none for area b00"):
        fit("multilevel", data=data[elsewhere], rho=1)
    with pytest.raises(InputError, match="too few for areas b00"):
        fit("linear", data=data[elsewhere | (data.year == 2003)], rho_int=1, rho_slo=1)


def test_glm_needs_no_area_and_matches_least_squares():
    data = table("glm")
    result = fit("glm", "gaussian", area=None, n_sample=4000)
    exact = np.linalg.lstsq(result.X, data.gaussian, rcond=None)[0]
    np.testing.assert_allclose(result.coef(), exact, atol=0.1 * result.summary_results.SD[:2].min())
    pd.testing.assert_index_equal(result.fitted_values.index, data.index)
