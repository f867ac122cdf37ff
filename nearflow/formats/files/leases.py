"""Temporary files and folders that do not outlast a killed process for long.

The process that makes one holds a lock on it, which the system drops however the process ends.
Whatever `sweep` can lock is therefore left over. Where there are no such locks, nothing is swept.
"""

import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from secrets import token_hex

_TOKEN = "[0-9a-f]" * 16
_DRAFT = ".nearflow-{}.part"


def name_in(folder: Path, pattern: str) -> Path:
    """Return a new name, with a random token in place of the pattern's {}."""
    return folder / pattern.format(token_hex(8))


@contextmanager
def leased(path: Path, create: Callable[[Path], object]) -> Iterator[Path]:
    """Hold what `create` makes at `path` during the block, and then delete what is still there."""
    owner, descriptor = os.getpid(), None
    try:
        while descriptor is None or not path.exists():  # A sweep may come before the lock.
            _close(descriptor)
            descriptor = None
            create(path)
            descriptor = _lock(path, wait=True)
        yield path
    finally:
        if os.getpid() == owner:  # A forked child leaves it to its parent.
            _delete(path)
        _close(descriptor)


def draft_of(target: Path, create: Callable[[Path], object]) -> AbstractContextManager[Path]:
    """Lease a hidden name beside `target`, for what is to take its place once it is whole."""
    sweep(target.parent, _DRAFT)
    return leased(name_in(target.parent, _DRAFT), create)


def sweep(folder: Path, pattern: str) -> None:
    """Delete what `name_in` has named so, if no process holds it."""
    with suppress(OSError):
        for path in folder.glob(pattern.format(_TOKEN)):
            if (descriptor := _lock(path, wait=False)) >= 0:
                _delete(path)
                os.close(descriptor)


def _lock(path: Path, wait: bool) -> int:
    """Return a descriptor that holds the lock, or -1."""
    if sys.platform == "win32":
        return -1
    import fcntl

    descriptor = -1
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError:
        _close(descriptor)
        return -1
    return descriptor


def _close(descriptor: int | None) -> None:
    if descriptor is not None and descriptor >= 0:
        os.close(descriptor)


def _delete(path: Path) -> None:
    with suppress(OSError):
        shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink()
