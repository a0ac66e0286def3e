"""Candidate clusterings of the areas, and the graphs that are left when their borders are cut."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, first_few
from ..graph.estimate import per_area, refuse_values_by_row
from ..graph.graph import Graph
from ..inputs import checks
from ..inputs.observations import as_table
from ..results.candidates import UNCUT, CandidateSet
from .edge_field import graph_with_edges
from .grouping import METHODS, group
from .problem import Problem
from .surface import residuals

LARGEST_K = 50
_DECIMALS = 10  # residuals that differ only by rounding are equal


@dataclass(frozen=True)
class Recipe:
    """Which candidates to make: each of `methods` for k = 1..K, and those that are `given`."""

    K: int
    methods: Sequence[str]
    given: Mapping[str, Any]

    @classmethod
    def from_arguments(cls, K: Any, methods: Any, candidates: Any) -> Recipe:
        methods = methods.replace(",", " ").split() if isinstance(methods, str) else methods
        if not isinstance(methods, list | tuple | None):
            raise InputError(f"methods must be a list from {first_few(METHODS, 8)}.")
        names = (
            METHODS
            if methods is None
            else dict.fromkeys(checks.choice("methods", method, METHODS) for method in methods)
        )
        given = _named(candidates)
        if not names and not given:
            raise InputError("With methods=[], give at least one clustering as candidates=.")
        return cls(checks.whole_number("K", K, 1, LARGEST_K), list(names), given)

    def make(self, problem: Problem, data: Any, window: int | None) -> list[CandidateSet]:
        """One set for all the periods if `window` is None, and otherwise one for each."""
        if self.methods:
            _require_telling_responses(problem)
        graph, surface = graph_with_edges(problem), residuals(problem).round(_DECIMALS)
        own = {
            name: _given_labels(name, value, problem, as_table(data), static=window is None)
            for name, value in self.given.items()
        }
        # A gap takes the area's mean over its other periods.
        surface = np.where(np.isnan(surface), pd.DataFrame(surface).mean().to_numpy(), surface)
        if window is None:
            return [self._set(graph, surface, surface.mean(axis=0), own, 0)]
        return [
            self._set(graph, surface[max(t - window, 0) : t + window + 1], surface[t], own, t)
            for t in range(len(surface))
        ]

    def _set(
        self,
        graph: Graph,
        surface: np.ndarray,
        risk: np.ndarray,
        own: Mapping[str, np.ndarray],
        period: int,
    ) -> CandidateSet:
        seen, donor = ~np.isnan(risk), _donors(graph, risk)
        place = (np.cumsum(seen) - 1)[donor]
        entries = [(UNCUT, 1, np.zeros(len(graph), dtype=int))] if self.methods else []
        for method in self.methods:
            rows = group(surface.T[seen], method, self.K)[:, place]
            entries += [(method, k, rows[k - 1]) for k in range(2, self.K + 1)]
        entries += [(name, len(set(own[name][period])), own[name][period]) for name in own]
        names, sizes, labels = zip(*entries, strict=True)
        ranked = np.array([_by_risk(row, risk[donor]) for row in labels], dtype=np.intc)
        return CandidateSet(graph, list(names), list(sizes), ranked)


def _require_telling_responses(problem: Problem) -> None:
    """Out of one trial, both 0 and 1 are taken as 0.5."""
    observations = problem.observations
    if problem.likelihood.needs_trials and (observations.trials[observations.observed] == 1).all():
        raise InputError(
            "trials is 1 in every row, which leaves no rates to cluster the areas by. Add up "
            "several trials for each area, or give a CARadjacency model candidates= and methods=[]."
        )


def _named(candidates: Any) -> dict[str, Any]:
    if candidates is None:
        return {}
    if isinstance(candidates, str):
        candidates = [candidates]
    if isinstance(candidates, list | tuple) and not any(
        np.isscalar(item) and not isinstance(item, str) for item in candidates
    ):
        candidates = {
            item if isinstance(item, str) else f"given {i}": item
            for i, item in enumerate(candidates, 1)
        }
    if not isinstance(candidates, Mapping):
        raise InputError(
            "candidates must be a list of clusterings, or a dict that names them. Each is the name "
            "of a column, or a label for every area."
        )
    named = {str(name): value for name, value in candidates.items()}
    if taken := sorted(set(named) & {UNCUT, *METHODS}):
        raise InputError(
            f"A candidate cannot be called {taken[0]!r}, as a method is. Name it in a dict."
        )
    return named


def _given_labels(
    name: str, value: Any, problem: Problem, data: pd.DataFrame, *, static: bool
) -> np.ndarray:
    """(periods, areas) codes. An area-period with no label takes that area's nearest one."""
    argument, cells = f"candidates[{name!r}]", problem.cells
    if isinstance(value, str):
        codes = cells.from_rows(_codes(argument, checks.column(argument, value, data)))
    else:
        value = pd.Series(value) if isinstance(value, Mapping) else value
        codes = _codes(argument, value)
        if isinstance(value, pd.Series):
            refuse_values_by_row(argument, value, cells, data, strict=True)
            codes = pd.Series(codes, value.index)
        elif len(codes) != len(cells.area_ids):
            raise InputError(
                f"{argument} needs a label for each of the {len(cells.area_ids)} areas in W, but "
                f"has {len(codes)}. If it has one for each row, give the name of its column."
            )
        codes = np.tile(per_area(argument, codes, cells.area_ids), cells.n_periods)
    table = pd.DataFrame(np.where(codes < 0, np.nan, codes).reshape(cells.n_periods, -1))
    filled = table.ffill().bfill().to_numpy()
    if (lacking := np.isnan(filled[0])).any():
        raise InputError(
            f"{argument} has no label for the areas {first_few(cells.area_ids[lacking])}. Give "
            "one for every area of W, for example as a Series indexed by area ID."
        )
    if static and (changing := (filled != filled[0]).any(axis=0)).any():
        raise InputError(
            f"{argument} changes over time in {first_few(cells.area_ids[changing])}. Give each "
            "area one label, or use clusters='varying'."
        )
    return filled.astype(int)


def _codes(argument: str, labels: Any) -> Any:
    """-1 for a missing label."""
    try:
        return pd.factorize(pd.Series(labels))[0].astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"{argument} must be the name of a column, or one label for each area."
        ) from None


def _donors(graph: Graph, values: np.ndarray) -> np.ndarray:
    """The area whose cluster each area joins: itself, if it has a value.

    Otherwise it is the neighbour with the median value, working inwards through any gap. Where a
    whole part of the map has no value, it is the median area of all.
    """

    def median_of(areas: np.ndarray) -> int:
        return int(areas[np.argsort(values[areas])[(len(areas) - 1) // 2]])

    matrix = graph.to_sparse()
    donor = np.where(np.isnan(values), -1, np.arange(len(values)))
    while len(frontier := np.flatnonzero((donor < 0) & (matrix @ (donor >= 0) > 0))):
        around = [donor[matrix.indices[matrix.indptr[a] : matrix.indptr[a + 1]]] for a in frontier]
        donor[frontier] = [median_of(areas[areas >= 0]) for areas in around]
    return np.where(donor < 0, median_of(np.flatnonzero(~np.isnan(values))), donor)


def _by_risk(labels: np.ndarray, risk: np.ndarray) -> np.ndarray:
    """Number the clusters that have areas from 1, by their mean residual."""
    codes = np.unique(labels, return_inverse=True)[1]
    means = np.bincount(codes, risk) / np.bincount(codes)
    return np.argsort(np.argsort(means, kind="stable"))[codes] + 1
