"""The models of several responses against R's results on Glasgow."""

import numpy as np
import pytest

from carpy import MVS, MVST
from carpy.models import covariance
from carpy.models.multinomial import fit_multinomial_glm

from ..support.agreement import disagreements
from ..support.shared import case_arguments, fit_case, needs_shared, reference

pytestmark = needs_shared
FUNCTIONS = {
    "mvleroux_poisson": MVS.CARleroux,
    "mvar1_poisson": MVST.CARar,
    "glm_multinomial": lambda formula, **common: fit_multinomial_glm(formula, common),
}


def use_the_power_that_r_uses(monkeypatch):
    original = covariance.Covariance
    monkeypatch.setattr(
        covariance, "Covariance", lambda *given: original(*given[:-1], given[-1] + 1)
    )


@pytest.mark.parametrize("case", FUNCTIONS)
def test_converges_by_default_and_agrees_with_r(case):
    fit = fit_case(case, FUNCTIONS[case], seed=1, n_cores=1)
    assert fit.converged
    assert disagreements(fit, reference(case)) == []


@pytest.mark.slow
def test_the_gap_to_r_is_the_power_of_the_determinant(monkeypatch):
    use_the_power_that_r_uses(monkeypatch)
    fit = fit_case("mvleroux_poisson", MVS.CARleroux, seed=1, n_cores=1)
    for block in ("Sigma", "rho"):
        theirs = reference("mvleroux_poisson")["samples"][block]
        error = np.sqrt(1 / np.array(theirs["ess"]) + 1 / 3000)
        assert (abs(fit.samples[block].mean(0) - theirs["mean"]) / theirs["sd"] < 3 * error).all()


def test_a_weakly_identified_variance_does_not_collapse(monkeypatch):
    """One admission in 40 is kept, which leaves about two in each area."""
    arguments = case_arguments("mvleroux_poisson")
    data = arguments["data"]
    data["observed"] = np.random.default_rng(1).binomial(data["observed"], 1 / 40)
    data["expected"] /= 40
    run = {"burnin": 1000, "n_sample": 8000, "seed": 1, "verbose": False}
    proper = MVS.CARleroux(**arguments, **run).parameter_draws("Sigma11")
    use_the_power_that_r_uses(monkeypatch)
    improper = MVS.CARleroux(**arguments, **run).parameter_draws("Sigma11")
    assert np.mean(proper < 1e-4) < 0.05
    assert np.mean(improper < 1e-4) > 0.25
