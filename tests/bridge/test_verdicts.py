"""How a report reaches its verdict, on digests whose differences are known exactly."""

import copy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import carpy
from r_compat.call import Call
from r_compat.differences import (
    CRITERIA,
    FITTED,
    KNOWN_DIFFERENCES,
    KnownDifference,
    known_differences,
)
from r_compat.digest import Digest
from r_compat.report import Report

from ..support import maps
from .support import small_call


def block(label):
    numbers = {"mean": 1.0, "sd": 0.5, "q025": 0.0, "q975": 2.0, "ess": 2000.0, "rhat": 1.0}
    return {"labels": [label], **{key: [value] for key, value in numbers.items()}}


OURS = Digest(
    samples={"beta": block("x"), "tau2": block("tau2")},
    fitted_mean=np.arange(9.0),
    fitted_sd=np.ones(9),
    modelfit={"DIC": 100.0, "p.d": 10.0, "WAIC": 99.0, "LMPL": -50.0},
    draws=2000,
    fitted_ess=2000,
    deviance_sd=4,
    deviance_ess=2000,
)
IN_TAU2 = KnownDifference("shape", (), ("tau2",), "because")
SLIGHT = KnownDifference("slight", (), ("*",), "because", limit=0.5, fitted_limit=0.25)


def report(changes, *differences):
    theirs = copy.deepcopy(OURS)
    for name, value in changes.items():
        if name == FITTED:
            theirs.fitted_mean += value
        elif name in theirs.modelfit:
            theirs.modelfit[name] += value
        else:
            theirs.samples[name[0]][name[1]] = [value]
    return Report.of("S.CARleroux", OURS, theirs, differences)


@pytest.mark.parametrize(
    ("changes", "differences", "verdict"),
    [
        ({}, [], "agrees"),
        ({("beta", "mean"): 1.05, "LMPL": 40}, [IN_TAU2], "agrees"),
        ({("beta", "mean"): 1.1}, [], "disagrees"),
        ({("beta", "mean"): 1.1, ("beta", "ess"): 150}, [], "agrees"),
        ({("beta", "sd"): 0.65}, [], "disagrees"),
        ({("tau2", "q975"): 2.6}, [], "disagrees"),
        ({FITTED: 0.15}, [], "disagrees"),
        *[({name: 4}, [], "disagrees") for name in CRITERIA],
        ({"DIC": np.nan}, [], "disagrees"),
        ({("beta", "ess"): 50}, [], "R has not converged"),
        ({("beta", "ess"): None}, [], "R has not converged"),
        ({("beta", "rhat"): 1.2, ("beta", "mean"): 9}, [], "R has not converged"),
        ({("tau2", "ess"): 50}, [IN_TAU2], "R has not converged"),
        ({("tau2", "mean"): 9}, [IN_TAU2], "known difference: shape"),
        ({("tau2", "mean"): 9, ("tau2", "ess"): 5}, [IN_TAU2], "known difference: shape"),
        ({("tau2", "mean"): 9, ("beta", "mean"): 9}, [IN_TAU2], "disagrees"),
        ({("tau2", "mean"): 1.2, FITTED: 0.2}, [SLIGHT], "known difference: slight"),
        ({("tau2", "mean"): 1.3}, [SLIGHT], "disagrees"),
        ({FITTED: 0.3}, [SLIGHT], "disagrees"),
        ({"DIC": 9, ("beta", "ess"): 5}, [SLIGHT], "R has not converged"),
    ],
)
def test_verdict(changes, differences, verdict):
    assert report(changes, *differences).verdict == verdict


def test_differences_are_in_sds_and_in_standard_errors():
    row = report({("beta", "mean"): 0.9}).parameters.loc["x"]
    assert row["difference_sd"] == pytest.approx(0.2)
    assert row["difference_mcse"] == pytest.approx(0.1 / np.sqrt(2 * 0.25 / 2000))


def test_a_parameter_of_one_program_alone_disagrees():
    fewer = copy.deepcopy(OURS)
    del fewer.samples["tau2"]
    for pair in ((OURS, fewer), (fewer, OURS)):
        assert Report.of("S.CARleroux", *pair, []).failures.index.tolist() == ["tau2"]


def test_carpy_s_own_short_run_is_not_agreement():
    short = copy.deepcopy(OURS)
    short.samples["beta"]["ess"] = [20]
    outcome = Report.of("S.CARleroux", short, OURS, [])
    assert outcome.verdict == "disagrees" and "carpy's run" in outcome.reason


def test_the_text_and_the_plot_name_what_differs():
    outcome = report({("beta", "mean"): 2, ("tau2", "mean"): 2}, IN_TAU2)
    lines = {line.split()[0]: line for line in str(outcome).splitlines() if line}
    assert lines["x"].endswith("DIFFERS") and lines["tau2"].endswith("shape")
    figure = outcome.plot()
    assert figure.get_suptitle() == "S.CARleroux: disagrees"
    assert {points.get_label() for points in figure.axes[0].collections} == {
        "differs",
        "known difference",
    }
    plt.close(figure)


TWO_PIECES = maps.awkward_graph().subgraph(maps.awkward_graph().ids[:-1])


@pytest.mark.parametrize(
    ("function", "changes", "names"),
    [
        ("S.CARleroux", {"rho": 1}, []),
        ("S.CARleroux", {"formula": "poisson ~ x - 1"}, ["no intercept"]),
        (
            "S.CARleroux",
            {"rho": 1, "W": TWO_PIECES, "data": maps.panel(TWO_PIECES)},
            ["intrinsic level"],
        ),
        ("ST.CARar", {"n_periods": 3, "rho_S": 1}, ["doubled prior shape"]),
        ("ST.CARar", {"n_periods": 4, "AR": 2, "rho_T": (2, -1)}, ["random-walk variance"]),
        ("ST.CARar", {"n_periods": 3, "rho_T": 0.9}, []),
    ],
)
def test_a_known_difference_applies_only_to_its_own_calls(function, changes, names):
    call = Call.of(function, None, small_call(**changes, n_sample=5000))
    fit = call.in_carpy()
    assert isinstance(fit, carpy.Fit)
    assert [item.name for item in known_differences(call, fit)] == names


def test_the_docs_explain_exactly_the_differences_that_are_named():
    page = (Path(__file__).parents[2] / "docs" / "differences.md").read_text("utf-8")
    page = page.partition("\n## ")[0]
    rows = [line.split("|") for line in page.splitlines() if line.startswith("|")][2:]
    assert {row[2].strip() for row in rows} - {""} == {item.name for item in KNOWN_DIFFERENCES}
