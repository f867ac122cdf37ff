"""Where a replay can go: to a server over HTTP, or to the edges topic."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from threading import Condition, Thread
from typing import TYPE_CHECKING, Protocol

from msgspec.structs import replace

from nearflow.client import Client
from nearflow.loading import PORTION_BYTES
from nearflow.schemas.answers import Mark
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.limits import MAX_BODY_BYTES
from nearflow.schemas.records import Record, Settle, Write, rows_in

if TYPE_CHECKING:
    from nearflow.services.kafka.sender import EdgeSender

REQUEST_PIECES = MAX_BODY_BYTES // PORTION_BYTES * 7 // 8  # The rest is for the framing.
REQUEST_ROWS = 2**17


class Destination(Protocol):
    arrived: int
    """How many of the rows that were sent are known to have arrived."""

    def mark(self, replay: str) -> Mark:
        """Say how much of a replay is known to be counted, and need not be sent."""

    def send(self, write: Write) -> None:
        """Send a write after those before it. It may still be on its way on return."""

    def flush(self) -> None:
        """Wait until all that was sent has arrived. After a failure, writes may be sent anew."""

    def settle(self) -> int:
        """Flush, settle the times that the log ended with, and return the position after that."""


class ServerDestination:
    """Once it has settled, what has arrived here can be queried.

    A thread sends while the caller reads on. Pieces that have had to wait go as one request,
    so a slow replay is not delayed and a quick one travels in bulk.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self.arrived = self._position = 0
        self._waiting: deque[Write] = deque()
        self._failure: Exception | None = None
        self._is_sending = False
        self._changed = Condition()

    def mark(self, replay: str) -> Mark:
        return self._client._replayed(replay)

    def send(self, write: Write) -> None:
        with self._changed:
            self._wait_until(lambda: len(self._waiting) < 2 * REQUEST_PIECES)
            self._waiting.append(write)
            if not self._is_sending:
                self._is_sending = True
                Thread(target=self._send_all, name="nearflow-send", daemon=True).start()

    def flush(self) -> None:
        with self._changed:
            self._wait_until(lambda: not self._is_sending)

    def settle(self) -> int:
        self.flush()
        if self._client.stats(after=self._position).ahead and self.arrived:
            self._position = self._client._settle().position
            self._client.stats(after=self._position)
        return self._position

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        self._changed.wait_for(lambda: self._failure or condition())
        if failure := self._failure:
            self._failure, self._is_sending = None, False
            self._waiting.clear()
            raise failure

    def _send_all(self) -> None:
        try:
            while run := self._next_run():
                batch = EdgeBatch.join([write.batch for write in run])
                self._position = self._client._send(replace(run[0], batch=batch)).position
                self.arrived += len(batch)
        except Exception as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()

    def _next_run(self) -> list[Write]:
        with self._changed:
            run = [self._waiting.popleft()] if self._waiting else []
            while self._waiting and len(run) < REQUEST_PIECES and _joins(run, self._waiting[0]):
                run.append(self._waiting.popleft())
            self._is_sending = bool(run)
            self._changed.notify_all()
        return run


def _joins(run: list[Write], write: Write) -> bool:
    before = run[-1]
    if not before.piece or sum(len(each.batch) for each in (*run, write)) > REQUEST_ROWS:
        return False
    return write.piece == replace(
        before.piece, first_row=before.piece.first_row + len(before.batch)
    )


class KafkaDestination:
    """Nobody can be asked here, so every row is sent and Split drops the repeats."""

    def __init__(self, sender: "EdgeSender") -> None:
        self._sender = sender
        self._sent: deque[tuple[Future[int], int]] = deque()
        self.arrived = self._position = 0

    def mark(self, replay: str) -> Mark:
        return Mark(0, finished=False)

    def send(self, write: Record) -> None:
        self._collect()  # Stop at a failure: what follows a gap is refused.
        self._sent.append((self._sender.send(write), rows_in(write)))

    def flush(self) -> None:
        try:
            self._sender.flush()
        finally:
            self._collect()

    def settle(self) -> int:
        self.flush()
        if self.arrived:
            self.send(Settle())
            self.flush()
        return self._position

    def _collect(self) -> None:
        while self._sent and self._sent[0][0].done():
            position, rows = self._sent.popleft()
            self._position = position.result()
            self.arrived += rows
