"""Bad input is refused before sampling, and awkward input simply works."""

import numpy as np
import pandas as pd
import pytest

import carpy
from carpy import InputError
from carpy.models import fitting

from ..support.maps import awkward_graph, family_arguments, panel

GRAPH = awkward_graph()
DATA = panel(GRAPH, 3)


def fit(data=DATA, family="poisson", **changes):
    arguments = family_arguments(family if family in DATA else "poisson") | {"family": family}
    arguments |= {"data": data, "W": GRAPH, "area": "id", "time": "year", "verbose": False}
    return carpy.ST.CARar(**arguments | {"burnin": 100, "n_sample": 300, "seed": 1} | changes)


def with_value(column, value, rows=20):
    data = DATA.copy()
    data.loc[rows, column] = value
    return {"data": data}


ROW = r"row 20 \(area a01 at 2002\)"
BAD = [
    (with_value("id", "nowhere"), "not in W: nowhere"),
    (with_value("id", None), "blank in rows 20"),
    (with_value("year", 2001), r"duplicate.*1 \(area a01 at 2001\), 20 "),
    (with_value("x", np.nan), f"'x' is missing for {ROW}"),
    (with_value("x", np.inf), ROW),
    (with_value("x", 1e200), ROW),
    (with_value("expected", 0.0), f"{ROW}. Expected counts must be positive"),
    (with_value("expected", -1.0), f"{ROW}. Expected counts must be positive"),
    (with_value("poisson", 2.5), f"fractional count in {ROW}"),
    (with_value("poisson", -1), f"negative count in {ROW}"),
    (with_value("poisson", np.nan, DATA.index), "Every value"),
    (with_value("binomial", 500) | {"family": "binomial"}, f"greater than trials in {ROW}"),
    (with_value("n", 0) | {"family": "binomial"}, f"positive whole number in {ROW}"),
    ({"family": "binomial", "trials": None}, "needs trials"),
    ({"family": "binomial", "trials": 90}, "one value for each"),
    ({"family": "binomial", "trials": DATA.n[::-1]}, "index differs"),
    ({"trials": "n"}, "takes no trials"),
    ({"family": "poison"}, "Did you mean 'poisson'"),
    ({"formula": "poisson ~ x + I(2 * x + 1)"}, r"combination of '\(Intercept\)', 'x'"),
    ({"formula": "poisson ~ offset(10 * expected)"}, r"offset\(log\(expected\)\)"),
    ({"formula": "cbind(poisson, n) ~ x"}, "one response"),
    ({"area": "ID"}, "Did you mean 'id'"),
    ({"time": None}, "needs time="),
    ({"area": None, "time": None, "data": DATA[1:]}, "not a multiple"),
    ({"W": GRAPH.to_dense()}, "Give W its IDs"),
    ({"data": DATA[:0]}, "no rows"),
    ({"data": "table.csv"}, "read_table"),
    ({"data": DATA[DATA.year == 2001]}, "at least 2 periods"),
    ({"n.sample": 10}, "Did you mean 'n_sample'"),
    ({"AR": 3}, "AR must be"),
    ({"rho_S": 1.5}, r"rho_S must lie in \[0, 1\]"),
    ({"rho_T": -0.1}, r"rho_T must lie in \[0, 1\]"),
    ({"rho_T": 0.5, "AR": 2}, "2 finite numbers"),
    ({"prior_tau2": (1, 0)}, "positive shape and scale"),
    ({"prior_var_beta": [1, 0]}, "must be positive"),
    ({"prior_mean_beta": [0]}, r"one for each of \(Intercept\), x"),
    ({"burnin": 300}, "includes the burn-in"),
    ({"thin": 0.5}, "thin must be a whole number"),
    ({"seed": -1}, "seed"),
    (with_value("poisson", 0, DATA.id.str.startswith("b")) | {"rho_S": 1}, "area b00 at 2001"),
]


