"""Small maps with steps in their risk, and the same call made of carpy and of the dense oracle."""

import numpy as np
import pandas as pd
from scipy import sparse

import carpy
from carpy.S import RAB
from tests.support.maps import family_arguments, grid, panel

from . import dense

FAMILIES = ("gaussian", "poisson", "binomial")


def archipelago(rows=7, columns=10):
    """Two components and an island, with unequal weights, some of them below 1."""
    upper = sparse.triu(sparse.block_diag([grid(rows, columns), grid(3, 4), [[0.0]]]), 1).tocsr()
    upper.data = np.random.default_rng(0).uniform(0.3, 2, upper.nnz)
    return carpy.Graph(upper + upper.T, [f"z{i:04}" for i in range(upper.shape[0])])


def stepped(graph, seed=0, missing=0):
    rng = np.random.default_rng(seed)
    data = panel(graph, seed=seed)
    place = np.linspace(0, 1, len(graph))
    surface = 0.3 * np.sign(np.sin(11 * place)) + 0.2 * np.cos(5 * place)
    eta = surface + 0.3 * data.x
    data = data.assign(
        V=surface + rng.normal(0, 0.1, len(graph)),
        gaussian=rng.normal(eta - 5, 0.2),
        poisson=rng.poisson(data.expected * np.exp(eta)).astype(float),
        binomial=rng.binomial(data.n, 1 / (1 + np.exp(1 - eta))).astype(float),
    )
    data.loc[rng.choice(len(graph), missing, replace=False), list(FAMILIES)] = np.nan
    return data


def fit_rab(family, data, graph, **overrides):
    """By default with the intervals of the ridge model alone, as the oracle has them."""
    arguments = {**family_arguments(family), "data": data, "W": graph, "V": "V", "area": "id"}
    return RAB(**{**arguments, "misfit": False, "n_cores": 1, "verbose": False, **overrides})


def fit_dense(family, data, graph, decay, penalty, Z=None):
    """`data` is in the map's order, but may lack rows."""
    V = pd.Series(data.V.to_numpy(), data.id).reindex(graph.ids).to_numpy()
    B = dense.basis(graph.to_dense(), V, decay)
    offset = np.log(data.expected.to_numpy()) * (family == "poisson")
    Z = np.column_stack([np.ones(len(data)), data.x]) if Z is None else Z
    y, trials = data[family].to_numpy(), data.n.to_numpy()
    result = dense.fit(family, y, offset, trials, Z, B, penalty)
    W = graph.subgraph(data.id).to_dense()
    result.moran = dense.moran(W, dense.linked_response(family, y, trials) - result.eta)
    return result
