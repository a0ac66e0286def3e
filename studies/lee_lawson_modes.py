"""The posterior mass of Model 1's competing explanations, found without carpy's sampler.

The allocations are summed out by the forward algorithm. The rest is integrated by importance
sampling about a local maximum. Classes 1 and 5, and 2 or 4 if unused, lie far from the data.
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import expit, logit, logsumexp, softmax

from .lee_lawson import SCENARIOS
from .planted_clusters import simulate
from .replicates import add_workers_option, map_replicates

T, REACH, MAX_PENALTY, PRIOR_SIGMA2 = 10, 100.0, 10.0, (0.001, 0.001)
N_DRAWS, STEP = 4000, 1e-3


@dataclass(frozen=True)
class Explanation:
    """Where the search starts: the gaps from the middle class to each used neighbour, and so on."""

    gaps: dict[int, list[float]]
    alpha: float
    delta: float
    sigma: float = 0.03


TWIN, STEADY, PULSE = [0.06] * T, [1.1] * T, [0.02] * 3 + [1.1] * 4 + [0.02] * 3
# For each scenario and expected count. The first explanation is the planted one.
EXPLANATIONS = {
    (1, 200): {
        "one class": Explanation({}, 5.0, 8.5),
        "two twins": Explanation({-1: TWIN, 1: TWIN}, 0.3, 2.0),
    },
    (3, 100): {
        "clusters": Explanation({1: STEADY}, 8.5, 2.3),
        "clusters and a twin": Explanation({-1: TWIN, 1: STEADY}, 8.5, 1.6),
    },
    (5, 100): {
        "areas enter and leave": Explanation({1: STEADY}, 3.0, 2.3),
        "the same, and a twin": Explanation({-1: TWIN, 1: STEADY}, 2.5, 1.8),
        "the level rises and falls": Explanation({1: PULSE}, 8.5, 2.3, 0.3),
    },
}


def log_density(x: np.ndarray, sides: list[int], y: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Rows of x hold the middle levels, each side's log gaps, the penalties' logits, log sigma2."""
    middle, log_gaps = x[:, None, :T], x[:, T:-3].reshape(len(x), len(sides), T)
    signs = np.array(sides)[:, None]
    levels = np.concatenate([middle, middle + signs * np.exp(log_gaps)], axis=1)
    shares, log_sigma2 = expit(x[:, -3:-1]), x[:, -1]
    total = log_gaps.sum(axis=(1, 2)) + np.log(shares * (1 - shares)).sum(axis=1)
    total -= PRIOR_SIGMA2[0] * log_sigma2 + PRIOR_SIGMA2[1] * np.exp(-log_sigma2)
    total += stats.norm.logpdf(np.diff(levels), 0, np.exp(log_sigma2 / 2)[:, None, None]).sum(
        (1, 2)
    )
    total += sum(np.log(REACH if side in sides else REACH**2 / 2) for side in (-1, 1))

    g, used = np.arange(-2, 3), np.array([0, *sides]) + 2
    alpha, delta = MAX_PENALTY * shares.T[:, :, None, None]
    steps = softmax(-alpha * (g[:, None] - g) ** 2 - delta * g**2, axis=2)[:, used][:, :, used]
    chances = softmax(-delta[:, 0] * g**2, axis=1)[:, used, None]
    for t in range(T):
        level = levels[:, :, t, None]
        logliks = y[t] * level - e[t] * np.exp(level)
        peaks = logliks.max(axis=1, keepdims=True)
        joint = chances * np.exp(logliks - peaks)
        sums = joint.sum(axis=1, keepdims=True)
        total += (np.log(sums) + peaks).sum(axis=(1, 2))
        chances = steps.transpose(0, 2, 1) @ (joint / sums)
    return total


def log_mass(scenario: int, expected: int, replicate: int, name: str) -> tuple[float, float]:
    """Up to a constant of the data set; and the effective number of importance draws."""
    rng = np.random.default_rng([scenario, expected, replicate])
    data = simulate(rng, SCENARIOS[scenario], (expected - 10, expected + 10))
    y, e = (data[column].to_numpy().reshape(T, -1) for column in ("observed", "expected"))
    start = EXPLANATIONS[scenario, expected][name]
    penalties = logit(np.array([start.alpha, start.delta]) / MAX_PENALTY)
    x = np.r_[
        np.zeros(T), np.log([*start.gaps.values()]).ravel(), penalties, 2 * np.log(start.sigma)
    ]
    offsets = STEP * np.eye(len(x))

    def density(points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(log_density(points, list(start.gaps), y, e), nan=-np.inf)

    def slope(point: np.ndarray) -> np.ndarray:
        return (density(point + offsets) - density(point - offsets)) / (2 * STEP)

    x = optimize.minimize(
        lambda x: -density(x[None])[0],
        x,
        jac=lambda x: -slope(x),
        method="BFGS",
        options={"gtol": 0.1, "hess_inv0": 1e-4 * np.eye(len(x))},
    ).x
    bend = np.array([slope(x - offset) - slope(x + offset) for offset in offsets]) / (2 * STEP)
    proposal = stats.multivariate_t(x, np.linalg.inv((bend + bend.T) / 2), df=10)
    draws = proposal.rvs(N_DRAWS, random_state=rng)
    weights = np.concatenate([density(part) for part in np.split(draws, 40)]) - proposal.logpdf(
        draws
    )
    return logsumexp(weights) - np.log(N_DRAWS), 1 / np.sum(softmax(weights) ** 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=3)
    add_workers_option(parser)
    options = parser.parse_args()
    tasks = [
        (*setting, replicate, name)
        for setting, names in EXPLANATIONS.items()
        for replicate in range(options.replicates)
        for name in names
    ]
    keys = ["scenario", "expected", "replicate", "explanation"]
    table = pd.DataFrame(
        map_replicates(log_mass, tasks, options.workers),
        pd.MultiIndex.from_tuples(tasks, names=keys),
        ["log odds", "effective draws"],
    )
    table["log odds"] -= table.groupby(keys[:3])["log odds"].transform("first")
    print(table.round(1).to_string())


if __name__ == "__main__":
    main()
