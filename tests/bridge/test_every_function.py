"""Each R function, briefly, through the bridge in both directions."""

import inspect

import numpy as np
import pytest

import r_compat
from r_compat.catalogue import FUNCTIONS
from r_compat.export import fit_as_value
from r_compat.files import to_python
from r_compat.run import run

from ..references.cases import CASES
from .support import in_r, require

BRIEF = {"burnin": 25, "n_sample": 65, "thin": 2}
# One stored case for each function and unusual family, on the small simulated map.
CHOSEN = {
    (case.function, case.arguments["family"] in ("zip", "multinomial")): name
    for name, case in CASES.items()
    if FUNCTIONS[case.function].is_sampled and case.source.startswith("lattice")
}


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_the_catalogue_has_r_s_arguments_and_carpy_accepts_them(r, function):
    assert function.name in {case.function for case in CASES.values()}
    assert set(function.arguments) <= set(inspect.signature(function.in_carpy).parameters)
    require(function.package)
    names = in_r("names(formals(getExportedValue(x, y)))", function.package, function.name)
    assert set(names.content) == set(function.arguments.values())


@pytest.mark.slow
@pytest.mark.parametrize("name", CHOSEN.values())
def test_shuffled_and_absent_rows_go_to_r_and_back(r, name):
    call = CASES[name].call().changed(BRIEF)
    require(call.function.package, *call.function.needs)
    data = call.arguments["data"]
    in_order = run(call)
    rows_match_by_id = call.function.name not in ("S.glm", "S.CARmultilevel")
    shuffled = data.sample(frac=1, random_state=1) if rows_match_by_id else data
    fit = run(call.changed({"data": shuffled}))
    np.testing.assert_array_equal(fit.fitted_values.loc[data.index], in_order.fitted_values)
    assert list(fit.summary_results.index) == list(call.template.summary_results.index)
    assert fit.posterior.sizes["draw"] == 20 and fit.X.shape == call.template.X.shape
    cells = fit.observations.cells.cell_of_row
    np.testing.assert_allclose(fit.samples["fitted"].mean(axis=0)[cells], fit.fitted_values)
    if "Y" in fit.r_members and call.function.name not in ("S.CARlocalised", "S.CARdissimilarity"):
        first_area = data["id"].iloc[0]
        partial = run(call.changed({"data": shuffled[shuffled["id"] != first_area]}))
        assert partial.fitted_values.notna().all(axis=None)
        assert partial.fitted_values.index.equals(shuffled.index[shuffled["id"] != first_area])


@pytest.mark.parametrize("name", CHOSEN.values())
def test_r_prints_carpy_s_fit(r, name):
    call = CASES[name].call().changed(BRIEF | {"n_chains": 2})
    require(call.function.package)
    fit = call.in_carpy()
    assert r_compat.to_r(fit).rx2("samples").rx2("fitted").rclass[0] == "mcmc.list"
    code = "list(capture.output(print(x)), unname(fitted(x)), unname(residuals(x)))"
    printed, fitted, residuals = to_python(in_r(code, fit_as_value(fit)))
    assert f"Regression equation - {fit.formula}" in "\n".join(printed)
    assert any(line.startswith("DIC") for line in printed)
    np.testing.assert_array_equal(fitted, fit.fitted_values)
    np.testing.assert_array_equal(residuals, fit.residuals["pearson"])


def test_the_two_functions_without_draws(carbayes, carbayesst):
    arguments = CASES["rab_binomial"].call().arguments
    data = arguments["data"].sample(frac=1, random_state=1)
    report = r_compat.cross_validate("S.RAB", **arguments | {"data": data})
    assert report.verdict == "agrees" and report.r_fit.fitted_values.index.equals(data.index)
    np.testing.assert_allclose(
        report.r_fit.fitted_values, report.carpy_fit.fitted_values, rtol=0.01
    )

    arguments = CASES["add_and_remove_edges"].call().arguments
    report = r_compat.cross_validate("W.estimate", **arguments)
    assert report.r_fit.edges.equals(report.carpy_fit.edges)
    assert "Verdict: agrees" in str(report) and len(report.plot().axes) == 1
    other = r_compat.cross_validate("W.estimate", **arguments, r_arguments={"remove": False})
    assert other.verdict == "disagrees"
