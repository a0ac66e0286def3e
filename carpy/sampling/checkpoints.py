"""Keeping a run on disk as it goes, so that the same call can take it up again."""

from __future__ import annotations

import hashlib
import json
import os
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..archive.atomic import replacing
from ..errors import InputError
from ..inputs import checks

DEFAULT_SECONDS = 60.0
_LEAVE_THE_DRAWS = ("checkpoint", "checkpoint_every", "n_cores", "executor", "verbose")


@dataclass(frozen=True)
class Checkpoints:
    """A folder that belongs to one call of a model. Each run of chains has a file in it."""

    folder: Path
    seconds: float
    seed: int

    @classmethod
    def open(cls, model: str, arguments: Mapping[str, Any]) -> Checkpoints:
        """If the call has no seed, the folder keeps the one that was chosen."""
        given, every, seed = map(arguments.get, ("checkpoint", "checkpoint_every", "seed"))
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a folder; got {given!r}.")
        seconds = DEFAULT_SECONDS if every is None else every
        seconds = checks.numbers("checkpoint_every", seconds, 1, "seconds")[0]
        if seconds <= 0:
            raise InputError(
                f"checkpoint_every must be a positive number of seconds; got {every!r}."
            )
        seed = (
            secrets.randbits(32) if seed is None else checks.whole_number("seed", seed, 0, 2**128)
        )
        folder = Path(given).expanduser()
        call = {"carpy": __version__, "call": _fingerprint(model, arguments), "seed": seed}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if any(folder.glob("run-*.nc")):
                earlier = json.loads((folder / "call.json").read_bytes())
                call["seed"] = earlier["seed"]
            else:  # nothing to lose, so a call that was refused can be corrected
                with replacing(folder / "call.json") as draft:
                    draft.write_text(json.dumps(earlier := call))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"Cannot use {os.fspath(given)!r} for checkpoints: {error}") from None
        if earlier != call:
            raise InputError(
                f"The checkpoints in {os.fspath(given)!r} come from a call with other data or "
                "arguments, or from another version of carpy. Repeat that call, or delete the "
                "folder, or choose another."
            )
        return cls(folder, float(seconds), earlier["seed"])

    def file(self, label: str, arrays: Iterable[np.ndarray]) -> Path:
        return self.folder / f"run-{_digest(label, arrays)[:20]}.nc"


def _digest(text: str, arrays: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()


def _fingerprint(model: str, arguments: Mapping[str, Any]) -> str:
    from ..archive.values import Encoder

    encoder, parts = Encoder(), [model]
    for name in sorted(set(arguments) - set(_LEAVE_THE_DRAWS)):
        try:
            parts.append(json.dumps([name, encoder.encode(arguments[name], name)]))
        except InputError:  # not plain data; a change in it still changes the run's file name
            parts.append(name)
    return _digest("\n".join(parts), encoder.arrays.values())
