"""New data from a fitted model, and checks of the real data against them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..families.base import Parameters
from ..inputs import checks
from ..sampling.storage import require_memory
from .draws import PREDICTOR

if TYPE_CHECKING:
    from .fit import Fit

_BATCH_VALUES = 1 << 20


class Batch(NamedTuple):
    eta: np.ndarray
    parameters: Parameters
    y: np.ndarray


def generator(fit: Fit, seed: Any) -> np.random.Generator:
    """With no seed of its own, a result is fixed by the fit's, on a stream that no chain used."""
    return np.random.default_rng(
        [fit.seed, 1] if seed is None else checks.whole_number("seed", seed, 0, 2**128)
    )


class Replicator:
    """Responses in some cells, each set of them from one posterior draw."""

    def __init__(self, fit: Fit, cells: np.ndarray, seed: int | None) -> None:
        self.fit, self.cells, self.rng = fit, cells, generator(fit, seed)

    def batches(self, count: int) -> Iterator[Batch]:
        """Draws are taken in random order, and are used again only when all have been used."""
        available = self.fit.n_draws or 1
        order = np.resize(self.rng.permutation(available), count)
        size = max(_BATCH_VALUES // len(self.cells), 1)
        for start in range(0, count, size):
            eta, parameters = self._at(order[start : start + size])
            with np.errstate(over="ignore"):
                y = self.fit.likelihood.simulate(eta, parameters, self.rng)
            yield Batch(eta, parameters, y)

    def _at(self, draws: np.ndarray) -> tuple[np.ndarray, Parameters]:
        fit: Any = self.fit
        if not fit.blocks:  # a penalised fit has its estimates only
            eta = np.tile(fit.predictor[self.cells], (len(draws), 1))
            own = {"nu2": np.full((1, 1), fit.sigma2_hat)}
        else:
            eta = fit.blocks[PREDICTOR].take(draws)[:, self.cells]
            own = {name: fit.blocks[name].take(draws) for name in fit.likelihood.blocks}
        return eta, fit.likelihood.parameters(own, self.cells)


def simulate(fit: Fit, n: int = 1, *, seed: int | None = None) -> pd.DataFrame:
    """New responses for the rows of a fit's data, from the posterior predictive distribution.

    Each of the `n` columns, `sim_1`, `sim_2`, ..., takes the coefficients and the random effects
    from one posterior draw. Rows with a missing response are simulated too. With several
    outcomes the columns have two levels, so that ``simulate(fit)["sim_1"]`` is one data set.
    S.RAB has no draws, and simulates at its estimates. Without `seed`, the fit's own fixes them.
    """
    from .fit import Fit

    if not isinstance(fit, Fit):
        raise InputError(f"simulate takes a fitted model, not a {type(fit).__name__}.")
    n, cells = checks.whole_number("n", n, 1), fit.observations.cells
    require_memory(24.0 * n * len(cells), f"Simulating {n:,} data sets", "Lower n.")
    rows = cells.cell_of_row.ravel()
    y = np.concatenate([batch.y for batch in Replicator(fit, rows, seed).batches(n)])
    columns = pd.Index([f"sim_{i + 1}" for i in range(n)])
    if cells.outcomes is not None:
        columns = pd.MultiIndex.from_product([columns, cells.outcomes])
    by_row = y.reshape(n, len(cells.row_index), -1).swapaxes(0, 1).reshape(-1, len(columns))
    return pd.DataFrame(by_row, index=cells.row_index, columns=columns)


def predictive_check(fit: Fit, n: int, seed: int | None) -> pd.DataFrame:
    fit.require_draws("predictive checks")
    n = checks.whole_number("n", n, 10, 10**6)
    observations, cells = fit.observations, fit.observations.cells
    observed = np.flatnonzero(observations.observed)
    y, outcome = observations.response[observed], cells.outcome[observed]
    pairs: dict[tuple[int, str], list[np.ndarray]] = {}
    for batch in Replicator(fit, observed, seed).batches(n):
        mean = fit.likelihood.mean(batch.eta, batch.parameters)
        variance = fit.likelihood.pearson_variance(mean, batch.eta, batch.parameters)
        precision = np.broadcast_to(1 / np.maximum(variance, 1e-300), mean.shape)
        both = np.stack([np.broadcast_to(y, mean.shape), batch.y])
        for j in np.unique(outcome):
            own = outcome == j
            values = both[:, :, own]
            statistics = {
                "chi-square": ((values - mean[:, own]) ** 2 * precision[:, own]).sum(axis=2),
                "SD": values.std(axis=2),
                "maximum": values.max(axis=2),
            }
            if fit.family == "gaussian":
                statistics["minimum"] = values.min(axis=2)
            else:
                statistics["zeros"] = (values == 0).sum(axis=2)
            for name, pair in statistics.items():
                pairs.setdefault((j, name), []).append(pair)
    rows = {}
    for (j, name), parts in pairs.items():
        real, replicated = np.concatenate(parts, axis=1)
        p_value = np.mean(replicated > real) + np.mean(replicated == real) / 2
        label = name if cells.outcomes is None else f"{cells.outcomes[j]} - {name}"
        limits = np.quantile(replicated, [0.025, 0.975])
        rows[label] = [real.mean(), replicated.mean(), *limits, p_value]
    columns = ["observed", "replicated", "lower", "upper", "p_value"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("statistic")
