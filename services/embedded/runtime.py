"""The embedded runtime: all the operators in one process, joined by function calls.

The Writer's thread runs Split. ScoreAcct answers from Split's own view, and the two take turns
with it: `fast` on its callers' threads, and `exact` on those of SharedSweeps. The CoreUpdater, the
Recomputer and the Snapshotter work in the background.
"""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from threading import Lock
from typing import TypeVar

from nearflow.graph.state import ViewState, capture, spare_for
from nearflow.graph.stored import Spare
from nearflow.graph.view import Mapping, View
from nearflow.operators.scoreacct import ScoreAcct
from nearflow.operators.split import Split
from nearflow.operators.subgraph import SubGraph
from nearflow.schemas.answers import Answer, Mark, Matches, Neighbours, Receipt, Stats
from nearflow.schemas.control import Cause
from nearflow.schemas.errors import BadInput, DiskFailure, Unavailable
from nearflow.schemas.jobs import JobSettings
from nearflow.schemas.kafka import ROLES, RoleName
from nearflow.schemas.query import NeighboursQuery, Query, Search
from nearflow.schemas.records import Record
from nearflow.schemas.settings import SNAPSHOT_SECONDS, Settings, Shape
from nearflow.services.core_updater import CoreUpdater
from nearflow.services.embedded.overlap import overlap
from nearflow.services.embedded.writer import Writer
from nearflow.services.jobs.local import LocalJobService
from nearflow.services.memory_budget import MemoryBudget
from nearflow.services.recompute import TURN_SECONDS, Recomputer
from nearflow.services.resources import core_memory
from nearflow.services.runtime import Trouble
from nearflow.services.shared_sweeps import Outcomes, SharedSweeps
from nearflow.services.storage.journal import Checkpoint, Journal
from nearflow.services.storage.snapshotter import Snapshotter
from nearflow.services.visibility import Visibility

T = TypeVar("T")

PARTITIONS_SECONDS = 3.0  # After a restart, `fast` waits so long for them, and then sweeps instead.


