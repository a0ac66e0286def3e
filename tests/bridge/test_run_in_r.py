"""run_in_r and cross_validate against the real packages."""

import numpy as np
import pandas as pd
import pytest

import carpy
import r_compat
from r_compat.files import to_python

from ..references.cases import CASES
from ..support import maps
from ..support.shared import case_arguments, cases, needs_shared
from .support import GRAPH, in_r, small_call

BRIEF = {"burnin": 20, "n_sample": 60}


def test_the_draws_are_those_of_the_same_call_in_r(carbayes):
    arguments = small_call("binomial", **BRIEF, n_chains=2, seed=7)
    data = arguments["data"]
    data.loc[4, "binomial"] = np.nan
    ordered = {name: data.sort_values("id")[name].to_numpy() for name in ("binomial", "x", "n")}
    code = """set.seed(7); CARBayes::S.CARleroux(binomial ~ x, family = "binomial", data = x,
        trials = x$n, W = y, burnin = 20, n.sample = 60, n.chains = 2, verbose = FALSE)"""
    direct = to_python(in_r(code, ordered, GRAPH.to_dense()))
    fit = r_compat.run_in_r("S.CARleroux", **arguments)

    assert isinstance(fit, carpy.Fit) and fit.versions.keys() == {"R", "CARBayes"}
    for name, draws in direct.samples.items():
        np.testing.assert_allclose(fit.samples[name], draws, rtol=1e-12)
    assert fit.fitted_values.index.equals(data.index)
    np.testing.assert_array_equal(fit.fitted_values.sort_index(), direct.fitted_values)
    np.testing.assert_array_equal(fit.residuals.sort_index(), direct.residuals)
    pd.testing.assert_series_equal(fit.modelfit, direct.modelfit)
    np.testing.assert_allclose(fit.summary_results.Mean, direct.summary_results.Mean, atol=5e-5)
    np.testing.assert_allclose(fit.risk().estimate, direct.fitted_values / ordered["n"])
    assert fit.posterior["phi"].shape == (2, 40, 20)


def test_r_s_workspace_and_random_stream_are_left_alone(carbayes):
    state = "list(ls(globalenv(), all.names = TRUE), search(), .Random.seed)"
    before = in_r(f"set.seed(3); {state}")
    r_compat.run_in_r("S.CARleroux", **small_call(**BRIEF))
    assert to_python(in_r(f"identical(x, {state})", before)) is True


def test_r_s_refusal_arrives_with_its_message(carbayes):
    graph = maps.awkward_graph()
    arguments = small_call(data=maps.panel(graph), W=graph, **BRIEF)
    with pytest.raises(r_compat.RError, match=r"W has some areas with no neighbours.*isle"):
        r_compat.run_in_r("S.CARleroux", **arguments)


def test_a_short_run_warns_and_is_not_called_agreement(carbayes):
    with pytest.warns(carpy.ConvergenceWarning, match="In R: Not converged"):
        r_compat.run_in_r("S.CARleroux", **small_call(**BRIEF))
    report = r_compat.cross_validate("S.CARleroux", **small_call(**BRIEF))
    assert report.verdict == "R has not converged"
    assert report.carpy_fit.converged


def test_a_run_of_automatic_length_grows_to_its_cap(carbayes, monkeypatch):
    monkeypatch.setattr(r_compat.run, "FIRST_RUN", 120)
    fit = r_compat.run_in_r("S.CARleroux", **small_call(max_sample=300))
    assert fit.mcmc_info[["burnin", "n.sample"]].tolist() == [50, 300]


def test_a_wrong_prior_or_model_disagrees(carbayes):
    arguments = CASES["leroux_binomial"].call().arguments | {"burnin": 1000, "n_sample": 11_000}
    arguments["thin"] = 5
    right = r_compat.cross_validate("S.CARleroux", **arguments)
    assert right.verdict == "agrees", str(right)
    for wrong in ({"prior_tau2": (3, 1)}, {"rho": 0.1}, {"formula": "cases ~ 1"}):
        report = r_compat.cross_validate(
            "S.CARleroux", **arguments, r_fit=right.r_fit, carpy_arguments=wrong
        )
        assert report.verdict == "disagrees", wrong


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("case", ["leroux_poisson", "leroux_gaussian", "ar1_poisson"])
def test_glasgow_agrees(carbayes, carbayesst, case):
    arguments = case_arguments(case) | {"burnin": 4000, "n_sample": 34_000, "thin": 15}
    report = r_compat.cross_validate(cases()[case]["function"], **arguments, seed=1, verbose=False)
    print(report)
    assert report.verdict == "agrees"
