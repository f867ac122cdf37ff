"""How much memory a process may count on, and how its background work yields the cores."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

import psutil

CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def total_memory() -> int:
    """Return the machine's memory in bytes, or the container's if that is less."""
    limits = [psutil.virtual_memory().total]
    for path in map(Path, CGROUP_LIMITS):
        if path.exists() and (limit := path.read_text().strip()).isdigit():
            limits.append(int(limit))
    return min(limits)


def core_memory() -> int:
    """Return the bytes that core matrices may take: half, since the graph needs the rest."""
    return total_memory() // 2


def give_back_memory() -> None:
    """Have glibc return what has been freed. It keeps that for the thread that had asked for it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def reuse_memory() -> None:
    """Have glibc keep blocks of some megabytes for reuse. Fresh pages cost more than filling them.

    This is for a process of our own that passes such blocks along.
    """
    trim_threshold, mmap_threshold, arena_max = -1, -3, -8
    if sys.platform == "linux" and (tune := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, value in ((trim_threshold, 2**27), (mmap_threshold, 2**25), (arena_max, 1)):
            tune(option, value)


NICENESS = 12  # That leaves it a fifteenth of a core that it shares.


def give_way(niceness: int = NICENESS) -> None:
    """Lower the priority of this thread and its future children. Only Linux has one by thread."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(niceness)
