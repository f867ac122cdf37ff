"""Ask a server about the edges that are being sent to it, as its users would."""

import random
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import cycle
from threading import TIMEOUT_MAX, Event, Thread

from nearflow.base import Base
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import NearflowError, UnknownSeed
from nearflow.schemas.query import MODES

RECENT_ITEMS = 1_000


class QueryLoad:
    """Up to `rate` queries a second, one at a time and in each mode by turns.

    The seeds are drawn from recent rows, so busy items are asked about most. A query that fails
    stops nothing: its item may not be visible yet, or the server may still be starting.
    """

    def __init__(self, server: Base, rate: float, note: Callable[[str], None]) -> None:
        self.answered = self.unanswered = 0
        self._server, self._seconds, self._note = server, 1 / rate, note
        self._items: deque[str] = deque(maxlen=RECENT_ITEMS)
        self._stop = Event()
        self._thread = Thread(target=self._ask, name="nearflow-ask", daemon=True)
        self._thread.start()

    def about(self, batches: Iterable[EdgeBatch]) -> Iterator[EdgeBatch]:
        """Pass the batches on, and remember an item of each once it has gone."""
        for batch in batches:
            yield batch
            if len(batch):
                self._items.append(batch.items[random.randrange(len(batch))].as_py())

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def _ask(self) -> None:
        modes, due, has_complained = cycle(MODES), time.monotonic(), False
        while not self._stop.wait(min(max(due - time.monotonic(), 0), TIMEOUT_MAX)):
            due = time.monotonic() + self._seconds
            if not self._items:
                continue
            try:
                self._server.top(item=random.choice(self._items), mode=next(modes))
                self.answered += 1
            except NearflowError as error:
                self.unanswered += 1
                if not (has_complained or isinstance(error, UnknownSeed)):
                    self._note(f"A query failed, and the replay goes on: {error}")
                    has_complained = True
