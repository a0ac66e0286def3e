"""carpy against R's stored numbers. This needs neither R nor any outside data."""

import pytest

from .cases import CASES, STORED, compare, stored
from .refresh import is_current


@pytest.mark.parametrize("name", CASES)
def test_matches_r(name):
    assert is_current(name), f"run: python -m tests.references.refresh {name}"
    report = compare(CASES[name].call(), stored(name))
    assert report.verdict in CASES[name].verdict.split("|"), str(report)
    # Fitted values settle long before the parameters do, so they count whatever the verdict.
    assert report.failures.get("fitted values") != "", str(report)


def test_every_file_belongs_to_a_case_and_names_its_versions():
    assert {path.stem for path in STORED.iterdir()} == set(CASES)
    assert all(len(stored(name)["versions"]) == 2 for name in CASES)


@pytest.mark.parametrize(
    "wrong",
    [
        {"prior_tau2": (2, 0.5)},
        {"prior_var_beta": (1e5, 1e-3)},
        {"rho": 0.5},
        {"formula": "cases ~ x + wealth"},
    ],
    ids=str,
)
def test_a_wrong_prior_or_model_disagrees(wrong):
    call = CASES["leroux_binomial"].call().changed(wrong)
    assert compare(call, stored("leroux_binomial")).verdict == "disagrees"
