"""The results of a model that chooses among clusterings, and cuts the graph between clusters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..graph.graph import Graph
from .boundaries import edge_table
from .fit import Fit
from .patches import label_patches

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNCUT = "none"  # the method of the candidate with one cluster


class CandidateSet:
    """Clusterings, as (candidates, areas) labels from 1, and the distinct graphs that they give.

    Candidate i gives graph `graph_of[i]`. Graph g lacks the edges `cuts[g]`, and is reported as
    candidate `leader[g]`, the first with the fewest clusters. Every candidate has the same prior
    weight, except that those which cut nothing count once between them.
    """

    def __init__(self, graph: Graph, methods: list[str], k: list[int], labels: np.ndarray) -> None:
        self.methods, self.k, self.labels = methods, k, labels
        first, second, _ = graph.edge_positions
        cuts = labels[:, first] != labels[:, second]
        self.graph_of = pd.factorize(np.array([row.tobytes() for row in cuts], dtype=object))[0]
        order = np.lexsort((labels.max(axis=1), self.graph_of))
        self.leader = order[np.unique(self.graph_of[order], return_index=True)[1]]
        self.cuts = cuts[self.leader]
        self.weights = (cuts.any(axis=1) | np.isin(np.arange(len(k)), self.leader)).astype(float)
        self.graph_weights = np.bincount(self.graph_of, self.weights)

    def name(self, graph: int) -> str:
        method, k = self.methods[self.leader[graph]], self.k[self.leader[graph]]
        return "the uncut graph" if method == UNCUT else f"{method} with k = {k}"

    def table(self, probability: np.ndarray, **by_graph: np.ndarray) -> pd.DataFrame:
        """A graph's `probability` is shared among the candidates that give it."""
        rows = self.graph_of
        return pd.DataFrame(
            {
                "method": self.methods,
                "k": self.k,
                "probability": self.weights * (probability / self.graph_weights)[rows],
                "prior_probability": self.weights / self.weights.sum(),
                "graph": rows,
                "graph_probability": probability[rows],
                **{name: values[rows] for name, values in by_graph.items()},
                "n_clusters": self.labels.max(axis=1).astype(int),
                "n_cut": self.cuts.sum(axis=1)[rows],
            }
        )

    def modal_clusters(self, probability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest graph's labels, and the probability that each area is in that cluster.

        Another clustering's clusters are paired with these, one to one, by greatest overlap.
        """
        from scipy.optimize import linear_sum_assignment

        modal = self.labels[self.leader[probability.argmax()]]
        agreement = np.zeros(len(modal))
        for graph in np.flatnonzero(probability):
            labels = self.labels[self.leader[graph]]
            overlap = np.zeros((modal.max() + 1, labels.max() + 1))
            np.add.at(overlap, (modal, labels), 1)
            paired = np.zeros(overlap.shape, dtype=bool)
            paired[linear_sum_assignment(overlap, maximize=True)] = True
            agreement += probability[graph] * paired[modal, labels]
        return modal.astype(int), np.minimum(agreement, 1.0)


@dataclass(eq=False, repr=False)
class CandidateFit(Fit):
    """A `Fit` whose graph is cut between the clusters of one of several candidates."""

    def candidates(self) -> pd.DataFrame:
        """One row for each (`time`), `method` and `k`, with its `probability`.

        Candidates with the same `graph` cut the same edges, and share its `graph_probability`.
        """
        return self.tables["candidates"].copy()

    def plot_candidates(self, time: Any = None) -> Figure:
        """A heat map of the candidates' probabilities: for `time`, or else for every period."""
        from ..plots.candidates import plot_candidates
        from ..plots.layers import period_names

        table = self.candidates()
        if "time" in table:  # dates are shown, and may be given, without their midnight
            table["time"] = period_names(pd.Index(table["time"]))
        return plot_candidates(table, None if time is None else period_names(pd.Index([time]))[0])

    def plot_criteria(self) -> Figure:
        """DIC and p.d against the number of clusters, for S.CARkmeans."""
        from ..plots.candidates import plot_criteria

        if "DIC" not in self.tables["candidates"]:
            raise InputError(
                f"{self.name} is a single fit of all its candidates. Use plot_candidates."
            )
        return plot_criteria(self.tables["candidates"])


def with_candidates(
    fit: Fit,
    sets: Sequence[CandidateSet],
    probabilities: Sequence[np.ndarray],
    columns: Sequence[dict[str, np.ndarray]],
    *,
    varying: bool = False,
) -> CandidateFit:
    """Add the tables. Each set has its graphs' probabilities, and any further `columns`."""
    assert fit.graph is not None
    result = CandidateFit(**{field.name: getattr(fit, field.name) for field in fields(fit)})
    candidates, clusters, cut = [], [], []
    for each, probability, more in zip(sets, probabilities, columns, strict=True):
        modal, agreement = each.modal_clusters(probability)
        areas = {"area": fit.graph.ids, "cluster": modal, "probability": agreement}
        clusters.append(pd.DataFrame(areas | {"patch": label_patches(fit.graph, modal)}))
        candidates.append(each.table(probability, **more))
        cut.append(np.minimum(probability @ each.cuts, 1.0))
    periods = fit.observations.cells.periods
    for name, parts, place in (("candidates", candidates, 0), ("clusters", clusters, 1)):
        result.tables[name] = table = pd.concat(parts, ignore_index=True)
        if varying and periods is not None:
            table.insert(place, "time", periods.repeat(len(parts[0])))
    result.tables["boundaries"] = edge_table(fit, np.array(cut) if varying else cut[0])
    labels = np.array([each.labels for each in sets])
    result.localised_structure = {"candidates": labels if varying else labels[0]}
    return result
