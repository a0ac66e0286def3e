"""How long to run, on how many chains."""

from __future__ import annotations

import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs import checks
from .tasks import checked_executor

AUTOMATIC_BURNIN = 1000
AUTOMATIC_THIN = 2
AUTOMATIC_CHAINS = 4
DEFAULT_MAX_SAMPLE = 500_000
MAX_CHAINS = 1024


@dataclass(frozen=True)
class RunSettings:
    burnin: int
    n_sample: int | None  # None: run until converged, or until max_sample
    thin: int
    n_chains: int
    n_cores: int
    max_sample: int
    seed: int
    verbose: bool
    checkpoint: Any = None
    executor: Any = None

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> RunSettings:
        def whole(name: str, default: int, minimum: int, maximum: int = 2**62) -> int:
            value = arguments.get(name)
            return default if value is None else checks.whole_number(name, value, minimum, maximum)

        automatic = arguments.get("n_sample") is None
        if not automatic and arguments.get("max_sample") is not None:
            raise InputError("Give n_sample for a fixed length or max_sample for a cap, not both.")
        length_name = "max_sample" if automatic else "n_sample"
        length = whole(length_name, DEFAULT_MAX_SAMPLE, 1)
        burnin = whole(
            "burnin", min(AUTOMATIC_BURNIN, length // 2) if automatic else length // 5, 0
        )
        thin = whole("thin", AUTOMATIC_THIN if automatic else 1, 1)
        if burnin + thin > length:
            raise InputError(
                f"{length_name} ({length}) includes the burn-in ({burnin}), so with thin={thin} "
                f"no draws would be kept. Raise {length_name}."
            )
        checks.flag("MALA", arguments.get("MALA", True))
        return cls(
            burnin=burnin,
            n_sample=None if automatic else length,
            thin=thin,
            n_chains=whole("n_chains", AUTOMATIC_CHAINS if automatic else 1, 1, MAX_CHAINS),
            n_cores=whole("n_cores", available_cores(), 1),
            max_sample=length,
            seed=whole("seed", secrets.randbits(32), 0, 2**128),
            verbose=checks.flag("verbose", arguments.get("verbose", True)),
            checkpoint=arguments.get("checkpoint"),
            executor=checked_executor(arguments.get("executor")),
        )

    def chain_seeds(self) -> list[np.random.SeedSequence]:
        return np.random.SeedSequence(self.seed).spawn(self.n_chains)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
