"""Anisotropic basis functions (Lee 2024), applied without ever being stored.

Function k, at area i, is decay(hops[i, k]) (1 - 2 |V[i] - V[k]| / max_l |V[l] - V[k]|). It is
zero outside its own component. All indices and vectors here follow `Hops.order`.
"""

from __future__ import annotations

import numpy as np

from .._ext.basis import Products, aligned
from .hops import Hops, Mapper

DECAYS = ("exponential", "inverse", "linear")
_EXPONENTIAL_REACH = 12  # hops; beyond it, squared entries are far below single precision
_WORTH_TRIMMING = 5000  # areas
_TASK_COLUMNS = 512  # fixed, so that sums do not depend on the number of threads
_TASK_ROWS = 64
_NUDGE = 0.01  # of V's range


class Basis:
    def __init__(self, hops: Hops, ancillary: np.ndarray, decay: str, mapper: Mapper = map) -> None:
        """`ancillary` is V in the graph's order; it must vary."""
        self.hops, self.decay, self.size, self.mapper = hops, decay, len(hops.order), mapper
        v = ancillary[hops.order]
        self.v = v = (v - v.min()) / np.ptp(v)  # the basis is the same on any linear scale of V
        slope, reach = 2 / np.maximum(v, 1 - v), 1 / np.maximum(hops.farthest, 1)
        self.products = Products(hops.counts, DECAYS.index(decay), v, slope, reach)

    def round_trip(self, x: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """t = B'x - shift, and B t, in one pass over the hop counts."""
        scale = float(np.abs(x).max()) or 1.0  # keeps single precision in range
        x, shift = aligned(self.size, x / scale), shift / scale
        t, image = np.empty(self.size), np.zeros(self.size)

        def part(first: int) -> np.ndarray:
            last = min(first + _TASK_COLUMNS, self.size)
            return self.products.round_trip(first, last, x, shift, t)

        for piece in self.mapper(part, range(0, self.size, _TASK_COLUMNS)):
            image += piece
        return t * scale, image * scale

    def rows(
        self, rows: np.ndarray, room: np.ndarray | None = None, nudge: float = 0.0
    ) -> np.ndarray:
        """B[rows], in single precision; written over the start of `room`, if that is given.

        Each row is as it would be if that area's `v` were higher by `nudge`.
        """
        rows = rows.astype(np.intc)
        out = np.empty((len(rows), self.size), np.float32) if room is None else room[: len(rows)]
        self.products.fill_rows(rows, nudge, out)
        return out

    def response_to_v(self, gamma: np.ndarray) -> np.ndarray:
        """The derivative of each area's (B gamma) in its own `v`."""
        scale = float(np.abs(gamma).max()) or 1.0
        gamma = (gamma / scale).astype(np.float32)

        def change(first: int) -> np.ndarray:
            rows = np.arange(first, min(first + _TASK_ROWS, self.size))
            raised = self.rows(rows, nudge=_NUDGE)
            return raised @ gamma - self.rows(rows, raised, -_NUDGE) @ gamma

        changes = list(self.mapper(change, range(0, self.size, _TASK_ROWS)))
        return np.concatenate(changes).astype(float) * scale / (2 * _NUDGE)

    def columns_in_reach(self, rows: np.ndarray) -> np.ndarray | None:
        """The columns that matter in these rows; None if most of them do."""
        if self.decay != "exponential" or self.size < _WORTH_TRIMMING:
            return None
        near = np.flatnonzero(self.hops.counts[rows].min(axis=0) <= _EXPONENTIAL_REACH)
        return near if 2 * len(near) < self.size else None
