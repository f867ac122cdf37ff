"""Where a replay can go: to a server over HTTP, or to the edges topic."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from threading import Condition, Thread
from typing import TYPE_CHECKING

from msgspec.structs import replace

from nearflow import protocol
from nearflow.schemas.answers import Mark, Stats
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import UnknownSeed
from nearflow.schemas.limits import MAX_BODY_BYTES
from nearflow.schemas.query import NeighboursQuery, NodeId
from nearflow.schemas.records import Piece, Record, Write, accepted_in, rows_in
from nearflow.sending import PORTION_BYTES, Destination
from nearflow.session import Session

if TYPE_CHECKING:
    from nearflow.services.kafka.replays import ReplayHistory
    from nearflow.services.kafka.sender import EdgeSender

REQUEST_PIECES = MAX_BODY_BYTES // PORTION_BYTES * 7 // 8  # The rest is for the framing.
REQUEST_ROWS = 2**17


class ServerDestination(Destination):
    """A thread sends while the caller reads on. Pieces that have had to wait go as one request,
    so a slow replay is not delayed and a quick one travels in bulk.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._waiting: deque[Record] = deque()
        self._failure: Exception | None = None
        self._is_sending = False
        self._changed = Condition()

    def mark(self, replay: str) -> Mark:
        return self._session.call(protocol.mark(replay))

    def doubt_about(self, node: NodeId) -> str | None:
        try:
            self._session.call(protocol.neighbours(NeighboursQuery(node, 1)))
        except UnknownSeed as error:
            return str(error)
        return None

    def stats(self) -> Stats:
        return self._session.call(protocol.stats(after=self.receipt.position))

    def send(self, record: Record) -> None:
        with self._changed:
            self._wait_until(lambda: len(self._waiting) < 2 * REQUEST_PIECES)
            self._waiting.append(record)
            if not self._is_sending:
                self._is_sending = True
                Thread(target=self._send_all, name="nearflow-send", daemon=True).start()

    def flush(self) -> None:
        with self._changed:
            self._wait_until(lambda: not self._is_sending)

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        self._changed.wait_for(lambda: self._failure or condition())
        if failure := self._failure:
            self._failure, self._is_sending = None, False
            self._waiting.clear()
            raise failure

    def _send_all(self) -> None:
        try:
            while record := self._next_request():
                receipt = self._session.call(protocol.write(record))
                self._arrived(accepted_in(record), receipt.position)
        except Exception as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()

    def _next_request(self) -> Record | None:
        with self._changed:
            run = [self._waiting.popleft()] if self._waiting else []
            while self._waiting and len(run) < REQUEST_PIECES and _joins(run, self._waiting[0]):
                run.append(self._waiting.popleft())
            self._is_sending = bool(run)
            self._changed.notify_all()
        if writes := [record for record in run if isinstance(record, Write)]:
            return replace(writes[0], batch=EdgeBatch.join([write.batch for write in writes]))
        return run[0] if run else None


def _joins(run: list[Record], write: Record) -> bool:
    before = run[-1]
    if not (isinstance(before, Write) and before.piece and isinstance(write, Write)):
        return False
    following = replace(before.piece, first_row=before.piece.first_row + len(before.batch))
    return write.piece == following and sum(map(rows_in, (*run, write))) <= REQUEST_ROWS


class KafkaDestination(Destination):
    """Nobody can be asked here. The `history` knows of the replays that came this way, and one
    that was interrupted is sent whole, for Split to drop the repeats.
    """

    def __init__(self, sender: "EdgeSender", history: "ReplayHistory | None" = None) -> None:
        self._sender, self._history = sender, history
        self._sent: deque[tuple[Future[int], int]] = deque()

    def mark(self, replay: str) -> Mark:
        return self._history.mark(replay) if self._history else super().mark(replay)

    def send_pieces(self, batches: Iterable[EdgeBatch], piece: Piece) -> None:
        if self._history and piece.spans:
            self._history.begin(piece.replay, piece.spans)
        super().send_pieces(batches, piece)
        if self._history and piece.spans:
            self._history.finish(piece.replay, sum(span.rows for span in piece.spans))

    def send(self, record: Record) -> None:
        self._collect()  # Stop at a failure: what follows a gap is refused.
        self._sent.append((self._sender.send(record), accepted_in(record)))

    def flush(self) -> None:
        try:
            self._sender.flush()
        finally:
            self._collect()

    def _collect(self) -> None:
        while self._sent and self._sent[0][0].done():
            position, rows = self._sent.popleft()
            self._arrived(rows, position.result())
