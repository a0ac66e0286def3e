"""Containers for stored draws."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

PREDICTOR = "eta"  # the linear predictor, offset included, from which `fitted` is derived
_CHUNK_VALUES = 1 << 16


@dataclass(frozen=True)
class Block:
    """(chains, draws, width) values. `dims` unfold the width, slowest first."""

    values: np.ndarray
    dims: tuple[str, ...]
    labels: list[str] | None = None  # the summary row of each column; None for a field
    n_threads = 1  # that summaries may use; no part of the data, so never saved

    def allow_threads(self, n_threads: int) -> None:
        vars(self)["n_threads"] = n_threads

    @classmethod
    def deferred(cls, make: Callable[[], np.ndarray], dims: tuple[str, ...]) -> Block:
        """A field whose values are made on first use."""
        block = object.__new__(cls)
        vars(block).update(make=make, dims=dims, labels=None)
        return block

    if not TYPE_CHECKING:  # a type checker would take any attribute for valid

        def __getattr__(self, name: str) -> np.ndarray:
            if name != "values" or "make" not in vars(self):
                raise AttributeError(f"'Block' object has no attribute {name!r}")
            return vars(self).setdefault(name, self.make())

    def stacked(self, columns: slice | np.ndarray = slice(None)) -> np.ndarray:
        """(draws, width), chain after chain."""
        values = self.values[:, :, columns]
        return values.reshape(values.shape[0] * values.shape[1], values.shape[2])

    def take(self, draws: np.ndarray, columns: slice = slice(None)) -> np.ndarray:
        """Some rows of `stacked()`, in double precision, with no copy of the others."""
        chain, draw = np.divmod(draws, self.values.shape[1])
        return self.values[chain, draw, columns].astype(float, copy=False)


@dataclass(frozen=True)
class SummaryRow:
    label: str
    block: str
    accept: float = np.nan
    fixed: float | None = None


def column_chunks(values: np.ndarray, fewest: int = 8) -> Iterator[slice]:
    """Slices of the last axis, small enough to work on without large temporaries."""
    step = max(_CHUNK_VALUES // max(values.shape[0] * values.shape[1], 1), fewest)
    return (slice(start, start + step) for start in range(0, values.shape[2], step))


class Samples(Mapping[str, np.ndarray]):
    """R's `samples`: (draws, width) arrays with the chains stacked, each made on first use."""

    def __init__(self, makers: Mapping[str, Callable[[], np.ndarray]]) -> None:
        self._makers = makers
        self._made: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._made:
            if name not in self._makers:
                raise KeyError(f"{name!r} is not among the samples: {', '.join(self)}")
            self._made[name] = self._makers[name]()
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __repr__(self) -> str:
        return f"<Samples: {', '.join(self)}>"
