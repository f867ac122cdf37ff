"""The background thread that decides when to take a snapshot."""

import logging
import time
from collections.abc import Callable
from threading import Event, Lock, Thread

from nearflow.schemas.errors import NearflowError
from nearflow.services.monitoring import metrics
from nearflow.services.resources import give_back_memory, give_way

log = logging.getLogger(__name__)

TICK_SECONDS = 0.1
RETRY_SECONDS = 10.0


class Snapshotter:
    def __init__(
        self,
        take: Callable[[], None],
        behind: Callable[[], bool],
        seconds: float,
        urgent: Callable[[], bool] = lambda: False,
    ) -> None:
        """Call `take` once the snapshot has been behind for `seconds` (0: never), or is urgent."""
        self._take, self._behind, self._seconds, self._urgent = take, behind, seconds, urgent
        self._stop, self._taking = Event(), Lock()
        self._thread = Thread(target=self._run, name="nearflow-snapshot", daemon=True)
        self._thread.start()

    def take_if(self, is_due: Callable[[], bool]) -> None:
        """Take a snapshot on this thread, unless one that was under way has made that needless."""
        with self._taking:
            if is_due():
                give_back_memory()  # A snapshot is when the process holds most.
                self._take()
                metrics.SNAPSHOTS.labels("done").inc()

    def close(self) -> None:
        """Stop, with a last snapshot if anything has changed."""
        self._stop.set()
        self._thread.join()
        if self._behind():
            self._attempt()

    def _run(self) -> None:
        give_way()
        level = time.monotonic()  # when the snapshot was last up to date
        metrics.SNAPSHOT_AGE.set_function(lambda: round(time.monotonic() - level))
        while not self._stop.wait(TICK_SECONDS):
            now = time.monotonic()
            if not self._behind():
                level = now
            elif self._urgent() or 0 < self._seconds <= now - level:
                if self._attempt():
                    level = time.monotonic()
                else:
                    self._stop.wait(RETRY_SECONDS)

    def _attempt(self) -> bool:
        try:
            self.take_if(self._behind)
        except Exception as error:
            unexpected = not isinstance(error, NearflowError)
            log.error("snapshot failed, the log is kept: %s", error, exc_info=unexpected)
            metrics.SNAPSHOTS.labels("failed").inc()
            return False
        return True
