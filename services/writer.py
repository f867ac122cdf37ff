"""The embedded runtime's write path: the one thread that runs Split and feeds the SubGraph.

The writes that are waiting go through together, so that small ones share the cost:

1. A repeated key is answered from the ledger.
2. The rest are logged with one sync. If that fails they are refused, and nothing has changed.
3. The ledger drops the rows that were counted before, and Split applies the others.
4. Each write gets its receipt.

The pieces of a bulk replay get theirs before Split applies them, so that the next piece is on its
way meanwhile. The replay's last write waits for them all.
"""

import logging
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

from ..operators.split import Epoch, Split
from ..operators.subgraph import SubGraph
from ..schemas.answers import Receipt
from ..schemas.batch import EdgeBatch
from ..schemas.errors import Conflict, DiskFailure, Unavailable
from ..schemas.write import Write
from . import metrics
from .flood import Flood
from .settler import Settler
from .storage.journal import Journal
from .turns import Turns
from .watermark import Watermark

log = logging.getLogger(__name__)

Outcome = TypeVar("Outcome")

TURN_ROWS = 2**17  # The most rows applied in one turn, which bounds how long a query waits.
TURN_WRITES = 2**10  # Recovery gathers at most this many small writes into a batch.


class Pending(NamedTuple):
    write: Write
    receipt: Future[Receipt]
    written: float


class Writer:
    """`submit` and `call` are for any thread. The other public methods are for `call` to run."""

    def __init__(
        self,
        split: Split,
        subgraph: SubGraph,
        settler: Settler,
        watermark: Watermark,
        journal: Journal | None,
    ) -> None:
        self.turns, self.flood = Turns(), Flood()
        self.edges_applied = 0
        self.failure: str | None = None
        self._split, self._subgraph, self._settler = split, subgraph, settler
        self._watermark, self._journal = watermark, journal
        self._pending: deque[Pending] = deque()
        self._thread = ThreadPoolExecutor(1, "nearflow-split")

    def submit(self, write: Write) -> Future[Receipt]:
        receipt: Future[Receipt] = Future()
        receipt.set_running_or_notify_cancel()
        written = time.time()
        metrics.EDGES_RECEIVED.inc(len(write.batch))
        metrics.LAG.labels("split").inc()
        stamped = Write(write.batch.stamped(written), write.key, write.piece)
        self._pending.append(Pending(stamped, receipt, written))
        self._thread.submit(self._write)
        return receipt

    def call(self, work: Callable[[], Outcome]) -> Future[Outcome]:
        """Run `work` after the writes that were submitted before it."""
        return self._thread.submit(work)

    def close(self) -> None:
        self._thread.shutdown()

    def recover(self, journal: Journal) -> None:
        """Apply what was logged after the snapshot, and leave Split suspended."""
        self._split.suspend()
        gathered: list[Write] = []
        rows = 0
        for writes in journal.writes():
            gathered += writes
            rows += sum(len(write.batch) for write in writes)
            if rows >= TURN_ROWS or len(gathered) >= TURN_WRITES:
                self._apply(self._admit(gathered)[0])
                gathered, rows = [], 0
        self._apply(self._admit(gathered)[0])
        if position := self._split.view.position:
            log.info("recovered to position %d, %d rows from the log", position, self.edges_applied)
        self.edges_applied = 0

    def begin(self, epoch: Epoch) -> int:
        """Switch, and return the epoch's number. Queries wait only while two references change."""
        partitions = self._subgraph.stage(epoch.loads)
        with self.turns.write():
            self._split.switch(epoch)
            retired, self._subgraph.partitions = self._subgraph.partitions, partitions
        while retired:
            retired.popitem()  # One at a time, since freeing memory holds the GIL.
        return self._split.view.mapping.epoch

    def suspend(self) -> None:
        """Keep no partitions from here to the next `begin`."""
        if not self._split.is_suspended():
            with self.turns.write():
                self._split.suspend()
            self._subgraph.partitions = {}

    def _write(self) -> None:
        group = [self._pending.popleft() for _ in range(len(self._pending))]
        try:
            if not self.failure:
                self._commit([pending for pending in group if not self._answer_repeat(pending)])
        except Exception as error:
            log.exception("a write failed half-way")
            self.failure = f"a write failed half-way ({error!r}), so the engine has stopped"
        metrics.LAG.labels("split").dec(len(group))
        for _, receipt, _ in group:
            if not receipt.done():
                receipt.set_exception(Unavailable(self.failure))

    def _answer_repeat(self, pending: Pending) -> bool:
        try:
            if first := self._split.view.ledger.receipt(pending.write):
                pending.receipt.set_result(first)
        except Conflict as conflict:
            pending.receipt.set_exception(conflict)
        return pending.receipt.done()

    def _commit(self, group: list[Pending]) -> None:
        if not group:
            return
        writes = [write for write, *_ in group]
        try:
            if self._journal:
                self._journal.append(writes)
        except DiskFailure as failure:
            log.error("%s", failure)
            for _, receipt, _ in group:
                receipt.set_exception(failure)
            return
        if floods := self.flood.feed(writes):
            self.suspend()
        batch, outcomes = self._admit(writes)
        if floods and all(write.piece and write.piece.rush for write in writes):
            _answer(group, outcomes)
            self._apply(batch)
        else:
            self._apply(batch)
            _answer(group, outcomes)
        self._settler.expect(group[0].written)
        for stage in ("split", "scoreacct"):
            metrics.passed(stage, group[0].written)

    def _admit(self, writes: list[Write]) -> tuple[EdgeBatch, list[Receipt | Conflict]]:
        """Return, as one batch, the rows that the ledger had not counted. Positions count rows."""
        ledger, position = self._split.view.ledger, self._split.view.position
        batches: list[EdgeBatch] = []
        outcomes: list[Receipt | Conflict] = []
        for write in writes:
            try:
                first = ledger.receipt(write)
                position += len(ledger.uncounted(write))
                batches.append(ledger.admit(write, position))
                outcomes.append(first or Receipt(len(write.batch), position))
            except Conflict as conflict:
                outcomes.append(conflict)
        return EdgeBatch.join(batches or [EdgeBatch.of([], [])]), outcomes

    def _apply(self, batch: EdgeBatch) -> None:
        for start in range(0, len(batch), TURN_ROWS):
            rows = batch[start : start + TURN_ROWS]
            with self.turns.write():
                for update in self._split.apply(rows, self._split.view.position + len(rows)):
                    self._subgraph.receive(update)
            self.edges_applied += len(rows)
            for stage in ("split", "scoreacct"):
                metrics.EDGES_APPLIED.labels(stage).inc(len(rows))
        self._watermark.advance(self._split.view.position)


def _answer(group: list[Pending], outcomes: list[Receipt | Conflict]) -> None:
    for (_, receipt, _), outcome in zip(group, outcomes, strict=True):
        if isinstance(outcome, Conflict):
            receipt.set_exception(outcome)
        else:
            receipt.set_result(outcome)
