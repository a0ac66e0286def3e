"""Pilot runs that find the modes of ST.CARclustrends, so that its chains can jump between them.

Under a vague prior, a trend that has lost its areas almost never regains any, so each set of
occupied trends is a separate mode. A pilot starts in each. The proposal that they yield is fixed
before the chains start, and affects efficiency alone.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import nnls

from .._ext.chain import Chain, Recorder
from .assembly import Assembly
from .problem import Problem
from .trend_shapes import TrendShapes

WARM_UP, STAGE_LENGTH = 200, 500
EXTRA_PILOTS = 4  # these start with every trend occupied
_TAIL_DF = 8.0
_FIRST_STAGE_WEIGHT = 0.2
_TURN = 50  # iterations between chances for Ctrl-C

Components = list[tuple[float, np.ndarray]]  # a weight, and the draws to fit


@dataclass(frozen=True)
class JumpProposal:
    """A mixture of multivariate t distributions."""

    weights: np.ndarray
    means: np.ndarray
    factors: np.ndarray

    @classmethod
    def fitted_to(cls, components: Components) -> JumpProposal:
        weights = np.array([weight for weight, _ in components])
        covariances = [np.cov(draws.T) for _, draws in components]
        # The pilots' draws are few and correlated, so trust their narrowest directions less.
        widened = [c + np.diag(0.05 * np.diag(c) + 1e-30) for c in covariances]
        means = np.array([draws.mean(axis=0) for _, draws in components])
        return cls(weights / weights.sum(), means, np.linalg.cholesky(widened))

    def give_to(self, step: Any) -> None:
        step.propose_from(self.weights, self.means, self.factors, _TAIL_DF)


def starting_coefficients(
    problem: Problem, shapes: TrendShapes, occupied: Sequence[bool], rng: np.random.Generator
) -> np.ndarray:
    """An occupied trend is fitted to the areas most like it; an empty one comes from the prior."""
    spread = np.abs(rng.standard_normal(len(shapes.signs))) / np.sqrt(shapes.prior_precision)
    gamma = shapes.prior_mean + shapes.signs * spread
    profiles = problem.start.residual.reshape(problem.cells.n_periods, -1)
    profiles = profiles - profiles.mean(axis=0)
    for trend in (np.flatnonzero(occupied) + 1).tolist():
        rows = shapes.rows(trend)
        signed = shapes.signs[rows, None] * shapes.basis[rows]
        signed = (signed - signed.mean(axis=1, keepdims=True)).T
        typical = (
            signed @ np.array([1.0, 2.0]) if len(set(shapes.signs[rows])) > 1 else signed.sum(1)
        )
        count = int(np.ceil(rng.uniform(0.05, 0.3) * profiles.shape[1]))
        best = np.argsort(-typical @ profiles)[:count]
        sizes = nnls(signed, profiles[:, best].mean(axis=1))[0]
        gamma[rows] = shapes.signs[rows] * (sizes + 0.01 * sizes.max() + 1e-8)
    return gamma


class _Pilot:
    def __init__(
        self, chain: Assembly, trends: Any, allocation: Any, rng: np.random.Generator
    ) -> None:
        self.allocation, self.rng, self.n_areas = allocation, rng, chain.problem.lattice.n_areas
        sources = (trends.gamma_array, trends.shares_array, trends.counts_array)
        self.stores = [np.empty((2 * STAGE_LENGTH, source.size)) for source in sources]
        recorders = [
            Recorder(chain.state, source, np.arange(source.size, dtype=np.intc), store)
            for source, store in zip(sources, self.stores, strict=True)
        ]
        self.chain = Chain(chain.state, chain.finish().steps, recorders, WARM_UP, 1)

    def stage(self) -> tuple[np.ndarray, np.ndarray]:
        """The next draws in the proposal's coordinates, and a code for the occupied trends."""
        first = self.chain.stored
        goal = WARM_UP + first + STAGE_LENGTH
        while self.chain.iteration < goal:
            self.chain.advance(min(self.chain.iteration + _TURN, goal))
        gamma, shares, counts = (store[first : first + STAGE_LENGTH] for store in self.stores)
        scale = self.rng.gamma(self.n_areas, 1 / self.n_areas, (STAGE_LENGTH, 1))
        points = np.sqrt(np.column_stack([np.abs(gamma), scale * shares]))
        return points, (counts[:, 1:] > 0) @ 2 ** np.arange(counts.shape[1] - 1)


def learn_jumps(
    problem: Problem,
    shapes: TrendShapes,
    assemble: Callable[[Assembly, Sequence[bool]], tuple[Any, Any]],
) -> JumpProposal:
    """`assemble(chain, occupied)` adds the model, and returns its trends and allocation step.

    The first stage describes each pilot's mode. In the second the pilots jump between those, which
    shows how much each matters.
    """
    n_optional = len(shapes.names) - 1
    starts = [*product((True, False), repeat=n_optional), *[(True,) * n_optional] * EXTRA_PILOTS]
    rng_seed, *seeds = np.random.SeedSequence([problem.settings.seed, 1]).spawn(len(starts) + 1)
    rng = np.random.default_rng(rng_seed)
    pilots = []
    for occupied, seed in zip(starts, seeds, strict=True):
        chain = Assembly(problem, seed)
        pilots.append(_Pilot(chain, *assemble(chain, occupied), rng))

    found = [(1.0, group) for pilot in pilots for group in _by_mode(*pilot.stage())]
    first = JumpProposal.fitted_to(found)
    for pilot in pilots:
        first.give_to(pilot.allocation)
    points, modes = map(np.concatenate, zip(*(pilot.stage() for pilot in pilots), strict=True))
    groups = _by_mode(points, modes)
    total = sum(np.sqrt(len(group)) for group in groups)
    refined = [
        ((1 - _FIRST_STAGE_WEIGHT) * np.sqrt(len(group)) / total / len(pieces), piece)
        for group in groups
        for pieces in [_along_ridge(group)]
        for piece in pieces
    ]
    return JumpProposal.fitted_to(
        refined + [(_FIRST_STAGE_WEIGHT / len(found), group) for _, group in found]
    )


def _by_mode(points: np.ndarray, modes: np.ndarray) -> list[np.ndarray]:
    """The draws of each mode that has enough; those of the others are pooled."""
    enough = STAGE_LENGTH // 10
    modes = np.where(np.bincount(modes)[modes] >= enough, modes, -1)
    groups = [points[modes == mode] for mode in np.unique(modes)]
    return [group for group in groups if len(group) >= enough]


def _along_ridge(points: np.ndarray) -> list[np.ndarray]:
    """The draws, and if they are many, each third of them along their main direction."""
    if len(points) < 2 * STAGE_LENGTH:
        return [points]
    scaled = (points - points.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-300)
    direction = np.linalg.eigh(scaled.T @ scaled)[1][:, -1]
    return [points, *np.array_split(points[np.argsort(scaled @ direction)], 3)]
