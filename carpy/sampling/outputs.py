"""What a model hands to the driver for each chain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Output:
    """Part of a chain's state that is stored at each draw: source.ravel()[order]."""

    block: str  # its entry in `samples`
    source: np.ndarray
    order: np.ndarray
    dims: tuple[str, ...]
    labels: list[str] | None = None  # summary rows; None for a field
    transform: np.ndarray | None = None  # a matrix applied to each draw
    fixed: bool = False
    step: Any = None

    @property
    def is_field(self) -> bool:
        return self.labels is None


@dataclass
class ChainPlan:
    state: Any
    steps: list[Any]
    outputs: list[Output]
    accept: dict[str, Any]  # R's names for the acceptance rates; a step, or None if fixed

    @property
    def stored(self) -> list[Output]:
        return [output for output in self.outputs if not output.fixed]


ChainBuilder = Callable[[np.random.SeedSequence], ChainPlan]
