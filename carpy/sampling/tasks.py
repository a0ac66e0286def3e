"""Running independent tasks on threads, on any executor or on a Dask cluster."""

from __future__ import annotations

import pickle
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Future,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass
from typing import Any, TypeVar

from .._version import __version__
from ..errors import InputError, held_warnings, warn

R = TypeVar("R")

ATTEMPTS = 3  # at a task whose worker dies
_POLL_SECONDS = 0.1  # an unbounded wait would not see Ctrl-C on every platform
_THREAD = threading.local()


def map_tasks(
    function: Callable[..., R],
    tasks: Iterable[tuple[Any, ...]],
    *,
    executor: Any = None,
    n_cores: int = 1,
) -> Iterator[R]:
    """Yield `function(*task)` for each task, in order.

    The tasks run on `executor`, or without one on `n_cores` threads. The function may be a closure.
    A task may be run twice, so it must depend on its arguments alone. An exception, and carpy's
    warnings, reach the caller when their task's turn comes. Leaving the loop cancels what is left.
    """
    if executor is None and n_cores == 1:
        yield from (function(*task) for task in tasks)
        return
    with Dispatcher(function, executor, n_cores) as dispatcher:
        listed = list(tasks)
        for index, task in enumerate(listed):
            dispatcher.submit(index, task)
        ready: dict[int, Future[Any]] = {}
        for index in range(len(listed)):
            while index not in ready:
                ready |= dispatcher.finished()
            yield outcome(ready.pop(index))


def checked_executor(executor: Any) -> Any:
    """Tried with an empty task, so that it is refused before any set-up or not at all."""
    if executor is None:
        return None
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise InputError(
            "executor must be a dask.distributed.Client or a concurrent.futures executor, such as "
            f"ProcessPoolExecutor(4); got {executor!r}. To use this machine's cores, leave it out."
        )
    if getattr(executor, "asynchronous", False):
        raise InputError("executor is an asynchronous Dask client. Give an ordinary one.")
    try:
        future = _submit(executor, (int,))
    except Exception as error:  # each kind of executor has its own for being closed or broken
        raise InputError(
            f"executor takes no work ({error}). Start a new one, or leave it out."
        ) from error
    if not isinstance(future, Future):
        raise InputError(
            "executor must be a dask.distributed.Client or a concurrent.futures executor, but its "
            f"submit() returns {type(future).__name__}, not a concurrent.futures.Future."
        )
    return executor


def outcome(future: Future[Any]) -> Any:
    """The result of one of a `Dispatcher`'s tasks. Its warnings are given here."""
    result, held = future.result()
    for message, category in held:
        warn(message, category)
    return result


def stop_if_abandoned() -> None:
    """End the task on this thread if its caller has left. Ctrl-C reaches only the main thread."""
    abandoned = getattr(_THREAD, "abandoned", None)
    if abandoned is not None and abandoned.is_set():
        raise CancelledError


def pack(value: Any, leaving_out: Callable[[Any], bool]) -> bytes:
    """Pickle `value`, closures included, with None in place of the objects to leave out."""
    import io

    import cloudpickle

    class Packer(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            return (type(None), ()) if leaving_out(item) else super().reducer_override(item)

    buffer = io.BytesIO()
    try:
        Packer(buffer).dump(value)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"The work cannot be sent to the executor: {error}. Leave executor out."
        ) from error
    return buffer.getvalue()


@dataclass(frozen=True)
class _Attempt:
    key: int
    task: tuple[Any, ...]
    number: int
    executor: Any  # None for the threads here


class Dispatcher:
    """Hands out calls of one function, and hands out again those whose worker has died.

    If the executor itself breaks, as a process pool does when it loses a worker, the remaining
    calls run on `n_cores` threads here.
    """

    def __init__(self, function: Callable[..., Any], executor: Any, n_cores: int) -> None:
        self.function, self.executor = function, executor
        self.threads = ThreadPoolExecutor(n_cores, thread_name_prefix="carpy-task")
        self.pending: dict[Future[Any], _Attempt] = {}
        self.abandoned = threading.Event()
        self.packed: bytes | None = None

    def __enter__(self) -> Dispatcher:
        return self

    def __exit__(self, *_: object) -> None:
        self.abandoned.set()
        for future in self.pending:
            future.cancel()
        self.threads.shutdown(wait=False)

    def submit(self, key: int, task: tuple[Any, ...], attempt: int = 1) -> None:
        future = None if self.executor is None else self._send(task)
        future = future or self.threads.submit(_call, self.function, task, self.abandoned)
        self.pending[future] = _Attempt(key, task, attempt, self.executor)

    def finished(self) -> dict[int, Future[Any]]:
        """Wait a moment, and return by key the tasks that have ended; `outcome` reads them."""
        wait(self.pending, _POLL_SECONDS, FIRST_COMPLETED)
        stop_if_abandoned()
        ended = {}
        for future, attempt in list(self.pending.items()):
            closed = _is_closed_client(attempt.executor)
            if not (closed or future.done()):
                continue
            del self.pending[future]
            if future.done() and not _was_lost(future):
                ended[attempt.key] = future
            elif closed or attempt.number < ATTEMPTS:
                self.submit(attempt.key, attempt.task, attempt.number + 1)
            else:
                raise RuntimeError(
                    f"The executor lost the same task {ATTEMPTS} times. Its workers may be "
                    "running out of memory: see their logs."
                ) from (None if future.cancelled() else future.exception())
        return ended

    def _send(self, task: tuple[Any, ...]) -> Future[Any] | None:
        """None if the executor has stopped taking work."""
        call: tuple[Any, ...] = (_call, self.function, task, self.abandoned)
        if not isinstance(self.executor, ThreadPoolExecutor):
            self.packed = self.packed or pack(self.function, self._is_executor)
            call = (_unpack_and_call, __version__, self.packed, pack(task, self._is_executor))
        try:
            return _submit(self.executor, call)
        except Exception as error:
            warn(f"The executor stopped working ({error}), so the rest runs in this process.")
            self.executor = None
            return None

    def _is_executor(self, item: Any) -> bool:
        return item is self.executor


def _submit(executor: Any, call: tuple[Any, ...]) -> Future[Any]:
    if not hasattr(executor, "get_executor"):
        return executor.submit(*call)
    import dask

    # Dask would advise scattering large arguments, but scattered data die with their worker.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
        return executor.get_executor(pure=False).submit(*call)


def _is_closed_client(executor: Any) -> bool:
    """A Dask client that loses its scheduler closes, and leaves its futures waiting for ever."""
    client = getattr(executor, "_client", executor)  # behind Client.get_executor()
    return hasattr(client, "get_executor") and getattr(client, "status", None) == "closed"


def _was_lost(future: Future[Any]) -> bool:
    if future.cancelled():
        return True
    killed = getattr(sys.modules.get("distributed"), "KilledWorker", BrokenExecutor)
    return isinstance(future.exception(), (BrokenExecutor, killed))


def _call(
    function: Callable[..., Any], task: tuple[Any, ...], abandoned: threading.Event | None = None
) -> tuple[Any, list[Any]]:
    _THREAD.abandoned = abandoned
    try:
        with held_warnings() as held:
            return function(*task), held
    finally:
        _THREAD.abandoned = None


def _unpack_and_call(version: str, function: bytes, task: bytes) -> tuple[Any, list[Any]]:
    if version != __version__:
        raise InputError(
            f"The executor's workers have carpy {__version__}, but this is {version}. Install the "
            "same version on both."
        )
    return _call(pickle.loads(function), pickle.loads(task))
