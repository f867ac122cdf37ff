"""The Split role: the one place on a cluster that holds the whole graph for good.

1. It starts from its newest snapshot, or from nothing, and follows the log, keeping no partitions.
   A Split that stands by stays at this step, and takes snapshots like any other.
2. When its group gives it the split topic, it reads the log to the end, and goes live.
3. From then on it also feeds the SubGraphs and the ScoreAccts, and runs the recomputes.

It drops the entries that it has. For any that it lacks, it reads the input topics itself.
"""

import dataclasses
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from threading import Event, RLock
from typing import TypeVar

from msgspec.structs import replace

from nearflow.graph.admission import admit
from nearflow.graph.state import Bookmark, capture, restore, spare_for
from nearflow.graph.view import Mapping
from nearflow.operators.split import Split
from nearflow.schemas.control import Outcome, Rejected
from nearflow.schemas.errors import Conflict, Unavailable
from nearflow.schemas.inputs import OWN_WRITES, Offsets, SourceInput, covers, furthest, position_of
from nearflow.schemas.kafka_messages import LogEntry, ResendRequest
from nearflow.schemas.settings import Settings, Shape
from nearflow.services.bulk_mode import BulkMode
from nearflow.services.kafka import agents
from nearflow.services.kafka.agent_runner import AgentRunner, Handler
from nearflow.services.kafka.claims import EngineClaim
from nearflow.services.kafka.context import Context, Role
from nearflow.services.kafka.faust_app import Message
from nearflow.services.kafka.inputs.log import LogReader
from nearflow.services.kafka.inputs.reader import read_between
from nearflow.services.kafka.replication.publisher import Publisher
from nearflow.services.kafka.roles.control import Control
from nearflow.services.kafka.transport import Reassembler
from nearflow.services.kafka.trimming import SnapshotGroup
from nearflow.services.monitoring import metrics
from nearflow.services.recompute import Recomputer
from nearflow.services.resources import core_memory
from nearflow.services.storage.folder import Folder
from nearflow.services.storage.snapshots import Snapshots
from nearflow.services.storage.snapshotter import Snapshotter
from nearflow.services.visibility import WAIT_SECONDS

log = logging.getLogger(__name__)

T = TypeVar("T")

FAR_BEHIND = 16  # records of the log


