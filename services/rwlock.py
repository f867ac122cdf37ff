"""A lock that lets queries share the view, and gives the writer its turn between them."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Condition


class ReadWriteLock:
    """Many readers or the one writer. Phases alternate, so neither side can starve the other."""

    def __init__(self) -> None:
        self._changed = Condition()
        self._reading: set[object] = set()
        self._queued: set[object] = set()
        self._writing = False

    @contextmanager
    def read(self) -> Iterator[None]:
        reader = object()
        with self._changed:
            is_queued = self._writing
            (self._queued if is_queued else self._reading).add(reader)
        try:
            if is_queued:
                with self._changed:
                    self._changed.wait_for(lambda: reader in self._reading)
            yield
        finally:
            with self._changed:
                self._queued.discard(reader)
                self._reading.discard(reader)
                if self._writing:
                    self._changed.notify_all()

    @contextmanager
    def write(self) -> Iterator[None]:
        with self._changed:
            self._writing = True
            self._changed.wait_for(lambda: not self._reading)
        try:
            yield
        finally:
            with self._changed:
                self._writing = False
                self._reading, self._queued = self._queued, set()
                self._changed.notify_all()
