"""The `--workers` option, with which every study spreads its replicates."""

from __future__ import annotations

import argparse
import multiprocessing
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, TypeVar

from carpy.sampling.tasks import map_tasks

R = TypeVar("R")

_INTERRUPTED = threading.Event()


def add_workers_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workers",
        type=_count_or_address,
        default=1,
        help="a number of processes, or the address of a Dask scheduler, such as tcp://host:8786",
    )


def map_replicates(
    function: Callable[..., R], tasks: Iterable[tuple[Any, ...]], workers: int | str
) -> Iterator[R]:
    """`function(*task)` for each task, in order. The results do not depend on `workers`."""
    _INTERRUPTED.clear()
    with _executor(workers) as executor:
        yield from map_tasks(partial(_run_whole, function), tasks, executor=executor)


def _run_whole(function: Callable[..., R], *task: Any) -> R:
    """Ctrl-C ends the study. Left alone, a fit would return its draws so far, to be scored."""
    if _INTERRUPTED.is_set():  # a pool's worker goes on to the tasks that are queued for it
        _leave()
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return function(*task)
    signal.signal(signal.SIGINT, _leave)
    try:
        return function(*task)
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _leave(*_: object) -> None:
    _INTERRUPTED.set()
    raise SystemExit("Interrupted.")


def _count_or_address(text: str) -> int | str:
    if "://" in text:
        return text
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("give a positive number, or an address with its tcp://")
    return int(text)


def _executor(workers: int | str) -> AbstractContextManager[Any]:
    if isinstance(workers, str):
        from distributed import Client

        return Client(workers, set_as_default=False)
    if workers == 1:
        return nullcontext()
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
