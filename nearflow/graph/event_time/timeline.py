"""A window and a half-life: what a row weighs, given when it happened.

Proximity does not change when all weights are scaled alike. So nothing fades in the store:
newer rows simply weigh more, 2^((time - origin) / half-life) times what they say. Before those
numbers grow too large, the origin moves up and every stored weight is scaled down to match.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple, replace

from nearflow.graph.event_time import clock
from nearflow.schemas.arrays import Floats, Ints
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.limits import FAINTEST_WEIGHT
from nearflow.schemas.query import Side

SPAN_HALF_LIVES = 5
RESCALE_HALF_LIVES = 64


class Suspect(Struct, frozen=True, array_like=True):
    """A row that may yet turn out to be on time, and the time that it was counted at."""

    user: str
    item: str
    weight: float
    time: float
    counted: float


class Weighed(NamedTuple):
    """A stretch of the clock's steps, in which it does not go back and the origin stays."""

    rescale: float  # to multiply the stored weights by, first
    turned_back: tuple[float, float] | None  # from when to when, if the clock did so first
    batch: EdgeBatch  # the rows that count, with the weights to store and the times to expire by
    steps: Ints  # by row: the step at which it joins
    cutoffs: Floats  # by step: rows count only if they are later than this


class Timeline(Struct):
    """All its state is in these fields, which are also a stored format."""

    window: float | None
    half_life: float | None
    now: float = 0.0
    origin: float = 0.0
    rows: int = 0
    suspects: tuple[Suspect, ...] = ()
    dropped: int = 0
    """Rows that were too old to count when they came."""
    # The rest of the `Clock`. Format 1 stored none of it, and is taken to have much at stake.
    stake: float = clock.MOST_WITNESSES**2
    moved: float = 0.0
    former: float = math.inf

    @property
    def scale(self) -> float:
        """What a stored weight is to be multiplied by to give its worth now."""
        return 1 / float(self._boost(np.array([self.now]))[0])

    def weigh(self, batch: EdgeBatch, arrivals: Floats | float) -> list[Weighed]:
        """Move the clock past some rows. A row without a time happened when it arrived."""
        arrivals = np.broadcast_to(arrivals, len(batch))
        batch = batch.stamped(np.where(np.isfinite(arrivals), arrivals, self.now))
        if not self.rows:
            self.now = self.origin = float(batch.times[0])
            self.stake, self.moved, self.former = 0.0, float(arrivals[0]), -math.inf
        return self._read(batch, arrivals, -math.inf)

    def settle(self, arrival: float) -> list[Weighed]:
        """Decide the open run of suspects, since no more rows are coming."""
        return self._read(EdgeBatch.of([], []), np.zeros(0), arrival) if self.suspects else []

    def rename(self, side: Side, id: str, to: str | None) -> None:
        """Give an id's suspect rows to another id, or with None forget them."""
        kept = [row for row in self.suspects if to or getattr(row, side) != id]
        self.rows -= len(self.suspects) - len(kept)
        self.suspects = tuple(
            replace(row, **{side: to}) if getattr(row, side) == id else row for row in kept
        )

    def _read(self, batch: EdgeBatch, arrivals: Floats, closed_at: float) -> list[Weighed]:
        rows_before, doubted = self.rows - len(self.suspects), np.zeros(0)
        self.rows += len(batch)
        if self.suspects:
            users, items, weights, times, at = zip(*map(astuple, self.suspects), strict=True)
            batch = EdgeBatch.join([EdgeBatch.of(users, items, weights, times), batch])
            doubted = np.array(at, np.float64)
        arrivals = np.append(np.full(len(doubted), closed_at), arrivals)

        span = min(self.window or math.inf, SPAN_HALF_LIVES * (self.half_life or math.inf))
        before = clock.Clock(self.now, self.stake, self.moved, self.former)
        after, steps, doubted = clock.read(
            before, span, batch.times, arrivals, doubted, rows_before, closed_at
        )
        stretches = list(self._stretches(batch, steps))
        self.now, self.stake, self.moved, self.former = after
        self.suspects = tuple(
            Suspect(
                batch.users[row].as_py(),
                batch.items[row].as_py(),
                *map(float, (batch.weights[row], batch.times[row], counted)),
            )
            for row, counted in enumerate(doubted, len(batch) - len(doubted))
        )
        return stretches

    def _stretches(self, batch: EdgeBatch, steps: clock.ClockSteps) -> Iterator[Weighed]:
        """Cut the steps wherever the clock goes back or the origin must move."""
        reach = RESCALE_HALF_LIVES * (self.half_life or math.inf)
        start, turns = 0, np.flatnonzero(steps.now[1:] < steps.now[:-1]) + 1
        for turn in [*turns.tolist(), len(steps.now)]:
            while start < turn:
                rescale, turned_back = self._move_to(float(steps.now[start]), reach)
                within = np.searchsorted(steps.now[start:turn], self.origin + reach, "right")
                end = start + max(int(within), 1)
                stretch = clock.ClockSteps._make(column[start:end] for column in steps)
                yield Weighed(rescale, turned_back, *self._rows_that_count(batch, stretch))
                start, self.now = end, float(stretch.now[-1])

    def _move_to(self, now: float, reach: float) -> tuple[float, tuple[float, float] | None]:
        if now < self.now:
            self.origin = self.origin - self.now + now
            return 1.0, (self.now, now)
        if now <= self.origin + reach:
            return 1.0, None
        rescale, self.origin = float(1 / self._boost(np.array([now]))[0]), now
        return rescale, None

    def _rows_that_count(
        self, batch: EdgeBatch, steps: clock.ClockSteps
    ) -> tuple[EdgeBatch, Ints, Floats]:
        cutoffs = np.minimum(steps.now - (self.window or np.inf), np.nextafter(steps.now, -np.inf))
        given = batch.weights[steps.row]
        weights = steps.sign * given * self._boost(steps.counted)
        counts = (steps.counted > cutoffs) & (np.abs(weights) >= FAINTEST_WEIGHT)
        self.dropped += int(np.count_nonzero(~counts & (given != 0) & (steps.sign > 0)))
        kept = np.flatnonzero(counts)
        rows = batch[steps.row[kept]]
        return EdgeBatch(rows.users, rows.items, weights[kept], steps.counted[kept]), kept, cutoffs

    def _boost(self, times: Floats) -> Floats:
        if self.half_life is None:
            return np.ones(len(times))
        with np.errstate(over="ignore"):
            return np.exp2((times - self.origin) / self.half_life)
