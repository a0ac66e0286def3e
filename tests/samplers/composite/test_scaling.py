"""BYM2's scaling and its prior on rho, against dense linear algebra."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

from carpy.graph import determinant
from carpy.graph.lattice import Lattice
from carpy.graph.scaling import marginal_variances, scale_components
from carpy.models import complexity
from carpy.models.bym2 import CARbym2

from ...support.maps import awkward_graph, grid
from .statement import laplacian, scaled_weights, share_distribution


@pytest.mark.parametrize("seed", range(8))
def test_variances_are_the_diagonal_of_the_pseudo_inverse(seed):
    rng = np.random.default_rng(seed)
    half = np.triu(rng.uniform(0.1, 5, (60, 60)) * (rng.uniform(size=(60, 60)) < 0.01 * seed), 1)
    W = half + half.T
    expected = np.diag(np.linalg.pinv(laplacian(W), 1e-10, hermitian=True))
    np.testing.assert_allclose(marginal_variances(sparse.csr_array(W)), expected, atol=1e-10)
    scaled = scale_components(sparse.csr_array(W))[0]
    np.testing.assert_allclose(scaled.toarray(), scaled_weights(W), rtol=1e-9)


def largest_error_in_probability(W, point, probability):
    weights, variances = scale_components(W)
    table = complexity.share_prior(Lattice(weights), variances, point, probability)
    rho = expit(np.linspace(-complexity.SHARE_LIMIT, complexity.SHARE_LIMIT, len(table)))
    density, below = (
        np.exp(table[:, 0]),
        share_distribution(weights.toarray(), point, probability)[0],
    )
    per_logit = density * rho * (1 - rho)
    areas = (per_logit[1:] + per_logit[:-1]) * complexity.SHARE_LIMIT / (len(rho) - 1)
    return np.abs(density[0] * rho[0] + np.cumsum(areas) - below(rho[1:])).max()


@pytest.mark.parametrize("statement", [(0.5, 2 / 3), (0.1, 0.95), (0.8, 0.1)])
def test_the_prior_of_rho_has_the_stated_distribution(statement):
    assert largest_error_in_probability(awkward_graph().to_sparse(), *statement) < 1e-3


def test_the_prior_of_rho_from_sparse_factorisations(monkeypatch):
    for module in (determinant, complexity):
        monkeypatch.setattr(module, "LARGEST_DENSE_GRAPH", 0)
    W = sparse.csr_array(sparse.block_diag([grid(20, 22), grid(3, 5), [[0.0]]]))
    assert largest_error_in_probability(W, 0.5, 2 / 3) < 1e-3


def test_a_large_map_needs_no_dense_matrix():
    W = grid(80, 100)
    data = {"y": np.random.default_rng(0).poisson(3, W.shape[0])}
    tracemalloc.start()
    try:
        fit = CARbym2("y ~ 1", family="poisson", data=data, W=W, n_sample=8, seed=1, verbose=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.isfinite(fit.samples["psi"]).all()
    assert peak < W.shape[0] ** 2  # bytes: an eighth of a dense matrix
