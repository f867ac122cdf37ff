"""Send the rows of a file in order, and settle its end. Every way to load a file ends here."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from msgspec.structs import replace

from nearflow.schemas.answers import LogSpan, Mark, Receipt, Stats
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.limits import MAX_BODY_BYTES
from nearflow.schemas.query import NodeId
from nearflow.schemas.records import Piece, Record, Settle, Write

# Well under the body limit, and short enough that queries slip in between two writes.
PORTION_BYTES = MAX_BODY_BYTES // 32


class Replay(NamedTuple):
    """Rows that count once under their `id`, however often they are sent."""

    id: str
    batches: Iterable[EdgeBatch]
    rows: int = 0
    """How many the batches hold, as far as that is known."""
    spans: tuple[LogSpan, ...] = ()


class Destination(ABC):
    """Where one file, or one stream, is sent."""

    receipt = Receipt(0, 0)
    """How many rows are known to have arrived, and the position after them."""

    @abstractmethod
    def send(self, record: Record) -> None:
        """Send a record after those before it. It may still be on its way on return."""

    def flush(self) -> None:  # noqa: B027
        """Wait until all that was sent has arrived. After a failure, records may be sent anew."""

    def stats(self) -> Stats | None:
        """Describe the graph once it holds what has arrived, or return None if nobody can."""
        return None

    def doubt_about(self, node: NodeId) -> str | None:
        """Say that the graph has no such node, if anybody can tell."""
        return None

    def mark(self, replay: str) -> Mark:
        """Say how much of a replay is known to be counted, and need not be sent."""
        return Mark(0, finished=False)

    def load(self, batches: Iterable[EdgeBatch]) -> None:
        for batch in batches:
            self.send(Write(batch))
        self.flush()
        if not self.receipt.accepted:
            self.send(Write(EdgeBatch.of([], [])))  # An empty file, too, is told its position.

    def send_pieces(self, batches: Iterable[EdgeBatch], piece: Piece) -> None:
        """Send the rest of a replay, of which `piece` describes the first write, and end it."""
        for batch in batches:
            self.send(Write(batch, piece=piece))
            piece = replace(piece, first_row=piece.first_row + len(batch), spans=())
        self.flush()
        self.send(Write(EdgeBatch.of([], []), piece=replace(piece, again=False, last=True, rush=0)))
        self.flush()

    def settle(self) -> Receipt:
        """Say that the file has ended, unless it is known that none of its times is in doubt."""
        self.flush()
        stats = self.stats()
        if self.receipt.accepted and (stats is None or stats.ahead):
            self.send(Settle())
            self.flush()
            self.stats()  # This waits until queries see the record.
        return self.receipt

    @contextmanager
    def counting(self, earlier: int = 0, advice: str = "") -> Iterator[None]:
        """Make a failure say how many rows went in before it, `earlier` ones included.

        One that is not ours, such as Ctrl-C, keeps its message and says so in a note.
        """
        try:
            yield
        except NearflowError as error:
            with suppress(NearflowError):
                self.flush()  # The rows before a bad one are still on their way.
            if not (sent := earlier + self.receipt.accepted):
                raise
            raise type(error)(f"{error} ({sent:,} rows were already sent{advice})") from None
        except BaseException as error:
            sent = earlier + self.receipt.accepted
            error.add_note(f"at least {sent:,} rows were already sent{advice}")
            raise

    def _arrived(self, rows: int, position: int) -> None:
        self.receipt = Receipt(self.receipt.accepted + rows, position)


class DirectDestination(Destination):
    """Waits for the receipt of each record before it sends the next."""

    def __init__(
        self,
        submit: Callable[[Record], Receipt],
        stats: Callable[[], Stats],
        mark: Callable[[str], Mark] | None = None,
    ) -> None:
        self._submit, self._stats, self._mark = submit, stats, mark

    def mark(self, replay: str) -> Mark:
        return self._mark(replay) if self._mark else super().mark(replay)

    def send(self, record: Record) -> None:
        receipt = self._submit(record)
        self._arrived(receipt.accepted, receipt.position)

    def stats(self) -> Stats:
        return self._stats()


def rows_between(
    batches: Iterable[EdgeBatch], start: int, end: int = sys.maxsize
) -> Iterator[EdgeBatch]:
    for batch in batches:
        if max(start, 0) < min(end, len(batch)):
            yield batch[max(start, 0) : min(end, len(batch))]
        start, end = start - len(batch), end - len(batch)
        if end <= 0:
            return


def portions(batches: Iterable[EdgeBatch]) -> Iterator[EdgeBatch]:
    """Cut batches until each is a modest request."""
    for batch in batches:
        columns = batch.columns().values()
        if len(batch) > 1 and sum(column.nbytes for column in columns) > PORTION_BYTES:
            half = len(batch) // 2
            yield from portions((batch[:half], batch[half:]))
        else:
            yield batch
