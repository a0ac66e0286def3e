"""A Laplace approximation to the posterior under each candidate graph, made once before sampling.

It shapes the chains' proposals and nothing else, so its error affects efficiency alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, softmax

from .problem import Problem

_MOST_ROUNDS = 15
_DIFFERENCE = 0.01  # for derivatives in logit(rho) and log(tau2)
_LONGEST_STEP = 2.0
_LEAST_PRECISION = 0.25
_LOGIT_LIMIT = 15.0
_NO_EVIDENCE = -1e300  # finite, so that differences are numbers
_HOPELESS = 30.0  # how far a graph's log evidence may trail before its fit is left unfinished
_BATCH_VALUES = 1 << 18


@dataclass(frozen=True)
class Target:
    """Consecutive periods that share a graph and rho. Areas are in the lattice's order."""

    problem: Problem
    integrator: Any
    periods: range
    level_is_free: np.ndarray  # for each of these periods
    rho: float | None
    prior_tau2: tuple[float, float]

    @property
    def is_whole(self) -> bool:
        return len(self.periods) == self.problem.cells.n_periods

    def part(self, values: np.ndarray) -> np.ndarray:
        """From (..., all the chain's cells) to (..., these periods, areas)."""
        shape = *values.shape[:-1], self.problem.cells.n_periods, self.problem.lattice.n_areas
        return values.reshape(shape)[..., self.periods.start : self.periods.stop, :]


