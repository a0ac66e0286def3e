"""Choosing the decay and the penalty that leave the least autocorrelation in the residuals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import logit

from ..errors import InputError
from ..graph.graph import Graph
from .ridge_solver import Regression, RidgeSolver

FULL_RANGE = 1e-4  # the last penalty of a grid over its first
_PATH_TOLERANCE = 1e-2
_CHOICE_TOLERANCE = 1e-4
_ANCHOR_RATIO = 3.0


class ResidualMoran:
    """Moran's I of the residuals on the link scale, among the areas with a response."""

    def __init__(self, regression: Regression, graph: Graph) -> None:
        self._observed = observed = regression.observed
        areas = regression.order[observed]
        self._weights = graph.to_sparse()[areas][:, areas]
        self._total_weight = float(self._weights.sum())
        y, family = regression.response[observed], regression.likelihood.name
        if family == "poisson":
            y = np.log(np.where(y == 0, 0.1, y))
        elif family == "binomial":
            share = y / regression.trials[observed]
            y = logit(np.select([share == 0, share == 1], [0.01, 0.99], share))
        self._linked = y

    def __call__(self, eta: np.ndarray) -> float:
        residual = self._linked - eta[self._observed]
        residual -= residual.mean()
        spread = self._total_weight * (residual @ residual) / len(residual)
        return float(residual @ (self._weights @ residual) / spread) if spread > 0 else np.nan


def largest_penalty(solver: RidgeSolver) -> float:
    """Where glmnet starts a ridge path. The solver must still be at the fit without a basis."""
    regression = solver.regression
    scale = (
        np.abs(regression.response).max() + regression.is_linear * np.abs(regression.offset).max()
    )
    gradient = solver.basis.round_trip(solver.score, np.zeros(solver.basis.size))[0]
    if np.abs(solver.score).max() <= 1e-12 * scale or not gradient.any():
        raise InputError(
            "The formula already fits the response exactly, which leaves nothing to smooth. "
            "Check that the response varies, and that it is not among the covariates."
        )
    return 1000 * float(np.abs(gradient).max()) / response_scale(regression)


def response_scale(regression: Regression) -> float:
    """glmnet divides a Gaussian response by its SD."""
    if not regression.is_linear:
        return 1.0
    values = (regression.response - regression.offset)[regression.observed]
    return float(values.std()) or float(np.abs(values).max())


class Path:
    """One decay's fits along a falling sequence of penalties."""

    def __init__(self, solver: RidgeSolver, moran: ResidualMoran) -> None:
        self.solver, self._moran = solver, moran
        self.penalties, self.moran = np.zeros(0), np.zeros(0)
        self.solved = True

    @property
    def best(self) -> int:
        return int(np.argmin(np.nan_to_num(np.abs(self.moran), nan=np.inf)))

    @property
    def smallest_moran(self) -> float:
        return float(np.nan_to_num(abs(self.moran[self.best]), nan=np.inf))

    @property
    def reaches_zero(self) -> bool:
        return bool((self.moran <= 0).any())

    def extend(self, penalties: np.ndarray) -> None:
        """Add smaller penalties.

        The subspace is grown at a few anchors, and then serves the penalties between them.
        """
        values = []
        anchor = np.inf
        for penalty in penalties:
            if penalty < anchor:
                anchor = max(penalty / _ANCHOR_RATIO, penalties[-1])
                self.solved &= self.solver.solve(anchor, _PATH_TOLERANCE)
            values.append(self._moran_at(penalty))
        self.penalties = np.append(self.penalties, penalties)
        self.moran = np.append(self.moran, values)

    def refine(self) -> None:
        """Solve closely at the best penalty, which sharpens its neighbours too."""
        refined = set()
        while (best := self.best) not in refined:
            refined.add(best)
            self.solved &= self.solver.solve(self.penalties[best], _CHOICE_TOLERANCE)
            for index in range(max(best - 2, 0), min(best + 3, len(self.penalties))):
                self.moran[index] = self._moran_at(self.penalties[index])
        self._moran_at(self.penalties[best])

    def _moran_at(self, penalty: float) -> float:
        self.solved &= self.solver.settle(penalty)
        return self._moran(self.solver.eta)


def search(
    paths: list[Path], nlambda: int, penalty: float | None, report: Callable[[str], None]
) -> Path:
    """The path that comes closest to I = 0, with its solver there. Ties go to the earlier.

    The grid is glmnet's, so that R's choice is reproduced. glmnet cuts it short when columns
    outnumber rows, which a single covariate or missing response brings about; if no decay has
    removed the autocorrelation by then, the search goes on at the same spacing.
    """
    regression = paths[0].solver.regression
    tops = [largest_penalty(path.solver) for path in paths]
    stages = [np.ones(1)]
    if penalty is not None:
        tops = [penalty] * len(paths)
    elif regression.observed.sum() < n_glmnet_columns(regression):
        stages = np.split(np.geomspace(1, FULL_RANGE, 2 * nlambda - 1), [nlambda])
    else:
        stages = [np.geomspace(1, FULL_RANGE, nlambda)]
    for fractions in stages:
        for path, top in zip(paths, tops, strict=True):
            report(f"{path.solver.basis.decay} decay")
            path.extend(top * fractions)
        if any(path.reaches_zero for path in paths):
            break
    report("the best penalty")
    closest = min(path.smallest_moran for path in paths)
    contenders = [path for path in paths if path.smallest_moran <= closest + _PATH_TOLERANCE]
    for path in contenders:
        path.refine()
    return min(contenders, key=lambda path: path.smallest_moran)


def n_glmnet_columns(regression: Regression) -> int:
    """The basis functions, and the covariates other than the intercept."""
    return len(regression.order) + max(regression.design.shape[1] - 1, 0)


def r_lambda_per_penalty(regression: Regression) -> float:
    """R reports glmnet's lambda times the number of rows, which is not the penalty applied."""
    trials = regression.trials[regression.observed].mean()
    share = len(regression.order) / n_glmnet_columns(regression)
    return float(share * response_scale(regression) / trials)
