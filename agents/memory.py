"""Measuring the available memory, so that a run can stop with an error before it is exhausted."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

RESERVE = 256 * 2**20  # bytes kept free for saving finished work and reporting the error
_CHECK_SECONDS = 0.2
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP = Path("/sys/fs/cgroup")
# For cgroup v2 and v1: the mount point, the files of the limit and the usage, and the entries of
# memory.stat that count cache, which the kernel reclaims before it enforces the limit.
_CGROUP_FILES = (
    (_CGROUP, "memory.max", "memory.current", "active_file inactive_file slab_reclaimable"),
    (
        _CGROUP / "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_active_file total_inactive_file",
    ),
)


def available_bytes() -> int:
    """Return how many more bytes this process can allocate.

    This is the least that the machine, `ulimit`, and the process's cgroup and its ancestors allow.
    Cache that the kernel can reclaim counts as free.
    """
    available = [psutil.virtual_memory().available]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        used = process.memory_info()
        usage_by_limit = {psutil.RLIMIT_AS: used.vms, psutil.RLIMIT_DATA: getattr(used, "data", 0)}
        for resource, usage in usage_by_limit.items():
            soft_limit, _ = process.rlimit(resource)
            if soft_limit >= 0:  # a negative value means no limit
                available.append(soft_limit - usage)
    return max(min([*available, *_available_in_cgroups()]), 0)


def _available_in_cgroups() -> Iterator[int]:
    """Yield the bytes left under each cgroup limit on this process, such as a Slurm job's."""
    for mount, limit_file, usage_file, cache_entries in _CGROUP_FILES:
        own_group = _own_cgroup("memory" if mount.name == "memory" else "")
        # A container may have its own cgroup mounted as the root, so some of these can be absent.
        for group in (own_group, *own_group.parents):
            folder = mount / group
            with contextlib.suppress(OSError, ValueError):  # absent, or its limit is "max"
                limit = int((folder / limit_file).read_text())
                usage = int((folder / usage_file).read_text())
                yield limit - usage + _cache_bytes(folder, cache_entries.split())


def _own_cgroup(controller: str) -> PurePosixPath:
    """Return this process's cgroup, relative to the mount point. In v2 the controller is ""."""
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                return PurePosixPath(path.lstrip("/"))
    return PurePosixPath()


def _cache_bytes(folder: Path, entries: list[str]) -> int:
    """Return a cgroup's reclaimable cache: the sum of these entries of its `memory.stat`."""
    try:
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    except (OSError, ValueError):
        return 0
    return sum(int(counts.get(entry, 0)) for entry in entries)


def fits(size: int) -> bool:
    """Say whether allocating `size` bytes leaves `RESERVE` free. Small sizes are not checked."""
    return size <= RESERVE // 16 or size + RESERVE <= available_bytes()


def require(size: int) -> None:
    """Raise `MemoryError` unless `size` bytes fit."""
    if not fits(size):
        raise MemoryError


class MemoryGuard:
    """Detects that a long run is close to exhausting the memory.

    The threshold is `RESERVE`, or half of what is available at the start if that is less.
    """

    def __init__(self) -> None:
        self._reserve = min(RESERVE, available_bytes() // 2)
        self._next_check = time.monotonic() + _CHECK_SECONDS

    def check(self) -> None:
        """Raise `MemoryError` if the available memory is below the threshold.

        It measures only a few times a second, so it is cheap enough to call in every round.
        """
        if time.monotonic() > self._next_check:
            self._next_check = time.monotonic() + _CHECK_SECONDS
            if available_bytes() < self._reserve:
                raise MemoryError


def size_text(size: int) -> str:
    """Format a number of bytes as gigabytes, for a message."""
    return f"{size / 1e9:,.1f} GB"
