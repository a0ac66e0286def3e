"""How much memory this process can still take, and refusing work that needs more."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import psutil

from ..errors import InputError

_NO_LIMIT = 2**60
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
        raise InputError(
            f"{what} would need {amount} {_gigabytes(needed)} GB of memory, but "
            f"{_gigabytes(available)} GB is available. {options}"
        )


def available_memory() -> float:
    """The least of what the machine, a container or batch job, and `ulimit -v` leave."""
    room = [psutil.virtual_memory().available, *_room_in_control_groups()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            room.append(limit - process.memory_info().vms)
    return max(min(room), 0)


def _gigabytes(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.{1 if n_bytes >= 1e9 else 2}f}"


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
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            except (OSError, ValueError):  # no such group here, or its limit is "max"
                continue
            yield room + sum(int(counts.get(name, 0)) for name in caches)
