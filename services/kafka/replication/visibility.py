"""`after=` on a cluster whose inputs have several partitions.

A write's position is its offset plus 1, in whichever partition took it. The graph's position is
the sum over all the partitions, and may pass that number long before the write is read. So a query
also waits until each partition is read up to that number, or to where it ended when the query came.
"""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from threading import Lock

from nearflow.schemas.errors import Unavailable
from nearflow.schemas.inputs import OWN_WRITES
from nearflow.services.kafka.topology import Topology
from nearflow.services.visibility import Visibility


class OffsetVisibility:
    def __init__(self, topology: Topology, visibility: Visibility) -> None:
        self._topology, self._visibility = topology, visibility
        self._unmeasured: list[tuple[Future[None], int]] = []
        self._lock, self._measuring = Lock(), ThreadPoolExecutor(1, "nearflow-ends")

    def reached(self, position: int) -> Future[None]:
        """Resolve once a write with this position is visible. Cancel it to stop waiting."""
        future: Future[None] = Future()
        with self._lock:
            self._unmeasured.append((future, position))
        self._measuring.submit(self._measure)
        return future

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
        for future, position in asked:
            offsets = {key: min(end, position) for key, end in ends.items()}
            self._visibility.resolve_at(future, position, offsets)
