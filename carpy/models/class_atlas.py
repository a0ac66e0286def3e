"""Pilot runs of ST.CARcluster, which find the modes that its chains jump between."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .assembly import Assembly
from .class_normals import LARGEST_FACTORISATION, are_distinct, factorise, field_precision
from .class_starts import Grouping
from .classes import ClassProblem, pilot_iterations
from .effects import EffectPlan, LerouxField

Assembler = Callable[[Assembly, Grouping], tuple[Any, LerouxField | None]]

_GLIMPSE_LENGTH = 15
_PILOT_LENGTHS = (40, 300)  # of a pilot's warm-up, and again of its sampling
_DRAWS = 40  # kept from each pilot
_FEWEST_DRAWS = 6  # that make a template
_LEAST_SD = 0.05  # of a penalty, or of log sigma2
_LOGISTIC_SCALE = 0.65  # for an SD of 1.2


class Draws(NamedTuple):
    """One draw of a pilot, or a stack of them."""

    hyperparameters: np.ndarray  # alpha, delta and log sigma2
    levels: np.ndarray
    allocation: np.ndarray
    response: np.ndarray  # the working response and its weight
    weight: np.ndarray
    # With a Leroux field:
    dependence: np.ndarray  # log tau2, rho.S, rho.T, and the Gaussian family's nu2
    surface: np.ndarray  # the predictor without the field


class Visit(NamedTuple):
    """A pilot's draws in which `first` and `last` were the outermost occupied classes."""

    first: int
    last: int
    draws: Draws


@dataclass(frozen=True)
class Atlas:
    """Each array's first axis is the template. Cells are in the chains' order."""

    spans: np.ndarray  # the first occupied class, the best informed, and the last occupied
    centres: np.ndarray  # of the hyperparameters
    roots: np.ndarray  # lower triangular, which scale and correlate them
    weights: np.ndarray  # (class, period, area): each cell's weight in the estimate of a level
    information: np.ndarray  # (class, period): their sums
    targets: np.ndarray  # (class, period): the weighted sums of the working response
    levels: np.ndarray  # (class, period): the pilot's means

    @classmethod
    def of(cls, visits: Sequence[Visit]) -> Atlas:
        parts = zip(*(_template(*visit) for visit in visits), strict=True)
        return cls(*map(np.ascontiguousarray, parts))


@dataclass(frozen=True)
class FieldMode:
    normal: tuple[np.ndarray, np.ndarray, sparse.csr_array]  # of the field and the pivot's levels
    log_tau2: float
    mean_sd: float  # of the field's mean, were it free
    atlas: Atlas


