"""What works on one fit works on all. A new model is found by itself."""

import inspect
import pkgutil
from functools import cache
from importlib import import_module

import numpy as np
import pytest

import carpy
from carpy import InputError
from carpy.archive.fits import load
from carpy.archive.records import RECORDS, record_name
from carpy.families import Likelihood
from carpy.results.comparison import compare
from carpy.results.replicates import simulate
from tests.support.maps import family_arguments, panel
from tests.workflow.examples import assert_same, crashing_at, stages, town

pytestmark = pytest.mark.filterwarnings("ignore::carpy.CarpyWarning")

MODELS = {
    f"{module.name.rpartition('.')[2]}.{name}": function
    for module in pkgutil.walk_packages(carpy.models.__path__, "carpy.models.")
    for name, function in vars(import_module(module.name)).items()
    if hasattr(function, "__wrapped__") and hasattr(function, "__signature__")
    if function.__module__ == module.name
}
OWN_ARGUMENTS = {"G": 3, "Z": "x", "V": "x", "M": 5, "K": 3, "trends": ["Constant", "LI"]}
PARTS = {"fit", "block", "summary row", "cells", "observations"}
FORECASTERS = ("ST.CARar", "MVST.CARar", "ST.CARlinear")
CASES = [(name, "poisson") for name in MODELS] + [
    ("autoregressive.CARar", "binomial"),
    ("autoregressive.CARar", "negative_binomial"),
    ("leroux.CARleroux", "zip"),
    ("multivariate.CARar", "gaussian"),
    ("multivariate.CARleroux", "multinomial"),
    ("rab.RAB", "gaussian"),
]
every_case = pytest.mark.parametrize(("name", "family"), CASES)


def arguments(name, family):
    """Shuffled rows, an island, and one missing response."""
    accepted = inspect.signature(MODELS[name]).parameters
    data = panel(town(), 4 if "time" in accepted or "multilevel" in name else 1)
    data = data.assign(rest=data.n - data.binomial, other=panel(town(), 4, seed=1).poisson)
    data.loc[2, ["poisson", "binomial", "gaussian", "rest"]] = np.nan
    given = family_arguments(family if family in ("binomial", "gaussian") else "poisson")
    if family == "multinomial":
        given = {"formula": "cbind(rest, binomial, other) ~ x", "trials": "total"}
        data["total"] = data.n + data.other
    elif family == "zip":
        given["formula_omega"] = "~ 1"
    elif name.startswith("multivariate"):
        given["formula"] = given["formula"].replace(family, f"cbind({family}, other)")
    if "trends" in accepted:
        given["formula"] = given["formula"].removesuffix(" + x")
    given |= {"family": family, "data": data.sample(frac=1, random_state=1), **OWN_ARGUMENTS}
    given |= {"W": town(), "area": "id", "time": "year", "verbose": False, "n_cores": 1}
    given |= {"n_sample": 100, "burnin": 40, "n_chains": 2, "seed": 1}
    return {key: value for key, value in given.items() if key in accepted}


@cache
def fitted(name, family):
    return MODELS[name](**arguments(name, family))


def subclasses(cls):
    return [each for sub in cls.__subclasses__() for each in (sub, *subclasses(sub))]


def test_every_kind_of_fit_and_likelihood_can_be_saved():
    classes = [*subclasses(carpy.Fit), *subclasses(Likelihood)]
    own = [c for c in classes if c.__module__.startswith("carpy.") and not inspect.isabstract(c)]
    assert [cls for cls in own if record_name(cls) is None] == []
    assert set(RECORDS) - {record_name(cls) for cls in own} == PARTS


@every_case
def test_a_loaded_fit_is_the_saved_one(name, family, tmp_path):
    fit = fitted(name, family)
    fit.save(tmp_path / "fit.nc")
    again = load(tmp_path / "fit.nc")
    assert_same(fit, again)
    assert str(again) == str(fit)
    assert_same(fit.risk(), again.risk())


@every_case
def test_a_resumed_run_is_the_unbroken_one(name, family, tmp_path):
    given = arguments(name, family) | {"checkpoint": tmp_path}
    if "n_sample" not in given:
        with pytest.raises(InputError, match="no argument 'checkpoint'"):
            MODELS[name](**given)
        return
    with crashing_at(31):  # during warm-up, so that the tuning has to survive too
        MODELS[name](**given)
    with stages() as starts:
        resumed = MODELS[name](**given)
    assert 31 in starts
    assert_same(fitted(name, family), resumed)


@every_case
def test_simulation_prediction_and_comparison(name, family):
    fit = fitted(name, family)
    simulated = simulate(fit, 300)
    assert simulated.index.equals(fit.fitted_values.index)
    y = simulated.to_numpy().reshape(len(simulated), 300, -1)
    error = y.mean(axis=1) - np.reshape(fit.fitted_values.to_numpy(), (len(y), -1))
    assert (np.abs(error) < 5 * y.std(axis=1) / np.sqrt(300)).all()
    assert fit.predict()["area"].unique().tolist() == ["t02"]
    if fit.name in FORECASTERS:
        table = fit.predict(ahead=2)
        assert ((table.lower <= table.estimate) & (table.estimate <= table.upper)).all()
        data = arguments(name, family)["data"]
        newdata = data[data.year == 2004].assign(year=2005)
        assert_same(fit.predict(newdata), fit.predict(ahead=1))
    else:
        with pytest.raises(InputError, match=f"{fit.name}.*(no periods|does not say)"):
            fit.predict(ahead=1)
    if not fit.n_draws:
        for refused in (fit.predictive_check, fit.loo, fit.to_arviz, lambda: compare(fit)):
            with pytest.raises(InputError, match="runs no chains"):
                refused()
        return
    assert fit.predictive_check(50).p_value.between(0, 1).all()
    row = compare(fit).iloc[0]
    assert row.elpd_loo + row.p_loo == pytest.approx(row["p.w"] - row.WAIC / 2)
    terms = fit.to_arviz()["log_likelihood"]["y"]
    assert float(terms.var(("chain", "draw"), ddof=1).sum()) == pytest.approx(row["p.w"])


@pytest.mark.slow
@every_case
def test_the_report(name, family):
    fit = fitted(name, family)
    page = fit.report().html
    assert fit.name in page and ('id="explorer"' in page) == (fit.graph is not None)
    assert ("<h2>Boundaries" in page) == ("boundaries" in fit.tables)
    assert ("The class of each area" in page) == ("clusters" in fit.tables)
    assert ">nan<" not in page
