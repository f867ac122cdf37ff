"""Replay a log of edges, as fast as it is taken or at the pace of its times.

A replay has an id, and each write says which of its rows it holds. The server counts each row of
an id once, so a replay that was interrupted at any point can simply be run again.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from uuid import uuid4

import numpy as np

from nearflow.schemas.answers import LogSpan, Receipt
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput
from nearflow.schemas.records import Piece
from nearflow.sending import Destination, portions, rows_between

TICK_SECONDS = 0.02  # Rows that fall due within one tick travel together.
LONGEST_SLEEP_SECONDS = 3600.0


def replay(
    batches: Iterable[EdgeBatch],
    destination: Destination,
    id: str | None = None,
    *,
    rows: int = 0,
    spans: tuple[LogSpan, ...] = (),
    speed: float | None = None,
    resume: bool = False,
    note: Callable[[str], None] = lambda message: None,
    tap: Callable[[Iterable[EdgeBatch]], Iterable[EdgeBatch]] = iter,
) -> Receipt:
    """Send the rows that are not counted yet, and return how many once they have arrived.

    A replay that had finished counts anew, unless `resume` is set. `rows` and `spans` are
    those of a `Replay`. The batches pass through `tap` as they fall due.
    """
    id = id or uuid4().hex
    mark = destination.mark(id)
    first = mark.rows if resume or not mark.finished else 0
    if first and mark.finished:
        note(f"This replay has already finished, with {first:,} rows.")
    elif first:
        note(f"Resuming an interrupted replay after row {first:,}.")
    rest, rush = rows_between(batches, first), rows if speed is None else 0
    piece = Piece(id, first, again=not resume, rush=rush, spans=spans)
    with destination.counting(first, "; run the same command again to carry on" if spans else ""):
        due = rest if speed is None else paced(rest, speed)
        destination.send_pieces(portions(tap(due)), piece)
        return destination.settle()


def paced(
    batches: Iterable[EdgeBatch],
    speed: float,
    clock: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], None] = time.sleep,
) -> Iterator[EdgeBatch]:
    """Yield rows in their order, each when it is due: `speed` seconds of the log to a second.

    A row with no time, or an earlier time than one before it, goes with the row before it.
    """
    origin, latest, start = None, -np.inf, 0.0
    for batch in filter(len, batches):
        if origin is None:
            origin, start = _first_time(batch), clock()
        times = np.fmax.accumulate(np.fmax(batch.times, latest))
        due, latest, sent = (times - origin) / speed, times[-1], 0
        while sent < len(batch):
            now = clock()
            reached = int(np.searchsorted(due, now - start, side="right"))
            if reached > sent:
                yield batch[sent:reached]
                sent = reached
            if sent < len(batch):
                wake = max(start + due[sent], now + TICK_SECONDS)
                sleep(float(np.clip(wake - clock(), 0, LONGEST_SLEEP_SECONDS)))


def _first_time(batch: EdgeBatch) -> float:
    times = batch.times[~np.isnan(batch.times)]
    if not len(times):
        raise BadInput("--speed needs the edges' times, and these have none; see --time-column")
    return float(times[0])
