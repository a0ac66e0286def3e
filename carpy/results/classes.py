"""The results of a model with ordered risk classes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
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
_SHRUNK, _VANISHED = 0.5, 0.1  # a period's gap between two levels, as a share of their widest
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


def with_classes(
    fit: Fit, reporting_point: np.ndarray, row_order: Sequence[str], min_gap: float
) -> ClassFit:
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
    by_row = levels.reshape(-1, _n_rows(fit), G)
    members = classes.reshape(*by_row.shape[:2], -1)
    likeness = _likeness_notes(median + 1, members, by_row, min_gap, cells.periods)
    changed = {
        "blocks": blocks,
        "rows": [row for block in row_order for row in rows if row.block == block],
        "accept": fit.accept if fit.observations.columns else fit.accept.drop("beta"),
        "tables": fit.tables | {"clusters": table},
        "localised_structure": pd.Series(
            median[cells.cell_of_row] + 1, index=cells.row_index, name="cluster"
        ),
        "notes": [*fit.notes, f"{unit} in each class - {sizes}", *likeness],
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


def _likeness_notes(
    reported: np.ndarray,
    classes: np.ndarray,
    levels: np.ndarray,
    min_gap: float,
    periods: pd.Index | None,
) -> list[str]:
    """Of neighbouring classes that differ in name only: in some periods (dormant), or all (twins).

    `classes` is (draws, rows, cells) and `levels` (draws, rows, classes). A gap counts only in the
    draws in which both classes have cells, because an empty class's level can be anywhere.
    """
    reported, notes = reported.reshape(levels.shape[1], -1), []
    remedy = f"{'Raise' if min_gap else 'Set'} min_gap to keep classes apart."
    for pair in pairwise(np.unique(reported).tolist()):
        gaps = levels[..., pair[1] - 1] - levels[..., pair[0] - 1]
        filled = np.all([(classes == g).any(axis=2) for g in pair], axis=0)
        shown = np.all([(reported == g).any(axis=1) for g in pair], axis=0)
        rows = np.flatnonzero(shown & filled.any(axis=0))
        if not len(rows):
            continue
        by_row = [gaps[filled[:, t], t] for t in rows]
        dormant = rows[_are_dormant([gap - min_gap for gap in by_row])]
        if periods is not None and len(dormant):
            cluster, other = sorted(pair, key=lambda g: np.sum(reported == g))
            nearness = "as near as min_gap allows to" if min_gap else "about"
            notes.append(
                f"Class {cluster} may be a dormant cluster in {first_few(periods[dormant], 10)}: "
                f"it has areas then, but its level is {nearness} that of class {other}. {remedy}"
            )
        elif _may_be_zero(gaps[filled.any(axis=1)].mean(axis=1)) or all(map(_may_be_zero, by_row)):
            notes.append(f"Classes {pair[0]} and {pair[1]} may share one level. {remedy}")
    return notes


def _may_be_zero(gap: np.ndarray) -> bool:
    lower, upper = np.quantile(gap, [0.025, 0.975])
    return bool(lower < _INDISTINCT * upper)


def _are_dormant(gaps: list[np.ndarray]) -> np.ndarray:
    """Of each period's draws of a gap, those that have closed although others are clearly open."""
    sizes = np.array([np.median(gap) for gap in gaps])
    unclear = np.array([_may_be_zero(gap) for gap in gaps])
    return sizes < np.where(unclear, _SHRUNK, _VANISHED) * sizes[~unclear].max(initial=0.0)


def _dispute(cells: Sequence[str]) -> str:
    return (
        "Chains started from k-means and from no clusters disagree on the class of "
        f"{first_few(cells, 3)}. The posterior has separate modes, and their weights in this fit "
        "are arbitrary. Run longer, lower G, or use less smoothing."
    )
