"""Convergence: rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021)."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ..results.draws import PREDICTOR, Block, column_chunks

RHAT_LIMIT = 1.01
ESS_TARGET = 400
COLUMNS = ["n.effective", "n.effective.tail", "Rhat", "MCSE"]
_MONITORED_CELLS = 4
_SCREENED_DRAWS = 250
_FEWEST_DRAWS = 8


def diagnose(values: np.ndarray, labels: list[str]) -> pd.DataFrame:
    """One row for each column of a (chains, draws, width) array; NaN with too few draws."""
    from arviz_stats.base import array_stats

    table = np.full((len(labels), len(COLUMNS)), np.nan)
    if values.shape[1] >= _FEWEST_DRAWS and labels:
        draws = np.ascontiguousarray(np.moveaxis(values, 2, 0), dtype=float)
        halves = draws
        if len(values) == 1:
            halves = draws[:, 0, : values.shape[1] // 2 * 2].reshape(len(labels), 2, -1)
        # Standardised, because the estimators take a range below 1e-15 for a constant.
        scale = draws.std(axis=(1, 2))
        with np.errstate(invalid="ignore", divide="ignore"):
            unit = draws / np.where(scale > 0, scale, 1.0)[:, None, None]
            table[:, 0] = array_stats.ess(unit, method="bulk")
            table[:, 1] = array_stats.ess(unit, method="tail", prob=(0.05, 0.95))
            table[:, 2] = array_stats.rhat(halves)
            table[:, 3] = array_stats.mcse(unit) * scale
    return pd.DataFrame(table, index=labels, columns=COLUMNS)


def slowest_columns(values: np.ndarray, count: int) -> np.ndarray:
    """The columns that move least between draws, relative to their spread over all chains."""
    spaced = values[:, :: max(values.shape[1] // _SCREENED_DRAWS, 2)]
    if spaced.shape[1] < 2:
        return np.arange(min(count, values.shape[2]))
    movement = np.empty(values.shape[2])
    for chunk in column_chunks(spaced):
        draws = spaced[:, :, chunk].astype(float)
        steps = np.square(np.diff(draws, axis=1)).mean(axis=(0, 1))
        spread = draws.var(axis=(0, 1))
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
    enough = (diagnostics[["n.effective", "n.effective.tail"]] >= ESS_TARGET).all(axis=1)
    return diagnostics[~(enough & (diagnostics["Rhat"] <= RHAT_LIMIT))]
