"""The embedded runtime's write path: the one thread that runs Split and feeds the SubGraph.

The records that are waiting go through together, so that small ones share the cost:

1. A repeated key is answered with its first receipt. A record with no memory for it is refused.
2. The rest are logged with one sync. If that fails they are refused, and nothing has changed.
3. `admit` drops the rows that were counted before, and Split applies the others.
4. Each record gets its receipt.

The pieces of a bulk replay get theirs before Split applies them, so that the next piece is
logged meanwhile. Anything else waits for that `Backlog`, the replay's last write included.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from nearflow.algorithms.cores.bb_lin import core_bytes
from nearflow.graph.admission import STEP_ROWS, admit
from nearflow.graph.view import UNPLACED, Mapping, Step
from nearflow.operators.partition import Partition
from nearflow.operators.split import Epoch, Split
from nearflow.operators.subgraph import SubGraph
from nearflow.schemas.answers import Receipt
from nearflow.schemas.errors import Conflict, DiskFailure, Unavailable
from nearflow.schemas.records import Keyed, Logged, Record, Write, rows_in
from nearflow.services.bulk_mode import BulkMode
from nearflow.services.core_updater import CoreUpdater
from nearflow.services.embedded.backlog import Backlog
from nearflow.services.memory_budget import MemoryBudget
from nearflow.services.monitoring import metrics
from nearflow.services.resources import core_memory
from nearflow.services.rwlock import ReadWriteLock
from nearflow.services.storage.journal import Journal
from nearflow.services.visibility import Visibility

log = logging.getLogger(__name__)

T = TypeVar("T")

RECOVERY_RECORDS = 2**10  # Recovery gathers at most this many small records into a step.


class PendingWrite(NamedTuple):
    logged: Logged
    receipt: Future[Receipt]


class Writer:
    """`submit` and `call` are for any thread. The other public methods are for `call` to run."""

    def __init__(
        self,
        split: Split,
        subgraph: SubGraph,
        core_updater: CoreUpdater,
        visibility: Visibility,
        journal: Journal | None,
        budget: MemoryBudget,
    ) -> None:
        self.rwlock, self.bulk_mode = ReadWriteLock(), BulkMode()
        self.edges_applied = 0
        self.failure: str | None = None
        self._split, self._subgraph, self._core_updater = split, subgraph, core_updater
        self._visibility, self._journal, self._budget = visibility, journal, budget
        self._coming: SubGraph | None = None
        self._pending: deque[PendingWrite] = deque()
        self._backlog = Backlog(split.view, self._apply_rushed)
        self._thread = ThreadPoolExecutor(1, "nearflow-split")

    def submit(self, record: Record) -> Future[Receipt]:
        receipt: Future[Receipt] = Future()
        receipt.set_running_or_notify_cancel()
        metrics.EDGES_RECEIVED.inc(rows_in(record))
        metrics.LAG.labels("split").inc()
        self._pending.append(PendingWrite(Logged.of(record, time.time()), receipt))
        self._thread.submit(self._write)
        return receipt

    def call(self, work: Callable[[], T]) -> Future[T]:
        """Run `work` after the writes that were submitted before it."""

        def in_turn() -> T:
            self._backlog.finish()
            return work()

        return self._thread.submit(in_turn)

    def close(self) -> None:
        self._thread.shutdown()
        self._backlog.finish()

    def recover(self, journal: Journal) -> None:
        """Apply what was logged after the snapshot, and leave Split suspended."""
        self._split.suspend()
        gathered: list[Logged] = []
        rows = 0
        for group in journal.records():
            gathered += group
            rows += sum(rows_in(logged.record) for logged in group)
            if rows >= STEP_ROWS or len(gathered) >= RECOVERY_RECORDS:
                self._apply(admit(self._split.view, gathered).steps)
                gathered, rows = [], 0
        self._apply(admit(self._split.view, gathered).steps)
        if position := self._split.view.position:
            log.info("recovered to position %d, %d rows from the log", position, self.edges_applied)
        self.edges_applied = 0

    def prepare_overlap(self, plan: Mapping) -> tuple[Epoch, SubGraph] | None:
        """Start to feed the next epoch's updates to a SubGraph of its own, if there is room."""
        size = math.ceil(np.count_nonzero(plan.partition != UNPLACED) / plan.count)
        room = core_memory() - self._subgraph.core_bytes()
        if self._split.is_suspended() or plan.count * core_bytes(size) > room:
            return None
        epoch, self._coming = self._split.prepare(plan), SubGraph(self._subgraph.settings, room)
        self._split.overlap(epoch)
        return epoch, self._coming

    def load_coming(self, epoch: Epoch, count: int) -> list[int]:
        """Load the next few partitions of an overlapping epoch, and return their numbers."""
        if self._split.coming is not epoch or not self._coming:
            return []
        loads = list(islice(epoch.loads, count))
        for load in loads:
            self._coming.receive(load)
        return [load.partition for load in loads]

    def end_overlap(self, epoch: Epoch, is_ready: bool) -> int | None:
        """Switch to an overlapping epoch, if it is ready and Split has kept it current."""
        coming, self._coming = self._coming, None
        if coming and is_ready and self._split.coming is epoch:
            return self._switch(epoch, coming.partitions)
        self._split.coming = None
        return None

    def begin(self, epoch: Epoch) -> int:
        """Load an epoch's partitions and switch to them. Their core matrices are built later."""
        return self._switch(epoch, self._subgraph.stage(epoch.loads))

    def _switch(self, epoch: Epoch, partitions: dict[int, Partition]) -> int:
        """Return the epoch's number. Queries wait only while two references change."""
        with self.rwlock.write():
            self._split.switch(epoch)
            retired, self._subgraph.partitions = self._subgraph.partitions, partitions
        while retired:
            retired.popitem()  # One at a time, since freeing memory holds the GIL.
        return self._split.view.mapping.epoch

    def compact(self) -> bool:
        with self.rwlock.write():
            return not self.failure and self._split.view.graph.compact()

    def suspend(self) -> None:
        """Keep no partitions from here to the next `begin`."""
        if not self._split.is_suspended():
            with self.rwlock.write():
                self._split.suspend()
            self._subgraph.partitions = {}

    def _write(self) -> None:
        group = [self._pending.popleft() for _ in range(len(self._pending))]
        try:
            if not self.failure:
                self._commit([pending for pending in group if not self._answer_at_once(pending)])
        except Exception as error:
            self._fail(error)
        metrics.LAG.labels("split").dec(len(group))
        for _, receipt in group:
            if not receipt.done():
                receipt.set_exception(Unavailable(self.failure))

    def _answer_at_once(self, pending: PendingWrite) -> bool:
        record = pending.logged.record
        try:
            if isinstance(record, Keyed) and (
                first := self._split.view.idempotency.receipt(record)
            ):
                pending.receipt.set_result(first)
            elif refusal := self._budget.refusal(record, self._split.view.graph):
                pending.receipt.set_exception(refusal)
        except Conflict as conflict:
            pending.receipt.set_exception(conflict)
        return pending.receipt.done()

    def _commit(self, group: list[PendingWrite]) -> None:
        if not group:
            return
        records = [logged for logged, _ in group]
        try:
            if self._journal:
                self._journal.append(records)
        except DiskFailure as failure:
            log.error("%s", failure)
            for _, receipt in group:
                receipt.set_exception(failure)
            return
        if is_bulk := self.bulk_mode.observe(logged.record for logged in records):
            self.suspend()
        steps, outcomes = admit(self._split.view, records, start=self._backlog.position)
        if is_bulk and all(_is_rushed(logged.record) for logged in records):
            _answer(group, outcomes)
            self._backlog.add(steps)
            return
        self._backlog.finish()
        if not self.failure:
            self._apply(steps)
            _answer(group, outcomes)
            self._passed(float(records[0].arrivals[0]))

    def _apply_rushed(self, steps: list[Step]) -> None:
        try:
            if steps and not self.failure:
                self._apply(steps)
                self._passed(float(steps[0].arrivals[0]))
        except Exception as error:
            self._fail(error)

    def _passed(self, written: float) -> None:
        self._core_updater.expect(written)
        for stage in ("split", "scoreacct"):
            metrics.passed(stage, written)

    def _fail(self, error: Exception) -> None:
        log.error("a write failed half-way", exc_info=error)
        self.failure = f"a write failed half-way ({error!r}), so the engine has stopped"

    def _apply(self, steps: list[Step]) -> None:
        for step in steps:
            with self.rwlock.write():
                for update in self._split.apply(step):
                    is_current = update.epoch == self._split.view.mapping.epoch
                    if subgraph := self._subgraph if is_current else self._coming:
                        subgraph.receive(update)
            self.edges_applied += step.rows
            for stage in ("split", "scoreacct"):
                metrics.EDGES_APPLIED.labels(stage).inc(step.rows)
        self._visibility.advance(self._split.view)


def _is_rushed(record: Record) -> bool:
    return isinstance(record, Write) and bool(record.piece and record.piece.rush)


def _answer(group: list[PendingWrite], outcomes: list[Receipt | Conflict]) -> None:
    for (_, receipt), outcome in zip(group, outcomes, strict=True):
        if isinstance(outcome, Conflict):
            receipt.set_exception(outcome)
        else:
            receipt.set_result(outcome)
