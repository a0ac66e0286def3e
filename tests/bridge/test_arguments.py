"""What R is given, as a real R reads it. CARBayes is not needed."""

import numpy as np
import pandas as pd
import pytest

import carpy
import r_compat
from r_compat.call import Call
from r_compat.design import FORMULA_SCOPE
from r_compat.files import to_python
from r_compat.formulas import RFormula, deparse

from .support import GRAPH, in_r, small_call

MODEL_FRAME = f"""
environment(x$formula) <- {FORMULA_SCOPE}
frame <- model.frame(x$formula, x$data, na.action = na.pass)
list(y = unname(model.response(frame)), offset = model.offset(frame),
     X = model.matrix(x$formula, frame), W = x$W, trials = x$trials)
"""


def seen_by_r(function, **arguments):
    call = Call.of(function, None, arguments)
    return call, to_python(in_r(MODEL_FRAME, call.r_arguments()))


def with_covariates(formula):
    arguments = small_call(formula=formula)
    kinds = np.resize(["flat", "Semi", "detached"], 20)
    grade = pd.Categorical(np.resize(["lo", "hi"], 20), ["lo", "unused", "hi"], ordered=True)
    data = arguments["data"].assign(kind=kinds, grade=grade, urban=lambda d: d.n > 60)
    return arguments | {"data": data.assign(**{"pm2.5": data.gaussian, "log": data.n})}


@pytest.mark.parametrize(
    "terms",
    [
        "x + kind + grade + urban",
        "x * factor(kind) - 1",
        "(x + pm2.5 + n)^2",
        "I(x^2) + I(-x^3 / (1 + n)) + sqrt(n) + log(log) + I(n > 50 & !x < 0 | n < 40)",
        "poly(x, 2) + scale(n)",
        "ns(x, df = 3) + bs(pm2.5, df = 4)",
        "relevel(kind, ref = 'flat') + as.numeric(factor(grade))",
    ],
)
def test_r_computes_carpy_s_design_with_carpy_s_labels(r, terms):
    call, seen = seen_by_r("S.CARleroux", **with_covariates(f"poisson ~ offset(log(n)) + {terms}"))
    ours = call.template.observations
    assert call.design.evaluated_by_r
    assert list(seen["X"].columns) == ours.columns
    np.testing.assert_allclose(seen["X"], ours.design, atol=1e-10)


@pytest.mark.parametrize(
    ("terms", "by_r"),
    [
        ("np.log(n) + I(x ** 2) + Q('pm2.5')", True),
        ("C(kind, Treatment('flat')) + center(x) + np.tanh(n / 50)", False),
        ("C(kind, Sum) + C(urban) + standardize(x)", False),
    ],
)
def test_python_s_spellings_reach_r(r, terms, by_r):
    call, seen = seen_by_r(
        "S.CARleroux", **with_covariates(f"poisson ~ offset(np.log(n)) + {terms}")
    )
    assert call.design.evaluated_by_r == by_r
    np.testing.assert_allclose(seen["X"], call.template.observations.design, atol=1e-10)
    np.testing.assert_allclose(seen["offset"], call.template.observations.offset)


def test_a_design_that_r_computes_differently_is_reported(r, monkeypatch):

    monkeypatch.setitem(carpy.inputs.formula._NAMESPACE, "sqrt", np.cbrt)
    with pytest.warns(carpy.CarpyWarning, match="R computes the design of .* differently"):
        call, _ = seen_by_r("S.CARleroux", **with_covariates("poisson ~ sqrt(n)"))
    assert not call.design.evaluated_by_r


def test_names_and_levels_that_look_like_code_stay_data(r):
    name = 'x); assign("ran", 1, globalenv()); (1'
    arguments = small_call(formula=f"poisson ~ `{name}` + kind")
    levels = np.resize(['"); stop("ran', "é ~ y"], 20)
    arguments["data"] = arguments["data"].rename(columns={"x": name}).assign(kind=levels)
    call, seen = seen_by_r("S.CARleroux", **arguments)
    np.testing.assert_allclose(seen["X"], call.template.observations.design)
    assert to_python(in_r("exists('ran')")) is False


def test_rows_arrive_period_by_period_in_the_map_s_order(r):
    arguments = small_call("binomial", 3)
    arguments["data"].loc[7, "binomial"] = np.nan
    ordered = arguments["data"].sort_values(["year", "id"])
    _, seen = seen_by_r("ST.CARar", **arguments)
    np.testing.assert_array_equal(seen["y"], ordered["binomial"])
    np.testing.assert_array_equal(seen["trials"], ordered["n"])
    np.testing.assert_array_equal(seen["W"], GRAPH.to_dense())


def test_an_absent_row_is_a_missing_response_under_the_same_prior(r):
    arguments = small_call(n_periods=3, prior_mean_beta=[0, 0.5], prior_var_beta=[9, 0.01])
    data = arguments["data"] = arguments["data"].drop(index=[3, 25, 26, 27, 59])
    call, seen = seen_by_r("ST.CARar", **arguments)
    assert np.flatnonzero(np.isnan(seen["y"])).tolist() == [3, 25, 26, 27, 59]
    assert np.isfinite(seen["X"]).all(axis=None) and np.isfinite(seen["offset"]).all()
    given, spread = call.r_arguments(), seen["X"].iloc[:, 1].std()
    assert given["prior.mean.beta"].floats()[1] / spread == pytest.approx(0.5 / data.x.std())
    assert given["prior.var.beta"].floats()[1] / spread**2 == pytest.approx(0.01 / data.x.var())


def test_arguments_take_r_s_names_and_carpy_s_defaults(r):
    arguments = small_call(n_periods=3, rho_S=0.5, **{"prior.tau2": (2, 0.1)})
    given = Call.of(carpy.ST.CARar, None, arguments).r_arguments()
    assert {"area", "time", "seed", "rho.T"}.isdisjoint(given)
    assert [to_python(given[name]) for name in ("AR", "rho.S")] == [1, 0.5]
    assert given["prior.tau2"].floats().tolist() == [2, 0.1]


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ offset(log(e)) + x + I((a - (b - c))^2) + a:b",
        'log(y) ~ 0 + relevel(`a b`, ref = "c \\"d\\"") + poly(x, 2, raw = TRUE)',
        "~I(-x/(1 + z)) + I((a^b)^c)",
    ],
)
def test_a_formula_s_text_survives_the_round_trip(formula):
    assert deparse(RFormula(formula, ()).tree) == formula


@pytest.mark.parametrize(
    ("function", "changes", "message"),
    [
        ("S.CARlerou", {}, "Did you mean 'S.CARleroux'"),
        (print, {}, "not a model of CARBayes"),
        ("S.CARleroux", {"prior_tau": 1}, "no argument 'prior_tau'. Did you mean 'prior_tau2'"),
        ("S.CARleroux", {"burnin": 10, "n_sample": 5}, "includes the burn-in"),
    ],
)
def test_bad_calls_fail_before_r_starts(function, changes, message):
    with pytest.raises(carpy.InputError, match=message):
        r_compat.run_in_r(function, **small_call(**changes))
