"""Tell a bulk replay from a stream, so that no partitions are kept up for a graph in the making."""

import time
from collections.abc import Callable, Iterable

from nearflow.schemas.records import Record, Write

BRIM = 1_000_000  # rows
DRAIN_RATE = 50_000  # rows a second, more than the cores of a large graph can follow
EBB_SECONDS = 2.0
LONG_WAY, STALL_SECONDS = 10_000_000, 20.0  # With so many rows to come, a replay may pause so long.


class BulkMode:
    """A leaky bucket that the rows of replays run into. Over the brim, bulk mode is on.

    Rows that a replay has announced are as good as in it.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._empty_at = clock()

    def observe(self, records: Iterable[Record]) -> bool:
        """Count records that have arrived, and say whether they are part of a bulk load."""
        rows = coming = 0
        for write in records:
            if isinstance(write, Write) and write.piece:
                rows += len(write.batch)
                coming = max(coming, write.piece.rush - write.piece.first_row)
        now = self._clock()
        level = max(max(self._empty_at - now, 0) + rows / DRAIN_RATE, coming / DRAIN_RATE)
        ebb = EBB_SECONDS + (STALL_SECONDS if coming > LONG_WAY else 0)
        self._empty_at = now + min(level, BRIM / DRAIN_RATE + ebb)
        return rows > 0 and self.is_on()

    def is_on(self) -> bool:
        return (self._empty_at - self._clock()) * DRAIN_RATE > BRIM