@pytest.mark.parametrize(("changes", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_is_named_before_sampling(changes, message, monkeypatch):
    monkeypatch.setattr(fitting, "sample", lambda *_, **__: pytest.fail("sampling began"))
    with pytest.raises(InputError, match=message):
        fit(**changes)


def test_missing_and_positional_arguments():
    with pytest.raises(InputError, match="'W'"):
        carpy.S.CARleroux("poisson ~ x", family="poisson", data=DATA)
    with pytest.raises(InputError, match="name the other arguments"):
        carpy.S.CARleroux("poisson ~ x", "poisson", DATA, GRAPH)


def test_a_run_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match=r"GB of memory.*Raise thin"):
        fit(n_sample=10**12)


def test_islands_are_named_in_a_warning():
    with pytest.warns(carpy.IslandWarning, match="isle"):
        fit()


@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian"])
def test_shuffled_rows_give_the_same_fit(family):
    shuffled = DATA.sample(frac=1, random_state=0)
    by_id = fit(shuffled, family)
    by_position = fit(DATA, family, area=None, time=None, W=GRAPH.to_sparse())
    np.testing.assert_array_equal(by_id.samples["phi"], by_position.samples["phi"])
    assert by_id.fitted_values.index.equals(shuffled.index)
    pd.testing.assert_frame_equal(by_id.residuals.sort_index(), by_position.residuals)


def test_ids_match_across_types_and_padding():
    graph = carpy.Graph(GRAPH.to_sparse(), [f"{i:03}" for i in range(19)])
    data = DATA.assign(id=np.tile(np.arange(19), 3))
    np.testing.assert_array_equal(fit(data, W=graph).fitted_values, fit().fitted_values)


def test_an_area_with_no_rows_is_a_missing_response():
    plain = {"formula": "poisson ~ offset(log(expected))"}
    absent = fit(DATA[DATA.id != "a05"], **plain)
    blank = fit(**with_value("poisson", np.nan, DATA.id == "a05"), **plain)
    pd.testing.assert_frame_equal(absent.risk(), blank.risk(), rtol=1e-6)
    assert len(absent.fitted_values) == 54 and np.isfinite(blank.samples["Y"]).all()
    # With a covariate, nothing says what the risk there would be.
    risk = fit(DATA[DATA.id != "a05"]).risk()
    assert set(risk.area[risk.estimate.isna()]) == {"a05"}


def test_a_formula_without_an_intercept_is_fitted_as_written():
    result = fit(family="gaussian", formula="gaussian ~ expected - 1")
    samples = result.samples
    np.testing.assert_allclose(samples["phi"].sum(axis=1), 0, atol=1e-9)
    expected = samples["beta"] @ DATA[["expected"]].to_numpy().T + samples["phi"]
    np.testing.assert_allclose(samples["fitted"], expected, atol=1e-9)


EXTREMES = {
    "all zero": {"data": DATA.assign(poisson=0.0)},
    "huge counts": {"data": DATA.assign(poisson=DATA.poisson * 1e7)},
    "one response": with_value("poisson", np.nan, DATA.index[1:]) | {"formula": "poisson ~ 1"},
    "no coefficients": {"formula": "poisson ~ offset(log(expected)) - 1"},
    "all successes": {"data": DATA.assign(binomial=DATA.n), "family": "binomial"},
    "constant": {"data": DATA.assign(gaussian=3.0), "family": "gaussian"},
    "huge response": {"data": DATA.assign(gaussian=DATA.gaussian * 1e12), "family": "gaussian"},
    "no edges": {"W": carpy.Graph(np.zeros((19, 19)), GRAPH.ids), "rho_S": 1},
    "one area": {"W": GRAPH.subgraph(["isle"]), "data": DATA[DATA.id == "isle"]},
    "heavy weights": {"W": carpy.Graph(GRAPH.to_sparse() * 1e9, GRAPH.ids)},
    "explosive": {"AR": 2, "rho_T": (50, -30)},
    "no warm-up": {"burnin": 0},
    "one draw": {"burnin": 0, "n_sample": 1},
}


@pytest.mark.parametrize("changes", EXTREMES.values(), ids=EXTREMES)
def test_extreme_input_gives_finite_draws(changes):
    result = fit(**changes)
    assert all(np.isfinite(result.samples[name]).all() for name in ("beta", "phi", "tau2", "rho"))
    assert "onverged" in str(result)


@pytest.mark.parametrize("model", [carpy.ST.CARcluster, carpy.MVST.CARar])
@pytest.mark.parametrize("family", ["negative_binomial", "Negative binomial", "multinomial", "zip"])
def test_a_family_that_the_model_lacks_is_no_misspelling(model, family):
    message = "lacks that family. It has 'poisson', 'binomial', 'gaussian'.$"
    with pytest.raises(carpy.InputError, match=message):
        model("poisson ~ x", family=family, data=DATA, W=GRAPH, area="id", time="year")