class Embedded:
    on_kafka = False
    role_names: Collection[RoleName] = ROLES

    def __init__(
        self,
        settings: Settings,
        data: Path | None = None,
        *,
        snapshot_seconds: float = SNAPSHOT_SECONDS,
        jobs: JobSettings = JobSettings(),  # noqa: B008 - it is frozen.
    ) -> None:
        """With `data`, recover from that folder, and acknowledge only what is durable in it."""
        if not isinstance(snapshot_seconds, int | float) or not snapshot_seconds >= 0:
            raise BadInput(f"snapshot_seconds must be 0 or more, not {snapshot_seconds!r}")
        self.settings, self._budget = settings, MemoryBudget(settings.memory)
        self.on_hold = False
        """Whether recomputes wait to be asked for."""
        self._closed = False
        self._intake = Lock()
        self._journal = journal = None if data is None else Journal(data, Shape.of(settings))
        with ExitStack() as parts:  # They close in reverse order.
            if journal:
                parts.callback(journal.close)
            self.split = Split(settings, core_memory(), journal.view() if journal else None)
            self.subgraph = SubGraph(settings, core_memory())
            self.scoreacct = ScoreAcct(self.split.view, settings)
            self._visibility = Visibility(self.scoreacct.require)
            core_updater = CoreUpdater(self.subgraph)
            parts.callback(core_updater.close)
            self._writer = Writer(
                self.split, self.subgraph, core_updater, self._visibility, journal, self._budget
            )
            parts.callback(self._writer.close)
            self._sweeps = SharedSweeps(self._reading)
            parts.callback(self._sweeps.close)
            if journal:
                self._writer.recover(journal)
            # Queries need not wait for the partitions of a recovered graph.
            self._partitioned = self._writer.call(self._resume)
            self.jobs = LocalJobService(jobs, data, lambda _: (self.capture(), settings))
            self._snapshotter = journal and self._start_snapshots(journal, snapshot_seconds)
            if self._snapshotter:
                parts.callback(self._snapshotter.close)
            parts.callback(self.jobs.close)
            self._recomputer = Recomputer(self, settings)
            parts.callback(self._recomputer.close)
            self._parts = parts.pop_all()

    @property
    def edges_applied(self) -> int:
        return self._writer.edges_applied

    @property
    def paused(self) -> bool:
        return self.on_hold or self._writer.bulk_mode.is_on() or not self._partitioned.done()

    def submit(self, record: Record) -> Future[Receipt]:
        with self._intake:
            self._check()
            return self._writer.submit(record)

    def replayed(self, replay: str) -> Mark:
        with self._intake:
            self._check()
            mark = self._writer.call(partial(self.split.view.idempotency.mark, replay))
        return mark.result()

    def visible(self, position: int) -> Future[None]:
        return self._visibility.reached(position)

    def top(self, query: Query) -> Answer:
        if query.mode == "fast":
            if not self._partitioned.done():
                wait([self._partitioned], PARTITIONS_SECONDS)
            with self._reading() as scoreacct:
                if answer := scoreacct.top_without_sweeps(query, self.subgraph.solve):
                    return answer
        return self._sweeps.top(query)

    def top_together(self, queries: Sequence[Query]) -> Future[Outcomes]:
        return self._sweeps.submit(queries)

    def search(self, search: Search) -> Matches:
        return self.inspect(lambda _: self.scoreacct.search(search))

    def neighbours(self, query: NeighboursQuery) -> Neighbours:
        return self.inspect(lambda _: self.scoreacct.neighbours(query))

    def capture(self) -> ViewState:
        spare = spare_for(self.split.view)
        return self.call(lambda split: capture(split.view, spare))

    def purge(self, position: int) -> None:
        self._check()
        if not (self._journal and self._snapshotter):
            self.jobs.purge()
            return
        try:
            self._snapshotter.take_if(partial(self._journal.owes_purge, self.split.view))
        except DiskFailure as error:
            raise DiskFailure(
                f"the id has left the graph, but not yet the data folder: {error}; "
                "the server keeps trying, and erasing it again tells when that has worked"
            ) from None

    def stats(self) -> Stats:
        self._partitioned.result()
        return self.inspect(lambda _: self.scoreacct.stats())

    def inspect(self, look: Callable[[View], T]) -> T:
        with self._reading():
            return look(self.split.view)

    def recompute(self, cause: Cause = "request") -> Future[int]:
        return self._recomputer.request(cause)

    def memory_used(self) -> float:
        return self._budget.used(self.split.view.graph)

    def trouble(self) -> Trouble | None:
        if reason := self._stopped():
            return Trouble("stopped", reason)
        reason = self._journal.trouble() if self._journal else None
        return Trouble("disk", reason) if reason else None

    def close(self) -> None:
        with self._intake:
            if self._closed:
                return
            self._closed = True
        with self._parts:
            self.call(lambda _: None)  # Every write that was taken is ahead of this.

    @contextmanager
    def bulk(self) -> Iterator[None]:
        """Keep no partitions from here to the next recompute. Until then `fast` costs a sweep."""
        self.on_hold = True
        self._writer.call(self._writer.suspend).result()
        try:
            yield
        finally:
            self.on_hold = False

    def call(self, work: Callable[[Split], T]) -> T:
        return self._writer.call(partial(work, self.split)).result()

    @contextmanager
    def holding(self) -> Iterator[Split]:
        with self._writer.rwlock.read():
            yield self.split

    def switch(self, plan: Mapping, is_busy: bool) -> int:
        if is_busy and (number := overlap(self._writer, plan)) is not None:
            return number
        return self.call(lambda split: self._writer.begin(split.prepare(plan)))

    @contextmanager
    def _reading(self) -> Iterator[ScoreAcct]:
        self._check()
        with self._writer.rwlock.read():
            yield self.scoreacct

    def _check(self) -> None:
        if reason := self._stopped():
            raise Unavailable(reason)

    def _stopped(self) -> str | None:
        return self._writer.failure or ("the engine is closed" if self._closed else None)

    def _resume(self) -> None:
        if self.split.is_suspended():
            self._writer.begin(self.split.revive())

    def _start_snapshots(self, journal: Journal, seconds: float) -> Snapshotter:
        def cut(spare: Spare, split: Split) -> Checkpoint:
            if self._writer.failure:
                raise Unavailable(self._writer.failure)
            return journal.cut(split.view, spare)

        def take() -> None:
            journal.save(self.call(partial(cut, spare_for(self.split.view))), self.jobs.purge)
            while (
                not (self._closed or self.paused)
                and self._writer.call(self._writer.compact).result()
            ):
                time.sleep(TURN_SECONDS)  # Rows that changed meanwhile have left holes.

        def urgent() -> bool:
            return (journal.overgrown() and not self.paused) or journal.owes_purge(self.split.view)

        behind = partial(journal.behind, self.split.view)
        return Snapshotter(take, behind, seconds, urgent)
