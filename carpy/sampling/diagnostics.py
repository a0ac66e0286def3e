"""Convergence: rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021)."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ..results.draws import PREDICTOR, Block, column_chunks
from .estimators import Ranked, effective_size, rank_rhat, split, tail_size

RHAT_LIMIT = 1.01
ESS_TARGET = 400
COLUMNS = ["n.effective", "n.effective.tail", "Rhat", "MCSE"]
_MONITORED_CELLS = 4
_SCREENED_DRAWS = 250
_FEWEST_DRAWS = 8


def diagnose(values: np.ndarray, labels: list[str]) -> pd.DataFrame:
    """One row for each column of a (chains, draws, width) array; NaN with too few draws."""
    table = np.full((len(labels), len(COLUMNS)), np.nan)
    if values.shape[1] >= _FEWEST_DRAWS:
        for columns in column_chunks(values, fewest=1):
            draws = np.ascontiguousarray(np.moveaxis(values[:, :, columns], 2, 0), dtype=float)
            with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
                table[columns] = _statistics(draws)
    return pd.DataFrame(table, index=labels, columns=COLUMNS)


def _statistics(draws: np.ndarray) -> np.ndarray:
    """From (quantities, chains, draws)."""
    halves = split(draws)
    ranked = Ranked(halves)
    if draws.shape[1] > 1:
        rhat = rank_rhat(ranked.scores, ranked.folded)
    elif draws.shape[2] % 4 == 0:  # a lone chain's halves stand in for two, and are split again
        rhat = rank_rhat(split(ranked.scores), split(ranked.folded))
    else:
        quarters = Ranked(split(draws[:, 0, : halves[0].size].reshape(halves.shape)))
        rhat = rank_rhat(quarters.scores, quarters.folded)
    spread = draws.std(axis=(1, 2), ddof=1)
    error = spread / np.sqrt(
        effective_size(halves / np.where(spread > 0, spread, 1)[:, None, None])
    )
    whole = halves.size == draws.size
    ascending = ranked.ascending if whole else np.sort(draws.reshape(len(draws), -1))
    table = np.column_stack(
        [effective_size(ranked.scores), tail_size(halves, ascending), rhat, error]
    )
    table[np.isnan(draws).any(axis=(1, 2))] = np.nan
    return table


def slowest_columns(values: np.ndarray, count: int) -> np.ndarray:
    """The columns that move least between draws, relative to their spread over all chains."""
    spaced = values[:, :: max(values.shape[1] // _SCREENED_DRAWS, 2)]
    if spaced.shape[1] < 2:
        return np.arange(min(count, values.shape[2]))
    movement = np.empty(values.shape[2])
    for chunk in column_chunks(spaced):
        draws = spaced[:, :, chunk].astype(float)
        draws -= draws.mean(axis=(0, 1))
        steps, spread = (np.einsum("cdi,cdi->i", x, x) for x in (np.diff(draws, axis=1), draws))
        movement[chunk] = np.divide(
            steps, spread, out=np.full_like(steps, np.inf), where=spread > 0
        )
    return np.sort(np.argsort(movement)[:count])


def diagnose_blocks(blocks: Mapping[str, Block], name_cell: Callable[[int], str]) -> pd.DataFrame:
    """Every summary parameter, and the fitted values that mix worst."""
    named = [block for block in blocks.values() if block.labels is not None]
    predictor = blocks[PREDICTOR].values
    cells = slowest_columns(predictor, _MONITORED_CELLS)
    labels = [label for block in named for label in block.labels or []]
    names = [name_cell(cell) for cell in cells]
    if len(set(names)) < len(names):  # several rows of one area
        names = [f"{name}, cell {cell}" for name, cell in zip(names, cells, strict=True)]
    labels += [f"fitted[{name}]" for name in names]
    values = [block.values for block in named] + [predictor[:, :, cells]]
    return diagnose(np.concatenate(values, axis=2), labels)


def unconverged(diagnostics: pd.DataFrame) -> pd.DataFrame:
    """The rows that miss a target. NaN misses it."""
    bulk, tail, rhat = (diagnostics[name].to_numpy() for name in COLUMNS[:3])
    return diagnostics[~((bulk >= ESS_TARGET) & (tail >= ESS_TARGET) & (rhat <= RHAT_LIMIT))]