def survey(problem: ClassProblem, G: int, assemble: Assembler, has_field: bool) -> list[Visit]:
    """What pilots find from several starts. `assemble` builds one, and returns its parts.

    With a Leroux field, one pilot keeps to a single class, and so leaves the field everything.
    """
    length = int(np.clip(problem.settings.burnin // 4, *_PILOT_LENGTHS))
    single = Grouping(1, held=2 * length * has_field)
    starts = dict.fromkeys([Grouping(2, lasting=True), Grouping(2), Grouping(G), single])
    return [
        visit
        for number, start in enumerate(starts)
        for visit in run_pilot(problem, assemble, start, number, length)
    ]


def glimpse(problem: ClassProblem, G: int, assemble: Assembler) -> list[Visit]:
    """The state soon after k-means. A chain can leave it by a template only if one describes it,
    and the longer pilot from there may have moved on."""
    return run_pilot(problem, assemble, Grouping(G), 4, _GLIMPSE_LENGTH)


def run_pilot(
    problem: ClassProblem, assemble: Assembler, start: Grouping, number: int, length: int
) -> list[Visit]:
    observed = problem.observations.observed[problem.cell_order]
    chain = Assembly(problem, problem.pilot_seed(number))
    classes, field = assemble(chain, start)
    by_span = defaultdict(list)
    for _ in pilot_iterations(chain, length, max(length // _DRAWS, 1)):
        occupied = classes.allocation_array.ravel()[observed]
        by_span[occupied.min(), occupied.max()].append(_record(problem, chain, classes, field))
    enough = min(_FEWEST_DRAWS, max(map(len, by_span.values())))
    return [
        Visit(first, last, Draws(*map(np.array, zip(*kept, strict=True))))
        for (first, last), kept in by_span.items()
        if len(kept) >= enough
    ]


def field_modes(plan: EffectPlan, visits: Sequence[Visit]) -> list[FieldMode]:
    """One for each group of visits with like tau2; none for a single group or a large map."""
    groups: list[list[Visit]] = []
    for visit in sorted(visits, key=lambda visit: visit.draws.dependence[:, 0].mean()):
        log_tau2 = visit.draws.dependence[:, 0]
        if not groups or are_distinct(groups[-1][-1].draws.dependence[:, 0], log_tau2):
            groups.append([])
        groups[-1].append(visit)
    if len(groups) < 2 or plan.n_sites * plan.n_layers > LARGEST_FACTORISATION:
        return []
    return [_field_mode(plan, group) for group in groups]


def _field_mode(plan: EffectPlan, group: list[Visit]) -> FieldMode:
    """The approximation is that of the visit with the simplest classes, and then the most draws."""
    pivots = Atlas.of(group).spans[:, 1]
    chosen = min(
        range(len(group)),
        key=lambda j: (group[j].last - group[j].first, -len(group[j].draws.levels)),
    )
    draws, pivot, T = group[chosen].draws, pivots[chosen], plan.n_layers
    log_tau2, in_space, in_time, nu2 = draws.dependence.mean(axis=0)
    field = field_precision(plan, in_space, in_time) / np.exp(log_tau2)
    steps = np.diff(np.eye(T), axis=0)
    walk = steps.T @ steps / np.exp(draws.hyperparameters[:, 2].mean())
    periods = sparse.kron(sparse.eye_array(T), np.ones((plan.lattice.n_areas, 1)))
    design = sparse.hstack([sparse.eye_array(plan.n_sites), periods], format="csr")
    weight = draws.weight / nu2
    precision = design.T @ sparse.diags_array(weight.mean(axis=0).ravel()) @ design
    solve, order, root = factorise(precision + sparse.block_diag([field, walk]))
    unexplained = draws.response - draws.surface + draws.levels[:, :, [pivot]]
    mean = solve(design.T @ (weight * unexplained).mean(axis=0).ravel())
    atlas = Atlas.of([visit for visit, own in zip(group, pivots, strict=True) if own == pivot])
    return FieldMode((mean, order, root), log_tau2, max(field.sum(), 1e-12) ** -0.5, atlas)


def _record(
    problem: ClassProblem, chain: Assembly, classes: Any, field: LerouxField | None
) -> Draws:
    penalties, allocation = classes.penalties, classes.allocation_array.copy()
    eta = chain.family.eta_array
    response, weight = problem.working_data(eta)
    dependence = surface = np.zeros(0)
    if field is not None:
        effect, nu2 = field.effect, getattr(chain.family, "nu2_array", 1.0)
        dependence = np.hstack(
            [np.log(effect.tau2_array), effect.rho_array, field.temporal.sum(), nu2]
        )
        surface = (eta - effect.values_array).reshape(allocation.shape)
    return Draws(
        np.hstack([penalties.alpha_array, penalties.delta_array, np.log(classes.sigma2_array)]),
        classes.levels_array.copy(),
        allocation,
        response.reshape(allocation.shape),
        weight.reshape(allocation.shape),
        dependence,
        surface,
    )


def _template(first: int, last: int, draws: Draws) -> tuple[np.ndarray, ...]:
    G = draws.levels.shape[2]
    weights = np.zeros((G, *draws.allocation.shape[1:]))
    targets = np.zeros(weights.shape[:2])
    for g in range(first, last + 1):
        members = draws.allocation == g
        chances = members.mean(axis=0)
        # A class whose cells come and go is less certain than its size suggests.
        purity = np.sqrt(np.sum(chances**2) / (chances.sum() or 1.0))
        held = purity * members * draws.weight
        weights[g], targets[g] = held.mean(axis=0), (held * draws.response).sum(axis=2).mean(axis=0)
    information = weights.sum(axis=2)
    pivot = first + information[first : last + 1].sum(axis=1).argmax()
    covariance = np.cov(draws.hyperparameters.T, bias=True) + _LEAST_SD**2 * np.eye(3)
    return (
        np.array([first, pivot, last], dtype=np.intc),
        draws.hyperparameters.mean(axis=0),
        _LOGISTIC_SCALE * np.linalg.cholesky(covariance),
        weights,
        information,
        targets,
        draws.levels.mean(axis=0).T,
    )
