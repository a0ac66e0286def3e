"""The multinomial family. Each category of a row is a cell, and the first is the baseline."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln, logsumexp, softmax

from .._ext.effects import Effect, Structure
from .._ext.families import Poisson
from .._ext.multinomial import RowStep
from .base import Parameters
from .standard import Binomial

if TYPE_CHECKING:
    from ..models.assembly import Assembly


class Multinomial(Binomial):
    """`eta` is the log probability, and a row's log density is the sum over its cells."""

    name = "multinomial"
    description = "Multinomial (logit link function)"

    def by_row(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, self.observations.unit_size)

    @property
    def unallocated(self) -> np.ndarray:
        """For each cell, the trials of its row that no observed count accounts for."""
        counted = np.nansum(self.by_row(self.observations.response), axis=1)
        return self.observations.trials - np.repeat(counted, self.observations.unit_size)

    @property
    def informative(self) -> np.ndarray:
        """For each cell, whether any count in its row is observed."""
        seen = self.by_row(self.observations.observed).sum(axis=1) > 0
        return np.repeat(seen, self.observations.unit_size)

    def filled_counts(self) -> np.ndarray:
        """For starting values: the unallocated trials are shared equally among missing cells."""
        observations = self.observations
        n_missing = np.repeat(
            self.by_row(~observations.observed).sum(axis=1), observations.unit_size
        )
        counts = np.where(
            observations.observed,
            observations.response,
            self.unallocated / np.maximum(n_missing, 1),
        )
        return np.where(self.informative, counts, np.nan)

    def check(self) -> None:
        super().check()
        complete = np.repeat(self.observations.observed_units, self.observations.unit_size)
        self.refuse(
            (self.unallocated < 0) | (complete & (self.unallocated != 0)),
            "The counts do not add up to trials in",
            "trials is the total over all categories: correct it, or add a column for the rest.",
        )

    def compile(self, chain: Assembly, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> Any:
        """Poisson cells, and an effect with a flat prior for each row's level."""
        from ..models.effects import Incidence

        state, order = chain.state, chain.problem.cell_order
        n_categories = self.observations.unit_size
        n_rows = len(y) // n_categories
        informative = self.informative[order]
        totals = np.where(informative, self.observations.trials[order], 0.0)[:n_rows]
        unallocated = np.where(informative, self.unallocated[order], 0.0)[:n_rows]
        missing = (~self.observations.observed[order]).astype(np.intc)

        expected = (eta + chain.unexplained).reshape(n_categories, n_rows)
        level = np.log(np.maximum(totals, 1.0)) - logsumexp(expected, axis=0)
        counts = state.variable(np.nan_to_num(self.filled_counts()[order]))
        family = Poisson(state, counts, 1.0 * informative, eta + np.tile(level, n_categories))
        # The levels are an effect so that they give way to the coefficients. One that has no
        # data needs some precision, or the tuning of that move would divide by zero.
        no_edges = sparse.csr_array((n_rows, n_rows))
        structure = Structure(state, no_edges, 1.0 * (totals == 0))
        incidence = Incidence(np.arange(len(y)) % n_rows, np.ones(len(y)), n_rows)
        chain.effects.append(
            Effect(state, family, structure, None, level, 1.0, 1.0, np.eye(1), 0, 0, incidence)
        )
        step = RowStep(state, family, totals, unallocated, missing)
        chain.closing_steps.append(step)
        chain.predictor = step.log_probability_array
        return family

    def parameters(self, draws: Mapping[str, np.ndarray], cells: Any) -> Parameters:
        rows = np.arange(len(self.observations.cells))[cells] // self.observations.unit_size
        return {"trials": self.observations.trials[cells], "row": rows}

    def mean(self, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return parameters["trials"] * np.exp(eta)

    def pearson_variance(
        self, fitted: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        return fitted * (1 - fitted / parameters["trials"])

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        shared = gammaln(parameters["trials"] + 1) / self.observations.unit_size
        return y * eta + (shared - gammaln(y + 1))

    def simulate(
        self, eta: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        """Cells of one row are drawn jointly; categories that are not asked for take the rest."""
        counts = np.empty(eta.shape)
        for cells in _groups(parameters["row"]):
            shares = np.exp(eta[..., cells])
            rest = np.maximum(1 - shares.sum(axis=-1, keepdims=True), 0.0)
            shares = np.concatenate([shares, rest], axis=-1)
            shares /= shares.sum(axis=-1, keepdims=True)
            trials = int(parameters["trials"][cells[0]])
            counts[..., cells] = rng.multinomial(trials, shares)[..., :-1]
        return counts

    def allocate(self, eta: np.ndarray, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws of missing `cells` (all those of a row or none), given their rows' counts."""
        counts, unallocated = np.empty(eta.shape), self.unallocated[cells]
        for group in _groups(cells // self.observations.unit_size):
            shares = softmax(eta[:, group], axis=1)
            counts[:, group] = rng.multinomial(int(unallocated[group[0]]), shares)
        return counts

    def risk(self, eta: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return np.exp(eta)


def _groups(labels: np.ndarray) -> list[np.ndarray]:
    """The positions that share each label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []
