"""A query's answers over time, from one pass over a log."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from nearflow.operators.offline import Offline
from nearflow.schemas.answers import Answer
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.query import Query
from nearflow.schemas.units import spell

MOST_STEPS = 100_000


class Moment(NamedTuple):
    time: float
    answer: Answer


def history(
    engine: Offline, log: Iterable[EdgeBatch], query: Query, every: float
) -> Iterator[Moment]:
    """Answer after each `every` seconds from the first row of a sorted log, and at its end.

    An answer reflects the rows up to and at its time. A seed counts while it is in the graph, and
    is unknown only if it never is.
    """
    lenient, strays = replace(query, unknown="skip"), {seed.id for seed in query.seeds}
    for time in _steps(engine, log, every):
        answer = engine.top(lenient)
        strays.intersection_update(answer.skipped or ())
        yield Moment(time, answer)
    if strays and query.unknown != "skip":
        engine.top(replace(query, seeds=tuple(s for s in query.seeds if s.id in strays)))


def _steps(engine: Offline, log: Iterable[EdgeBatch], every: float) -> Iterator[float]:
    """Load the log, and pause at each step."""
    first = last = -math.inf
    step = 1
    for batch in filter(len, log):
        times = np.fmax.accumulate(np.fmax(batch.times, last))
        if first == -math.inf and len(known := times[times > first]):
            first = float(known[0])
        last, loaded = float(times[-1]), 0
        if last - first > MOST_STEPS * every:
            raise TooLarge(f"--every {spell(every)} makes over {MOST_STEPS:,} steps of this log")
        while (time := first + step * every) < last:
            end = int(np.searchsorted(times, time, "right"))
            engine.load([batch[loaded:end]])
            engine.advance(time)
            yield time
            loaded, step = end, step + 1
        engine.load([batch[loaded:]])
    if first == -math.inf:
        raise BadInput("--every needs the edges' times, and these have none; see --time-column")
    yield last
