"""The data of the stored references: libpysal's examples, and a simulation."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import carpy

from ..support.maps import grid

SIDE, N_PERIODS = 8, 4


@cache
def lattice():
    return carpy.Graph(grid(SIDE, SIDE), [f"z{i:02}" for i in range(SIDE**2)])


@cache
def simulated():
    """A panel on the lattice with a response for every family. It has a step down its middle."""
    rng = np.random.RandomState(2024)  # the one generator whose stream NumPy has frozen
    weights = lattice().to_dense()
    n_areas, size = len(weights), len(weights) * N_PERIODS
    precision = 0.8 * (np.diag(weights.sum(axis=1)) - weights) + 0.2 * np.eye(n_areas)
    root = np.linalg.cholesky(np.linalg.inv(precision))

    def field():
        layers = 0.3 * rng.normal(size=(N_PERIODS, n_areas)) @ root.T
        layers[0] *= 1.5
        for t in range(1, N_PERIODS):
            layers[t] += 0.7 * layers[t - 1]
        return layers.ravel()

    x, expected = rng.normal(size=size).round(2), rng.uniform(30, 60, size).round(1)
    eta, other = 0.2 * x + field(), field()
    other += 0.5 * eta - 0.3 * x
    east = np.tile(np.arange(n_areas) % SIDE >= SIDE // 2, N_PERIODS)
    trials = rng.randint(100, 200, size)
    shares = softmax(np.column_stack([np.zeros(size), eta, other]), axis=1)
    classes = np.array([rng.multinomial(n, p) for n, p in zip(trials, shares, strict=True)])
    count = rng.poisson(expected * np.exp(eta))
    columns = {
        "id": np.tile(lattice().ids, N_PERIODS),
        "year": np.repeat(np.arange(1, N_PERIODS + 1), n_areas),
        "x": x,
        "expected": expected,
        "n": trials,
        "count": count,
        "count2": rng.poisson(expected * np.exp(other)),
        "gappy": np.where(rng.uniform(size=size) < 0.1, np.nan, count),
        "zeros": count * (rng.uniform(size=size) > 0.25),
        "cases": rng.binomial(trials, expit(eta - 1)),
        "level": rng.normal(5 + eta, 0.15).round(3),
        "stepped": rng.poisson(expected * np.exp(0.4 * eta + 0.8 * east - 0.4)),
        "wealth": (east + rng.normal(0, 0.2, size)).round(2),
        **dict(zip("abc", classes.T, strict=True)),
    }
    return pd.DataFrame(columns)


def _example(dataset, rows=None):
    data = dataset.data if rows is None else dataset.data.query(rows)
    time = {"time": dataset.time} if dataset.time and rows is None else {}
    return {"data": data, "W": dataset.graph, "area": dataset.area, **time}


SOURCES = {
    "lattice": lambda: {"data": simulated().query("year == 1"), "W": lattice(), "area": "id"},
    "lattice rows": lambda: {"data": simulated(), "W": lattice(), "area": "id"},
    "lattice panel": lambda: {"data": simulated(), "W": lattice(), "area": "id", "time": "year"},
    "North Carolina": lambda: _example(carpy.datasets.north_carolina(), "period == 1979"),
    "St Louis": lambda: _example(carpy.datasets.st_louis()),
    "St Louis 1988-93": lambda: _example(carpy.datasets.st_louis(), "period == '1988-93'"),
    "Georgia": lambda: _example(carpy.datasets.georgia()),
}
