"""`Engine`: the whole dataflow in this process."""

import os
import shutil
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from threading import Lock
from typing import BinaryIO

import pyarrow as pa

from nearflow import calls
from nearflow.base import Base
from nearflow.operators.export import copy_edges
from nearflow.schemas import control
from nearflow.schemas.answers import Answer, Mark, Matches, Neighbours, Receipt, Stats
from nearflow.schemas.errors import NearflowError, Unavailable
from nearflow.schemas.jobs import JobSettings
from nearflow.schemas.query import Excerpt, NeighboursQuery, Query, Search, Side
from nearflow.schemas.records import Erase, Record
from nearflow.schemas.settings import SNAPSHOT_SECONDS, Settings
from nearflow.schemas.units import to_bytes, to_seconds
from nearflow.services.embedded.runtime import Embedded
from nearflow.services.standing_query import (
    POLL_SECONDS,
    AnswerOrError,
    ChangeDetector,
    StandingQuery,
    ask,
    ask_all,
    rest_after,
)
from nearflow.services.storage.backups import backup_parts
from nearflow.services.visibility import wait_until_visible
from nearflow.services.warmup import warm_up

_DEFAULT = Settings()
_JOBS = JobSettings(files=".", any_file=True)


class Engine(Base):
    """A graph in memory that takes edges and answers proximity queries.

    data: A folder that keeps the graph. `add` then returns only once its edges are on the disk.
    snapshot_seconds: How often the whole graph is saved in that folder.
    restart: The probability that the walk returns to its seeds at each step.
    discount: The `discount` of a query that gives none.
    partitions, partition_size: A fixed number of partitions, or else the most nodes in one.
    partition_side: The side to partition. By default it is the smaller one.
    fast_cores: Whether `fast` asks the core matrices. By default it does if `partitions` is set.
    recompute_edges, recompute_seconds: Recompute after this many of either; 0 for never.
    window, half_life: Forget each row after this long, or halve its weight, as in "30d".
    memory: Refuse writes before this process outgrows so many bytes, or a size such as "8GB".

    The first engine after an install takes about a minute to compile, so that no query has to.
    An engine works only in the process that made it: in a forked child, its calls raise.
    The other examples start from this `graph`:

    >>> graph = Engine()
    >>> _ = graph.add([("ann", "Tea"), ("ann", "Coffee"), ("bob", "Coffee", 2)])
    >>> [result.id for result in graph.top(item="Tea").results]
    ['Coffee']
    """

    def __init__(
        self,
        *,
        data: str | os.PathLike[str] | None = None,
        snapshot_seconds: float = SNAPSHOT_SECONDS,
        restart: float = _DEFAULT.restart,
        discount: float = _DEFAULT.discount,
        partitions: int | None = None,
        partition_size: int = _DEFAULT.partition_size,
        partition_side: Side | None = None,
        fast_cores: bool | None = None,
        recompute_edges: int = _DEFAULT.recompute_edges,
        recompute_seconds: float = _DEFAULT.recompute_seconds,
        window: float | str | timedelta | None = None,
        half_life: float | str | timedelta | None = None,
        memory: int | str | None = None,
    ) -> None:
        settings = Settings(
            restart=restart,
            discount=discount,
            partitions=partitions,
            partition_size=partition_size,
            partition_side=partition_side,
            fast_cores=fast_cores,
            recompute_edges=recompute_edges,
            recompute_seconds=recompute_seconds,
            window=to_seconds("window", window),
            half_life=to_seconds("half_life", half_life),
            memory=to_bytes("memory", memory) if isinstance(memory, str) else memory,
        )
        self._pid, self._closing = os.getpid(), Lock()
        self._embedded: Embedded | None = None
        try:
            calls.write(None, self._open, settings, data, snapshot_seconds)
        except BaseException:
            self.close()
            raise

    def _open(
        self, settings: Settings, data: str | os.PathLike[str] | None, snapshot_seconds: float
    ) -> None:
        warm_up()
        calls.checkpoint()
        folder = None if data is None else Path(data)
        self._embedded = Embedded(settings, folder, snapshot_seconds=snapshot_seconds, jobs=_JOBS)
        if calls.DEADLINE.get().is_abandoned:
            self._close()  # Nobody else can, and it holds the data folder.

    def _close(self) -> None:
        if os.getpid() != self._pid:
            return  # The threads and the data folder are the parent's.
        with self._closing:  # After an interrupted close, the next one waits for it.
            embedded, self._embedded = self._embedded, None
            if embedded is not None:
                embedded.close()

    def _recompute(self) -> Stats:
        calls.result_of(self._runtime.recompute())
        return self._runtime.stats()

    def _jobs(self, wanted: control.JobFilter) -> list[control.Outcome]:
        return wanted.of(self._runtime.jobs.outcomes())

    def _job_status(self, id: str) -> control.Outcome:
        return self._runtime.jobs.status(id)

    def _cancel_job(self, id: str) -> control.Outcome:
        return self._runtime.jobs.cancel(id)

    def _remove_job(self, id: str) -> control.Outcome:
        return self._runtime.jobs.remove(id)

    @property
    def _runtime(self) -> Embedded:
        if os.getpid() != self._pid:
            raise Unavailable(
                f"this Engine belongs to process {self._pid} and cannot be used after a fork; "
                "make a new Engine in the child, or share one graph through `nearflow serve` "
                "and Client"
            )
        if self._embedded is None:
            raise Unavailable("the engine is closed")
        return self._embedded

    def _runtime_at(self, position: int) -> Embedded:
        if position:
            wait_until_visible(self._runtime, position, calls.result_of)
        return self._runtime

    def _start_job(self, job: control.Job) -> control.Outcome:
        return self._runtime.jobs.submit(job)

    def _copy_output(self, id: str, out: BinaryIO) -> None:
        for path in self._runtime.jobs.output(id):
            with path.open("rb") as file:
                shutil.copyfileobj(file, out)

    def _submit(self, record: Record) -> Receipt:
        calls.checkpoint()
        receipt = self._runtime.submit(record).result()
        if isinstance(record, Erase):
            self._runtime.purge(receipt.position)
        return receipt

    def _mark(self, replay: str) -> Mark:
        return self._runtime.replayed(replay)

    @contextmanager
    def _loading(self) -> Iterator[None]:
        try:
            with self._runtime.bulk():
                yield
        except BaseException:
            self._runtime.recompute()  # The partitions must catch up with what did go in.
            raise
        calls.result_of(self._runtime.recompute())

    def _top(self, query: Query, after: int) -> Answer:
        return self._runtime_at(after).top(query)

    def _watch(self, query: Query, after: int) -> Generator[AnswerOrError, None, None]:
        detector, asked = ChangeDetector(), time.monotonic()
        standing = StandingQuery(query, self._top(query, after), asked)
        yield standing.latest
        while True:
            calls.pause(POLL_SECONDS)
            detector.look(self._runtime)
            if standing.is_due(detector):
                asked = time.monotonic()
                outcome, rest = ask(self._runtime, query), rest_after(asked)
                if standing.record(outcome, asked):
                    yield outcome
                calls.pause(rest)

    def _top_many(self, queries: list[Query], after: int) -> list[Answer | NearflowError]:
        return ask_all(self._runtime_at(after), queries)

    def _search(self, search: Search, after: int) -> Matches:
        return self._runtime_at(after).search(search)

    def _neighbours(self, query: NeighboursQuery, after: int) -> Neighbours:
        return self._runtime_at(after).neighbours(query)

    def _edges(self, excerpt: Excerpt, after: int) -> pa.RecordBatchReader:
        return self._runtime_at(after).inspect(lambda view: copy_edges(view, excerpt))

    def _backup(self, after: int) -> Iterable[bytes | memoryview]:
        return backup_parts(self._runtime_at(after).capture())

    def _stats(self, after: int) -> Stats:
        return self._runtime_at(after).stats()
