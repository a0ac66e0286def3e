"""Room for the draws of all chains."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._ext.chain import Recorder
from ..results.draws import Block, column_chunks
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
# Those also work on a chunk of columns at a time. A long run's chunk is large, since a column has
# all its draws. These are the bytes for each of a chunk's values, at worst.
_CHECK_BYTES = 145  # one chain of odd length that mixes slowly
_TABLE_BYTES = 50  # the criteria of a negative binomial fit; risk() takes up to 32
_SCORE_BYTES = 32  # for each draw, of the normal scores that the checks keep


def refuse_if_too_large(settings: RunSettings, n_cells: int, n_effects: int) -> None:
    """From the least that a model could store, so that it can come before any costly set-up."""
    width = n_cells + n_effects
    working = (settings.n_chains * _LEAST_BYTES_PER_CELL + _BYTES_PER_CELL) * n_cells
    if 4 * settings.n_chains * _capacity(settings, width) * width + working > _ALWAYS_AVAILABLE:
        _require_room(settings, width, 4, working, "at least")


def bytes_needed(
    settings: RunSettings, n_cells: int, n_fields: int, n_parameters: int, chain_bytes: float
) -> tuple[float, int]:
    """The peak of a fit that is yet to be built, and the bytes of each field of its cells."""
    width = n_fields * n_cells + n_parameters
    n_draws = settings.n_chains * _capacity(settings, width)
    field_type = _field_type(n_draws * width)
    working = _working_bytes(n_draws, n_cells, n_parameters, field_type)
    column = n_draws * field_type.itemsize
    return width * column + settings.n_chains * chain_bytes + working, n_cells * column


def _field_type(n_values: int) -> np.dtype:
    return np.dtype("f4" if 8 * n_values > SINGLE_PRECISION_ABOVE else "f8")


def _working_bytes(n_draws: int, n_cells: int, n_parameters: int, field_type: np.dtype) -> int:
    """What the checks, and after them the criteria and tables, add to the stored draws."""

    def chunk(width: int, **options: int) -> int:
        first = next(column_chunks(np.broadcast_to(0.0, (1, n_draws, width)), **options))
        return n_draws * min(first.stop, width)

    # The checks gather the parameters and four cells, which they have copied once already.
    checks = 8 * n_draws * (n_parameters + 8) + _CHECK_BYTES * chunk(n_parameters + 4, fewest=1)
    tables = _TABLE_BYTES * chunk(n_cells)
    # The parameters are doubles whatever the fields are, and `blocks` copies them.
    lasting = n_draws * (_SCORE_BYTES + (16 - field_type.itemsize) * n_parameters)
    return lasting + max(checks, tables) + _BYTES_PER_CELL * n_cells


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
        field_type = _field_type(size)
        # The first chain is built already. A chain's arrays include a few that all of them share.
        chain_bytes = sum({id(array): array.nbytes for array in plan.state.arrays}.values())
        n_cells = max(len(output.order) for output in self.outputs)
        n_parameters = sum(len(output.order) for output in self.outputs if not output.is_field)
        working = (n_chains - 1) * chain_bytes
        working += _working_bytes(n_chains * self.capacity, n_cells, n_parameters, field_type)
        if settings.checkpoint is not None:  # writing one copies the state of every chain
            working += n_chains * sum(array.nbytes for array in plan.state.snapshot())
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
