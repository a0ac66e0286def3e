"""Runs any model's chains: for a fixed length, or until they converge."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from .._ext.chain import Chain
from ..errors import InputError, warn
from ..results.draws import PREDICTOR, Block, SummaryRow, column_chunks
from .checkpoints import Checkpoints
from .diagnostics import diagnose_blocks, unconverged
from .outputs import ChainBuilder, ChainPlan
from .remote import RemoteScheduler
from .scheduler import Scheduler
from .settings import RunSettings
from .storage import Storage

# From the stored draws, a model's own signs that its chains have not converged.
Doubts = Callable[[Mapping[str, Block]], list[str]]

_TELLING_ITERATIONS = 3


@dataclass(frozen=True)
class Run:
    blocks: dict[str, Block]
    n_draws: int  # for each chain
    rows: list[SummaryRow]
    accept: pd.Series
    info: pd.Series
    diagnostics: pd.DataFrame
    doubts: list[str]
    interrupted: bool


class _Sampler:
    """The stored draws are always those of iterations burnin + thin, burnin + 2 thin, ..."""

    def __init__(self, build: ChainBuilder, settings: RunSettings) -> None:
        self.settings = settings
        self.burnin, self.thin = settings.burnin, settings.thin
        first, *others = settings.chain_seeds()
        self.plans = [build(first)]
        self.storage = Storage(self.plans[0], settings)
        self.plans += [build(seed) for seed in others]
        self.chains = [
            Chain(plan.state, plan.steps, self.storage.recorders(i, plan), self.burnin, self.thin)
            for i, plan in enumerate(self.plans)
        ]

    @property
    def n_draws(self) -> int:
        return int(min(chain.stored for chain in self.chains))

    @property
    def goal(self) -> int:
        return self.burnin + self.storage.capacity * self.thin

    def extension(self) -> tuple[range, int]:
        """Rows to keep, and the new burn-in: a quarter is dropped and the rest thinned by two."""
        capacity = self.storage.capacity
        rows = range(capacity - 1, capacity // 4, -2)[::-1]
        return rows, self.goal - 2 * self.thin * len(rows)

    def can_extend(self) -> bool:
        new_goal = self.extension()[1] + 2 * self.thin * self.storage.capacity
        return self.settings.n_sample is None and new_goal <= self.settings.max_sample

    def extend(self) -> None:
        rows, self.burnin = self.extension()
        self.thin *= 2
        self.storage.keep(rows)
        for chain in self.chains:
            chain.continue_storing(len(rows), self.thin)

    def snapshot(self) -> dict[str, Any]:
        """All that the rest of the run depends on. The chains must be at one iteration."""
        return {
            "burnin": self.burnin,
            "thin": self.thin,
            "chains": [plan.state.snapshot() for plan in self.plans],
            "draws": [array[:, : self.n_draws] for array in self.storage.arrays],
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        """The arrays may be on disk. They are read in pieces, so the draws are never held twice."""
        layout = [(len(array), array.shape[2]) for array in self.storage.arrays]
        if [draws.shape[::2] for draws in snapshot["draws"]] != layout:
            raise InputError("Its draws are not those that this run keeps. Delete the folder.")
        self.burnin, self.thin = snapshot["burnin"], snapshot["thin"]
        for plan, arrays in zip(self.plans, snapshot["chains"], strict=True):
            plan.state.restore([array[...] for array in arrays])
        for array, draws in zip(self.storage.arrays, snapshot["draws"], strict=True):
            filled = array[:, : draws.shape[1]]
            for rows in column_chunks(filled.swapaxes(1, 2), fewest=1):
                filled[:, rows] = draws[:, rows]


class _Keeper:
    """Advances a run in stages, and between them writes a checkpoint when one is due."""

    def __init__(self, sampler: _Sampler, checkpoints: Checkpoints, name: str) -> None:
        from ..archive import container

        self.sampler, self.seconds, self.write = sampler, checkpoints.seconds, container.write
        # A model may make several runs. Where a chain's first steps lead tells them apart.
        sampler.chains[0].advance(min(_TELLING_ITERATIONS, sampler.goal))
        label = f"{name} {sampler.goal} {len(sampler.chains)}"
        self.file = checkpoints.file(label, sampler.plans[0].state.snapshot())
        if self.file.exists():
            with container.opened(self.file, "checkpoint", lazy=True) as snapshot:
                sampler.restore(snapshot)
        self.stage, self.due = 16.0, time.monotonic() + self.seconds

    def advance(self, scheduler: Scheduler, report: Callable[[int], None]) -> None:
        sampler = self.sampler
        while min(chain.iteration for chain in sampler.chains) < sampler.goal:
            began = time.monotonic()
            until = min(sampler.chains[0].iteration + int(self.stage), sampler.goal)
            scheduler.advance(until, report)
            now = time.monotonic()
            # Stages of a quarter of the interval keep the checkpoints nearly on time.
            growth = min(self.seconds / 4 / max(now - began, 1e-6), 4.0)
            self.stage = float(np.clip(self.stage * growth, scheduler.shortest_stage, sampler.goal))
            if now >= self.due or until == sampler.goal:
                self.keep()

    def keep(self) -> None:
        try:
            self.write(self.file, "checkpoint", self.sampler.snapshot())
        except (OSError, InputError) as error:  # a full disk must not end a run that can finish
            warn(f"A checkpoint could not be written, and the run goes on without it: {error}")
        self.due = time.monotonic() + self.seconds


def sample(
    build: ChainBuilder,
    settings: RunSettings,
    name: str,
    name_cell: Callable[[int], str],
    find_doubts: Doubts | None = None,
) -> Run:
    """On Ctrl-C the draws so far are returned; if there are none yet, it is raised again."""
    sampler = _Sampler(build, settings)
    keeper = None if settings.checkpoint is None else _Keeper(sampler, settings.checkpoint, name)
    scheduler = (
        Scheduler(sampler.chains, settings.n_cores)
        if settings.executor is None
        else RemoteScheduler(sampler.chains, sampler.storage, build, settings)
    )
    interrupted = False
    bar = tqdm(desc=name, disable=not settings.verbose, file=sys.stderr, unit_scale=True, total=0)

    def report(done: int) -> None:
        bar.update(done - bar.n)

    def check() -> tuple[pd.DataFrame, list[str]]:
        blocks = sampler.storage.blocks(sampler.n_draws)
        return diagnose_blocks(blocks, name_cell), find_doubts(blocks) if find_doubts else []

    try:
        with bar, scheduler:
            while True:
                bar.total = settings.n_chains * sampler.goal
                if keeper is None:
                    scheduler.advance(sampler.goal, report)
                else:
                    keeper.advance(scheduler, report)
                diagnostics, doubts = check()
                bar.set_postfix_str(
                    f"R-hat {diagnostics['Rhat'].max():.3f}, "
                    f"ESS {diagnostics['n.effective'].min():.0f}"
                )
                if (unconverged(diagnostics).empty and not doubts) or not sampler.can_extend():
                    break
                scheduler.uninterrupted(sampler.extend)
    except KeyboardInterrupt:
        if sampler.n_draws == 0:
            raise
        interrupted = True
        diagnostics, doubts = check()

    n_draws, plans = sampler.n_draws, sampler.plans
    n_sample = sampler.burnin + n_draws * sampler.thin
    info = {
        "Total samples": n_draws * settings.n_chains,
        "n.sample": n_sample if interrupted else settings.n_sample or n_sample,
        "burnin": sampler.burnin,
        "thin": sampler.thin,
        "n.chains": settings.n_chains,
    }
    accept = {key: _acceptance([plan.accept[key] for plan in plans]) for key in plans[0].accept}
    blocks = sampler.storage.blocks(n_draws)
    blocks[PREDICTOR].allow_threads(min(settings.n_cores, settings.n_chains))
    return Run(
        blocks,
        n_draws,
        _rows(plans),
        pd.Series(accept),
        pd.Series(info),
        diagnostics,
        doubts,
        interrupted,
    )


def _acceptance(steps: list[Any]) -> float:
    return float(np.mean([np.nan if step is None else step.acceptance for step in steps]))


def _rows(plans: list[ChainPlan]) -> list[SummaryRow]:
    rows = []
    for i, output in enumerate(plans[0].outputs):
        accept = _acceptance([plan.outputs[i].step for plan in plans])
        for j, label in enumerate(output.labels or []):
            if output.fixed:
                rows.append(SummaryRow(label, output.block, fixed=float(output.source[j])))
            else:
                rows.append(SummaryRow(label, output.block, accept=accept))
    return rows