class SplitRole(Role):
    def __init__(
        self, context: Context, settings: Settings, data: Path | None, snapshot_seconds: float
    ) -> None:
        self._context, self._settings = context, settings
        self.edges_applied, self._is_live = 0, False
        self._live_at: int | None = None  # While it is to go live: from which offset of the log.
        self._bulk_mode = BulkMode()
        self._lock, self._closing = RLock(), Event()
        self._claim = EngineClaim(Shape.of(settings), settings.restart, graph=context.layout.log_id)
        with ExitStack() as storage:
            state = None
            if data:
                folder = storage.enter_context(closing(Folder(data)))
                snapshots = Snapshots(folder, context.layout.log_id)
                state = snapshots.latest()
            self.split = Split(settings, core_memory(), restore(state) if state else None)
            self.split.suspend()
            self._bookmark = (state and state.bookmark) or Bookmark("", 0)
            self._change_settings()
            self._agree()
            self._purge: Callable[[], None] | None = None
            if data:
                storage.callback(self._start_snapshots(folder, snapshots, snapshot_seconds).close)
            self._storage = storage.pop_all()
        self._publisher = Publisher(context, self.split, settings)
        self._recomputer = Recomputer(self, settings)
        self._reassembler = Reassembler(ResendRequest)
        self._log = _LogHandler(context, self._bookmark, self._follow, self._tend)
        self._control: AgentRunner | None = None
        self.agents = [self._log.agent, context.start(agents.split_requests, self)]

    @property
    def paused(self) -> bool:
        return not self._is_live or self._bulk_mode.is_on()

    def starting(self) -> str | None:
        is_behind = self._live_at is not None
        return super().starting() or ("Split is still reading the log" if is_behind else None)

    def stop(self) -> None:
        self._closing.set()
        self._recomputer.close()

    def close(self) -> None:
        with self._lock:  # It may have gone live, and started this agent, as it was told to stop.
            control = self._control
        if control:
            control.close()
        self._storage.close()

    def assigned(self, offsets: dict[int, int]) -> None:
        with self._lock:
            if 0 not in offsets:
                log.info("another Split is at work; this one stands by")
                self._stand_by()
                return
            self._context.topology.look()
            end = self._context.topology.log.end
            # A Split that was frozen or cut off may never have heard that another took over.
            if not self._is_live or end - self._log.offset > FAR_BEHIND:
                self._stand_by()
                self._live_at = end
                self._tend()

    def take(self, records: Sequence[Message]) -> None:
        for wanted in self._reassembler.open(records):
            with self._lock:
                if self._is_live:
                    self._publisher.serve(wanted)

    def tick(self) -> None:
        with self._lock:
            if self._is_live:
                self._publisher.beat()

    def purge(self, position: int) -> None:
        """Wait for the `Erase` with this position, and for a snapshot that replaces all others."""
        deadline = time.monotonic() + WAIT_SECONDS
        while self._purge and self.split.view.offsets.get(OWN_WRITES, 0) < position:
            if time.monotonic() > deadline or self._closing.wait(0.02):
                raise Unavailable("the erasure is in Kafka, but Split has not reached it yet")
        if self._purge:
            with self._lock:  # The offsets move just before the records are applied.
                pass
            self._purge()

    def call(self, work: Callable[[Split], T]) -> T:
        with self._lock:
            return work(self.split)

    @contextmanager
    def holding(self) -> Iterator[Split]:
        with self._lock:
            yield self.split

    def switch(self, plan: Mapping, is_busy: bool) -> int:
        with self._lock:
            if not self._is_live:
                raise Unavailable("another Split has taken over")
            self._publisher.publish(self.split.switch(self.split.prepare(plan)))
            return self.split.view.mapping.epoch

    def _tend(self) -> None:
        """Check the settings, which another Split may have claimed, and go live if it is time."""
        with self._lock:
            first, end = self._context.topology.log
            reached = max(self._log.offset, first)
            is_due = self._live_at is not None and reached >= min(self._live_at, end)
            if is_due and not self._closing.is_set():
                self._go_live()
            self._agree(claim=self._is_live and self.split.view.position > 0)

    def _go_live(self) -> None:
        topology = self._context.topology
        topology.look()
        self._agree()
        if topology.ends.keys() == {OWN_WRITES}:  # With nothing to merge, Source is not needed.
            self._mend(None, topology.ends)
        self._agree(claim=self.split.view.position > 0)
        # Nobody has heard of those rows, so whoever followed this Split before must start over.
        self._publisher = Publisher(self._context, self.split, self._settings)
        self._is_live, self._live_at = True, None
        self._publisher.publish(self.split.resume())
        log.info("Split is live at position %d", self.split.view.position)
        control = Control(self._context, self._recomputer.request, self._announce)
        self._control = self._context.start(agents.split_commands, control)
        self.agents.append(self._control)

    def _stand_by(self) -> None:
        self._is_live, self._live_at = False, None
        self.split.suspend()
        if self._control:
            self._control.stop()
            self.agents.remove(self._control)
            self._control = None

    def _change_settings(self) -> None:
        claimed = self._context.topology.claims.engine
        if claimed and self._context.changes_settings and claimed.restart != self._claim.restart:
            claimed.require(change := replace(self._claim, replaces=True))
            self._context.claim(change)

    def _agree(self, claim: bool = False) -> None:
        if claim and not self._context.topology.claims.engine:
            self._context.claim(self._claim)
        if claimed := self._context.topology.claims.engine:
            claimed.require(self._claim)

    def _follow(self, entry: LogEntry, bookmark: Bookmark) -> None:
        with self._lock:
            view = self.split.view
            self._mend(entry.source, entry.before)
            if covers(entry.before, {key: view.offsets.get(key, 0) for key in entry.moved()}):
                self._apply(entry)
            else:  # It has some of the entry, or all.
                self._mend(entry.source, entry.after)
            self._bookmark = bookmark

    def _mend(self, source: SourceInput | None, until: Offsets) -> None:
        if covers(start := self.split.view.offsets, until):
            return
        with closing(read_between(self._context, source, start, until)) as entries:
            for entry in entries:
                self._apply(entry)
                if self._closing.is_set():
                    raise Unavailable("Split is stopping")

    def _apply(self, entry: LogEntry) -> None:
        view = self.split.view
        if covers(view.offsets, entry.after):
            return
        if self._is_live:
            self._agree(claim=True)
            if self._bulk_mode.observe(logged.record for logged in entry.records):
                self.split.suspend()
        view.offsets = furthest(view.offsets, entry.after)
        steps, outcomes = admit(view, entry.records, position_of(view.offsets))
        updates = [update for step in steps for update in self.split.apply(step)]
        rows = sum(step.rows for step in steps)
        self.edges_applied += rows
        metrics.EDGES_APPLIED.labels("split").inc(rows)
        if self._is_live:
            self._publisher.publish(updates, entry.records, entry.written)
            if entry.written:
                metrics.passed("split", entry.written)
        for logged, outcome in zip(entry.records, outcomes, strict=True):
            if isinstance(outcome, Conflict):
                self._reject((logged.position or 1) - 1, str(outcome))

    def _reject(self, offset: int, reason: str) -> None:
        """A standby reports it too, since the live Split may have died before it could."""
        edges = self._context.kafka.topic("edges")
        rejected = Rejected(topic=edges, partition=0, offset=offset, reason=reason, message="")
        metrics.EDGES_REJECTED.inc()
        self._context.transport.publish("rejected", [rejected])

    def _announce(self, outcomes: list[Outcome]) -> None:
        with self._lock:
            self._publisher.outcomes.extend(outcomes)
            self._publisher.beat()

    def _start_snapshots(self, folder: Folder, snapshots: Snapshots, seconds: float) -> Snapshotter:
        def owes_purge() -> bool:
            return self.split.view.purges != snapshots.purged

        def behind() -> bool:
            is_ahead = self.split.view.position > snapshots.cursor
            return self._may_be_stored() and (is_ahead or owes_purge())

        group = SnapshotGroup(self._context, folder)
        if not folder.is_outdated:
            group.report()
        snapshotter = Snapshotter(
            partial(self._snapshot, snapshots, group), behind, seconds, owes_purge
        )
        self._purge = partial(snapshotter.take_if, owes_purge)
        return snapshotter

    def _may_be_stored(self) -> bool:
        """A graph whose settings may yet be refused must not be stored."""
        claimed = self._context.topology.claims.engine
        return claimed is not None and claimed.shape == self._claim.shape

    def _snapshot(self, snapshots: Snapshots, group: SnapshotGroup) -> None:
        log.info("snapshot began at position %d", self.split.view.position)
        spare = spare_for(self.split.view)
        state = self.call(
            lambda split: replace(capture(split.view, spare), bookmark=self._bookmark)
        )
        snapshots.save(state)
        if purges := state.purges != snapshots.purged:
            snapshots.purge(state.purges)
        group.report(state if purges else None)
        offset, megabytes = state.bookmark.offset if state.bookmark else 0, snapshots.size / 1e6
        log.info("snapshot ended: %.1f MB, going on from offset %d of the log", megabytes, offset)


