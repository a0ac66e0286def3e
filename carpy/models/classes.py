"""What the models with ordered risk classes share: their problem, start and moves."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._ext.chain import Chain
from .._ext.class_levels import ClassReport, LevelStep, PenaltyStep
from .._ext.class_marginal import MarginalStep
from .._ext.class_patches import PatchStep
from .._ext.class_paths import PathSweep
from .._ext.class_proposals import Shifts, Splits
from .._ext.class_templates import Templates
from .._ext.classes import Classes, FieldLink, Penalties
from ..errors import InputError
from ..graph.graph import as_graph
from ..inputs import checks
from ..inputs.cells import match_rows
from ..inputs.formula import INTERCEPT
from ..inputs.observations import as_table
from ..inputs.standardise import require_full_rank
from ..results.classes import LEVEL_QUANTILES, QUANTILE_BLOCK, ClassFit, with_classes
from .arguments import Common
from .assembly import Assembly
from .class_starts import Grouping
from .effects import Autoregression, EffectPlan, LerouxField, add_leroux_field
from .fitting import fit_model
from .problem import Problem, observe, pose
from .start import Start, rough_fit

MAX_CLASSES = 25
_FAMILIES = ("poisson", "binomial", "gaussian")
_LARGEST_PENALTY = 1000.0
_WIDEST_GAP = 10.0
_PROPOSALS = 4  # in each marginal step
_LARGEST_REACH = 1e6  # a cell that visits so distant a class must not lose its other digits


class ClassProblem(Problem):
    """The levels are the intercept. The chains centre every covariate, which frees them of it."""

    @cached_property
    def column_means(self) -> np.ndarray:
        return self.observations.design[self.cells.has_row].mean(axis=0)

    @cached_property
    def design(self) -> np.ndarray:
        return np.nan_to_num(self.observations.design - self.column_means) @ self.transform

    @cached_property
    def _with_intercept(self) -> Start:
        return rough_fit(
            self.likelihood,
            np.column_stack([np.ones(len(self.cells)), self.design]),
            self.offset,
            np.r_[0.0, self.prior_mean],
            np.r_[1e-5 / self.unit**2, self.prior_precision],
            with_effects=True,
        )

    @cached_property
    def start(self) -> Start:
        full = self._with_intercept
        root = np.asarray(np.linalg.qr(full.beta_root[1:].T, mode="r")).T
        return replace(full, beta=full.beta[1:], beta_root=root)

    @property
    def intercept(self) -> float:
        return float(self._with_intercept.beta[0])

    @cached_property
    def unit(self) -> float:
        """Of the predictor: 1 on a log or logit scale, and otherwise about the responses' size."""
        if "nu2" not in self.likelihood.blocks:
            return 1.0
        return float(np.nanstd(self.observations.response - self.offset)) or 1.0

    @property
    def reporting_point(self) -> np.ndarray:
        """As in R, levels are reported with two-valued covariates at 0 and others at their means.

        This is that point's distance from the one at which the chains hold them.
        """
        design = self.observations.design[self.cells.has_row]
        two_valued = np.array([len(np.unique(column)) <= 2 for column in design.T], dtype=bool)
        return np.where(two_valued, -self.column_means, 0.0)

    def pilot_seed(self, number: int) -> np.random.SeedSequence:
        """Of random numbers that no chain shares."""
        return np.random.SeedSequence(self.settings.seed, spawn_key=(0, 0, number))

    def working_data(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A Newton step's response and weight, in the chains' order; 0 where there is no datum."""
        observed, unordered = self.observations.observed, np.empty_like(eta)
        unordered[self.cell_order] = eta
        with np.errstate(all="ignore"):
            pair = self.likelihood.working_response(np.where(observed, unordered, 0.0))
        response, weight = (np.where(observed, part, 0.0)[self.cell_order] for part in pair)
        return response, weight


def prepare_classes(
    formula: str, common: Common, W: Any, *, time: str | None = None, temporal: bool = False
) -> ClassProblem:
    data = as_table(common["data"])
    graph = as_graph(W, common.get("area"))
    cells = match_rows(data, graph.ids, common.get("area"), time, temporal=temporal)
    if temporal and cells.n_periods < 2:
        raise InputError("This model needs at least 2 periods, but data has 1. Use S.CARlocalised.")
    likelihood = observe(formula, common, data, cells, _FAMILIES, reserved=[time])
    if not all(side.any() for side in likelihood.bounds_predictor()):
        raise InputError(
            "Every response is 0, or every one is the maximum, so the class levels have no "
            "proper posterior. Check the response column."
        )
    observations = likelihood.observations
    kept = [j for j, name in enumerate(observations.columns) if name != INTERCEPT]
    design, columns = observations.design[:, kept], [observations.columns[j] for j in kept]
    seen = design[observations.observed]
    require_full_rank(np.column_stack([np.ones(len(seen)), seen]), ["the class levels", *columns])
    likelihood = type(likelihood)(replace(observations, design=design, columns=columns))
    return ClassProblem(**vars(pose(likelihood, graph, common)))


@dataclass(frozen=True)
class ClassPrior:
    """With `sigma2` the levels follow random walks, and alpha is apart from delta.

    When `sided`, the classes below the middle have a delta of their own, which is kept in alpha.
    """

    n_classes: int
    middle: float  # the class that delta favours, counted from 1
    penalty_bounds: tuple[float, float]
    reach: float
    min_gap: float
    sigma2: tuple[float, float] | None = None
    sided: bool = False


def check_class_count(G: Any) -> int:
    return checks.whole_number("G", G, 2, MAX_CLASSES)


def check_sided(penalty: Any, G: int) -> bool:
    checks.choice("penalty", penalty, ("shared", "sided"))
    if penalty == "sided" and G < 3:
        raise InputError("penalty='sided' needs a class on each side of the middle. Use G >= 3.")
    return bool(penalty == "sided")


def check_penalty_bounds(prior_delta: Any, lower: float) -> tuple[float, float]:
    if prior_delta is None:
        return lower, 10.0
    upper = checks.numbers("prior_delta", prior_delta, 1, "the penalty's upper limit")[0]
    if not lower + 1e-6 < upper <= _LARGEST_PENALTY:
        raise InputError(
            f"prior_delta must be above {lower:g} and at most {_LARGEST_PENALTY:g}; "
            f"got {prior_delta!r}."
        )
    return lower, float(upper)


def check_level_limits(
    prior_lambda: Any, min_gap: Any, default_reach: float, G: int, problem: ClassProblem
) -> tuple[float, float]:
    """How far a level may lie from the middle class's, and how near to the next."""
    reach = default_reach * problem.unit
    if prior_lambda is not None:
        meaning = "how far a level may lie from the middle class's"
        reach = checks.numbers("prior_lambda", prior_lambda, 1, meaning)[0]
        least, most = problem.unit / _LARGEST_REACH, problem.unit * _LARGEST_REACH
        if not least <= reach <= most:
            raise InputError(
                f"prior_lambda ({meaning}) must be from {least:.3g} to {most:.3g}; "
                f"got {prior_lambda!r}."
            )
    gap = checks.numbers("min_gap", min_gap, 1, "the least step between levels")[0]
    widest = min(0.9 * reach / (G // 2), _WIDEST_GAP * problem.unit)
    if not 0 <= gap <= widest:
        raise InputError(
            f"min_gap must be from 0 to {widest:.3g}; got {min_gap!r}. It is on the scale of the "
            "linear predictor, and all G classes must fit within prior_lambda of the middle one."
        )
    return float(reach), float(gap)


def create_classes(
    chain: Assembly, problem: ClassProblem, prior: ClassPrior, start: Grouping
) -> Any:
    G, n_periods = prior.n_classes, problem.cells.n_periods
    anchor, (lower, upper) = (G - 1) // 2, prior.penalty_bounds
    residual = chain.unexplained.reshape(n_periods, -1)
    # A trend would put whole periods in the wrong classes. Constant levels leave it to the field.
    trend = np.median(residual, axis=1, keepdims=True) if n_periods > 1 else np.zeros((1, 1))
    residual = residual - trend
    if prior.sigma2 is None:
        trend = trend.mean(keepdims=True)
    spread = max(float(residual.std()), 0.05 * problem.unit)
    centres, allocation = start.apply(residual, G, 3 * spread)
    penalties = lower + min(1.0, upper - lower) * chain.rng.uniform(0.1, 0.9, 2)
    strict = lower + (upper - lower) * chain.rng.uniform(0.7, 0.99, 2)
    penalties = np.where([start.count == 1 or start.lasting, start.count == 1], strict, penalties)
    room = 0.9 * (prior.reach / (G // 2) - prior.min_gap)
    excess = np.clip(np.diff(centres) - prior.min_gap, min(1e-3 * spread, room), room)
    ladder = np.cumsum(np.pad(prior.min_gap + excess, [(0, 0), (1, 0)]), axis=1)
    levels = trend + centres[:, [anchor]] + ladder - ladder[:, [anchor]]
    explained = np.take_along_axis(levels, allocation, axis=1).ravel()
    eta = chain.family.eta_array
    eta += problem.intercept + explained
    chain.unexplained = chain.unexplained - explained
    state, tied = chain.state, prior.sigma2 is None and not prior.sided
    return Classes(
        state,
        chain.family,
        Penalties(state, G, prior.middle - 1, (lower, upper), tied, penalties, prior.sided),
        problem.intercept + levels,
        allocation,
        chain.disperse(0.01 * problem.unit**2),
        prior.min_gap,
        prior.reach,
        problem.intercept,
        2 * spread,
        start.held,
    )


def pilot_iterations(chain: Assembly, length: int, thin: int = 1) -> Iterator[None]:
    """Warm a chain up for `length` iterations, and pause it at every `thin`th of as many more."""
    runner = Chain(chain.state, chain.finish().steps, [], length, 1)
    for iteration in range(length + thin, 2 * length + 1, thin):
        runner.advance(iteration)
        yield


def add_smooth_field(
    chain: Assembly,
    classes: Any,
    plan: EffectPlan,
    prior_tau2: tuple[float, float],
    in_time: Autoregression | None = None,
) -> tuple[LerouxField, Any]:
    """A Leroux field whose mean the levels absorb, and the link by which the classes move it."""
    field = add_leroux_field(chain, plan, prior_tau2, in_time, level=classes)
    link = FieldLink(chain.state, field.effect, prior_tau2[0] + plan.rank / 2, prior_tau2[1])
    chain.field("phi", field.effect.values_array, plan.output_order, cell_dims(chain))
    return field, link


def cell_dims(chain: Assembly) -> tuple[str, ...]:
    return ("area",) if chain.problem.cells.periods is None else ("time", "area")


def add_class_steps(
    chain: Assembly, classes: Any, prior: ClassPrior, link: Any = None, atlas: Any = None
) -> None:
    """Levels are stored unmonitored, because an empty class's wanders over its whole prior."""
    state, step_prior = chain.state, prior.sigma2 or (0.0, 0.0)
    shares = {Shifts(state, classes): 2.0, Splits(state, classes): 2.0}
    if atlas is not None:
        shares[Templates(state, classes, atlas)] = 1.0
    marginal = MarginalStep(state, classes, shares, _PROPOSALS, step_prior)
    if link is not None:
        marginal.period = 2 if prior.sigma2 else 3
        chain.steps += [PathSweep(state, classes, link), PatchStep(state, classes, link)]
        if prior.sigma2:
            chain.steps[-1].period = 3
            chain.steps.append(LevelStep(state, classes, None, step_prior))
    levels = LevelStep(state, classes, link, step_prior)
    penalties = PenaltyStep(state, classes)
    report = ClassReport(state, classes, LEVEL_QUANTILES)
    chain.steps += [marginal, levels, penalties, report]

    dims = ("time", "cluster") if prior.sigma2 else ("cluster",)
    chain.field("lambda", classes.levels_array, np.arange(classes.levels_array.size), dims)
    chain.field("Z", report.numbers_array, np.argsort(chain.problem.cell_order), cell_dims(chain))
    labels = [f"level of the {share:.0%} cell" for share in LEVEL_QUANTILES]
    chain.parameter(labels, report.quantiles_array, block=QUANTILE_BLOCK)
    if prior.sigma2:
        chain.parameter("sigma2", classes.sigma2_array, step=levels)
        chain.parameter("alpha", classes.penalties.alpha_array, step=penalties)
    if prior.sided:
        chain.parameter("delta.below", classes.penalties.alpha_array, block="delta", step=penalties)
    label = "delta.above" if prior.sided else "delta"
    chain.parameter(label, classes.penalties.delta_array, block="delta", step=penalties)
    chain.accept |= {"lambda": levels, "delta": penalties}


def fit_classes(
    name: str,
    structure: str,
    problem: ClassProblem,
    prior: ClassPrior,
    assemble: Callable[[Assembly], None],
    blocks: Sequence[str],
    rows: Sequence[str],
) -> ClassFit:
    """`blocks` and `rows` name the blocks in the order of `samples` and of the summary."""
    fit = fit_model(name, structure, problem, assemble, blocks)
    row_order = ("beta", *problem.likelihood.blocks, *rows)
    return with_classes(fit, problem.reporting_point, row_order, prior.min_gap)
