"""`Client`: the methods of `Engine`, answered by a server."""

import os
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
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


class OwnWrites:
    """The position of a client's last write, until one of its reads has seen it."""

    def __init__(self) -> None:
        self._locks, self._unseen = {os.getpid(): threading.Lock()}, 0

    @property
    def lock(self) -> threading.Lock:
        """One for each process, since a fork may copy a lock while another thread holds it."""
        return self._locks.setdefault(os.getpid(), threading.Lock())

    def add(self, position: int) -> None:
        with self.lock:
            self._unseen = max(self._unseen, position)

    def after(self, position: int) -> int:
        return max(position, self._unseen)

    @contextmanager
    def reading(self, after: int) -> Iterator[int]:
        """Yield the position that an answer must reflect: both `after` and these writes."""
        yield (position := self.after(after))
        with self.lock:
            # Forgetting it spares a wait for a position that a restarted server never reaches.
            if self._unseen <= position:
                self._unseen = 0


class Client(Base):
    """The methods of `Engine`, answered by `nearflow serve`. It connects on first use.

    url: The server's address, such as "http://127.0.0.1:8470".
    token: The server's token or its read token, if it has any.
    timeout: For how many seconds the server may stay silent, or a busy one is asked again.

    `recompute` and `erase` wait without limit. A call's own `timeout` replaces this one. A forked
    child may go on using a client.

    >>> with Client(url, token="secret") as client:
    ...     client.top(item="Tea").results[0].id
    'Coffee'
    """

    def __init__(
        self, url: str, *, token: str | None = None, timeout: float | None = 120.0
    ) -> None:
        self._session = Session(url, token, timeout)
        self._writes = OwnWrites()

    def _close(self) -> None:
        self._session.close()

    def _recompute(self) -> Stats:
        return self._session.call(protocol.recompute())

    def _jobs(self, wanted: control.JobFilter) -> list[control.Outcome]:
        return self._session.call(protocol.jobs(wanted)).jobs

    def _job_status(self, id: str) -> control.Outcome:
        return self._session.call(protocol.job_status(id))

    def _cancel_job(self, id: str) -> control.Outcome:
        return self._session.call(protocol.cancel_job(id))

    def _remove_job(self, id: str) -> control.Outcome:
        return self._session.call(protocol.remove_job(id))

    def _start_job(self, job: control.Job) -> control.Outcome:
        return self._session.call(protocol.start_job(job))

    def _copy_output(self, id: str, out: BinaryIO) -> None:
        self._session.download(protocol.job_output(id), out)

    def _submit(self, record: "Record") -> Receipt:
        from nearflow.schemas.records import Keyed

        if isinstance(record, Keyed):
            record = replace(record, key=uuid4().hex)  # The key makes it safe to send again.
        receipt = self._session.call(protocol.write(record))
        self._writes.add(receipt.position)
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
        return self._session.endpoint.read_all(self._read(protocol.top_many, after, queries))

    def _search(self, search: Search, after: int) -> Matches:
        return self._read(protocol.search, after, search)

    def _watch(self, query: Query, after: int) -> Generator[AnswerOrError, None, None]:
        if self._writes.after(after):
            self._stats(after)  # Only once: a restarted server may never reach that position.
        yield from self._session.watch(query)

    def _neighbours(self, query: NeighboursQuery, after: int) -> Neighbours:
        return self._read(protocol.neighbours, after, query)

    def _edges(self, excerpt: Excerpt, after: int) -> "pa.RecordBatchReader":
        from nearflow.exporting import read_export

        return read_export(
            self._session.stream(protocol.export(excerpt, self._writes.after(after)))
        )

    def _backup(self, after: int) -> Iterable[bytes]:
        return self._session.stream(protocol.backup(self._writes.after(after)))

    def _stats(self, after: int) -> Stats:
        return self._read(protocol.stats, after)

    def _read(self, build: Callable[..., protocol.Request[T]], after: int, *asked: object) -> T:
        with self._writes.reading(after) as position:
            return self._session.call(build(*asked, after=position))
