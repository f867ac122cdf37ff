"""The rows that are still inside the window, at 32 bytes each.

Each pair's rows form a chain, and its weight is added up afresh from that chain whenever a row
joins or expires. Subtracting what expires would be quicker, but it would leave crumbs of
rounding that never go, and bring back edges that were deleted. A heap finds the rows that expire.

A chain is dropped the moment that it adds up to nothing. So a batch goes through each pair's joins
and expiries in the order in which they would happen if its rows came one at a time.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self
from weakref import WeakSet

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from nearflow.graph.adjacency import Adjacency, RowsState
from nearflow.graph.columns import distinct_pairs, grown
from nearflow.graph.event_time.timeline import Weighed
from nearflow.graph.kernel import kernel
from nearflow.graph.stored import PIECE, LazyArray
from nearflow.schemas.arrays import Flags, Floats, Ints, Nodes
from nearflow.schemas.limits import FAINTEST_WEIGHT, ROUNDING

NO_ROW = -1
FACTS = 4  # The first columns of `WindowRows`, which seldom change once a row is in.
SAFE_SHARE = 1e-9  # A sum that is this share of its terms is far above their rounding.


class Pairs(NamedTuple):
    items: Nodes
    users: Nodes


class WindowRows(NamedTuple):
    user: Nodes
    item: Nodes
    weight: Floats
    time: Floats
    older: NDArray[Any]  # the row before this one in its pair's chain
    heap: NDArray[Any]  # rows, the earliest first, up to the window's size; then the free ones


class PairEvents(NamedTuple):
    """Joins and expiries, by pair and then in order."""

    row: Ints
    joins: Flags
    step: Ints
    first: Flags  # whether it is its pair's first


class WindowState(Struct, frozen=True):
    log: list[LazyArray]  # as in `WindowRows`, up to the last row that has been used
    size: int
    newest: RowsState


class _Capture:
    """Reads the facts of a window's rows as they were, while the writer uses rows anew."""

    def __init__(self, log: WindowRows, used: int) -> None:
        self._facts = [column[:used] for column in log[:FACTS]]
        self._kept: list[tuple[NDArray[Any], list[NDArray[Any]]]] = []

    def keep(self, rows: NDArray[Any], log: WindowRows) -> None:
        """Call this before the rows are overwritten."""
        if len(rows := rows[rows < len(self._facts[0])]):
            self._kept.append((rows, [column[rows] for column in log[:FACTS]]))

    def column(self, field: int) -> LazyArray:
        def pieces() -> Iterator[NDArray[Any]]:
            for first in range(0, len(facts), 8 * PIECE):
                piece = facts[first : first + 8 * PIECE].copy()
                for rows, old in self._kept[::-1]:
                    within = (rows >= first) & (rows < first + len(piece))
                    piece[rows[within] - first] = old[field][within]
                yield piece

        facts = self._facts[field]
        return LazyArray(facts.dtype, len(facts), pieces)


