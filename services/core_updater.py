"""The background thread that keeps a SubGraph's core matrices within a deadline of the stream."""

import logging
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from operator import itemgetter
from threading import Event, Lock, Thread

from threadpoolctl import ThreadpoolController

from nearflow.operators.subgraph import SubGraph
from nearflow.services.monitoring import metrics
from nearflow.services.resources import give_way

log = logging.getLogger(__name__)

PERIOD_SECONDS = 0.5  # Updates gather for this long, and then make one blocked step.

NICENESS = 4  # It has a deadline, so it comes before the other work in the background.


class _BlasLimit:
    """The limit on BLAS threads is one for the whole process, so its holders are counted."""

    def __init__(self) -> None:
        self._lock, self._holders, self._limit = Lock(), 0, ExitStack()

    @cached_property
    def _blas(self) -> ThreadpoolController:
        return ThreadpoolController()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._limit.enter_context(self._blas.limit(limits=1, user_api="blas"))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limit.close()


one_blas_thread = _BlasLimit()
"""Background work uses one thread: the other cores are for edges and queries."""


class CoreUpdater:
    def __init__(self, subgraph: SubGraph) -> None:
        self._subgraph = subgraph
        self._writes: deque[tuple[float, float]] = deque()  # when each was received, and written
        self._visits: dict[int, float] = {}
        self._stop = Event()
        self._thread = Thread(target=self._run, name="nearflow-settle", daemon=True)
        self._thread.start()

    def expect(self, written: float) -> None:
        """Note that the SubGraph has had the updates of a write that arrived at this Unix time."""
        self._writes.append((time.monotonic(), written))

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def _run(self) -> None:
        give_way(NICENESS)
        began = time.monotonic()
        while not self._stop.wait(began + PERIOD_SECONDS - time.monotonic()):
            held = list(self._subgraph.partitions)
            self._visits = {number: self._visits.get(number, began) for number in held}
            began = time.monotonic()
            if self._subgraph.behind():
                with one_blas_thread():
                    self._visit_all()
            else:
                self._visits = {}
            self._report(began)
            metrics.HELD_PARTITIONS.set(len(held))
            metrics.CORE_BYTES.set(self._subgraph.core_bytes())

    def _visit_all(self) -> None:
        """Longest unvisited first. A write is in every core once each was visited after it."""
        for partition, last_visit in sorted(self._visits.items(), key=itemgetter(1)):
            if self._stop.is_set():
                return
            self._report(last_visit)
            self._visits[partition] = time.monotonic()
            self._settle(partition)

    def _report(self, settled_until: float) -> None:
        while self._writes and self._writes[0][0] <= settled_until:
            metrics.passed("subgraph", self._writes.popleft()[1])

    def _settle(self, partition: int) -> None:
        try:
            began = time.perf_counter()
            if method := self._subgraph.settle(partition):
                metrics.CORE_SECONDS.labels(method).observe(time.perf_counter() - began)
        except Exception:
            log.exception("could not update the core matrix of partition %d", partition)
