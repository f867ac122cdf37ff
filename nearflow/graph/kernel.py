"""How loops over arrays are compiled, and how they are spread over the cores."""

import ctypes
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba

from nearflow.graph.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
Task = TypeVar("Task")
T = TypeVar("T")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_libc = ctypes.PyDLL(None) if sys.platform == "linux" else None


@cache
def _pool(pid: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(CORES, thread_name_prefix="nearflow-kernel")


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and run without the GIL.

    Numba renews the cache only when the kernel's own file changes. After editing a kernel that
    another file's kernels call, run `make clean`.
    """
    return _cached(function, nogil=True)


def inner_kernel(function: Function) -> Function:
    """A kernel that only kernels call. It needs no wrapper for Python, so it compiles sooner."""
    return cast(Function, numba.njit(error_model="numpy", **_NO_WRAPPERS)(function))


def brief_kernel(function: Function) -> Function:
    """A kernel that keeps the GIL, because it ends sooner than it could win the GIL back."""
    return _cached(function)


def loose_kernel(function: Function) -> Function:
    """A kernel whose sums may be taken in any order, so that they can use vector instructions."""
    return _cached(function, nogil=True, fastmath={"reassoc", "contract"})


def inlined(function: Function) -> Function:
    """A step of a kernel's inner loop, which may make no array and return none.

    It is compiled without reference counts: they are atomic, and would cost more than the step.
    """
    options = {"forceinline": True, "fastmath": {"contract"}, "_nrt": False, **_NO_WRAPPERS}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def _cached(function: Function, **options: object) -> Function:
    compiled = numba.njit(error_model="numpy", **options)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def in_parallel(work: Callable[[Task], T], tasks: Sequence[Task]) -> list[T]:
    """Run `work` on each task at once, the first on the calling thread.

    Plain threads serve here because Numba's own default pool aborts the process when two
    threads enter it together, as two queries would.
    """
    if len(tasks) == 1:
        return [work(tasks[0])]
    helping = _on_other_cores(work)
    others = [_pool(os.getpid()).submit(helping, task) for task in tasks[1:]]
    first = work(tasks[0])
    # A task that no thread has begun yet is quicker done here than waited for.
    rest = zip(others, tasks[1:], strict=True)
    return [first, *(work(task) if other.cancel() else other.result() for other, task in rest)]


def _on_other_cores(work: Callable[[Task], T]) -> Callable[[Task], T]:
    """Keep whichever thread runs `work` off the core that this one is on.

    While background work holds the other cores, however low its priority, Linux wakes a helper
    on its caller's core, and a sweep ends before the scheduler has parted the two.
    """
    if _libc is None:
        return work
    cores = os.sched_getaffinity(0) - {_libc.sched_getcpu()}

    def elsewhere(task: Task) -> T:
        with suppress(OSError):  # There may be no other core.
            os.sched_setaffinity(0, cores)
        return work(task)

    return elsewhere
