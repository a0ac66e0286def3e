"""Room for the draws of all chains."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._ext.chain import Recorder
from ..errors import InputError
from ..results.draws import Block
from .outputs import ChainPlan
from .settings import RunSettings

# A run of automatic length keeps as many draws as fit the budget, within these limits.
AUTOMATIC_BUDGET = 256e6
FEWEST_DRAWS, MOST_DRAWS = 800, 4000
SINGLE_PRECISION_ABOVE = 1e9  # bytes that the fields would take as doubles
_WORKING_BYTES_PER_STATE_BYTE = 2  # scratch space is about as large as the state


def require_memory(needed: float, what: str, options: str) -> None:
    import psutil

    available = psutil.virtual_memory().available
    if needed > available:
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, but "
            f"{available / 1e9:,.1f} GB is available. {options}"
        )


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
        self.capacity = (settings.max_sample - settings.burnin) // settings.thin
        if settings.n_sample is None:
            total = int(np.clip(AUTOMATIC_BUDGET / (8 * width), FEWEST_DRAWS, MOST_DRAWS))
            self.capacity = min(self.capacity, max(total // n_chains, 100))
        size = n_chains * self.capacity * width
        field_type = np.dtype("f4" if 8 * size > SINGLE_PRECISION_ABOVE else "f8")
        working = n_chains * _WORKING_BYTES_PER_STATE_BYTE * plan.state.n_bytes
        require_memory(
            size * field_type.itemsize + working,
            f"Keeping {n_chains * self.capacity:,} draws of {width:,} values",
            "Raise thin, lower n_sample or n_chains, or omit n_sample to keep a bounded number.",
        )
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
