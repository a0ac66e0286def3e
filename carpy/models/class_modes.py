"""The localised models' chains, and the pilot runs that let them jump between two modes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._ext.class_jumps import JumpStep
from .assembly import Assembly
from .class_normals import LARGEST_FACTORISATION, are_distinct, factorise, field_precision
from .class_starts import Grouping
from .classes import (
    ClassPrior,
    ClassProblem,
    add_class_steps,
    add_smooth_field,
    create_classes,
    pilot_iterations,
)
from .effects import Autoregression, EffectPlan, LerouxField

_PILOT_LENGTHS = (60, 300)  # of a pilot's warm-up, and again of its sampling
_JUMP_PERIOD = 3


@dataclass(frozen=True)
class Pilot:
    """Draws in the coordinates of `JumpStep`, and what sets the field's conditional precision."""

    draws: np.ndarray
    log_tau2: np.ndarray
    data_precision: np.ndarray


class LocalisedModel:
    """Constant levels under an intrinsic field, autoregressive if there are periods."""

    def __init__(
        self, problem: ClassProblem, prior: ClassPrior, prior_tau2: tuple[float, float]
    ) -> None:
        self.problem, self.prior, self.prior_tau2 = problem, prior, prior_tau2
        self.plan = EffectPlan(problem, 1.0, layer=problem.cells.period)
        self.in_time = None if problem.cells.periods is None else Autoregression(1)
        self.modes = []
        if len(problem.cells) * problem.cells.n_periods <= LARGEST_FACTORISATION:
            pilots = [self.run_pilot(start) for start in (0, 1)]
            if are_distinct(pilots[0].log_tau2, pilots[1].log_tau2):
                self.modes = [self.approximate(pilot) for pilot in pilots]

    def assemble(self, chain: Assembly) -> LerouxField:
        return self._add_parts(chain, Grouping.for_chain(chain.rng, self.prior.n_classes))[1]

    def _add_parts(self, chain: Assembly, start: Grouping) -> tuple[Any, LerouxField]:
        classes = create_classes(chain, self.problem, self.prior, start)
        field, link = add_smooth_field(chain, classes, self.plan, self.prior_tau2, self.in_time)
        if self.modes:
            parts = classes, link, chain.coefficients, field.temporal
            chain.steps.append(JumpStep(chain.state, *parts, self.modes))
            chain.steps[-1].period = _JUMP_PERIOD
        add_class_steps(chain, classes, self.prior, link)
        return classes, field

    def run_pilot(self, start: int) -> Pilot:
        """From k-means (0) or held to one class (1), so that the field takes everything."""
        problem = self.problem
        chain = Assembly(problem, problem.pilot_seed(start))
        length = int(np.clip(problem.settings.burnin, *_PILOT_LENGTHS))
        grouping = Grouping(1, held=2 * length) if start else Grouping(self.prior.n_classes)
        classes, field = self._add_parts(chain, grouping)
        levels, anchor = classes.levels_array[0], (self.prior.n_classes - 1) // 2
        draws, log_tau2, mean_eta = [], [], np.zeros(len(problem.cells))
        for _ in pilot_iterations(chain, length):
            coordinates = (
                field.effect.values_array + levels[anchor],
                chain.coefficients.values_array,
                np.log(np.diff(levels) - self.prior.min_gap),
                classes.penalties.delta_array,
                classes.penalties.alpha_array[: self.prior.sided],
                field.temporal,
            )
            draws.append(np.concatenate(coordinates))
            log_tau2.append(np.log(field.effect.tau2_array[0]))
            mean_eta += chain.family.eta_array / length
        weight = problem.working_data(mean_eta)[1] / getattr(chain.family, "nu2_array", 1.0)
        return Pilot(np.array(draws), np.array(log_tau2), weight)

    def approximate(self, pilot: Pilot) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
        """The mean, and the order and triangular root of the precision, of a pilot's mode."""
        problem, mean = self.problem, pilot.draws.mean(axis=0)
        field = field_precision(self.plan, 1.0, mean[-1]) / np.exp(pilot.log_tau2.mean())
        design = sparse.hstack(
            [sparse.eye_array(len(problem.cells)), problem.chain_data[2].T], format="csr"
        )
        precision = design.T @ sparse.diags_array(pilot.data_precision) @ design
        precision += sparse.block_diag([field, np.diag(problem.prior_precision)])
        spreads = np.maximum(pilot.draws[:, design.shape[1] :].std(axis=0), 1e-6)
        # Given the field, rho.T is about as certain in one mode as in the other.
        spreads[self.prior.n_classes + self.prior.sided :] = 1.0
        precision = sparse.block_diag([precision, sparse.diags_array(spreads**-2.0)])
        return mean, *factorise(precision)[1:]