class Survey:
    """Newton's method on the field, the hyperparameters and the coefficients, for each graph.

    `guides` is as in `WholeFieldStep`, and `curvature` and `linear` expand the log likelihood. The
    coefficients stay at their start unless the target is the whole of the data; the log evidence
    then has the gradient `score` in them, and the curvature `information`.
    """

    def __init__(self, target: Target, labels: np.ndarray) -> None:
        problem, count = target.problem, len(labels)
        self.target, self.labels = target, labels
        self.y, self.size, self.design = map(target.part, problem.chain_data)
        self.offset = target.part(problem.offset[problem.cell_order])
        start = problem.offset + problem.design @ problem.start.beta + problem.start.residual
        self.eta = np.tile(target.part(start[problem.cell_order]), (count, 1, 1))
        self.curvature, self.linear = np.zeros((2, *self.eta.shape))
        self.coefficients = np.tile(problem.start.beta, (count, 1))
        self.score = np.zeros_like(self.coefficients)
        self.information = np.zeros((*self.score.shape, len(self.design)))
        self.log_evidence = np.full(count, _NO_EVIDENCE)
        self.guides = np.tile(
            [np.log(problem.start.variance / 4), 0, 1], (count, 1 + len(self.y), 1)
        )
        self.guides[:, 0, 0] = 2.0

        active = np.arange(count)
        per_batch = max(_BATCH_VALUES // (self.y.size * (1 + len(self.design))), 1)
        for number in range(_MOST_ROUNDS):
            batches = np.array_split(active, -(-len(active) // per_batch))
            with np.errstate(all="ignore"):
                distance = np.concatenate([self._improve(rows) for rows in batches])
            hope = self.log_evidence[active] + distance**2 - self.log_evidence.max()
            active = active[(distance > 0.5) & ((hope > -_HOPELESS) | (number < 2))]
            if not len(active):
                break
        del self.eta, self.target  # a survey travels to an executor's workers

    def _improve(self, rows: np.ndarray) -> np.ndarray:
        """One step for these graphs. Returns its length, roughly in posterior SDs."""
        likelihood, eta = self.target.problem.likelihood, self.eta[rows]
        known, seen = {"trials": self.size}, self.size > 0
        mean = likelihood.mean(eta, known)
        curvature = np.where(seen, likelihood.pearson_variance(mean, eta, known), 0.0)
        linear = np.where(seen, self.y - mean, 0.0) + curvature * eta
        self.curvature[rows], self.linear[rows] = curvature, linear
        mode, log_evidence = self._fit_predictor(rows, curvature, linear)

        base = self._base(rows)
        gradient, field = linear - curvature * base, eta - base
        constant = np.where(seen, likelihood.log_density(self.y, eta, known), 0.0)
        constant -= field * (gradient - 0.5 * curvature * field)
        peak, distance = self._fit_hyperparameters(rows, curvature, gradient[:, :, None])
        log_evidence += peak + constant.sum(axis=(1, 2))
        self.log_evidence[rows] = np.where(np.isfinite(log_evidence), log_evidence, _NO_EVIDENCE)
        step = np.nan_to_num(mode - eta).clip(-_LONGEST_STEP, _LONGEST_STEP)
        self.eta[rows] += step
        # The last term is the size of the cubic that the expansion missed.
        return distance + np.sqrt(np.square(curvature * step**3).sum(axis=(1, 2)))

    def _base(self, rows: np.ndarray) -> np.ndarray:
        return self.offset + np.tensordot(self.coefficients[rows], self.design, 1)

    def _rho(self, logit: np.ndarray) -> np.ndarray:
        return expit(logit) if self.target.rho is None else np.full(len(logit), self.target.rho)

    def _integrate(self, rows: np.ndarray, centres: np.ndarray, *expansion: Any) -> Any:
        rho, tau2 = self._rho(centres[:, 0]), np.exp(centres[:, 1:])
        free = self.target.level_is_free
        return self.target.integrator.integrate(self.labels[rows], rho, tau2, free, *expansion)

    def _fit_predictor(
        self, rows: np.ndarray, curvature: np.ndarray, linear: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """By generalised least squares: the modal predictor, and the coefficients' evidence."""
        problem, base = self.target.problem, self._base(rows)
        columns = np.moveaxis(self.design, 0, 1)
        gradient = linear - curvature * base
        vectors = np.concatenate([gradient[:, :, None], curvature[:, :, None] * columns], axis=2)
        vectors = np.ascontiguousarray(vectors)
        modes = np.nan_to_num(
            self._integrate(rows, self.guides[rows, :, 0], curvature, vectors, True)[1]
        )
        remainder = columns - modes[:, :, 1:]  # what the field would leave of each column
        self.score[rows] = np.einsum("ctjk,ctk->cj", remainder, gradient)
        self.information[rows] = np.einsum("ctik,ctjk->cij", remainder, vectors[:, :, 1:])
        mode = base + modes[:, :, 0]
        if not self.target.is_whole:
            return mode, np.zeros(len(rows))
        precision = self.information[rows] + np.diag(problem.prior_precision)
        pull = problem.prior_precision * (problem.prior_mean - self.coefficients[rows])
        step = np.einsum("cij,cj->ci", np.linalg.pinv(precision), self.score[rows] + pull)
        change = np.einsum("cj,ctjk->ctk", step, remainder)
        damping = _LONGEST_STEP / np.abs(change).max(axis=(1, 2), initial=_LONGEST_STEP)
        self.coefficients[rows] += damping[:, None] * step
        misfit = np.square(self.coefficients[rows] - problem.prior_mean) @ problem.prior_precision
        return mode + damping[:, None, None] * change, -0.5 * (
            misfit + np.linalg.slogdet(precision)[1]
        )

    def _fit_hyperparameters(
        self, rows: np.ndarray, curvature: np.ndarray, gradient: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Given rho the periods are independent, so one difference serves all their variances."""
        centres, h = self.guides[rows, :, 0], _DIFFERENCE
        shape, scale = self.target.prior_tau2
        shape += self.y.shape[1] / 2

        def profile(in_rho: float, in_tau2: Sequence[float]) -> list[np.ndarray]:
            logit = centres[:, :1] + in_rho
            rho = self._rho(logit[:, 0])
            shared = 0.5 * self.target.integrator.log_determinants(self.labels[rows], rho)[:, None]
            if self.target.rho is None:
                shared += (log_expit(logit) + log_expit(-logit)) / len(self.y)
            values = []
            for log_tau2 in (centres[:, 1:] + shift for shift in in_tau2):
                at = np.hstack([logit, log_tau2])
                integral = self._integrate(rows, at, curvature, gradient, False)[0][:, :, 0]
                values.append(shared + integral - shape * log_tau2 - scale * np.exp(-log_tau2))
            return values

        below, middle, above = profile(0.0, (-h, 0.0, h))
        slope, bend = (above - below) / (2 * h), (2 * middle - above - below) / h**2
        precision = np.fmax(np.abs(bend), _LEAST_PRECISION)
        follow, rho_precision, rho_step = 0.0, np.ones((len(rows), 1)), np.zeros((len(rows), 1))
        if self.target.rho is None:
            (lower,), (upper, both) = profile(-h, (0.0,)), profile(h, (0.0, h))
            cross = (both - upper - above + middle) / h**2
            # log(tau2) follows logit(rho) at a rate of at most 1 either way.
            follow = np.nan_to_num(cross / precision).clip(-1, 1)
            own = (2 * middle - upper - lower) / h**2 - follow * (2 * cross - follow * precision)
            rho_precision = np.fmax(np.abs(own.sum(axis=1, keepdims=True)), _LEAST_PRECISION)
            rho_slope = (upper - lower) / (2 * h) + follow * slope
            rho_step = _limited(rho_slope.sum(axis=1, keepdims=True) / rho_precision)
        step = _limited(slope / precision)
        scales = np.hstack([rho_precision, precision]) ** -0.5
        self.guides[rows, :, 0] += np.hstack([rho_step, _limited(step + follow * rho_step)])
        self.guides[rows, 0, 0] = self.guides[rows, 0, 0].clip(-_LOGIT_LIMIT, _LOGIT_LIMIT)
        self.guides[rows, 1:, 1] = follow * scales[:, :1]
        self.guides[rows, :, 2] = scales
        distance = np.linalg.norm(np.hstack([rho_step, step]) / scales, axis=1)
        return middle.sum(axis=1) + np.log(scales).sum(axis=1) + 0.5 * np.fmin(
            distance, 1
        ) ** 2, distance


def _limited(step: np.ndarray) -> np.ndarray:
    return np.nan_to_num(step).clip(-_LONGEST_STEP, _LONGEST_STEP)


def share_coefficients(
    problem: Problem, surveys: Sequence[Survey], log_priors: Sequence[np.ndarray]
) -> None:
    """Move each period's evidence to the coefficients that suit all the periods, found by EM."""
    step = np.zeros_like(problem.start.beta)

    def moved(survey: Survey) -> np.ndarray:
        return survey.log_evidence + (survey.score - 0.5 * survey.information @ step) @ step

    for _ in range(_MOST_ROUNDS):
        precision = np.diag(problem.prior_precision)
        pull = problem.prior_precision * (problem.prior_mean - problem.start.beta)
        for survey, log_prior in zip(surveys, log_priors, strict=True):
            weights = softmax(moved(survey) + log_prior)
            precision += np.tensordot(weights, survey.information, 1)
            pull += weights @ survey.score
        step = np.linalg.pinv(precision) @ pull
    for survey in surveys:
        survey.log_evidence = moved(survey)
