"""Default runs on Glasgow converge, and agree with R's results."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from ...support.agreement import disagreements, fitted_disagreements, parameter_disagreements
from ...support.shared import case_arguments, fit_case, needs_shared, reference
from .statement import FUNCTIONS

pytestmark = needs_shared


def default_fit(case):
    return fit_case(case, FUNCTIONS[case.partition("_")[0]], seed=1, n_cores=1)


@pytest.mark.parametrize(
    "case",
    [
        "glm_poisson",
        "glm_multinomial",
        "bym_poisson",
        "multilevel_gaussian",
        "linear_poisson",
        "anova_poisson",
    ],
)
def test_agrees_with_r(case):
    fit = default_fit(case)
    assert fit.converged
    assert disagreements(fit, reference(case)) == []


def test_zip_agrees_with_r_on_all_but_the_fit_criteria():
    fit, expected = default_fit("leroux_zip"), reference("leroux_zip")
    assert fit.converged
    assert list(fit.summary_results.index) == expected["summary_rows"]
    assert parameter_disagreements(fit, expected) + fitted_disagreements(fit, expected) == []


def laplace_sd_of_the_intercept(case):
    """From the curvature at the constrained mode, with the hyperparameters at R's means.

    To that is added how far the mode moves as each period's tau2 varies by R's SD.
    """
    arguments, theirs = case_arguments(case), reference(case)["samples"]
    y, offset = arguments["data"].sales.to_numpy(), np.log(arguments["data"].stock.to_numpy())
    W, tau2 = arguments["W"].to_sparse(), np.array(theirs["tau2"]["mean"])
    n_areas, n_periods, (rho_S, rho_T) = W.shape[0], len(tau2), theirs["rho"]["mean"]

    def leroux(W, rho):
        return sparse.diags_array(rho * W.sum(axis=1) + 1 - rho) - rho * W

    chain = sparse.eye_array(n_periods, k=1) + sparse.eye_array(n_periods, k=-1)
    in_time = leroux(chain, rho_T) / theirs["tau2.T"]["mean"][0]
    in_space = sparse.kron(sparse.diags_array(1 / tau2), leroux(W, rho_S))
    prior = sparse.block_diag([[[1e-5]], in_time, in_space])
    by_period = sparse.kron(sparse.eye_array(n_periods), np.ones((n_areas, 1)))
    design = sparse.hstack([np.ones((len(y), 1)), by_period, sparse.eye_array(len(y))]).tocsr()
    sums = sparse.block_diag([[np.r_[0, np.ones(n_periods)]], by_period.T])
    eta = np.log(y + 0.5)
    for _ in range(8):
        mean = np.exp(eta)
        hessian = prior + design.T @ sparse.diags_array(mean) @ design
        solver = splu(sparse.block_array([[hessian, sums.T], [sums, None]], format="csc"))
        target = np.r_[design.T @ (mean * (eta - offset) + y - mean), np.zeros(n_periods + 1)]
        mode = solver.solve(target)[: design.shape[1]]
        eta = offset + design @ mode
    covariances = solver.solve(np.eye(1, len(target))[0])[: len(mode)]
    by_log_tau2 = by_period.T @ (covariances * (prior @ mode))[-len(y) :]
    return np.sqrt(covariances[0] + np.sum((by_log_tau2 * theirs["tau2"]["sd"] / tau2) ** 2))


def test_sepspatial_agrees_with_r_except_where_r_is_too_wide():
    """R's centring moves the predictor with no accept step, which adds noise to the intercept."""
    case = "sepspatial_poisson"
    fit, expected = default_fit(case), reference(case)
    assert fit.converged
    (problem,) = disagreements(fit, expected)
    assert problem.startswith("beta[0]: the spread")
    exact = laplace_sd_of_the_intercept(case)
    assert fit.samples["beta"].std() == pytest.approx(exact, rel=0.05)
    assert expected["samples"]["beta"]["sd"][0] > 1.25 * exact
