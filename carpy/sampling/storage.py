"""Room for the draws of all chains."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._ext.chain import Recorder
from ..results.draws import Block
from .memory import require_memory
from .outputs import ChainPlan
from .settings import RunSettings

# A run of automatic length keeps as many draws as fit the budget, within these limits.
AUTOMATIC_BUDGET = 256e6
FEWEST_DRAWS, MOST_DRAWS = 800, 4000
SINGLE_PRECISION_ABOVE = 1e9  # bytes that the fields would take as doubles
_ALWAYS_AVAILABLE = 5e6  # bytes that are not worth a check
_LEAST_BYTES_PER_CELL = 64  # of a chain's own arrays, in the smallest model
_BYTES_PER_CELL = 200  # of the temporary arrays behind the checks, criteria and tables
_CHUNK_BYTES = 3e6  # of those for one chunk of columns


def refuse_if_too_large(settings: RunSettings, n_cells: int, n_effects: int) -> None:
    """From the least that a model could store, so that it can come before any costly set-up."""
    width = n_cells + n_effects
    working = (settings.n_chains * _LEAST_BYTES_PER_CELL + _BYTES_PER_CELL) * n_cells
    if 4 * settings.n_chains * _capacity(settings, width) * width + working > _ALWAYS_AVAILABLE:
        _require_room(settings, width, 4, working, "at least")


def _capacity(settings: RunSettings, width: int) -> int:
    """The draws that each chain keeps."""
    capacity = (settings.max_sample - settings.burnin) // settings.thin
    if settings.n_sample is not None:
        return capacity
    total = int(np.clip(AUTOMATIC_BUDGET / (8 * width), FEWEST_DRAWS, MOST_DRAWS))
    return min(capacity, max(total // settings.n_chains, 100))


def _require_room(
    settings: RunSettings, width: int, itemsize: int, working: float, amount: str
) -> None:
    n_draws = settings.n_chains * _capacity(settings, width)
    options = (
        "Raise thin, lower n_sample or n_chains, or omit n_sample to keep a bounded number."
        if settings.n_sample is not None
        else "Give n_sample and thin to keep fewer, fit fewer areas or periods, or use a machine "
        "with more memory."
    )
    what = f"Keeping {n_draws:,} draws of {width:,} values"
    require_memory(n_draws * width * itemsize + working, what, options, amount)


def recorders(plan: ChainPlan, stores: list[np.ndarray]) -> list[Any]:
    """Each of a chain's outputs goes to the rows of one store."""
    return [
        Recorder(plan.state, output.source, output.order.astype(np.intc), store)
        for output, store in zip(plan.stored, stores, strict=True)
    ]


class Storage:
    """One (chains, capacity, width) array for each output that is not fixed."""

    def __init__(self, plan: ChainPlan, settings: RunSettings) -> None:
        self.outputs = plan.stored
        n_chains = settings.n_chains
        width = sum(len(output.order) for output in self.outputs)
        self.capacity = _capacity(settings, width)
        size = n_chains * self.capacity * width
        field_type = np.dtype("f4" if 8 * size > SINGLE_PRECISION_ABOVE else "f8")
        # The first chain is built already. A chain's arrays include a few that all of them share.
        chain_bytes = sum({id(array): array.nbytes for array in plan.state.arrays}.values())
        n_cells = max(len(output.order) for output in self.outputs)
        working = (n_chains - 1) * chain_bytes + _BYTES_PER_CELL * n_cells + _CHUNK_BYTES
        if size * field_type.itemsize + working > _ALWAYS_AVAILABLE:
            _require_room(settings, width, field_type.itemsize, working, "about")
        self.arrays = [
            np.empty((n_chains, self.capacity, len(o.order)), field_type if o.is_field else "f8")
            for o in self.outputs
        ]

    def recorders(self, chain: int, plan: ChainPlan) -> list[Any]:
        return recorders(plan, [array[chain] for array in self.arrays])

    def keep(self, rows: range) -> None:
        """Move these ascending rows to the front, one at a time so that nothing large is copied."""
        for array in self.arrays:
            for new, old in enumerate(rows):
                array[:, new] = array[:, old]

    def blocks(self, n_draws: int) -> dict[str, Block]:
        """The first draws of each chain. Fields are views, not copies."""
        blocks: dict[str, Block] = {}
        for output, array in zip(self.outputs, self.arrays, strict=True):
            values, labels = array[:, :n_draws], output.labels
            if output.transform is not None:
                values = values @ output.transform.T
            if output.block in blocks:
                earlier = blocks[output.block]
                values = np.concatenate([earlier.values, values], axis=2)
                labels = None if labels is None else [*(earlier.labels or []), *labels]
            blocks[output.block] = Block(values, output.dims, labels)
        return blocks
