"""S.CARleroux and ST.CARar against R's results on Glasgow."""

import numpy as np
import pytest

from carpy.graph import lattice

from ..support.agreement import disagreements
from ..support.shared import fit_case, needs_shared, reference

pytestmark = needs_shared
RUN = {"burnin": 1000, "n_sample": 21_000, "thin": 4, "seed": 1}


@pytest.mark.parametrize(
    "case",
    [
        *(f"leroux_{name}" for name in ("poisson", "binomial", "gaussian", "intrinsic", "missing")),
        *(f"ar1_{name}" for name in ("poisson", "binomial", "gaussian", "missing")),
        "ar2_poisson",
    ],
)
def test_agrees_with_r(case):
    assert disagreements(fit_case(case, **RUN), reference(case)) == []


def test_the_check_fails_without_the_determinant(monkeypatch):
    monkeypatch.setattr(lattice, "determinant_table", lambda adjacency: np.zeros((3, 2)))
    problems = disagreements(fit_case("leroux_poisson", **RUN), reference("leroux_poisson"))
    assert any(problem.startswith("rho[0]") for problem in problems)
