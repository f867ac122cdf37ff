"""Keep parsed batches in a temporary file, so that a checked input need not be parsed again.

The file has no name, so even a killed process leaves none behind.
"""

import os
import shutil
import tempfile
import weakref
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import IO

import pyarrow as pa

from nearflow.formats.files.content import Progress, scratch_space
from nearflow.schemas.batch import EdgeBatch

ROOM_SHARE = 0.25  # of the free space, since a spool is never worth a full disk


class Spool:
    """Holds the batches of several inputs, each of them whole or not at all."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._offsets: dict[Hashable, list[int]] = {}
        self._end = self._room = 0

    def __contains__(self, key: Hashable) -> bool:
        return key in self._offsets

    def keeping(self, key: Hashable, batches: Iterable[EdgeBatch]) -> Iterator[EdgeBatch]:
        """Pass the batches on. If all of them found room, they are then held under `key`."""
        offsets, rest = [self._end], iter(batches)
        for batch in rest:
            yield batch
            if not self._append(batch):
                self._cut(offsets[0])
                yield from rest
                return
            offsets.append(self._end)
        self._offsets[key] = offsets

    def batches(self, key: Hashable, progress: Progress) -> Iterator[EdgeBatch]:
        offsets = self._offsets[key]
        for start, end in pairwise(offsets):
            with scratch_space():
                data = os.pread(self._descriptor(), end - start, start)
            progress(end - offsets[0], offsets[-1] - offsets[0])
            yield EdgeBatch.from_arrow(pa.ipc.open_stream(data).read_next_batch())

    def _append(self, batch: EdgeBatch) -> bool:
        rows = pa.record_batch(batch.columns())
        data = b"".join((rows.schema.serialize(), rows.serialize()))
        with suppress(OSError):
            file, end = self._descriptor(), self._end + len(data)
            if end <= self._room and os.pwrite(file, data, self._end) == len(data):
                self._end = end
                return True
        return False

    def _cut(self, end: int) -> None:
        self._end = end
        with suppress(OSError):
            os.ftruncate(self._descriptor(), end)

    def _descriptor(self) -> int:
        if self._file is None:
            self._room = int(ROOM_SHARE * shutil.disk_usage(tempfile.gettempdir()).free)
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it closes with the spool.
            weakref.finalize(self, self._file.close)
        return self._file.fileno()
