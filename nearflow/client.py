"""`Client`: the methods of `Engine`, answered by a server."""

import os
import threading
from collections.abc import Callable, Generator, Iterable
from typing import TYPE_CHECKING, BinaryIO, TypeVar
from uuid import uuid4

from msgspec.structs import replace

from nearflow import protocol
from nearflow.base import Base
from nearflow.schemas import control
from nearflow.schemas.answers import Answer, Mark, Matches, Neighbours, Receipt, Stats
from nearflow.schemas.query import Excerpt, NeighboursQuery, Query, Search
from nearflow.services.standing_query import AnswerOrError
from nearflow.session import Session

if TYPE_CHECKING:
    import pyarrow as pa

    from nearflow.schemas.batch import EdgeBatch
    from nearflow.schemas.records import Record

T = TypeVar("T")


class Client(Base):
    """The methods of `Engine`, answered by `nearflow serve`. It connects on first use.

    url: The server's address, such as "http://127.0.0.1:8470".
    token: The server's token or its read token, if it has any.
    timeout: For how many seconds the server may stay silent, or a busy one is asked again.

    `recompute` waits without limit. A forked child may go on using a client.

    >>> with Client(url, token="secret") as client:
    ...     client.top(item="Tea").results[0].id
    'Coffee'
    """

    def __init__(
        self, url: str, *, token: str | None = None, timeout: float | None = 120.0
    ) -> None:
        self._session = Session(url, token, timeout)
        self._locks = {os.getpid(): threading.Lock()}
        self._unseen = 0  # The position of our last write, until a read has seen it.

    def job_status(self, id: str) -> control.Outcome:
        return self._session.call(protocol.job_status(id))

    def cancel_job(self, id: str) -> control.Outcome:
        return self._session.call(protocol.cancel_job(id))

    def recompute(self) -> Stats:
        return self._session.call(protocol.recompute())

    def close(self) -> None:
        self._session.close()

    @property
    def _lock(self) -> threading.Lock:
        """One for each process, since a fork may copy a lock while another thread holds it."""
        return self._locks.setdefault(os.getpid(), threading.Lock())

    def _start_job(self, job: control.Job) -> control.Outcome:
        return self._session.call(protocol.start_job(job))

    def _copy_output(self, id: str, out: BinaryIO) -> None:
        self._session.download(protocol.job_output(id), out)

    def _submit(self, record: "Record") -> Receipt:
        from nearflow.schemas.records import Keyed

        if isinstance(record, Keyed):
            record = replace(record, key=uuid4().hex)  # The key makes it safe to send again.
        receipt = self._session.call(protocol.write(record))
        with self._lock:
            self._unseen = max(self._unseen, receipt.position)
        return receipt

    def _mark(self, replay: str) -> Mark:
        return self._session.call(protocol.mark(replay))

    def _stats_now(self) -> Stats:
        return self._session.call(protocol.stats())

    def _portions(self, batches: Iterable["EdgeBatch"]) -> Iterable["EdgeBatch"]:
        from nearflow.sending import portions

        return portions(batches)

    def _top(self, query: Query, after: int) -> Answer:
        return self._read(protocol.top, after, query)

    def _top_many(self, queries: list[Query], after: int) -> list[AnswerOrError]:
        reply = self._read(protocol.top_many, after, queries)
        return [self._session.endpoint.read_either(bytes(answer)) for answer in reply.answers]

    def _search(self, search: Search, after: int) -> Matches:
        return self._read(protocol.search, after, search)

    def _watch(self, query: Query, after: int) -> Generator[AnswerOrError, None, None]:
        if after or self._unseen:
            self._stats(after)  # Only once: a restarted server may never reach that position.
        return self._session.watch(query)

    def _neighbours(self, query: NeighboursQuery, after: int) -> Neighbours:
        return self._read(protocol.neighbours, after, query)

    def _edges(self, excerpt: Excerpt, after: int) -> "pa.RecordBatchReader":
        from nearflow.exporting import read_export

        return read_export(self._session.stream(protocol.export(excerpt, max(after, self._unseen))))

    def _backup(self, after: int) -> Iterable[bytes]:
        return self._session.stream(protocol.backup(max(after, self._unseen)))

    def _stats(self, after: int) -> Stats:
        return self._read(protocol.stats, after)

    def _read(self, build: Callable[..., protocol.Request[T]], after: int, *asked: object) -> T:
        """Ask for an answer that reflects both `after` and this client's own writes."""
        after = max(after, self._unseen)
        document = self._session.call(build(*asked, after=after))
        with self._lock:
            # Forgetting it spares a wait for a position that a restarted server never reaches.
            if self._unseen <= after:
                self._unseen = 0
        return document