class _LogHandler(Handler):
    """Turns the messages of the log into entries, and knows how far it has come."""

    def __init__(
        self,
        context: Context,
        bookmark: Bookmark,
        follow: Callable[[LogEntry, Bookmark], None],
        tend: Callable[[], None],
    ) -> None:
        self._follow, self._tend = follow, tend
        self._reader = LogReader(context.layout.log_id)
        self._pending: deque[tuple[LogEntry, int]] = deque()
        topic = context.topology.topics[context.kafka.topic("log")]
        self.offset = self._opened = bookmark.offset if bookmark.topic_id == topic.id else 0
        self.agent = context.start(dataclasses.replace(agents.split, start=self.offset), self)

    def assigned(self, offsets: dict[int, int]) -> None:
        self.offset = self._opened = offsets.get(0, self.offset)

    def take(self, records: Sequence[Message]) -> None:
        if records[0].partition != 0:
            return
        if records[-1].offset >= self._opened:  # Else this is a call that is being repeated.
            self._pending.extend(self._reader.entries(records))
            self._opened = records[-1].offset + 1
        while self._pending:
            entry, offset = self._pending[0]
            self._follow(entry, Bookmark(self.agent.topic_id, offset))
            self._pending.popleft()
        self.offset = self._opened
        self._tend()

    def tick(self) -> None:
        self._tend()
