"""`after=` on a cluster whose inputs have several partitions.

A write's position is its offset plus 1, in whichever partition took it. The graph's position is
the sum over all the partitions, and may pass that number long before the write is read. So a query
also waits until each partition is read up to that number, or to where it ended when the query came.
"""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from threading import Lock

from nearflow.schemas.errors import Unavailable
from nearflow.schemas.inputs import OWN_WRITES, Offsets, covers, position_of
from nearflow.services.kafka.topology import Topology


class OffsetVisibility:
    def __init__(self, topology: Topology, on_demand: Callable[[int], None]) -> None:
        """`on_demand` hears the graph's position before anyone is told that it is far enough."""
        self._topology, self._on_demand = topology, on_demand
        self._offsets: Offsets = {}
        self._unmeasured: list[tuple[Future[None], int]] = []
        self._waiting: dict[Future[None], tuple[int, Offsets]] = {}
        self._lock, self._measuring = Lock(), ThreadPoolExecutor(1, "nearflow-ends")

    def reached(self, position: int) -> Future[None]:
        """Resolve once a write with this position is visible. Cancel it to stop waiting."""
        future: Future[None] = Future()
        with self._lock:
            self._unmeasured.append((future, position))
        self._measuring.submit(self._measure)
        return future

    def advance(self, offsets: Offsets | None = None) -> None:
        with self._lock:
            self._offsets = offsets = self._offsets if offsets is None else offsets
            reached = position_of(offsets)
            due = [
                future
                for future, (position, goal) in self._waiting.items()
                if future.cancelled() or (reached >= position and covers(offsets, goal))
            ]
            for future in due:
                del self._waiting[future]
        if due:
            self._on_demand(reached)
        for future in due:
            if future.set_running_or_notify_cancel():
                future.set_result(None)

    def close(self) -> None:
        self._measuring.shutdown(wait=False, cancel_futures=True)

    def _measure(self) -> None:
        """Ask the broker once for all the queries that have come since it was last asked."""
        with self._lock:
            asked, self._unmeasured = self._unmeasured, []
        # Without the broker, only our own writes can be vouched for.
        ends = self._topology.ends | {OWN_WRITES: 2**63}
        if asked and not self._topology.trouble():
            with suppress(Unavailable):
                ends = self._topology.measure()
        with self._lock:
            for future, position in asked:
                self._waiting[future] = position, {k: min(at, position) for k, at in ends.items()}
        self.advance()