class Window:
    def __init__(self) -> None:
        nodes, floats, rows = np.zeros(0, np.uint32), np.zeros(0), np.zeros(0, np.int32)
        self.log = WindowRows(nodes, nodes, floats, floats, rows, rows)
        self.size = self._used = 0
        self.newest = Adjacency()
        """By item and user: 1 plus the row at the head of the pair's chain."""
        self._captures: WeakSet[_Capture] = WeakSet()

    def capture(self) -> WindowState:
        self._captures.add(capture := _Capture(self.log, self._used))
        links = (LazyArray.of(column[: self._used].copy()) for column in self.log[FACTS:])
        columns = [*map(capture.column, range(FACTS)), *links]
        return WindowState(columns, self.size, self.newest.capture())

    @classmethod
    def restore(cls, state: WindowState) -> Self:
        window, used = cls(), state.log[0].size
        window._grow(used * 3 // 2)
        for stored, name in zip(state.log, WindowRows._fields, strict=True):
            stored.copy_to(getattr(window.log, name))
        window.size, window._used = state.size, used
        window.newest = Adjacency.restore(state.newest)
        return window

    def nbytes(self, items: int) -> int:
        return self.size * sum(column.itemsize for column in self.log) + self.newest.nbytes(items)

    def rescale(self, factor: float, items: Nodes, users: Nodes) -> None:
        """Multiply every weight, and drop the chains of some sorted pairs."""
        self._leave_captures()
        self.log.weight[: self._used] *= factor
        self.drop(items, users)

    def drop(self, items: Nodes, users: Nodes) -> None:
        """Drop the chains of some sorted pairs. Their rows still expire, to no effect."""
        self.newest.put(items, users, np.zeros(len(items)))

    def merge(self, pairs: Pairs, heirs: Pairs) -> Floats:
        """Move the chains of sorted pairs into those of other ones. Return the new weights."""
        self.newest.extend(int(heirs.items.max(initial=0)) + 1)
        heads, others = (self.newest.weights(*each).astype(np.int64) - 1 for each in (heirs, pairs))
        self._leave_captures()
        totals = _merge(self.log, heads, others, heirs)
        self.drop(*pairs)
        self.newest.put(*heirs, (heads + 1).astype(np.float64))
        return totals

    def turn_back(self, before: float, now: float) -> None:
        """Follow a clock that was set back: every row keeps its age."""
        self._leave_captures()
        self.log.time[: self._used] = self.log.time[: self._used] - before + now

    def slide(
        self, users: Nodes, items: Nodes, rows_in: Weighed
    ) -> tuple[Nodes, Nodes, Floats, Nodes]:
        """Take in rows and let out those that expire.

        Returns the pairs concerned, as items and users in order, with their weights and how
        many rows each took in.
        """
        log, cutoffs = self._reserve(len(users)), rows_in.cutoffs
        rows = log.heap[self.size : self.size + len(users)].copy()
        for capture in self._captures:
            capture.keep(rows, log)
        log.user[rows], log.item[rows] = users, items
        log.weight[rows], log.time[rows] = rows_in.batch.weights, rows_in.batch.times
        before = self.size + len(rows)
        self.size = _slide_heap(log.heap, log.time, self.size, before, cutoffs[-1])

        expired = log.heap[self.size : before][::-1]
        steps = np.append(rows_in.steps, np.searchsorted(cutoffs, log.time[expired]))
        by_step = np.argsort(steps, kind="stable")
        concerned = np.append(rows, expired)[by_step]
        order, first = distinct_pairs(log.item[concerned], log.user[concerned])
        concerned, order = concerned[order], by_step[order]
        events = PairEvents(concerned, order < len(rows), steps[order], first)

        items, users = log.item[concerned[first]], log.user[concerned[first]]
        self.newest.extend(int(items.max(initial=0)) + 1)
        heads = self.newest.weights(items, users).astype(np.int64) - 1
        totals, joined = _follow(log, heads, events, cutoffs)
        self.newest.put(items, users, (heads + 1).astype(np.float64))
        return items, users, totals, joined

    def _reserve(self, rows: int) -> WindowRows:
        used, self._used = self._used, max(self._used, self.size + rows)
        self._grow(self._used)
        self.log.heap[used : self._used] = np.arange(used, self._used)
        return self.log

    def _grow(self, rows: int) -> None:
        """One column at a time, so that only one is ever held twice."""
        for name in WindowRows._fields if rows > len(self.log.heap) else ():
            column = getattr(self.log, name)
            if column.dtype == np.int32 and rows >= 2**30:
                column = column.astype(np.int64)
            self.log = self.log._replace(**{name: grown(column, rows)})

    def _leave_captures(self) -> None:
        """Stop sharing the facts with captures, before many of them change."""
        if self._captures:
            facts = (column.copy() for column in self.log[:FACTS])
            self.log, self._captures = WindowRows._make([*facts, *self.log[FACTS:]]), WeakSet()


@kernel
def _slide_heap(heap: NDArray[Any], time: Floats, size: int, end: int, cutoff: float) -> int:
    """Push the rows from `size` to `end`, then pop those that expire. They land after the heap."""
    for at in range(size, end):
        row = heap[at]
        while at and time[heap[(at - 1) // 2]] > time[row]:
            heap[at], at = heap[(at - 1) // 2], (at - 1) // 2
        heap[at] = row
    while end and time[heap[0]] <= cutoff:
        end -= 1
        row, heap[end] = heap[end], heap[0]
        at = 0
        while 2 * at + 1 < end:
            child = 2 * at + 1
            if child + 1 < end and time[heap[child + 1]] < time[heap[child]]:
                child += 1
            if time[heap[child]] >= time[row]:
                break
            heap[at], at = heap[child], child
        heap[at] = row
    return end


@kernel
def _follow(
    log: WindowRows, heads: Ints, events: PairEvents, cutoffs: Floats
) -> tuple[Floats, Nodes]:
    """Link the joining rows. Add a chain up at its last step, and wherever it may reach 0."""
    totals, joined = np.zeros(len(heads)), np.zeros(len(heads), np.uint32)
    pair, least, terms = -1, 0.0, 0.0  # `least` is a lower bound on the pair's weight.
    for at, row in enumerate(events.row):
        if events.first[at]:
            pair, least, terms = pair + 1, -np.inf, 0.0
        weight = log.weight[row]
        if events.joins[at]:
            log.older[row], heads[pair] = heads[pair], row
            joined[pair] += 1
        least += weight if events.joins[at] else -max(weight, 0.0)
        terms += abs(weight)
        last = at + 1 == len(events.row) or events.first[at + 1]
        unsafe = least <= max(terms * SAFE_SHARE, FAINTEST_WEIGHT)
        if last or (unsafe and events.step[at + 1] != events.step[at]):
            heads[pair], totals[pair], terms = _add_up(log, heads[pair], cutoffs[events.step[at]])
            least = totals[pair]
    return totals, joined


@kernel
def _merge(log: WindowRows, heads: Ints, others: Ints, heirs: Pairs) -> Floats:
    """Interleave two chains by time for each heir. Each keeps its own order."""
    totals = np.empty(len(heads))
    for pair in range(len(heads)):
        one, other, newer = heads[pair], others[pair], NO_ROW
        while one != NO_ROW or other != NO_ROW:
            if one == NO_ROW or (other != NO_ROW and log.time[other] > log.time[one]):
                row, other = other, log.older[other]
            else:
                row, one = one, log.older[one]
            log.item[row], log.user[row] = heirs.items[pair], heirs.users[pair]
            if newer == NO_ROW:
                heads[pair] = row
            else:
                log.older[newer] = row
            newer = row
        heads[pair], totals[pair], _ = _add_up(log, heads[pair], -np.inf)
    return totals


@kernel
def _add_up(log: WindowRows, head: int, cutoff: float) -> tuple[int, float, float]:
    """Unlink a chain's expired rows. Return its head, its weight and the size of its terms."""
    # Adding rows in order, never going below 0, gives the largest sum of the newest few.
    row, newer, total, recent, taken = head, NO_ROW, 0.0, 0.0, 0.0
    while row != NO_ROW:
        if log.time[row] > cutoff:
            recent += log.weight[row]
            taken -= min(log.weight[row], 0.0)
            if recent > max(total, taken * ROUNDING, FAINTEST_WEIGHT):
                total = recent
            newer = row
        elif newer == NO_ROW:
            head = log.older[row]
        else:
            log.older[newer] = log.older[row]
        row = log.older[row]
    # A deleted edge stays deleted, whatever expires later.
    return head if total else NO_ROW, total, recent + 2 * taken
