"""Pages that have never been written cost nothing, so a large array may be far larger than needed.

It then never has to be copied to grow, which would stop the writes and hold it twice.
"""

import ctypes
import mmap
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

LARGE = 2**22  # entries
BYTES_AN_ENTRY = 32  # No graph has more edges than one for every so many bytes of memory.


def ample(entries: int) -> int:
    return max(entries, _most_entries()) if entries >= LARGE else entries


def give_back(array: NDArray[Any], first: int, end: int) -> None:
    """Free the whole pages between two entries. They may then read as 0."""
    start, stop = (array.ctypes.data + min(at, len(array)) * array.itemsize for at in (first, end))
    start, stop = start + -start % mmap.PAGESIZE, stop - stop % mmap.PAGESIZE
    if sys.platform == "linux" and start < stop:
        span = ctypes.c_void_p(start), ctypes.c_size_t(stop - start)
        ctypes.CDLL(None).madvise(*span, mmap.MADV_DONTNEED)


@cache
def _most_entries() -> int:
    """Return 0 wherever addresses themselves are rationed."""
    if sys.platform == "linux":
        import resource

        limits = {
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        }
        with suppress(OSError):
            is_strict = Path("/proc/sys/vm/overcommit_memory").read_text().strip() == "2"
            if limits == {resource.RLIM_INFINITY} and not is_strict:
                return os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE // BYTES_AN_ENTRY
    return 0
