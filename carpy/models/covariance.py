"""A field with a layer for each outcome and period, and a covariance between the outcomes."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._ext.coefficients import CoefficientLevel
from .._ext.covariance import Covariance, CovarianceStep
from .._ext.effects import Effect
from .._ext.outcomes import (
    MixingStep,
    OutcomeGaussian,
    OutcomeNoiseStep,
    ProjectionStep,
    ReturnStep,
)
from ..errors import InputError
from ..inputs import checks
from .assembly import Assembly
from .effects import Autoregression, EffectPlan
from .outcomes import OutcomeProblem

DEFAULT_DF, DEFAULT_SCALE = 2.0, 1e5


@dataclass(frozen=True)
class CovariancePrior:
    """Huang and Wand (2013): each standard deviation is half-t, with its own scale."""

    df: float
    scales: np.ndarray

    @classmethod
    def checked(cls, df: Any, scale: Any, count: int) -> CovariancePrior:
        degrees = DEFAULT_DF
        if df is not None:
            degrees = checks.numbers("prior_Sigma_df", df, 1, "the degrees of freedom")[0]
        if not 0 < degrees <= 1e12:
            raise InputError(f"prior_Sigma_df must be positive, and at most 1e12; got {df!r}.")
        scale = DEFAULT_SCALE if scale is None else scale
        length = 1 if np.array(scale, dtype=object).size == 1 else count
        scales = checks.numbers("prior_Sigma_scale", scale, length, "one for each row of Sigma")
        if not ((scales >= 1e-50) & (scales <= 1e100)).all():
            raise InputError(f"prior_Sigma_scale must lie in [1e-50, 1e100]; got {scale!r}.")
        return cls(float(degrees), np.resize(scales, count))


@dataclass(frozen=True)
class OutcomeField:
    """The compiled parts of one chain's field, for a model to report."""

    effect: Any
    sigma: np.ndarray
    temporal: np.ndarray
    sweep: Any
    hyperparameters: Any
    noise: Any  # the step of the Gaussian family's variances, or None


class OutcomeFieldPlan:
    """Each outcome's layers sum to zero, over all areas and periods."""

    def __init__(
        self,
        problem: OutcomeProblem,
        rho: float | None,
        in_time: Autoregression,
        prior: CovariancePrior,
    ) -> None:
        self.problem, self.in_time, self.prior = problem, in_time, prior
        cells, count = problem.cells, len(problem.parts)
        baseline = problem.part_of_cell == count
        layer = problem.part_of_cell % count * cells.n_periods + cells.period
        self.main = EffectPlan(problem, rho, layer=layer, loading=1.0 - baseline, n_groups=count)
        self.main.incidence.direct = True  # a baseline's cells come after all the sites
        self.output_order = self.main.output_order.reshape(count, -1).T.ravel()
        self.band = (count - 1) * cells.n_periods + in_time.order
        # |Sigma| has the power that the centred field's dimension gives it. One more would
        # put infinite mass on a variance of zero.
        self.rank = min(self.main.rank // count, self.main.n_sites // count - 1)

        self.along_covariance = EffectPlan(problem, rho, layer=cells.period, loading=1.0 - baseline)
        self.against_baseline = None
        if baseline.any():  # raising every logit is lowering the baseline
            self.against_baseline = EffectPlan(problem, rho, loading=-1.0 * baseline)

    def add_to(self, chain: Assembly) -> OutcomeField:
        state, problem, in_time = chain.state, self.problem, self.in_time
        effect = self.main.create(chain, band=self.band)
        variances = np.array([chain.disperse(part.start.variance) for part in problem.parts])
        covariance = Covariance(
            state, effect, variances, self.prior.df, self.prior.scales, self.rank
        )
        sweep = self.main.add_sweeps(chain, effect)
        self._add_shared_sweeps(chain, covariance, self.along_covariance)
        if self.against_baseline is not None:
            self._add_shared_sweeps(chain, covariance, self.against_baseline)
        temporal = state.variable(in_time.start(chain.rng))
        hyperparameters = CovarianceStep(
            state,
            covariance,
            self.main.determinant(chain),
            temporal,
            in_time.fixed is None,
            in_time.precision,
        )
        chain.steps += [hyperparameters, MixingStep(state, covariance)]
        noise = None
        if isinstance(chain.family, OutcomeGaussian):
            counts = [part.observations.observed.sum() for part in problem.parts]
            noise = OutcomeNoiseStep(state, chain.family, effect, counts, problem.prior_nu2)
            chain.steps.append(noise)
        return OutcomeField(effect, covariance.sigma_array, temporal, sweep, hyperparameters, noise)

    def _add_shared_sweeps(self, chain: Assembly, covariance: Any, plan: EffectPlan) -> None:
        """Sweeps that move all the outcomes of an area together."""
        state, effect, directions = chain.state, covariance.effect, self.main.level_directions
        incidence = copy(plan.incidence)
        incidence.loadings = state.variable(incidence.loadings)
        level = direction = None
        if directions is not None:
            direction = state.variable(directions.sum(axis=0, keepdims=True))
            level = CoefficientLevel(state, chain.coefficients, direction)
        shared = Effect(
            state,
            chain.family,
            effect.structure,
            level,
            np.zeros(plan.n_sites),
            1.0,
            0.0,
            np.eye(plan.n_layers),
            self.in_time.order,
            1,
            incidence,
        )
        following = (incidence.loadings, direction, directions)
        projection = ProjectionStep(
            state, covariance, shared, *(following if plan is self.along_covariance else ())
        )
        chain.steps.append(projection)
        first = len(chain.steps)
        plan.add_sweeps(chain, shared)
        chain.steps.append(ReturnStep(state, projection, chain.steps[first:]))
