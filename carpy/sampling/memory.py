"""How much memory this process can still take, and refusing work that needs more."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from ..errors import InputError

_NO_LIMIT = 2**60
# `ulimit -v` and `ulimit -d`, and what each counts. They include threads' stacks and libraries that
# are yet to be loaded, so some room is kept for those.
_PROCESS_LIMITS = {"RLIMIT_AS": "vms", "RLIMIT_DATA": "data"}
_RESERVED_BYTES = 64e6
_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# By controller, for versions 2 and 1: the limit, the usage, and the file cache that can be dropped.
_GROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file", "active_file"),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
        "total_active_file",
    ),
}


def require_memory(needed: float, what: str, options: str, amount: str = "about") -> None:
    available = available_memory()
    if needed > available:
        wanted, left = _gigabytes(needed, available)
        raise InputError(
            f"{what} would need {amount} {wanted} GB of memory, but {left} GB is available. "
            f"{options}"
        )


def how_many_fit(each: float, wanted: int) -> int:
    """The tasks that may run at once. Never none: a task refuses itself if it is too large."""
    return max(min(int(available_memory() // each), wanted), 1)


def available_memory() -> float:
    """The least of what the machine, a container or batch job, and `ulimit` leave."""
    room = [psutil.virtual_memory().available, *_room_in_control_groups(), *_room_under_ulimit()]
    return max(min(room), 0)


def _gigabytes(*amounts: float) -> list[str]:
    """With enough decimals to tell them apart."""
    for extra in range(3):
        texts = [f"{n / 1e9:,.{extra + (1 if n >= 1e9 else 2)}f}" for n in amounts]
        if len({text.rstrip("0") for text in texts}) == len(texts):
            break
    return texts


def _room_under_ulimit() -> Iterator[float]:
    for name, counted in _PROCESS_LIMITS.items():
        if hasattr(psutil, name):
            process = psutil.Process()
            limit = process.rlimit(getattr(psutil, name))[0]
            if limit != psutil.RLIM_INFINITY:
                yield limit - getattr(process.memory_info(), counted) - _RESERVED_BYTES


def _room_in_control_groups() -> Iterator[int]:
    """A limit may be set on this process's group, or on any group above it."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for _, controller, path in (line.split(":", 2) for line in lines):
        if controller not in _GROUP_FILES:
            continue
        limit, usage, *caches = _GROUP_FILES[controller]
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            folder = _GROUPS / controller / group
            try:
                if (room := int((folder / limit).read_text())) > _NO_LIMIT:
                    continue
                room -= int((folder / usage).read_text())
            except (OSError, ValueError):  # no such group here, or its limit is "max"
                continue
            with suppress(OSError, ValueError):  # the limit holds even with no statistics
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                room += sum(int(counts.get(name, 0)) for name in caches)
            yield room
