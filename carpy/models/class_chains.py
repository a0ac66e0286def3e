"""The chains of ST.CARcluster."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._ext.class_field_jumps import FieldJump
from .._ext.convolution import ConvolutionStep
from .assembly import Assembly
from .class_atlas import Atlas, FieldMode, field_modes, glimpse, survey
from .class_starts import Grouping
from .classes import (
    ClassPrior,
    ClassProblem,
    add_class_steps,
    add_smooth_field,
    cell_dims,
    create_classes,
)
from .effects import Autoregression, EffectPlan, LerouxField

_JUMP_PERIOD = 10
_LONGEST_HOLD = 60


class ClusterModel:
    """Runs the pilots. `kernel` is the convolution's excess distances and its limit on rho."""

    def __init__(
        self,
        problem: ClassProblem,
        prior: ClassPrior,
        smoothing: str,
        prior_tau2: tuple[float, float],
        kernel: tuple[np.ndarray, float] | None,
    ) -> None:
        self.problem, self.prior, self.prior_tau2, self.kernel = problem, prior, prior_tau2, kernel
        self.in_time = Autoregression(1) if smoothing == "ar" else None
        self.plan = None
        if smoothing in ("ar", "car"):
            self.plan = EffectPlan(problem, None, layer=problem.cells.period)
        self.atlas: Atlas | None = None
        self.modes: list[FieldMode] = []
        visits = survey(problem, prior.n_classes, self._add_parts, self.plan is not None)
        self.atlas = Atlas.of(visits + glimpse(problem, prior.n_classes, self._add_parts))
        if self.plan is not None:
            self.modes = field_modes(self.plan, visits)

    def assemble(self, chain: Assembly) -> None:
        # A chain with no clusters is held there while its field settles and tries the jump. Opening
        # classes piecemeal could leave it in a mode that no pilot has seen.
        held = min(self.problem.settings.burnin // 4, _LONGEST_HOLD) if self.modes else 0
        self._add_parts(chain, Grouping.for_chain(chain.rng, self.prior.n_classes, held))

    def _add_parts(self, chain: Assembly, start: Grouping) -> tuple[Any, LerouxField | None]:
        classes = create_classes(chain, self.problem, self.prior, start)
        field = link = None
        if self.kernel is not None:
            self._add_convolution(chain, classes, *self.kernel)
        elif self.plan is not None:
            field, link = self._add_field(chain, classes, self.plan)
        add_class_steps(chain, classes, self.prior, link, self.atlas)
        return classes, field

    def _add_convolution(
        self, chain: Assembly, classes: Any, excess: np.ndarray, widest: float
    ) -> None:
        tau2 = chain.disperse(self.problem.start.variance)
        rho = min(widest, 4.0) * chain.rng.uniform(0.1, 0.9)
        step = ConvolutionStep(chain.state, classes, excess, tau2, self.prior_tau2, rho, widest)
        chain.steps.append(step)
        chain.field("phi", step.values_array, np.argsort(self.problem.cell_order), cell_dims(chain))
        chain.parameter("tau2", step.tau2_array)
        chain.parameter("rho", step.rho_array, step=step)
        chain.accept["rho"] = step

    def _add_field(
        self, chain: Assembly, classes: Any, plan: EffectPlan
    ) -> tuple[LerouxField, Any]:
        field, link = add_smooth_field(chain, classes, plan, self.prior_tau2, self.in_time)
        step = field.hyperparameters
        chain.parameter("tau2", field.effect.tau2_array, step=step)
        chain.parameter("rho.S", field.effect.rho_array, block="rho", step=step)
        if self.in_time:
            chain.parameter("rho.T", field.temporal, block="rho", step=step)
        chain.accept["phi"] = field.sweep
        if self.modes:
            parts = classes, link, plan.determinant(chain), field.temporal, self.prior.sigma2
            chain.steps.append(FieldJump(chain.state, *parts, self.modes))
            chain.steps[-1].period = _JUMP_PERIOD
        return field, link
