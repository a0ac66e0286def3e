"""Small graphs and tables for tests."""

import numpy as np
import pandas as pd
from scipy import sparse

import carpy


def dense(n_areas, edges):
    """From (i, j) or (i, j, weight)."""
    W = np.zeros((n_areas, n_areas))
    for i, j, *weight in edges:
        W[i, j] = W[j, i] = weight[0] if weight else 1.0
    return W


def grid(rows, columns):
    """A sparse rook lattice."""
    paths = [sparse.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1]) for n in (columns, rows)]
    return sparse.csr_array(sparse.kronsum(*paths))


def awkward_graph():
    """String IDs, two components and an island: a00-a11, b00-b05 and "isle"."""
    ids = [f"a{i:02}" for i in range(12)] + [f"b{i:02}" for i in range(6)] + ["isle"]
    return carpy.Graph(sparse.block_diag([grid(3, 4), grid(2, 3), [[0.0]]]), ids)


def panel(graph, n_periods=1, seed=0):
    """Columns id, year, x, expected, n, and a response named after each standard family."""
    rng = np.random.default_rng(seed)
    size = len(graph) * n_periods
    x = rng.normal(size=size)
    eta = 0.3 * x + np.tile(rng.normal(0, 0.3, len(graph)), n_periods) + rng.normal(0, 0.15, size)
    expected, n = rng.uniform(10, 40, size), rng.integers(30, 90, size)
    return pd.DataFrame(
        {
            "id": np.tile(graph.ids, n_periods),
            "year": np.repeat(2001 + np.arange(n_periods), len(graph)),
            "x": x,
            "expected": expected,
            "n": n,
            "poisson": rng.poisson(expected * np.exp(eta)).astype(float),
            "binomial": rng.binomial(n, 1 / (1 + np.exp(1 - eta))).astype(float),
            "gaussian": rng.normal(eta - 5, 0.2),
        }
    )


def family_arguments(family):
    """The formula, family and trials that go with `panel`."""
    offset = "offset(log(expected)) + " if family == "poisson" else ""
    trials = {"trials": "n"} if family == "binomial" else {}
    return {"formula": f"{family} ~ {offset}x", "family": family, **trials}
