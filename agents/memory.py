"""How much memory is at hand, and stopping before it runs out."""

import contextlib
import time
from pathlib import Path

import psutil

RESERVE = 256 * 2**20  # bytes that are left for saving the work and saying what happened
_CHECK_SECONDS = 0.2
_CGROUP = Path("/sys/fs/cgroup")
_CGROUP_FILES = (  # a container's limit and use, and its files' cache, which can be given back
    (_CGROUP, "memory.max", "memory.current", "inactive_file"),
    (_CGROUP / "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def at_hand() -> int:
    """Return the bytes that this process can still take, by the machine's or any lower limit."""
    room = [psutil.virtual_memory().available]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        used = process.memory_info()
        caps = {psutil.RLIMIT_AS: used.vms, psutil.RLIMIT_DATA: getattr(used, "data", 0)}
        room += [cap - n for kind, n in caps.items() if (cap := process.rlimit(kind)[0]) >= 0]
    for folder, limit, usage, cache in _CGROUP_FILES:
        with contextlib.suppress(OSError, ValueError, KeyError):  # there is no such limit
            most, taken = (int((folder / name).read_text()) for name in (limit, usage))
            parts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            room.append(most - taken + int(parts[cache]))
    return min(room)


def require(size: int) -> None:
    """Raise `MemoryError` unless `size` more bytes leave the reserve. Small sizes always pass."""
    if size > RESERVE // 16 and size + RESERVE > at_hand():
        raise MemoryError


class Watch:
    """Raises `MemoryError` once growing work has left less than the reserve."""

    def __init__(self) -> None:
        self._least = min(RESERVE, at_hand() // 2)
        self._due = time.monotonic() + _CHECK_SECONDS

    def check(self) -> None:
        """Look, if it is time to. This is cheap enough to call in every round."""
        if time.monotonic() > self._due:
            self._due = time.monotonic() + _CHECK_SECONDS
            if at_hand() < self._least:
                raise MemoryError


def size_text(size: int) -> str:
    """Write a number of bytes."""
    return f"{size / 1e9:,.1f} GB"
