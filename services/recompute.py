"""The background thread that decides when to recompute, and sees a recompute through."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager
from threading import Event, Lock, Thread
from typing import Protocol

import numpy as np

from nearflow.algorithms.partitioning import metis
from nearflow.algorithms.partitioning.projection import LINKS, ROUGH_LINKS, Projection
from nearflow.graph.view import Mapping
from nearflow.operators.split import Split
from nearflow.schemas.control import Cause
from nearflow.schemas.errors import NearflowError, Unavailable
from nearflow.schemas.query import opposite
from nearflow.schemas.settings import Settings
from nearflow.services.monitoring import metrics
from nearflow.services.resources import give_back_memory, give_way

log = logging.getLogger(__name__)

TICK_SECONDS = 0.1
TURN_SECONDS = 0.001  # in which a waiting batch can take the graph
RETRY_SECONDS = 10.0


class SplitHost(Protocol):
    """Whatever runs Split, one call at a time."""

    @property
    def edges_applied(self) -> int: ...

    @property
    def paused(self) -> bool:
        """Whether only a request may start a recompute."""

    def holding(self) -> AbstractContextManager[Split]:
        """Keep batches away during a block, which only reads."""

    def switch(self, plan: Mapping, is_busy: bool) -> int:
        """Begin a new epoch and return its number. `is_busy` says that edges keep coming."""


class Recomputer:
    """One recompute runs at a time. Requests that arrive meanwhile share the next one."""

    def __init__(self, host: SplitHost, settings: Settings) -> None:
        self._host, self._settings = host, settings
        self._requests: list[Future[int]] = []
        self._requested_for: Cause = "request"
        self._lock, self._wake, self._stop = Lock(), Event(), Event()
        self._last_edges, self._last_time = 0, time.monotonic()
        self._rest_until = 0.0
        self._recomputed = False
        self._thread = Thread(target=self._run, name="nearflow-recompute", daemon=True)
        self._thread.start()

    def request(self, cause: Cause = "request") -> Future[int]:
        future: Future[int] = Future()
        future.set_running_or_notify_cancel()
        with self._lock:
            if self._stop.is_set():
                raise Unavailable("the engine is closed")
            self._requests.append(future)
            self._requested_for = cause
        self._wake.set()
        return future

    def close(self) -> None:
        with self._lock:
            self._stop.set()
        self._wake.set()
        self._thread.join()
        for future in self._requests:
            future.set_exception(Unavailable("the engine was closed before the recompute began"))

    def _run(self) -> None:
        give_way()
        while True:
            self._wake.wait(TICK_SECONDS)
            self._wake.clear()
            with self._lock:
                if self._stop.is_set():
                    return
                requests, self._requests = self._requests, []
            if cause := self._requested_for if requests else self._cause():
                self._attempt(cause, requests)

    def _cause(self) -> Cause | None:
        settings, now = self._settings, time.monotonic()
        edges = self._host.edges_applied - self._last_edges
        # A restored graph may be outgrown before any edge arrives.
        if (self._recomputed and not edges) or now < self._rest_until or self._host.paused:
            return None
        if 0 < settings.recompute_edges <= edges:
            return "edges"
        if edges and 0 < settings.recompute_seconds <= now - self._last_time:
            return "time"
        with self._host.holding() as split:
            return "size" if split.outgrown() else None

    def _attempt(self, cause: Cause, requests: list[Future[int]]) -> None:
        began, edges = time.monotonic(), self._host.edges_applied
        log.info("recompute began (%s)", cause)
        give_back_memory()  # What a bulk load has left, above all.
        try:
            plan = make_plan(self._host.holding, self._stop)
            with _phase("switch"):
                epoch = self._host.switch(plan, is_busy=self._host.edges_applied > edges)
        except Exception as error:
            metrics.RECOMPUTES.labels(cause, "failed").inc()
            if not self._stop.is_set():
                unexpected = not isinstance(error, NearflowError)
                log.error("recompute failed, the old epoch stays: %s", error, exc_info=unexpected)
            self._rest_until = time.monotonic() + RETRY_SECONDS
            for future in requests:
                future.set_exception(error)
            return
        self._last_edges, self._last_time = edges, time.monotonic()
        self._recomputed = True
        metrics.RECOMPUTES.labels(cause, "done").inc()
        seconds = self._last_time - began
        # Resting as long as it worked keeps recomputes to half a core at most.
        self._rest_until = self._last_time + seconds
        log.info("epoch %d: %d partitions in %.1f s (%s)", epoch, plan.count, seconds, cause)
        for future in requests:
            future.set_result(epoch)
        give_back_memory()


def make_plan(holding: Callable[[], AbstractContextManager[Split]], stop: Event) -> Mapping:
    """`holding` keeps batches away for a block, and no block takes more than a moment."""
    with _phase("copy"), holding() as split:
        spec = split.partition_spec()
    nodes, parts = spec.nodes, spec.partitions
    if parts == 1 or parts >= len(nodes):
        return spec.plan(np.arange(len(nodes), dtype=np.int32) % parts)
    with _phase("project"):
        projection, is_done = Projection(nodes, LINKS if spec.has_cores else ROUGH_LINKS), False
        while not is_done:
            if stop.wait(TURN_SECONDS):
                raise Unavailable("the engine was closed during the recompute")
            with holding() as split:
                sides = spec.side, opposite(spec.side)
                is_done = projection.read_more(*map(split.view.graph.rows, sides))
        links = projection.links()
        del projection
        give_back_memory()
    with _phase("metis"):
        graph = links.indptr, links.indices, links.data
        return spec.plan(metis.cut(*graph, parts, stop, is_rough=not spec.has_cores))


def _phase(name: str) -> AbstractContextManager[object]:
    return metrics.RECOMPUTE_SECONDS.labels(name).time()
