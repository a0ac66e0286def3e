"""S.RAB written straight from its equations, with dense matrices and none of carpy's code."""

from types import SimpleNamespace

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.special import expit

DECAYS = ("exponential", "inverse", "linear")


def basis(W, V, decay):
    """An area whose V is NaN carries paths, but has no row or column."""
    known = ~np.isnan(V)
    hops, V = shortest_path(W != 0, unweighted=True)[known][:, known], V[known]
    linked = np.isfinite(hops)
    farthest = np.maximum(np.where(linked, hops, 0).max(axis=0), 1)
    falls = {"exponential": np.exp(-hops), "inverse": 1 / (1 + hops), "linear": 1 - hops / farthest}
    gaps = np.abs(V[:, None] - V)
    similarity = 2 * ((gaps.max(axis=0) - gaps) / gaps.max(axis=0) - 0.5)
    return np.where(linked, falls[decay], 0.0) * similarity


def moments(family, eta, trials):
    if family == "gaussian":
        return eta, np.ones(len(eta))
    if family == "poisson":
        return np.exp(eta), np.exp(eta)
    return trials * expit(eta), trials * expit(eta) * expit(-eta)


def linked_response(family, y, trials):
    if family == "gaussian":
        return y
    if family == "poisson":
        return np.log(np.where(y == 0, 0.1, y))
    share = np.where(y == 0, 0.01, np.where(y == trials, 0.99, y / trials))
    return np.log(share / (1 - share))


def fit(family, y, offset, trials, Z, B, penalty):
    """Iteratively reweighted least squares on all the coefficients at once."""
    seen = ~np.isnan(y)
    X = np.hstack([Z, B])
    ridge = np.diag([0.0] * Z.shape[1] + [penalty] * B.shape[1])
    eta = np.where(seen, linked_response(family, y, trials), 0.0)
    for _ in range(100):
        mean, weight = moments(family, eta, trials)
        working = (eta - offset + (y - mean) / weight)[seen]
        hessian = (X[seen].T * weight[seen]) @ X[seen] + ridge
        beta = np.linalg.solve(hessian, X[seen].T @ (weight[seen] * working))
        previous, eta = eta, offset + X @ beta
        if np.abs(eta - previous).max() < 1e-8:
            break
    else:
        raise AssertionError("The oracle did not converge.")
    covariance = np.linalg.inv(hessian)
    variance = ((X @ covariance) * X).sum(axis=1)
    df = weight[seen] @ variance[seen]
    scale = np.sum((y - eta)[seen] ** 2) / (seen.sum() - df) if family == "gaussian" else 1.0
    return SimpleNamespace(
        beta=beta,
        eta=eta,
        mean=moments(family, eta, trials)[0],
        eta_sd=np.sqrt(scale * variance),
        beta_sd=np.sqrt(scale * np.diag(covariance))[: Z.shape[1]],
        df=df,
        scale=scale,
    )


def moran(W, residual):
    seen = ~np.isnan(residual)
    W, centred = W[seen][:, seen], residual[seen] - residual[seen].mean()
    return seen.sum() / W.sum() * (centred @ W @ centred) / (centred @ centred)
