"""The options among which a chain moves, and how it proposes the next one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import softmax

from ..results.candidates import UNCUT, CandidateSet
from .grouping import METHODS

PROPOSALS = ("joint", "approach1", "approach2")
_REACH = 2  # the thesis's s
# The shares of proposals that follow the estimated posterior, a flattened one, and a uniform one.
_TEMPERING = ((0.7, 1.0), (0.22, 0.3), (0.08, 0.0))


@dataclass(frozen=True)
class Options:
    """Option i stands for graph `graphs[i]`. `neighbours` holds the thesis's moves, in turn."""

    graphs: np.ndarray
    log_prior: np.ndarray
    neighbours: list[sparse.csr_array]

    @classmethod
    def of(cls, candidates: CandidateSet, proposal: str) -> Options:
        if proposal == "joint":
            weights = candidates.graph_weights
            return cls(np.arange(len(weights), dtype=np.intc), np.log(weights), [])
        row, column, entry = _grid(candidates)
        graphs = candidates.graph_of[entry].astype(np.intc)
        # A graph's prior weight is shared among its places, so the uncut one still counts once.
        log_prior = np.log(candidates.graph_weights / np.bincount(graphs))[graphs]
        if proposal == "approach1":
            moves = [_same(row) & _near(column), _same(column)]
        else:
            moves = [_near(np.arange(len(entry)))]
        others = ~np.eye(len(entry), dtype=bool)
        return cls(graphs, log_prior, [sparse.csr_array(move & others) for move in moves])

    def chances(self, log_evidence: np.ndarray) -> np.ndarray:
        """Of proposing each option, given an estimate of each graph's marginal likelihood."""
        log_posterior = log_evidence[self.graphs] + self.log_prior
        return np.sum([share * softmax(power * log_posterior) for share, power in _TEMPERING], 0)


def _grid(candidates: CandidateSet) -> np.ndarray:
    """The row, column and candidate of each place in the thesis's table 4.2, row by row.

    Every method's row opens with the uncut graph. The user's candidates form one more row.
    """
    rows: dict[str, list[int]] = {}
    for entry, method in enumerate(candidates.methods):
        if method in METHODS:
            rows.setdefault(method, [0]).append(entry)
        elif method != UNCUT or not set(candidates.methods) & set(METHODS):
            rows.setdefault("", []).append(entry)
    places = [(i, j, entry) for i, row in enumerate(rows.values()) for j, entry in enumerate(row)]
    return np.transpose(places)


def _same(values: np.ndarray) -> np.ndarray:
    return values[:, None] == values


def _near(values: np.ndarray) -> np.ndarray:
    return np.abs(values[:, None] - values) <= _REACH
