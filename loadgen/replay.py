"""Replay a log of edges, as fast as it is taken or at the pace of its times.

A replay has an id, and each write says which of its rows it holds. The server counts each row of
an id once, so a replay that was interrupted at any point can simply be run again.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from hashlib import sha256
from uuid import uuid4

import numpy as np

from nearflow.loading import EdgeFile
from nearflow.schemas.answers import Receipt
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput
from nearflow.schemas.records import Piece, Write
from nearflow.sending import Destination, portions

TICK_SECONDS = 0.02  # Rows that fall due within one tick travel together.
LONGEST_SLEEP_SECONDS = 3600.0


def replay_id(files: Sequence[EdgeFile], is_sorted: bool = False) -> str:
    """Return the same id for the same content, read and ordered alike. A pipe's is random."""
    if any(file.is_stream() for file in files):
        return uuid4().hex
    content = b"".join(file.fingerprint() for file in files)
    return sha256(content + b"by time" * is_sorted).hexdigest()[:32]


def replay(
    batches: Iterable[EdgeBatch],
    destination: Destination,
    id: str | None = None,
    *,
    rows: int = 0,
    speed: float | None = None,
    resume: bool = False,
    note: Callable[[str], None] = lambda message: None,
) -> Receipt:
    """Send the rows that are not counted yet, and return how many once they have arrived.

    A replay that had finished counts anew, unless `resume` is set. `rows` is how many the
    batches hold, as far as that is known.
    """
    id = id or uuid4().hex
    mark = destination.mark(id)
    first = row = mark.rows if resume or not mark.finished else 0
    if first and mark.finished:
        note(f"This replay has already finished, with {first:,} rows.")
    elif first:
        note(f"Resuming an interrupted replay after row {first:,}.")
    rest, rush = _after(batches, first), rows if speed is None else 0
    with destination.counting(earlier=first):
        for batch in portions(rest if speed is None else paced(rest, speed)):
            destination.send(Write(batch, piece=Piece(id, row, again=not resume, rush=rush)))
            row += len(batch)
        destination.flush()
        destination.send(Write(EdgeBatch.of([], []), piece=Piece(id, row, last=True)))
        return destination.settle()


def _after(batches: Iterable[EdgeBatch], skipped: int) -> Iterator[EdgeBatch]:
    for batch in batches:
        if skipped < len(batch):
            yield batch[skipped:]
        skipped = max(0, skipped - len(batch))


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
