"""The models that are sums of Leroux effects, stated plainly and apart from carpy's samplers."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize
from scipy.special import expit, gammaln, log_expit

from carpy.models import anova, bym, bym2, glm, leroux, linear, multilevel, sepspatial

from ...support import oracle

FUNCTIONS = {
    "glm": glm.glm,
    "leroux": leroux.CARleroux,
    "bym": bym.CARbym,
    "bym2": bym2.CARbym2,
    "multilevel": multilevel.CARmultilevel,
    "linear": linear.CARlinear,
    "anova": anova.CARanova,
    "sepspatial": sepspatial.CARsepspatial,
}
TEMPORAL = ("linear", "anova", "sepspatial")


@dataclass(frozen=True)
class Term:
    """A Leroux field on W that sums to zero, and adds `loadings @ field` to the predictor."""

    block: str  # where it appears in `samples`; the terms of "psi" are added up
    W: np.ndarray
    loadings: np.ndarray
    variance: str  # its summary row
    rho: str | float  # its summary row, or a fixed value


def layout(model, n_areas, n_periods):
    """The area and the period of each row."""
    if model == "multilevel":  # uneven, out of order, and none in the last area
        area = np.r_[np.arange(n_areas - 1)[::-1], 0, 1, 0, 0]
        return area, 0 * area
    period, area = np.divmod(np.arange(n_areas * (n_periods if model in TEMPORAL else 1)), n_areas)
    return area, period


def trend(period):
    n_periods = period.max() + 1
    return (period + 1 - (n_periods + 1) / 2) / n_periods


def terms(model, family, W, area, period, options):
    n_periods, n_rows = period.max() + 1, len(area)
    by_area, by_period = np.eye(len(W))[area], np.eye(n_periods)[period]
    chain = linalg.toeplitz(np.arange(n_periods) == 1).astype(float)
    unlinked = np.zeros((n_rows, n_rows))

    def rho(label):
        return options.get(label.replace(".", "_"), label)

    in_time = Term("delta", chain, by_period, "tau2.T", rho("rho.T"))
    match model:
        case "glm":
            return []
        case "leroux" | "multilevel":
            return [Term("phi", W, by_area, "tau2", rho("rho"))]
        case "bym":
            return [Term("psi", W, by_area, "tau2", 1), Term("psi", unlinked, by_area, "sigma2", 0)]
        case "bym2":
            spatial = Term("psi", scaled_weights(W), by_area, "spatial", 1)
            return [spatial, Term("psi", unlinked, by_area, "independent", 0)]
        case "linear":
            return [
                Term("phi", W, by_area, "tau2.int", rho("rho.int")),
                Term("delta", W, by_area * trend(period)[:, None], "tau2.slo", rho("rho.slo")),
            ]
        case "anova":
            main = [Term("phi", W, by_area, "tau2.S", rho("rho.S")), in_time]
            interacts = options.get("interaction", True) and family != "gaussian"
            return main + [Term("gamma", unlinked, np.eye(n_rows), "tau2.I", 0)] * interacts
        case "sepspatial":
            return [
                Term("phi", W, by_area * by_period[:, [t]], f"tau2.{t + 1}", rho("rho.S"))
                for t in range(n_periods)
            ] + [in_time]


def blocks_of(model_terms, fields):
    """The terms' fields, put together as in `samples`."""
    parts = {}
    for term, field in zip(model_terms, fields, strict=True):
        parts.setdefault(term.block, []).append(field)
    return {
        block: sum(fields) if block == "psi" else np.concatenate(fields, axis=-1)
        for block, fields in parts.items()
    }


def laplacian(W):
    return np.diag(W.sum(axis=1)) - W


def scaled_weights(W):
    """In each component, the intrinsic field's variances get a geometric mean of one."""
    variances = np.diag(np.linalg.pinv(laplacian(W), 1e-10, hermitian=True))
    together = np.linalg.matrix_power(np.eye(len(W)) + (W > 0) / len(W), len(W)) > 0
    logarithms = np.log(np.where(W.any(axis=1), variances, 1.0))
    return W * np.exp(together @ logarithms / together.sum(axis=1))


def share_distribution(W, point, probability):
    """The distribution function and the density of BYM2's rho, for scaled weights."""
    eigenvalues = np.linalg.eigvalsh(laplacian(W))
    excess = 1 / eigenvalues[eigenvalues > 1e-9] - 1

    def distance(rho):
        x = np.multiply.outer(rho, excess)
        return np.sqrt((x - np.log1p(x)).sum(axis=-1))

    def below(rho, rate):
        return np.expm1(-rate * distance(rho)) / np.expm1(-rate * distance(1.0))

    reach = 300 / distance(1.0)
    rate = optimize.brentq(lambda rate: below(point, rate) - probability, -reach, 1.1 * reach)

    def density(rho):
        x = np.multiply.outer(rho, excess)
        slope = (excess * x / (1 + x)).sum(axis=-1) / (2 * distance(rho))
        return -rate * np.exp(-rate * distance(rho)) * slope / np.expm1(-rate * distance(1.0))

    return (lambda rho: below(rho, rate)), density


def log_likelihood(family, y, eta, trials, own):
    """`own` is the family's variance, (chains,), or the logit of omega, (chains, cells)."""
    seen = ~np.isnan(y)
    if family == "negative_binomial":
        y, mean, size = y[seen], np.exp(eta[:, seen]), 1 / np.reshape(own, (-1, 1))
        terms = y * np.log(mean / (mean + size)) + size * np.log(size / (mean + size))
        return (terms + gammaln(y + size) - gammaln(size)).sum(axis=1)
    if family == "zip":
        y, eta, logit = y[seen], eta[:, seen], own[:, seen]
        chance = np.exp(y * eta - np.exp(eta) - gammaln(y + 1) + log_expit(-logit))
        return np.log(chance + (y == 0) * expit(logit)).sum(axis=1)
    return oracle.log_likelihood(family, y, eta, trials, own)


def simulate_response(rng, family, eta, trials, own):
    if family == "negative_binomial":
        return rng.negative_binomial(1 / own, 1 / (1 + own * np.exp(eta))).astype(float)
    if family == "zip":
        return rng.poisson(np.exp(eta)) * (rng.uniform(size=len(eta)) > expit(own)).astype(float)
    return oracle.simulate_response(rng, family, eta, trials, own)


OWN_VARIANCE = {"gaussian": "nu2", "negative_binomial": "dispersion"}
