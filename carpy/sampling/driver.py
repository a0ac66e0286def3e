"""Runs any model's chains: for a fixed length, or until they converge."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from .._ext.chain import Chain
from ..results.draws import Block, SummaryRow
from .diagnostics import diagnose_blocks, unconverged
from .outputs import ChainPlan
from .scheduler import Scheduler
from .settings import RunSettings
from .storage import Storage

ChainBuilder = Callable[[np.random.SeedSequence], ChainPlan]


@dataclass(frozen=True)
class Run:
    blocks: dict[str, Block]
    n_draws: int  # for each chain
    rows: list[SummaryRow]
    accept: pd.Series
    info: pd.Series
    diagnostics: pd.DataFrame
    interrupted: bool


class _Sampler:
    """The stored draws are always those of iterations burnin + thin, burnin + 2 thin, ..."""

    def __init__(self, build: ChainBuilder, settings: RunSettings) -> None:
        self.settings = settings
        self.burnin, self.thin = settings.burnin, settings.thin
        first, *others = np.random.SeedSequence(settings.seed).spawn(settings.n_chains)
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


def sample(
    build: ChainBuilder, settings: RunSettings, name: str, name_cell: Callable[[int], str]
) -> Run:
    """On Ctrl-C the draws so far are returned; if there are none yet, it is raised again."""
    sampler = _Sampler(build, settings)
    interrupted = False
    bar = tqdm(desc=name, disable=not settings.verbose, file=sys.stderr, unit_scale=True, total=0)
    try:
        with bar, Scheduler(sampler.chains, settings.n_cores) as scheduler:
            while True:
                bar.total = settings.n_chains * sampler.goal
                scheduler.advance(sampler.goal, lambda done: bar.update(done - bar.n))
                diagnostics = diagnose_blocks(sampler.storage.blocks(sampler.n_draws), name_cell)
                bar.set_postfix_str(
                    f"R-hat {diagnostics['Rhat'].max():.3f}, "
                    f"ESS {diagnostics['n.effective'].min():.0f}"
                )
                if unconverged(diagnostics).empty or not sampler.can_extend():
                    break
                scheduler.uninterrupted(sampler.extend)
    except KeyboardInterrupt:
        if sampler.n_draws == 0:
            raise
        interrupted = True
        diagnostics = diagnose_blocks(sampler.storage.blocks(sampler.n_draws), name_cell)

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
    return Run(
        blocks, n_draws, _rows(plans), pd.Series(accept), pd.Series(info), diagnostics, interrupted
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
