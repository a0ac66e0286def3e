"""Simulation-based calibration with given candidates, from the prior that the constraints tilt."""

from functools import partial

import numpy as np
import pytest

from carpy import ST, S

from ..support import calibration, oracle
from ..support.maps import grid

W = grid(2, 4).toarray()
LABELS = np.array(
    [
        [1, 1, 1, 1, 1, 1, 1, 1],
        [1, 1, 2, 2, 1, 1, 2, 2],
        [1, 1, 1, 2, 1, 1, 2, 2],
        [1, 2, 1, 1, 1, 1, 1, 3],
    ]
)
PRIOR_TAU2, BETA_VARIANCE = (4.0, 0.2), 0.2


def draw_trend(rng, n_periods):
    def propose(rng, n):
        rho, tau2 = rng.uniform(size=n), PRIOR_TAU2[1] / rng.gamma(PRIOR_TAU2[0], size=n)
        lags = np.subtract.outer(np.arange(n_periods), np.arange(n_periods))
        response = np.tril(rho[:, None, None] ** np.abs(lags))
        covariances = tau2[:, None, None] * response @ response.transpose(0, 2, 1)
        return {"rho.T": rho, "tau2.T": tau2}, covariances

    return calibration.restricted_prior_draw(rng, propose, np.ones(n_periods))


def draw_fields(rng, n_periods):
    """Each constraint tilts the prior by sqrt((1 - rho) / tau2), whatever the graph."""
    choice, rho = rng.integers(len(LABELS)), rng.beta(1, 1 + n_periods / 2)
    tau2 = PRIOR_TAU2[1] / rng.gamma(PRIOR_TAU2[0] + 0.5, size=n_periods)
    kept = W * np.equal.outer(LABELS[choice], LABELS[choice])
    roots = np.linalg.cholesky(calibration.leroux_covariances(kept, np.full(n_periods, rho), tau2))
    phi = (roots @ rng.standard_normal((n_periods, 8, 1)))[..., 0]
    return choice, rho, tau2, phi - phi.mean(axis=1, keepdims=True)


def replicate(clusters, family, rng, prior_tau2=PRIOR_TAU2):
    T = 1 if clusters is None else 3
    groups = [draw_fields(rng, 1) for _ in range(T)] if clusters == "varying" else None
    choice, rho, tau2, phi = map(np.array, zip(*groups or [draw_fields(rng, T)], strict=True))
    trend, delta = draw_trend(rng, T) if clusters else ({}, np.zeros(1))
    x = rng.standard_normal(8 * T)
    x, beta = (x - x.mean()) / x.std(ddof=1), rng.normal(0, np.sqrt(BETA_VARIANCE), 2)
    offset = np.linspace(1, 4, 8 * T) * (family == "poisson")
    eta, trials = offset + beta[0] + beta[1] * x + phi.ravel() + delta.repeat(8), np.full(8 * T, 60)
    y = oracle.simulate_response(rng, family, eta, trials)
    y[2] = np.nan
    model = (
        partial(ST.CARadjacency, clusters=clusters)
        if clusters
        else partial(S.CARadjacency, rho=None)
    )
    fit = model(
        "y ~ offset(o) + x",
        family=family,
        data={"y": y, "o": offset, "x": x},
        W=W,
        trials=trials if family == "binomial" else None,
        methods=[],
        candidates=list(LABELS),
        prior_var_beta=[BETA_VARIANCE] * 2,
        prior_tau2=prior_tau2,
        burnin=100,
        n_sample=1100,
        thin=10,
        seed=int(rng.integers(2**32)),
        verbose=False,
    )
    draws = fit.samples
    truth = {"beta": beta, "candidate": choice, "rho": rho, "tau2": tau2, "phi": phi}
    pairs = {name: (np.ravel(value)[0], draws[name][:, 0]) for name, value in truth.items()}
    pairs |= {name: (value, fit.parameter_draws(name)[0]) for name, value in trend.items()}
    pairs["slope"] = beta[1], draws["beta"][:, 1]
    etas = offset + draws["beta"] @ [np.ones(8 * T), x] + draws["phi"]
    etas += draws["delta"].repeat(8, axis=1) if clusters else 0.0
    pairs["log likelihood"] = (
        oracle.log_likelihood(family, y, eta[None], trials)[0],
        oracle.log_likelihood(family, y, etas, trials),
    )
    return pairs


CASES = [(None, "poisson"), ("static", "binomial"), ("varying", "poisson")]


def test_calibration_in_brief():
    assert calibration.miscalibrations(partial(replicate, *CASES[0]), 50) == {}


@pytest.mark.slow
@pytest.mark.parametrize(("clusters", "family"), CASES)
def test_calibration(clusters, family):
    assert calibration.miscalibrations(partial(replicate, clusters, family), 200) == {}


@pytest.mark.slow
def test_calibration_notices_a_wrong_prior():
    wrong = partial(replicate, *CASES[0], prior_tau2=(4.0, 0.6))
    assert "bias of tau2" in calibration.miscalibrations(wrong, 30)
