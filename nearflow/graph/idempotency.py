"""Which writes have been counted, so that sending one again changes nothing.

The store remembers the newest `MAX_KEYS` idempotency keys and the `MAX_REPLAYS` replays and
logs that were written to last. It reads no clock, so two stores that are fed alike stay equal.
One writer, or any number of readers.
"""

from collections import OrderedDict
from collections.abc import Iterable
from hashlib import sha256
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from nearflow.schemas.answers import LogSpan, Mark, Receipt
from nearflow.schemas.batch import EdgeBatch, utf8
from nearflow.schemas.errors import Conflict
from nearflow.schemas.limits import MAX_KEYS, MAX_REPLAYS
from nearflow.schemas.records import Erase, Keyed, Piece, Rename, Write, accepted_in

UNSEEN = Mark(0, finished=False)


class KeyedWrite(Struct, frozen=True, array_like=True, gc=False):
    """The first write that came with a key."""

    key: str
    digest: bytes
    accepted: int
    position: int


class IdempotencyStore:
    def __init__(
        self, keys: Iterable[KeyedWrite] = (), marks: Iterable[tuple[str, Mark]] = ()
    ) -> None:
        """Both go from the oldest to the newest."""
        self.keys = OrderedDict((keyed.key, keyed) for keyed in keys)
        self.marks = OrderedDict(marks)

    def receipt(self, write: Keyed) -> Receipt | None:
        """Return the first receipt of a repeated key. Raise Conflict if the write differs."""
        first = None if write.key is None else self.keys.get(write.key)
        if first is None:
            return None
        if first.digest != _digest(write):
            other = "other edges" if isinstance(write, Write) else "another write"
            raise Conflict(f"the idempotency key {write.key!r} was already used for {other}")
        return Receipt(first.accepted, first.position)

    def mark(self, replay: str) -> Mark:
        return self.marks.get(replay, UNSEEN)

    def uncounted(self, write: Write) -> EdgeBatch:
        """Return what `admit` would, or raise as it would, without recording anything."""
        if self.receipt(write):
            return write.batch[:0]
        if write.piece is None:
            return write.batch
        return write.batch[self._before(write.piece).rows - write.piece.first_row :]

    def admit(self, write: Write, position: int) -> EdgeBatch:
        """Record a write that ends at `position`, and return its rows that are not yet counted.

        A Conflict changes nothing.
        """
        rows = self.uncounted(write)
        if write.key in self.keys:
            return rows
        if write.piece is not None:
            self._advance(write.piece, len(rows))
        self.remember(write, position)
        return rows

    def remember(self, write: Keyed, position: int) -> None:
        if write.key is not None:
            self.keys[write.key] = KeyedWrite(
                write.key, _digest(write), accepted_in(write), position
            )
            if len(self.keys) > MAX_KEYS:
                self.keys.popitem(last=False)

    def _before(self, piece: Piece) -> Mark:
        """Return the mark that a piece goes on from."""
        for span in piece.spans:
            self._require_no_overlap(span)
        mark = self.mark(piece.replay)
        if mark.finished and piece.again and piece.first_row == 0:
            return UNSEEN
        if piece.first_row > mark.rows:
            raise Conflict(
                f"replay {piece.replay!r} has {mark.rows:,} rows counted, so it cannot go on "
                f"after row {piece.first_row:,}; run it again"
            )
        return mark

    def _require_no_overlap(self, span: LogSpan) -> None:
        """Of two replays that go on from the same one, only the first may count."""
        last = self.mark(span.log).span
        is_rival = last and span.after and last.replay not in (span.after, span.replay)
        if last and is_rival and last.extent.rows > span.start:
            raise Conflict(
                f"replay {last.replay!r} has meanwhile read this log up to row "
                f"{last.extent.rows:,}, so replay {span.replay!r} is refused; run it again"
            )

    def _advance(self, piece: Piece, rows: int) -> None:
        before = self._before(piece)
        ends = piece.last and piece.first_row == before.rows
        for span in piece.spans:  # They go first, so that none outlives the mark of its replay.
            self._keep(span.log, Mark(0, finished=False, span=span))
        self._keep(piece.replay, Mark(before.rows + rows, ends or (before.finished and not rows)))

    def _keep(self, name: str, mark: Mark) -> None:
        self.marks[name] = mark
        self.marks.move_to_end(name)
        if len(self.marks) > MAX_REPLAYS:
            self.marks.popitem(last=False)


def _digest(write: Keyed) -> bytes:
    """Times are left out: a row without one is stamped anew each time that it arrives."""
    if isinstance(write, Rename | Erase):
        return sha256(msgspec.msgpack.encode(write)).digest()[:16]
    digest, batch = sha256(), write.batch
    columns: list[NDArray[Any]] = [*utf8(batch.users), *utf8(batch.items), batch.weights]
    for number, tags in enumerate((batch.user_tags, batch.item_tags)):
        columns += [] if tags is None else [np.array([number]), *utf8(tags)]
    for column in columns:
        digest.update(np.ascontiguousarray(column, column.dtype.newbyteorder("<")).data)
    return digest.digest()[:16]
