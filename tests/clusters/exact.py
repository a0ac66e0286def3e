"""Exact draws from the posteriors of tiny Gaussian class models, for any number of data sets.

Parameters drawn from the prior, with data drawn given them, are a draw from that data's posterior.
The overall level has a flat prior; shifting everything so that the data average 0 allows for it.
Arrays have the draw as their first axis.
"""

from dataclasses import dataclass

import numpy as np

from .models import all_paths, draw_paths, kernels, levels_allowed, log_path_prior

G, MIN_GAP, MAX_PENALTY, MAX_RHO, SIGMA2 = 3, 0.1, 2.0, 3.0, (4.0, 0.3)


@dataclass(frozen=True)
class Setting:
    """A move that leaves rho.T alone may be tried on any range of it."""

    model: str
    nu2: float = 0.5
    tau2: tuple[float, float] = (8.0, 2.0)
    reach: float = 3.0
    least_in_time: float = 0.0


def variances(rng, shape, scale, count):
    return scale / rng.gamma(shape, size=count)


def draw_levels(rng, count, n_rows, reach):
    """By rejection, because the ordering tilts sigma2."""
    sigma2 = variances(rng, *SIGMA2, 8 * count)
    steps = np.sqrt(sigma2)[:, None, None] * rng.standard_normal((8 * count, n_rows, G))
    steps[:, 0] = rng.uniform(0, reach, (8 * count, G)) * [-1, 0, 1]
    levels = steps.cumsum(axis=1)
    kept = np.flatnonzero(levels_allowed(levels, reach, MIN_GAP))[:count]
    return {"levels": levels[kept], "sigma2": sigma2[kept]}


def innovate(in_time, n_periods):
    return np.eye(n_periods) - in_time[:, None, None] * np.eye(n_periods, k=-1)


def draw_leroux(rng, count, setting, W, n_periods):
    """The density on fields that sum to 0 weighs the hyperparameters by 1 / SD(the field's sum)."""
    in_space = rng.random(8 * count)
    in_time = rng.uniform(setting.least_in_time, 1.0, 8 * count) * (setting.model == "ar")
    root = np.linalg.inv(innovate(in_time, n_periods))
    lasting = (root @ root.transpose(0, 2, 1)).sum(axis=2)
    chances = np.sqrt((1 - in_space) * n_periods / lasting.sum(axis=1))
    kept = np.flatnonzero(rng.random(8 * count) < chances)[:count]
    in_space, in_time, root, lasting = (x[kept] for x in (in_space, in_time, root, lasting))
    tau2 = variances(rng, setting.tau2[0] + 0.5, setting.tau2[1], count)
    spectrum, vectors = np.linalg.eigh(np.diag(W.sum(axis=1)) - W)
    sd = np.sqrt(tau2[:, None] / (1 + in_space[:, None] * (spectrum - 1)))
    phi = root @ (sd[:, None] * rng.standard_normal((count, n_periods, len(W)))) @ vectors.T
    shares = lasting / lasting.sum(axis=1, keepdims=True) / len(W)
    phi -= (shares * phi.sum(axis=(1, 2))[:, None])[..., None]
    return {"phi": phi, "tau2": tau2, "in_space": in_space, "in_time": in_time}


def draw_field(rng, count, setting, W, points, n_periods):
    model = setting.model
    if model == "none":
        return {}
    if model in ("ar", "car"):
        return draw_leroux(rng, count, setting, W, n_periods)
    tau2 = variances(rng, *setting.tau2, count)
    noise = np.sqrt(tau2)[:, None, None] * rng.standard_normal((count, n_periods, len(W)))
    if model == "S":
        spectrum, vectors = np.linalg.eigh(np.diag(W.sum(axis=1)) - W)
        return {"phi": noise[..., 1:] / np.sqrt(spectrum[1:]) @ vectors[:, 1:].T, "tau2": tau2}
    rho = rng.uniform(0.0, MAX_RHO, count)
    phi = noise @ kernels(points, rho).transpose(0, 2, 1)
    return {"phi": phi, "tau2": tau2, "noise": noise, "bandwidth": rho}


def predictor(draws):
    return np.take_along_axis(draws["levels"], draws["Z"], axis=2) + draws.get("phi", 0.0)


def draw_posterior(rng, count, setting, W, points, n_periods):
    """The parameters, and the data."""
    model, draws = setting.model, draw_levels(rng, count, n_periods, setting.reach)
    draws |= draw_field(rng, count, setting, W, points, n_periods)
    draws["alpha"], draws["delta"] = rng.uniform(model == "S", MAX_PENALTY, (2, count))
    if model == "S":
        draws["alpha"] = draws["delta"]
    prior = log_path_prior(model, G, n_periods, draws["alpha"], draws["delta"])
    paths = draw_paths(rng, prior[:, None].repeat(len(W), axis=1))
    draws["Z"] = all_paths(G, n_periods)[paths].transpose(0, 2, 1)
    y = rng.normal(predictor(draws), np.sqrt(setting.nu2))
    mean = y.mean(axis=(1, 2), keepdims=True)
    return draws | {"levels": draws["levels"] - mean}, y - mean


def statistics(draws, y, W):
    """The parameters, and the terms of the joint density that tie them together."""

    def total(x):
        return x.reshape(len(x), -1).sum(axis=1)

    levels, Z = draws["levels"], draws["Z"]
    gaps, distances, changes = np.diff(levels, axis=2), (Z - 1) ** 2, np.diff(Z, axis=1) ** 2
    found = {name: values for name, values in draws.items() if values.ndim == 1}
    found |= {name: np.log(draws[name]) for name in ("tau2", "sigma2") if name in draws}
    found |= {f"level {g}": total(levels[..., g]) for g in range(G)}
    found |= {
        "misfit": total((y - predictor(draws)) ** 2),
        "first gaps": total(np.log(gaps[:, 0])),
        "last gaps": total(np.log(gaps[:, -1])),
        "walks": total(np.diff(levels, axis=1) ** 2) / draws["sigma2"],
        "distances": total(distances),
        "changes": total(changes),
        "delta with distances": (draws["delta"] - 1) * total(distances - 0.5),
        "alpha with changes": (draws["alpha"] - 1) * total(changes - 0.5),
    }
    if "phi" in draws:
        phi = draws.get("noise", draws["phi"]) / np.sqrt(draws["tau2"])[:, None, None]
        if "in_time" in draws:
            phi = innovate(draws["in_time"], phi.shape[1]) @ phi
        rough = total(phi * (phi @ (np.diag(W.sum(axis=1)) - W)))
        share = draws.get("in_space", 0.0 if "noise" in draws else 1.0)
        found["energy"] = share * rough + (1 - share) * total(phi**2)
        found["lagged"] = total(phi[:, 1:] * phi[:, :-1])
        found["period means"] = total(phi.mean(axis=2) ** 2)
    return found
