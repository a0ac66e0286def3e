"""Simulation-based calibration of the models that are sums of effects."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import brentq

import carpy
from carpy.graph import lattice

from ...support import calibration
from ...support.maps import grid
from . import statement

W = grid(2, 3).toarray()
N_PERIODS = 3
VARIANCE_PRIOR, COEFFICIENT_VARIANCE = (4.0, 1.0), 0.2
PRIOR_SIGMA, PRIOR_RHO = (1.0, 0.05), (0.5, 2 / 3)


def draw_hyperparameters(rng, model, terms):
    """From the prior as the restriction tilts it: by sqrt((1 - rho) / tau2) for each proper field.

    BYM2 keeps the normalised constants, and so its stated prior.
    """
    if model == "bym2":
        below, level = statement.share_distribution(terms[0].W, *PRIOR_RHO)[0], rng.uniform()
        rho = brentq(lambda rho: below(rho) - level, 0, 1)
        sigma = rng.exponential(-PRIOR_SIGMA[0] / np.log(PRIOR_SIGMA[1]))
        parts = {"spatial": sigma**2 * rho, "independent": sigma**2 * (1 - rho)}
        return {"sigma": sigma, "rho": rho} | parts
    shape, scale = VARIANCE_PRIOR
    truth = {term.variance: scale / rng.gamma(shape + (term.rho != 1) / 2) for term in terms}
    labels = [term.rho for term in terms if isinstance(term.rho, str)]
    return truth | {rho: rng.beta(1, 1 + labels.count(rho) / 2) for rho in dict.fromkeys(labels)}


def draw_field(rng, term, truth):
    eigenvalues, vectors = np.linalg.eigh(statement.laplacian(term.W))
    precisions = 1 + truth.get(term.rho, term.rho) * (eigenvalues - 1)
    scales = np.sqrt(truth[term.variance] / np.where(precisions > 1e-9, precisions, np.inf))
    field = vectors @ (scales * rng.standard_normal(len(scales)))
    return field - field.mean()  # the constant is an eigenvector, so this conditions on the sum


def replicate(model, family, graph, rng):
    area, period = statement.layout(model, len(W), N_PERIODS)
    terms, size = statement.terms(model, family, W, area, period, {}), len(area)
    truth = draw_hyperparameters(rng, model, terms)
    fields = [draw_field(rng, term, truth) for term in terms]
    beta, alpha, delta = np.split(rng.normal(0, np.sqrt(COEFFICIENT_VARIANCE), 4), [2, 3])
    truth |= {"(Intercept)": beta[0], "x": beta[1]}
    x, offset, trials = np.arange(size) % 2, np.linspace(0, 3, size), np.full(size, 15)
    eta = offset + beta[0] + beta[1] * x
    eta += sum(term.loadings @ field for term, field in zip(terms, fields, strict=True))

    arguments = {"trials": trials} if family == "binomial" else {}
    if model != "glm":
        arguments["W"] = graph
    if model not in ("glm", "bym2"):
        arguments["prior_tau2"] = VARIANCE_PRIOR
    arguments |= {
        "bym": {"prior_sigma2": VARIANCE_PRIOR},
        "bym2": {"prior_sigma": PRIOR_SIGMA, "prior_rho": PRIOR_RHO},
        "multilevel": {"ind_area": area + 1},
        "linear": {"prior_var_alpha": COEFFICIENT_VARIANCE},
    }.get(model, {})
    if model == "linear":
        truth["alpha"] = alpha[0]
        eta += alpha * statement.trend(period)
    own = None
    if family == "zip":
        truth["omega -  (Intercept)"], own = delta[0] - 1.5, np.full(size, delta[0] - 1.5)
        arguments |= {"formula_omega": "~ 1", "prior_mean_delta": [-1.5]}
        arguments["prior_var_delta"] = [COEFFICIENT_VARIANCE]
    elif family in statement.OWN_VARIANCE:
        name = statement.OWN_VARIANCE[family]
        truth[name] = own = VARIANCE_PRIOR[1] / rng.gamma(VARIANCE_PRIOR[0])
        arguments[f"prior_{name}"] = VARIANCE_PRIOR
    y = statement.simulate_response(rng, family, eta, trials, own)
    y[2] = np.nan
    if family == "zip" and not (y > 0).any():  # refused; selecting on the data keeps calibration
        return {}

    fit = statement.FUNCTIONS[model](
        "y ~ offset(o) + x",
        family=family,
        data={"y": y, "x": x, "o": offset},
        prior_var_beta=[COEFFICIENT_VARIANCE] * 2,
        burnin=100,
        n_sample=500,
        thin=4,
        seed=int(rng.integers(2**32)),
        verbose=False,
        **arguments,
    )
    pairs = {row.label: (truth[row.label], fit.parameter_draws(row.label)) for row in fit.rows}
    for block, values in statement.blocks_of(terms, fields).items():
        pairs[f"{block}[0]"] = values[0], fit.samples[block][:, 0]
    # A sampler that ignored the data would pass on the parameters alone.
    etas, guess = (
        fit.blocks["eta"].stacked()[:, :size],
        y if family == "gaussian" else np.log(y + 0.5),
    )
    misfit = [np.nansum((values - guess) ** 2, axis=-1) for values in (eta, etas)]
    return pairs | {"distance from the data": tuple(misfit)}


def miscalibrations(model, family, n_replicates):
    graph = carpy.Graph(W)
    return calibration.miscalibrations(partial(replicate, model, family, graph), n_replicates)


CASES = [
    ("glm", "zip"),
    ("leroux", "zip"),
    ("bym", "poisson"),
    ("bym2", "negative_binomial"),
    ("multilevel", "gaussian"),
    ("linear", "binomial"),
    ("anova", "poisson"),
    ("sepspatial", "gaussian"),
]


@pytest.mark.parametrize(("model", "family"), [("multilevel", "gaussian"), ("linear", "binomial")])
def test_calibration(model, family):
    assert miscalibrations(model, family, 50) == {}


@pytest.mark.slow
@pytest.mark.parametrize(("model", "family"), CASES)
def test_long_calibration(model, family):
    assert miscalibrations(model, family, 300) == {}


def test_the_check_fails_without_the_determinant(monkeypatch):
    monkeypatch.setattr(lattice, "determinant_table", lambda adjacency: np.zeros((3, 2)))
    assert "bias of rho.S" in miscalibrations("sepspatial", "poisson", 50)
