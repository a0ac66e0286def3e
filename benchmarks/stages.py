"""Where the time and the memory of one fit go. Memory is read from /proc, so it needs Linux."""

from __future__ import annotations

import ctypes
import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from unittest import mock

import carpy
from carpy.sampling import storage
from carpy.sampling.scheduler import Scheduler

R = TypeVar("R")


@dataclass
class Stages:
    """CPU seconds, which add up to the whole call, and megabytes."""

    set_up: float = 0.0
    warm_up: float = 0.0
    sampling: float = 0.0
    checks: float = 0.0
    summaries: float = 0.0
    wall: float = 0.0
    before: float = 0.0  # resident as the call began
    peak: float = 0.0
    stored: float = 0.0
    estimate: float = float("nan")  # of the peak, as carpy foresaw it after building one chain

    @property
    def cpu(self) -> float:
        return self.set_up + self.warm_up + self.sampling + self.checks + self.summaries


def staged_fit(
    call: Callable[[], carpy.Fit],
    burnin: int = 0,
    summarise: Callable[[carpy.Fit], Any] = lambda fit: (str(fit), fit.risk()),
) -> tuple[Stages, carpy.Fit]:
    # Freed memory that the allocator has kept would hide part of what the fit takes.
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    stages = Stages(before=_megabytes("VmRSS"))
    advance, require = Scheduler.advance, storage.require_memory
    began, last = time.perf_counter(), time.process_time()

    def charge(stage: str) -> None:
        nonlocal last
        earlier, last = last, time.process_time()
        setattr(stages, stage, getattr(stages, stage) + last - earlier)

    def timed(scheduler: Scheduler, until: int, report: Callable[[int], None]) -> None:
        charge("checks" if stages.set_up else "set_up")
        advance(scheduler, min(burnin, until), report)
        charge("warm_up")
        advance(scheduler, until, report)
        charge("sampling")

    def noted(needed: float, *words: str) -> None:
        stages.estimate = _megabytes("VmRSS") + needed / 1e6
        require(needed, *words)

    with (
        mock.patch.object(Scheduler, "advance", timed),
        mock.patch.object(storage, "require_memory", noted),
        warnings.catch_warnings(action="ignore", category=carpy.CarpyWarning),
    ):
        fit = call()
    charge("checks")
    summarise(fit)
    charge("summaries")
    stages.wall, stages.peak = time.perf_counter() - began, _megabytes("VmHWM")
    stages.stored = sum(b.values.nbytes for b in fit.blocks.values() if "values" in vars(b)) / 1e6
    return stages, fit


def in_fresh_process(function: Callable[..., R], *arguments: Any) -> R:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _megabytes(entry: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.partition(f"{entry}:")[2].split()[0]) * 1024 / 1e6
