"""The results of a model with ordered risk classes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import ConvergenceWarning, first_few, warn
from ..sampling.diagnostics import COLUMNS, diagnose
from .draws import PREDICTOR, SummaryRow
from .fit import Fit
from .patches import label_patches
from .risk import interval_ends
from .summary import summary_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVEL_QUANTILES = (0.05, 0.5, 0.95)  # over the cells; monitored in place of the levels
QUANTILE_BLOCK = "level quantiles"
_INDISTINCT = 0.25  # the ratio of the ends of a 95% interval for the gap between two levels
_DISAGREEMENT = 0.5  # in a class probability, between the chains from the two kinds of start


@dataclass(eq=False, repr=False)
class ClassFit(Fit):
    """A `Fit` with class levels. `disputed` names the cells whose class depends on the start."""

    disputed: Sequence[str] = ()

    @property
    def converged(self) -> bool:
        """As for any fit; and chains started with and without clusters agree on the classes."""
        return super().converged and not self.disputed

    @property
    def convergence_statement(self) -> str:
        if not self.disputed:
            return super().convergence_statement
        opening = "Not converged." if super().converged else super().convergence_statement
        return f"{opening} {_dispute(self.disputed)}"

    @cached_property
    def summary_results(self) -> pd.DataFrame:
        """Posterior means and 95% intervals. The levels' diagnostics are shown, but not judged."""
        table, levels = summary_table(self), self.blocks["lambda"]
        if levels.labels:
            table.loc[levels.labels, COLUMNS] = diagnose(levels.values, levels.labels)
        return table

    def levels(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each class's risk in each period: its posterior median, `lower` and `upper`.

        The risk includes the field's mean in that period, which can carry a trend.
        `size` counts the areas whose reported class it is, and `occupied` is the probability that
        it has any. The risks are over the draws in which it has; with none they are NaN.
        """
        ends, cells = interval_ends(level), self.observations.cells
        classes = self.blocks["Z"].stacked().reshape(-1, cells.n_periods, len(cells.area_ids))
        G = self.blocks["lambda"].values.shape[2] // _n_rows(self)
        draws = self.blocks["lambda"].stacked().reshape(len(classes), -1, G)
        draws = np.broadcast_to(draws, (len(classes), cells.n_periods, G))
        if "phi" in self.blocks:
            draws = draws + self.blocks["phi"].stacked().reshape(classes.shape).mean(2)[..., None]
        reported = self.tables["clusters"]["cluster"].to_numpy().reshape(cells.n_periods, -1)
        rows = []
        for t, g in np.ndindex(cells.n_periods, G):
            occupied = (classes[:, t] == g + 1).any(axis=1)
            values = draws[occupied, t, g].astype(float)
            quantiles = np.quantile(values, [0.5, *ends]) if len(values) else np.full(3, np.nan)
            with np.errstate(over="ignore"):
                risks = self.likelihood.risk(quantiles, np.zeros(3))
            rows.append([g + 1, *risks, np.sum(reported[t] == g + 1), occupied.mean()])
        columns = ["cluster", "estimate", "lower", "upper", "size", "occupied"]
        table = pd.DataFrame(rows, columns=columns)
        if cells.periods is not None:
            table.insert(0, "time", cells.periods.repeat(G))
        table.attrs = {"measure": self.likelihood.risk_name, "level": level}
        return table

    def plot_levels(self, *, level: float = 0.95) -> Figure:
        """The risk of each class that has areas, with its credible interval, period by period."""
        from ..plots.levels import plot_levels

        return plot_levels(self.levels(level=level))


def _n_rows(fit: Fit) -> int:
    """How many sets of levels there are."""
    return fit.observations.cells.n_periods if "time" in fit.blocks["lambda"].dims else 1


def with_classes(fit: Fit, reporting_point: np.ndarray, row_order: Sequence[str]) -> ClassFit:
    """Turn a run's raw levels and allocations into what is reported."""
    assert fit.graph is not None
    blocks = {name: block for name, block in fit.blocks.items() if name != QUANTILE_BLOCK}
    blocks["Z"] = replace(blocks["Z"], values=blocks["Z"].values.astype(np.int8))
    classes, levels = blocks["Z"].values, blocks["lambda"].values.astype(float)
    G = levels.shape[2] // _n_rows(fit)
    _confine_missing_cells(fit, classes, levels.reshape(*levels.shape[:2], -1, G))
    levels += (blocks["beta"].values @ reporting_point)[:, :, None]
    labels = [f"lambda{g + 1}" for g in range(G)] if _n_rows(fit) == 1 else None
    blocks["lambda"] = replace(blocks["lambda"], values=levels, labels=labels)
    rows = fit.rows + [SummaryRow(label, "lambda", fit.accept["lambda"]) for label in labels or []]

    by_chain = np.stack([(classes == g + 1).mean(axis=1) for g in range(G)], axis=2)
    probabilities = by_chain.mean(axis=0)
    median = np.argmax(probabilities.cumsum(axis=1) >= 0.5 - 1e-12, axis=1)
    cells = fit.observations.cells
    table = cells.table().assign(
        cluster=median + 1,
        probability=probabilities[np.arange(len(median)), median],
        patch=label_patches(fit.graph, median),
        **{f"p{g + 1}": probabilities[:, g] for g in range(G)},
    )
    disputed = []
    if len(by_chain) > 1:
        gaps = np.abs(by_chain[::2].mean(axis=0) - by_chain[1::2].mean(axis=0)).max(axis=1)
        disputed = [cells.name(cell) for cell in np.flatnonzero(gaps > _DISAGREEMENT).tolist()]
    if disputed:
        warn(_dispute(disputed), ConvergenceWarning)
    sizes = ", ".join(f"{g + 1}: {size}" for g, size in enumerate(np.bincount(median, minlength=G)))
    unit = "Areas" if cells.periods is None else "Area-periods"
    mean_levels = levels.reshape(-1, _n_rows(fit), G).mean(axis=1)
    twins = _twin_notes(np.unique(median), mean_levels)
    changed = {
        "blocks": blocks,
        "rows": [row for block in row_order for row in rows if row.block == block],
        "accept": fit.accept if fit.observations.columns else fit.accept.drop("beta"),
        "tables": fit.tables | {"clusters": table},
        "localised_structure": pd.Series(
            median[cells.cell_of_row] + 1, index=cells.row_index, name="cluster"
        ),
        "notes": [*fit.notes, f"{unit} in each class - {sizes}", *twins],
    }
    given = {field.name: getattr(fit, field.name) for field in fields(fit)}
    return ClassFit(**given | changed, disputed=disputed)


def _confine_missing_cells(fit: Fit, classes: np.ndarray, levels: np.ndarray) -> None:
    """Move a missing cell from a class with no observed cell to the nearest one with some.

    Such a class's level is a draw from its vague prior, and would swamp the cell's prediction.
    Nothing else in the posterior changes. `levels` is (chains, draws, rows, classes).
    """
    observed = fit.observations.observed
    missing = np.flatnonzero(~observed)
    if not len(missing):
        return
    numbers = np.arange(levels.shape[3])
    row = fit.observations.cells.period[missing] % levels.shape[2]
    for chain, eta, level in zip(classes, fit.blocks[PREDICTOR].values, levels, strict=True):
        seen = chain[:, observed]
        informed = np.stack([(seen == g + 1).any(axis=1) for g in numbers], axis=1)
        means = level.mean(axis=1)
        distances = np.abs(means[:, :, None] - means[:, None, :])
        nearest = np.where(informed[:, None, :], distances, np.inf).argmin(axis=2)
        draw, old = np.arange(len(chain))[:, None], chain[:, missing] - 1
        new = nearest[draw, old]
        eta[:, missing] += level[draw, row, new] - level[draw, row, old]
        chain[:, missing] = new + 1


def _twin_notes(used: np.ndarray, levels: np.ndarray) -> list[str]:
    """delta fills the classes on both sides of the middle alike, if need be with one level."""
    gaps = np.diff(levels[:, used], axis=1)
    lower, upper = np.quantile(gaps, [0.025, 0.975], axis=0) if gaps.size else ([], [])
    return [
        f"Classes {used[j] + 1} and {used[j + 1] + 1} may share one level. Set min_gap to keep "
        "classes apart."
        for j in range(len(used) - 1)
        if lower[j] < _INDISTINCT * upper[j]
    ]


def _dispute(cells: Sequence[str]) -> str:
    return (
        "Chains started from k-means and from no clusters disagree on the class of "
        f"{first_few(cells, 3)}. The posterior has separate modes, and their weights in this fit "
        "are arbitrary. Run longer, lower G, or use less smoothing."
    )
