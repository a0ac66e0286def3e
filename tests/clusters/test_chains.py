"""What the tiny maps cannot show: the vector loops, and that tuning depends on the state alone."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

from carpy._ext import simd
from carpy._ext.chain import Chain
from carpy._ext.class_marginal import MarginalStep, Proposer
from carpy.models import classes
from carpy.models.assembly import Assembly
from carpy.models.class_chains import ClusterModel
from carpy.models.class_starts import Grouping
from carpy.models.cluster import _excess_distances

from ..support.maps import grid
from ..support.oracle import Z_LIMIT
from .models import all_paths, kernels, log_path_prior, log_sided_path_prior

# One whole vector of areas and part of another; one whole group of periods and part of another.
K, T, G = 11, 5, 3
POINTS = np.random.default_rng(0).uniform(size=(K, 2))


@pytest.fixture(params=simd.available())
def instruction_set(request):
    before = simd.active()
    simd.select(request.param)
    yield
    simd.select(before)


def model_for(smoothing, sided=False):
    y = np.random.default_rng(1).poisson(np.tile(np.where(np.arange(K) % 4, 10, 20), T))
    common = {"family": "poisson", "data": pd.DataFrame({"y": y}), "seed": 1, "burnin": 100}
    problem = classes.prepare_classes("y ~ 1", common, grid(1, K), temporal=True)
    prior = classes.ClassPrior(G, 2, (0.0, 10.0), 100.0, 0.0, (1.0, 0.01), sided)
    kernel = (_excess_distances(problem, POINTS), 3.0) if smoothing == "convolution" else None
    return ClusterModel(problem, prior, smoothing, (50.0, 0.1), kernel)


def parts(model):
    chain = Assembly(model.problem, np.random.SeedSequence(1, spawn_key=(0,)))
    return chain, model._add_parts(chain, Grouping(G))[0], chain.finish().steps


def allocation_error(lowest, sided, path_prior):
    """The largest z-score between the drawn classes' frequencies and their enumerated chances."""
    model, count = model_for("none", sided), 3000
    chain, state, _ = parts(model)
    levels = np.array([lowest, 2.4, 2.9]) + 0.05 * np.arange(T)[:, None]
    state.levels_array[:] = levels
    chain.family.eta_array[:] = np.take_along_axis(levels, state.allocation_array, 1).ravel()
    state.penalties.alpha_array[:], state.penalties.delta_array[:] = 0.7, 0.4
    step = MarginalStep(chain.state, state, {Proposer(chain.state, state): 1.0}, 0, (1.0, 1.0))
    runner, found = Chain(chain.state, [step], [], 0, 1), np.zeros((T, K, G))
    for iteration in range(1, count + 1):
        runner.advance(iteration)
        found += state.allocation_array[..., None] == np.arange(G)

    paths, y = all_paths(G, T), model.problem.chain_data[0].reshape(T, K)
    eta = levels[np.arange(T), paths]
    weights = path_prior(G, T, np.array([0.7]), np.array([0.4])).T
    weights = weights + eta @ y - np.exp(eta).sum(axis=1, keepdims=True)
    weights = np.exp(weights - logsumexp(weights, axis=0))
    chances = np.einsum("pk,ptg->tkg", weights, paths[..., None] == np.arange(G))
    error = np.sqrt(count * chances * (1 - chances) + 1)
    return np.abs((found - count * chances) / error).max()


@pytest.mark.parametrize("lowest", [2.0, -90.0], ids=["all classes", "one out of reach"])
def test_allocations_are_drawn_from_their_exact_distribution(lowest, instruction_set):
    assert allocation_error(lowest, False, partial(log_path_prior, "none")) < Z_LIMIT


def test_sided_allocations_are_too_and_the_check_tells_the_sides_apart():
    def swapped(G, T, below, above):
        return log_sided_path_prior(G, T, above, below)

    assert allocation_error(2.0, True, log_sided_path_prior) < Z_LIMIT
    assert allocation_error(2.0, True, swapped) > Z_LIMIT


def test_the_convolution_is_its_kernel_times_its_noise(instruction_set):
    model = model_for("convolution")
    chain, _, steps = parts(model)
    step = chain.accept["rho"]
    first = step.rho_array.copy()
    Chain(chain.state, steps, [], 20, 1).advance(40)
    assert step.rho_array != first
    kernel = kernels(POINTS[model.problem.lattice.order], step.rho_array)[0]
    expected = step.noise_array.reshape(T, K) @ kernel.T
    np.testing.assert_allclose(step.values_array.reshape(T, K), expected, atol=1e-12)


@pytest.mark.parametrize("smoothing", ["ar", "convolution"])
def test_a_chain_restored_just_before_it_is_tuned_goes_on_alike(smoothing):
    model = model_for(smoothing)

    def start():
        chain, _, steps = parts(model)
        return chain, Chain(chain.state, steps, [], 90, 1)

    (whole, runner), snapshots = start(), []
    for iteration in (*range(26, 30), *range(86, 90), 110):
        runner.advance(iteration)
        snapshots.append(whole.state.snapshot())
    for snapshot in snapshots[:-1]:
        chain, runner = start()
        chain.state.restore(snapshot)
        runner.advance(110)
        np.testing.assert_array_equal(chain.family.eta_array, whole.family.eta_array)
