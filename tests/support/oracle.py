"""An oracle for tiny problems: a plain log density under random-walk Metropolis.

Nothing here uses carpy's samplers, families, graphs or standardisation.
"""

from contextlib import contextmanager
from unittest import mock

import numpy as np
from scipy import linalg
from scipy.special import expit

from carpy._ext.chain import Chain
from carpy._ext.hyperparameters import LerouxStep
from carpy._ext.series import SeriesSweep
from carpy._ext.sweeps import SiteSweep
from carpy.sampling import driver

Z_LIMIT = 4.5  # a false alarm about once in 100,000 comparisons


def metropolis(log_density, start, *, n_chains=256, n_steps=5000, seed=0):
    """(chains, draws, dimension) draws. `log_density` maps (chains, dimension) to (chains,).

    The proposal is tuned in the first 40% of the steps, which are dropped.
    """
    rng = np.random.default_rng(seed)
    size = len(start)
    x = start + 0.1 * rng.standard_normal((n_chains, size))
    current = log_density(x)
    root, scale, accepted, kept = 0.1 * np.eye(size), 2.0 / np.sqrt(size), 0.0, []
    for step in range(1, n_steps + 1):
        # Steps of varied length get into the neck of a funnel and out again.
        lengths = scale * np.exp(rng.uniform(-0.7, 0.4, (n_chains, 1)))
        proposal = x + lengths * (rng.standard_normal((n_chains, size)) @ root.T)
        with np.errstate(all="ignore"):
            proposed = log_density(proposal)
            accept = proposed - current + rng.exponential(size=n_chains) > 0
        x, current = np.where(accept[:, None], proposal, x), np.where(accept, proposed, current)
        accepted += accept.mean() / 50
        if step > 0.4 * n_steps:
            if step % 10 == 0:
                kept.append(x)
        elif step % 50 == 0:
            root = np.linalg.cholesky(np.atleast_2d(np.cov(x.T)))
            scale, accepted = scale * np.exp(accepted - 0.25), 0.0
    return np.stack(kept, axis=1)


def moment_gaps(ours, theirs):
    """z-scores of the means and variances; each argument maps names to (chains, draws, ...).

    Errors come from the oracle's independent chains, and from 40 batches of ours.
    """
    gaps = {}
    for name, reference in theirs.items():
        reference = reference.reshape(*reference.shape[:2], -1)
        draws = np.reshape(ours[name], (-1, reference.shape[2]))
        batches = draws[: len(draws) // 40 * 40].reshape(40, -1, draws.shape[1])
        centre = reference.mean(axis=(0, 1))
        for power, moment in ((1, "mean"), (2, "variance")):
            a, b = (((x - centre) ** power).mean(axis=1) for x in (batches, reference))
            error = np.sqrt(a.var(axis=0, ddof=1) / len(a) + b.var(axis=0, ddof=1) / len(b))
            for j, z in enumerate((a.mean(axis=0) - b.mean(axis=0)) / error):
                gaps[f"{moment} of {name}[{j}]"] = z
    return gaps


def disagreements(ours, theirs):
    gaps = moment_gaps(ours, theirs)
    return {name: round(float(z), 1) for name, z in gaps.items() if not abs(z) < Z_LIMIT}


@contextmanager
def occasional_steps_dominating():
    """After warm-up, run every step every iteration, except that the basic ones become rare.

    A fault in a step that usually runs once in a hundred iterations would otherwise be diluted.
    """

    class Rescheduled(Chain):
        def __init__(self, state, steps, recorders, burnin, thin):
            super().__init__(state, steps, recorders, burnin, thin)
            self.all_steps, self.warm_up = steps, burnin

        def advance(self, until):
            super().advance(min(until, self.warm_up))
            if self.iteration == self.warm_up:
                for step in self.all_steps:
                    step.period = 3 if isinstance(step, SiteSweep | SeriesSweep | LerouxStep) else 1
            super().advance(until)

    with mock.patch.object(driver, "Chain", Rescheduled):
        yield


def zero_sum_basis(size):
    """(size - 1, size): free coordinates times this are a vector that sums to zero."""
    return linalg.null_space(np.ones((1, size))).T


def log_likelihood(family, y, eta, trials=None, nu2=None):
    """Summed over the observed cells, up to a constant. eta is (chains, cells)."""
    seen = ~np.isnan(y)
    y, eta = y[seen], eta[:, seen]
    if family == "poisson":
        return (y * eta - np.exp(eta)).sum(axis=1)
    if family == "binomial":
        return (y * eta - trials[seen] * np.logaddexp(0, eta)).sum(axis=1)
    return -0.5 * ((y - eta) ** 2).sum(axis=1) / nu2 - 0.5 * len(y) * np.log(nu2)


def simulate_response(rng, family, eta, trials=None, nu2=None):
    if family == "poisson":
        return rng.poisson(np.exp(eta)).astype(float)
    if family == "binomial":
        return rng.binomial(trials, expit(eta)).astype(float)
    return rng.normal(eta, np.sqrt(nu2))


def log_inverse_gamma(log_variance, prior):
    """The density of the logarithm of an IG(a, b) variable."""
    return -prior[0] * log_variance - prior[1] * np.exp(-log_variance)


def log_uniform(logit):
    """The density of the logit of a U(0, 1) variable."""
    return -np.logaddexp(0, logit) - np.logaddexp(0, -logit)


def log_leroux(W, fields, rho, tau2):
    """Independent Leroux fields (chains, layers, areas), with the unrestricted constants.

    rho is (chains,), or a number. At the number 1 an isolated area is N(0, tau2).
    """
    structure = np.diag(W.sum(axis=1)) - W
    if np.ndim(rho) == 0 and rho == 1:
        structure = structure + np.diag(W.sum(axis=1) == 0)
        rank, log_determinant = np.linalg.matrix_rank(structure), 0.0
    else:
        spectrum = np.multiply.outer(rho, np.linalg.eigvalsh(structure) - 1) + 1
        rank, log_determinant = len(W), np.log(spectrum).sum(axis=-1)
    flat = fields.reshape(len(fields), -1)
    rough = (fields.reshape(-1, len(W)) @ structure).reshape(flat.shape)
    squares = np.einsum("ij,ij->i", np.reshape(rho, (-1, 1)) * (rough - flat) + flat, flat)
    return 0.5 * (fields.shape[1] * (log_determinant - rank * np.log(tau2)) - squares / tau2)
