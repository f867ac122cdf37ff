"""Event time: what "now" is, for a stream whose rows may be late or wrongly dated.

Now is the latest time seen, unless that time is *suspect*. A suspect row enters the graph as if
it had happened now, and does not move the clock. Only a run of suspect rows with no ordinary row
between them shows that the stream itself has leapt. The more rows a leap would age, the longer
that run must be. Once it is believed, its rows are taken back and counted from their own times.

The clock reads one row at a time, and knows the present only from when each row arrived. So the
same rows give the same steps, however they are grouped and whenever they are read.
"""

import math
from typing import NamedTuple

import numpy as np

from nearflow.graph.kernel import kernel
from nearflow.schemas.arrays import Floats, Ints

# A *span* is a window or five half-lives, whichever is shorter.
LEAP_SPANS = 4.0  # A row further ahead of the clock than this is suspect.
SKEW_SPANS = 0.25  # So is one that is dated this much later than it arrived.

MOST_WITNESSES = 100
OPENING_ROWS = 3  # One row cannot move a clock that has seen no more than these.


class Clock(NamedTuple):
    now: float
    stake: float  # about how many rows of the last span a leap would age
    moved: float  # when the row that last moved the clock arrived
    former: float  # while the clock rests on one row that leapt, where it was before; else inf


class ClockSteps(NamedTuple):
    """What to do, in order. A row has one step, or more if it is taken back and counted anew."""

    row: Ints
    sign: Floats  # -1 takes the row back
    counted: Floats  # the time that it counts from
    now: Floats


def read(
    clock: Clock,
    span: float,
    times: Floats,
    arrivals: Floats,
    doubted: Floats,
    rows_before: int,
    closed_at: float = -math.inf,
) -> tuple[Clock, ClockSteps, Floats]:
    """Judge rows, of which the first are an open run that was counted at the times `doubted`.

    Returns the same times for the run that is open at the end. If the log was `closed_at` some
    moment, no more witnesses will come, and a run that is not dated later is believed.
    """
    counted = np.append(doubted, times[len(doubted) :])
    numbers = Clock._make(map(float, clock))
    clock, steps, first = _read(
        numbers, float(span), times, arrivals, counted, len(doubted), rows_before, float(closed_at)
    )
    rows, signs, at, now = steps
    return clock, ClockSteps(rows.astype(np.int64), signs, at, now), counted[first:]


@kernel
def _read(
    clock: Clock,
    span: float,
    times: Floats,
    arrivals: Floats,
    counted: Floats,
    row: int,
    rows_before: int,
    closed_at: float,
) -> tuple[Clock, Floats, int]:
    steps = [(0.0, 0.0, 0.0, 0.0)][:0]
    first = newest = 0  # The open run is from `first` up to `row`.
    while first < len(times):
        if row < len(times):
            newest = max(newest, row)
            arrival = max(arrivals[newest], clock.moved)
            needed = _witnesses(clock, span, times[row], arrival, rows_before + row)
            if not needed:
                clock, first = _advanced(clock, span, times[row], arrival), row + 1
            counted[row] = clock.now if needed else times[row]
            row += 1
            if not needed or row - first < needed:
                steps.append((row - 1.0, 1.0, counted[row - 1], clock.now))
                continue
            entered = row - 1
        elif times[first:].min() <= closed_at + SKEW_SPANS * span:
            entered, arrival = row, closed_at
        else:
            break
        for back in range(entered - 1, first - 1, -1):
            steps.append((float(back), -1.0, counted[back], clock.now))
        clock = _leapt(clock, span, times[first:row].min(), arrival)
        row = first  # Judge the run again, from its earliest time.
    columns = np.empty((4, len(steps)))
    for at, step in enumerate(steps):
        columns[:, at] = step
    return clock, columns, first


@kernel
def _witnesses(clock: Clock, span: float, time: float, arrival: float, rows_before: int) -> int:
    """Return how long a run must be for this row's time to be believed; 0 if it is ordinary."""
    leap, present = LEAP_SPANS * span, arrival + SKEW_SPANS * span
    if clock.former - span < time < clock.now - leap:
        return 1  # The one row that the clock rests on was wrong.
    row_in_future = clock.now <= present < time
    if row_in_future and time > arrival + leap:
        return MOST_WITNESSES
    clock_in_future = time <= present < clock.now and time <= clock.now - span
    # A stream that was silent for an hour may well go on an hour later.
    waited = arrival - clock.moved if 0 < clock.moved < math.inf else 0.0
    if not (row_in_future or clock_in_future or time > clock.now + max(leap, 2 * waited)):
        return 0
    fewest = 2 if rows_before <= OPENING_ROWS else 1
    return min(max(int(math.sqrt(clock.stake)), fewest), MOST_WITNESSES)


@kernel
def _advanced(clock: Clock, span: float, time: float, arrival: float) -> Clock:
    former = clock.former if clock.stake == 0 else math.inf
    if time <= clock.now:
        return Clock(clock.now, clock.stake + (time > clock.now - span), clock.moved, former)
    return Clock(time, _aged(clock, span, time) + 1, arrival, former)


@kernel
def _leapt(clock: Clock, span: float, time: float, arrival: float) -> Clock:
    if time < clock.now:
        return Clock(time, clock.stake, arrival, math.inf)
    return Clock(time, _aged(clock, span, time), arrival, clock.now)


@kernel
def _aged(clock: Clock, span: float, time: float) -> float:
    return clock.stake * max(1 - (time - clock.now) / span, 0.0)
