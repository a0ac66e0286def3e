"""On St Louis carpy and R differ by far more than chance. A third sampler says which is right."""

import numpy as np
import pytest
from scipy.special import expit, gammaln

from carpy.sampling.diagnostics import diagnose

from .cases import CASES, stored


def hamiltonian_draws(y, offset, W, n_draws):
    """Plain HMC on the log risks, log tau2 and logit rho. The intercept is the mean log risk."""
    size, laplacian = len(y), np.diag(W.sum(axis=1)) - W
    eigenvalues = np.linalg.eigvalsh(laplacian)

    def density(state):
        risks, log_tau2, rho = state[:-2], state[-2], expit(state[-1])
        phi, mean, precision = risks - risks.mean(), np.exp(offset + risks), np.exp(-log_tau2)
        smooth, spectrum = laplacian @ phi, rho * eigenvalues + 1 - rho
        pull = rho * smooth + (1 - rho) * phi
        scale = (0.01 + phi @ pull / 2) * precision
        value = y @ risks - mean.sum() - risks.mean() ** 2 / 2e5 - scale
        value += np.log(spectrum).sum() / 2 - (size / 2 + 1) * log_tau2 + np.log(rho * (1 - rho))
        by_rho = ((eigenvalues - 1) / spectrum).sum() - precision * phi @ (smooth - phi)
        by_risks = y - mean - precision * pull - risks.mean() / 1e5 / size
        by_logit = by_rho / 2 * rho * (1 - rho) + 1 - 2 * rho
        return value, np.r_[by_risks, scale - size / 2 - 1, by_logit]

    rng, draws = np.random.default_rng(0), []
    steps = 0.25 * np.r_[1 / np.sqrt(y + 3), 0.2, 0.5]
    state = np.r_[np.log(y + 0.5) - offset, 0, 0]
    for _ in range(n_draws + 200):
        momentum, position = rng.normal(size=size + 2), state
        value, slope = density(state)
        before = value - momentum @ momentum / 2
        for _ in range(rng.integers(6, 16)):
            momentum = momentum + steps * slope / 2
            position = position + steps * momentum
            value, slope = density(position)
            momentum = momentum + steps * slope / 2
        if np.log(rng.uniform()) < value - momentum @ momentum / 2 - before:
            state = position
        draws.append(state)
    return np.array(draws[200:])


@pytest.mark.slow
def test_an_independent_sampler_sides_with_carpy():
    fit, theirs = CASES["leroux_uneven"].call().in_carpy(), stored("leroux_uneven")
    y, offset = fit.observations.response, fit.observations.offset
    eta = offset + hamiltonian_draws(y, offset, fit.graph.to_dense(), 4000)[:, :-2]
    intercept = (eta - offset).mean(axis=1)
    deviance = -2 * (y * eta - np.exp(eta) - gammaln(y + 1)).sum(axis=1)
    errors = diagnose(np.c_[intercept, deviance][None], ["intercept", "deviance"])["MCSE"]
    print(intercept.mean(), intercept.std(), deviance.mean(), dict(errors))

    ours = fit.summary_results.loc["(Intercept)"]
    tolerance = 4 * np.hypot(errors["intercept"], ours["MCSE"])
    assert abs(ours["Mean"] - intercept.mean()) < tolerance
    assert abs(theirs["samples"]["beta"]["mean"][0] - intercept.mean()) > 5 * tolerance
    assert ours["SD"] == pytest.approx(intercept.std(), rel=0.1)
    gaps = [fit["DIC"] - fit["p.d"] - deviance.mean() for fit in (fit.modelfit, theirs["modelfit"])]
    assert abs(gaps[0]) < 4 * np.sqrt(2) * errors["deviance"] < gaps[1] / 10
