"""Advancing chains on threads, so that they stay level and can be stopped at once."""

from __future__ import annotations

import queue
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from types import TracebackType
from typing import Any

from .tasks import stop_if_abandoned

_TURN_SECONDS = 0.1


def next_turn(iterations: int, seconds: float) -> int:
    """The length of a chain's next turn, from that of its last."""
    return max(int(iterations * min(_TURN_SECONDS / max(seconds, 1e-6), 4.0)), 1)


class Scheduler:
    """Gives each free thread a short turn with the chain that is furthest behind.

    Chains that outnumber the cores thus all have draws if the run is interrupted.
    """

    def __init__(self, chains: Sequence[Any], n_cores: int) -> None:
        self.chains = chains
        self.n_threads = min(n_cores, len(chains))
        self.pool = ThreadPoolExecutor(self.n_threads, thread_name_prefix="carpy")
        self.stopping = False
        self.shortest_stage = 1  # fewer iterations are not worth a call of `advance`

    def __enter__(self) -> Scheduler:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.stopping = True
        for chain in self.chains:
            chain.state.request_stop()
        self.pool.shutdown()

    def uninterrupted(self, task: Callable[[], None]) -> None:
        """Run `task` on a worker, where Ctrl-C cannot leave it half done."""
        self.pool.submit(task).result()

    def advance(self, until: int, report: Callable[[int], None]) -> None:
        """Bring every chain to iteration `until`, reporting their total now and then."""
        waiting: queue.PriorityQueue[tuple[int, int]] = queue.PriorityQueue()
        for index, chain in enumerate(self.chains):
            waiting.put((chain.iteration, index))
        pending = {self.pool.submit(self._work, waiting, until) for _ in range(self.n_threads)}
        while pending:
            done, pending = wait(pending, _TURN_SECONDS, FIRST_EXCEPTION)
            for future in done:
                future.result()
            stop_if_abandoned()
            report(sum(chain.iteration for chain in self.chains))

    def _work(self, waiting: queue.PriorityQueue[tuple[int, int]], until: int) -> None:
        turn = 16
        while not self.stopping:
            try:
                iteration, index = waiting.get_nowait()
            except queue.Empty:
                return
            chain = self.chains[index]
            began = time.perf_counter()
            chain.advance(min(iteration + turn, until))
            if chain.iteration < until:
                turn = next_turn(turn, time.perf_counter() - began)
                waiting.put((chain.iteration, index))
