"""Advancing chains on an executor's workers.

The chains and their draws stay here. A worker gets the model and a snapshot, builds that chain,
runs it for a turn and returns the new snapshot and draws. It keeps nothing, so a worker that dies
costs one turn, and the draws are those of a local run.
"""

from __future__ import annotations

import pickle
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._ext.chain import Chain
from .outputs import ChainBuilder
from .scheduler import Scheduler, next_turn
from .settings import RunSettings
from .storage import Storage, recorders
from .tasks import Dispatcher, outcome, pack

TURN_SECONDS = 2.0
_TURN_PER_SET_UP = 20  # a large model's turns are longer, so that rebuilding it costs little
# Every chain may have a turn's draws on their way here at once, on top of those that are stored.
_TURN_SHARE = 1 / 16  # of a chain's draws
_SMALL_TURN_BYTES, _TURN_BYTES = 1 << 21, 1 << 27  # always allowed; never exceeded


@dataclass(frozen=True)
class _Turn:
    snapshot: list[np.ndarray]
    draws: list[np.ndarray]
    full_length: int  # the iterations that a whole turn has time for


class RemoteScheduler(Scheduler):
    """Keeps one turn of each chain with the executor."""

    def __init__(
        self, chains: Sequence[Any], storage: Storage, build: ChainBuilder, settings: RunSettings
    ) -> None:
        super().__init__(chains, 1)
        self.storage = storage

        def stays_here(item: Any) -> bool:
            geopandas = sys.modules.get("geopandas")
            return item is settings.executor or (
                geopandas is not None and isinstance(item, geopandas.GeoSeries)
            )

        # Building the chains has filled the model's caches, so workers repeat none of its set-up.
        model = pack((build, settings), stays_here)
        types = [array.dtype for array in storage.arrays]
        row_bytes = sum(array[0, 0].nbytes for array in storage.arrays)
        share = int(_TURN_SHARE * storage.capacity * row_bytes)
        turn_bytes = min(max(share, _SMALL_TURN_BYTES), _TURN_BYTES)
        rows = min(max(turn_bytes // row_bytes, 1), storage.capacity)
        take_turn = partial(_take_turn, model, types, rows, TURN_SECONDS)
        self.dispatcher = Dispatcher(take_turn, settings.executor, settings.n_cores)

    def __exit__(self, *details: Any) -> None:
        self.dispatcher.__exit__()
        super().__exit__(*details)

    def advance(self, until: int, report: Callable[[int], None]) -> None:
        def send(index: int) -> None:
            if self.chains[index].iteration < until:
                self.dispatcher.submit(index, (index, self.chains[index].state.snapshot(), until))

        for index in range(len(self.chains)):
            send(index)
        while self.dispatcher.pending:
            for index, future in self.dispatcher.finished().items():
                self.uninterrupted(partial(self._receive, index, outcome(future)))
                send(index)
            report(sum(chain.iteration for chain in self.chains))

    def _receive(self, index: int, turn: _Turn) -> None:
        chain = self.chains[index]
        for array, draws in zip(self.storage.arrays, turn.draws, strict=True):
            array[index, chain.stored : chain.stored + len(draws)] = draws
        chain.state.restore(turn.snapshot)
        self.shortest_stage = turn.full_length


def _take_turn(
    model: bytes,
    types: list[np.dtype],
    rows: int,
    seconds: float,
    index: int,
    snapshot: list[np.ndarray],
    until: int,
) -> _Turn:
    """Run chain `index` from `snapshot` until iteration `until`, or out of time, or of rows."""
    build, settings = pickle.loads(model)
    arrived = time.perf_counter()
    plan = build(settings.chain_seeds()[index])
    stores = [np.empty((rows, len(o.order)), t) for o, t in zip(plan.stored, types, strict=True)]
    chain = Chain(plan.state, plan.steps, recorders(plan, stores), settings.burnin, settings.thin)
    plan.state.restore(snapshot)
    earlier, chain.stored = chain.stored, 0
    first, began = chain.iteration, time.perf_counter()
    seconds = max(seconds, _TURN_PER_SET_UP * (began - arrived))
    until = min(until, max(first, settings.burnin) + rows * chain.thin)
    length, now = 1, began
    while chain.iteration < until and now - began < seconds:
        chain.advance(min(chain.iteration + length, until))
        before, now = now, time.perf_counter()
        length = next_turn(length, now - before)
    draws = [store[: chain.stored] for store in stores]
    chain.stored += earlier
    rate = (chain.iteration - first) / max(now - began, 1e-6)
    return _Turn(plan.state.snapshot(), draws, int(rate * seconds))
