"""Live precision: how much of the true top 10 `fast` finds, on pages drawn in the background."""

import logging
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from statistics import fmean
from threading import Event, Thread

import numpy as np
from msgspec.structs import replace

from nearflow.algorithms.partitioning.sampling import random_item
from nearflow.schemas.answers import Answer
from nearflow.schemas.dataflow import Precision
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.query import Query, Seed
from nearflow.services.runtime import Runtime

log = logging.getLogger(__name__)

K, WIDER_K = 10, 200
CORE_SHARE = 0.05
LEAST_REST_SECONDS = 0.1
PAUSE = 5  # times as long as a query took
FEWEST_SAMPLES, MOST_SAMPLES = 10, 50
POINT_SECONDS = 2.0
POINTS = 600

# A graph may partition so badly that no recompute reaches the level. This bounds what that costs.
TRIGGER_REST_SECONDS = 60.0
TIE = 1e-3  # Scores this close tie: `exact` promises no more.


def share_found(top: Callable[[Query], Answer], item: str) -> float | None:
    return share_found_by(top, Query((Seed("item", item),), k=K))


def share_found_by(top: Callable[[Query], Answer], query: Query) -> float | None:
    """Compare the two modes on a query; None if that tells nothing. Ties with the last count."""
    truth, fast = top(query).results, top(replace(query, mode="fast"))
    if not truth or fast.partial:
        return None
    found = {result.id for result in fast.results}
    right = found & {result.id for result in truth}
    if right != found:
        wider = top(replace(query, k=WIDER_K)).results
        tied = {result.id for result in wider if result.score >= truth[-1].score * (1 - TIE)}
        if len(tied) == WIDER_K and not found <= tied:
            return None  # The rest may well tie too.
        right |= found & tied
    return min(len(right) / len(truth), 1.0)


class PrecisionGauge:
    """The mean over the latest samples of the epoch. Below `threshold`, it asks for a recompute."""

    def __init__(self, runtime: Runtime, threshold: float) -> None:
        self.threshold = threshold
        self.curve: deque[Precision] = deque(maxlen=POINTS)
        self._runtime, self._rng = runtime, np.random.default_rng()
        self._shares: deque[float] = deque(maxlen=MOST_SAMPLES)
        self._epoch, self._epoch_position = -1, 0
        self._position = self._unchanged_for = 0
        self._rest_until = self._paused = 0.0
        self._stop = Event()
        self._thread = Thread(target=self._run, name="nearflow-precision", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()

    def sample(self) -> None:
        stats = self._runtime.stats()
        if not stats.partitions:
            return  # `fast` is `exact` for now.
        if stats.epoch != self._epoch:
            self._shares.clear()
            self._epoch, self._epoch_position, self._unchanged_for = stats.epoch, stats.position, 0
        self._unchanged_for = self._unchanged_for + 1 if stats.position == self._position else 0
        self._position = stats.position
        if self._unchanged_for > MOST_SAMPLES and len(self._shares) >= FEWEST_SAMPLES:
            return  # A graph at rest has been measured.
        item = self._runtime.inspect(lambda view: random_item(view, self._rng))
        if item is not None and (share := share_found(self._ask, item)) is not None:
            self._shares.append(share)
            self._judge()

    def _ask(self, query: Query) -> Answer:
        """Pause after each query, so that the cores and the writes never wait for two in a row."""
        began = time.monotonic()
        answer = self._runtime.top(query)
        pause = PAUSE * (time.monotonic() - began)
        self._stop.wait(pause)
        self._paused += pause
        return answer

    def _run(self) -> None:
        rest = LEAST_REST_SECONDS
        while not self._stop.wait(rest):
            began, self._paused = time.monotonic(), 0.0
            with suppress(NearflowError):  # The page has just gone, or the graph is not here yet.
                self.sample()
            worked = time.monotonic() - began - self._paused
            rest = max(worked * (1 / CORE_SHARE - 1) - self._paused, LEAST_REST_SECONDS)

    def _judge(self) -> None:
        if len(self._shares) < FEWEST_SAMPLES:
            return
        point = Precision(time.time(), self._epoch, fmean(self._shares))
        if len(self.curve) > 1 and point.time - self.curve[-2].time < POINT_SECONDS:
            self.curve[-1] = point
        else:
            self.curve.append(point)
        sunk = len(self._shares) == MOST_SAMPLES and point.share < self.threshold
        if sunk and self._position > self._epoch_position and time.monotonic() > self._rest_until:
            log.info("precision is %.2f, below %.2f", point.share, self.threshold)
            self._rest_until = time.monotonic() + TRIGGER_REST_SECONDS
            self._runtime.recompute("precision")
