"""The ScoreAcct role: a replica of Split's view, and the queries that are answered from it."""

import logging
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from threading import Condition, Event
from typing import NamedTuple

from msgspec.structs import replace

from nearflow.graph.state import restore
from nearflow.graph.view import View
from nearflow.operators.scoreacct import ScoreAcct
from nearflow.schemas.answers import Answer
from nearflow.schemas.errors import Unavailable, error_for
from nearflow.schemas.kafka_messages import ViewChange
from nearflow.schemas.query import Query
from nearflow.services.kafka import agents
from nearflow.services.kafka.context import Context, Role
from nearflow.services.kafka.faust_app import Message
from nearflow.services.kafka.replication.copies import CatchUp, ViewCopy, fetch_copy
from nearflow.services.kafka.replication.replica import follow
from nearflow.services.kafka.replication.visibility import OffsetVisibility
from nearflow.services.kafka.subgraph_client import SubGraphClient
from nearflow.services.kafka.transport import Reassembler
from nearflow.services.monitoring import metrics
from nearflow.services.rwlock import ReadWriteLock
from nearflow.services.shared_sweeps import SharedSweeps
from nearflow.services.visibility import Visibility

log = logging.getLogger(__name__)

SWITCH_SECONDS = 2.0
REFETCH_SECONDS = 1.0
WAITING = "this ScoreAcct is still waiting for the graph; is Split running?"


class Replica(NamedTuple):
    run: str
    view: View
    scoreacct: ScoreAcct

    def layout(self) -> tuple[str, int, int]:
        """A SubGraph's solution can be used for as long as this stays the same."""
        return self.run, self.view.mapping.epoch, self.view.mapping.count


class ScoreAcctRole(Role):
    """Goes on answering from the view that it has for as long as Split or the broker is away."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.replica: Replica | None = None
        self._visibility = Visibility(self._require)
        self._offset_visibility = OffsetVisibility(context.topology, self._visibility)
        self.recomputes: dict[str, Future[int]] = {}
        self._sequence, self._fetch_after, self._stopping = 0, 0.0, Event()
        self._rwlock, self._changed = ReadWriteLock(), Condition()
        self._reassembler, self._subgraphs = (
            Reassembler(ViewChange),
            SubGraphClient(context),
        )
        self.sweeps = SharedSweeps(self._scoreacct)
        self.agents = [
            context.start(agents.scoreacct, self),
            context.start(agents.scoreacct_replies, self._subgraphs),
        ]

    def starting(self) -> str | None:
        return super().starting() if self.replica else WAITING

    def stop(self) -> None:
        self._stopping.set()

    def close(self) -> None:
        self._offset_visibility.close()
        self.sweeps.close()

    def visible(self, position: int) -> Future[None]:
        offsets = self.replica.view.offsets if self.replica else {}
        if position and len(self._context.topology.inputs().keys() | offsets.keys()) > 1:
            return self._offset_visibility.reached(position)
        return self._visibility.reached(position)

    @contextmanager
    def reading(self) -> Iterator[Replica]:
        with self._rwlock.read():
            if self.replica is None:
                raise Unavailable(WAITING)
            yield self.replica

    def top(self, query: Query) -> Answer:
        answer, epoch = self._top(query)
        if answer.partial and self._subgraphs.newest_epoch > epoch:
            # The SubGraphs hear of a new epoch a moment before the view does.
            with self._changed:
                self._changed.wait_for(lambda: self._epoch() > epoch, SWITCH_SECONDS)
            answer, _ = self._top(query)
        return answer

    def take(self, records: Sequence[Message]) -> None:
        for message in self._reassembler.open(records):
            self._follow(message)
        with self._changed:
            self._changed.notify_all()

    @contextmanager
    def _scoreacct(self) -> Iterator[ScoreAcct]:
        with self.reading() as replica:
            yield replica.scoreacct

    def _top(self, query: Query) -> tuple[Answer, int]:
        answer, epoch = self._top_without_sweeps(query)
        return (answer, epoch) if answer else (self.sweeps.top(query), self._epoch())

    def _top_without_sweeps(self, query: Query) -> tuple[Answer | None, int]:
        """Hold the view only while computing, so that a slow SubGraph delays no write."""
        while query.mode == "fast":
            with self.reading() as replica:
                if replica.scoreacct.needs_sweeps(query):
                    break
                layout, position = replica.layout(), replica.view.position
                if (request := replica.scoreacct.request_for(query)) is None:
                    return replica.scoreacct.sampled(query), layout[1]
            solution = self._subgraphs.ask(replica.run, request)
            with self.reading() as replica:
                if replica.layout() == layout:
                    answer = replica.scoreacct.fast(query, request, solution)
                    return answer and replace(answer, position=position), layout[1]
        return None, 0

    def _epoch(self) -> int:
        return self.replica.view.mapping.epoch if self.replica else 0

    def _require(self, position: int) -> None:
        if self.replica:
            self.replica.scoreacct.require(position)

    def _fetch(self, change: ViewChange) -> None:
        """The changes wait in their topic meanwhile. The first may be of a Split that is gone."""

        def meanwhile() -> None:
            if self._stopping.is_set():
                raise Unavailable("this ScoreAcct is stopping")

        if time.monotonic() > self._fetch_after:
            try:
                self._adopt(fetch_copy(self._context, CatchUp({}), meanwhile, change))
            except Unavailable as error:
                log.log(logging.DEBUG if self._stopping.is_set() else logging.WARNING, "%s", error)
            self._fetch_after = time.monotonic() + REFETCH_SECONDS

    def _adopt(self, copy: ViewCopy) -> None:
        held = self.replica
        if held and (held.run, self._sequence) == (copy.run, copy.sequence):
            return
        if held and copy.state.position < held.view.position:
            return  # Answers never go back in time.
        view = restore(copy.state)
        scoreacct = ScoreAcct(view, copy.settings)
        scoreacct.require(view.position)
        with self._rwlock.write():
            self.replica, self._sequence = Replica(copy.run, view, scoreacct), copy.sequence
        self._visibility.advance(view)
        log.info("took the graph from Split at position %d", view.position)

    def _follow(self, change: ViewChange) -> None:
        held = self.replica
        if not held or held.run != change.run or change.sequence > self._sequence + 1:
            self._fetch(change)
        elif change.sequence > self._sequence:
            self._sequence = change.sequence
            if change.position > held.view.position or change.moves.epoch != self._epoch():
                with self._rwlock.write():
                    rows = follow(held.view, change)
                self._visibility.advance(held.view)
                metrics.EDGES_APPLIED.labels("scoreacct").inc(rows)
                if change.written:
                    metrics.passed("scoreacct", change.written)
            self._conclude(change)

    def _conclude(self, change: ViewChange) -> None:
        for outcome in change.outcomes:
            if future := self.recomputes.pop(outcome.id, None):
                if outcome.error:
                    future.set_exception(error_for(outcome.error.code, outcome.error.message))
                else:
                    future.set_result(change.moves.epoch)
