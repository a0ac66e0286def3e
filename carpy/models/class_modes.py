"""The localised models' chains, and the pilot runs that let them jump between two modes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._ext.chain import Chain
from .._ext.class_jumps import JumpStep
from .assembly import Assembly
from .classes import ClassPrior, ClassProblem, add_class_steps, add_smooth_field, create_classes
from .effects import Autoregression, EffectPlan, LerouxField

_PILOT_LENGTHS = (60, 300)  # of a pilot's warm-up, and again of its sampling
_DISTINCT = 3.0  # pooled SDs of log tau2 between pilots that are in different modes
_LARGEST_FACTORISATION = 100_000  # cells times periods, which the factor's size follows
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
        if len(problem.cells) * problem.cells.n_periods <= _LARGEST_FACTORISATION:
            pilots = [self.run_pilot(start) for start in (0, 1)]
            first, second = (pilot.log_tau2 for pilot in pilots)
            if abs(first.mean() - second.mean()) > _DISTINCT * np.hypot(first.std(), second.std()):
                self.modes = [self.approximate(pilot) for pilot in pilots]

    def assemble(self, chain: Assembly) -> LerouxField:
        return self._add_parts(chain)[1]

    def _add_parts(self, chain: Assembly) -> tuple[Any, LerouxField]:
        classes = create_classes(chain, self.problem, self.prior)
        field, link = add_smooth_field(chain, classes, self.plan, self.prior_tau2, self.in_time)
        if self.modes:
            parts = classes, link, chain.coefficients, field.temporal
            chain.steps.append(JumpStep(chain.state, *parts, self.modes))
            chain.steps[-1].period = _JUMP_PERIOD
        add_class_steps(chain, classes, self.prior, link)
        return classes, field

    def run_pilot(self, start: int) -> Pilot:
        """From k-means (0) or from no clusters (1), with random numbers that no chain shares."""
        problem, settings = self.problem, self.problem.settings
        chain = Assembly(problem, np.random.SeedSequence(settings.seed, spawn_key=(0, 0, start)))
        classes, field = self._add_parts(chain)
        length = int(np.clip(settings.burnin, *_PILOT_LENGTHS))
        runner = Chain(chain.state, chain.finish().steps, [], length, 1)
        levels, anchor = classes.levels_array[0], (self.prior.n_classes - 1) // 2
        draws, log_tau2, mean_eta = [], [], np.zeros(len(problem.cells))
        for iteration in range(1, 2 * length + 1):
            runner.advance(iteration)
            if iteration > length:
                coordinates = (
                    field.effect.values_array + levels[anchor],
                    chain.coefficients.values_array,
                    np.log(np.diff(levels) - self.prior.min_gap),
                    classes.penalties.delta_array,
                    field.temporal,
                )
                draws.append(np.concatenate(coordinates))
                log_tau2.append(np.log(field.effect.tau2_array[0]))
                mean_eta[problem.cell_order] += chain.family.eta_array / length
        observed = problem.observations.observed
        with np.errstate(all="ignore"):
            weight = problem.likelihood.working_response(np.where(observed, mean_eta, 0.0))[1]
        weight = np.where(observed, weight, 0.0) / getattr(chain.family, "nu2_array", 1.0)
        return Pilot(np.array(draws), np.array(log_tau2), weight[problem.cell_order])

    def approximate(self, pilot: Pilot) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
        """The mean, and the order and triangular root of the precision, of a pilot's mode."""
        from scipy.sparse.linalg import splu

        problem, mean = self.problem, pilot.draws.mean(axis=0)
        n_periods, n_cells = problem.cells.n_periods, len(problem.cells)
        innovate = sparse.csr_array(np.eye(n_periods) - mean[-1] * np.eye(n_periods, k=-1))
        in_space = sparse.diags_array(self.plan.diagonal) - self.plan.lattice.adjacency
        field = sparse.kron(innovate.T @ innovate, in_space) / np.exp(pilot.log_tau2.mean())
        design = sparse.hstack([sparse.eye_array(n_cells), problem.chain_data[2].T], format="csr")
        precision = design.T @ sparse.diags_array(pilot.data_precision) @ design
        precision += sparse.block_diag([field, np.diag(problem.prior_precision)])
        # The ridge keeps the factorisation positive where the data barely fix a flat level.
        precision += sparse.diags_array(1e-9 * precision.diagonal())
        factors = splu(
            sparse.csc_array(precision),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
        spreads = np.maximum(pilot.draws[:, design.shape[1] :].std(axis=0), 1e-6)
        # Given the field, rho.T is about as certain in one mode as in the other.
        spreads[self.prior.n_classes :] = 1.0
        upper = sparse.diags_array(factors.U.diagonal() ** -0.5) @ factors.U
        root = sparse.csr_array(sparse.block_diag([upper, sparse.diags_array(1 / spreads)]))
        root.sort_indices()
        root.indptr, root.indices = root.indptr.astype(np.intc), root.indices.astype(np.intc)
        order = np.r_[np.argsort(factors.perm_c), design.shape[1] : len(mean)]
        return mean, order.astype(np.intc), root
