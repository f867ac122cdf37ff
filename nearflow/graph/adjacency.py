"""The edges as one side sees them: CSR with gaps, changed in place.

Each node's row is contiguous and sorted by neighbour, in one pool of 8.5 bytes an edge, or 12.5
once a weight needs float64. A row that outgrows its room moves to the end of the pool. When too
many holes have gathered, the writes that follow slide the rows down, a stretch each.

A capture copies no edge. It pins the pool, and until it is dropped a row moves to the end before
it changes. One writer, or any number of readers.
"""

from collections.abc import Iterator
from typing import Any, Self
from weakref import WeakSet

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from nearflow.graph.columns import grown, sort_order
from nearflow.graph.instructions import move, prefetch
from nearflow.graph.kernel import brief_kernel, inlined, kernel
from nearflow.graph.pages import ample, give_back
from nearflow.graph.rows import (
    AHEAD,
    BLOCK,
    Rows,
    add_up,
    add_up_all,
    ask_ahead,
    new_pool,
    span,
    weight_at,
)
from nearflow.graph.stored import NO_SPARE, LazyArray, Pin, Spare, runs_of
from nearflow.schemas.arrays import Floats, Ints, Nodes

MOST_PLACES = 1.35  # for each edge, before the pool is compacted
STRETCH = 2**21  # A write compacts this many places,
OUTPACING = 4  # and this many more for each that it took.


class RowsState(Struct, frozen=True):
    """The rows without gaps, in order of node."""

    length: Nodes
    neighbours: LazyArray
    weights: LazyArray


class Adjacency:
    def __init__(self) -> None:
        nodes, floats = np.zeros(0, np.uint32), np.zeros(0)
        self._rows = Rows(np.zeros(0, np.int64), nodes, floats, *new_pool(0, is_wide=False))
        self._room = nodes
        self._end = 0
        self._packed = self._scanned = 0  # While compacting, no row starts between these two.
        self._pins: WeakSet[Pin] = WeakSet()
        self.edge_count = 0
        self.rows = self._rows
        """The rows of the nodes below the bound. Valid until the next change."""

    @property
    def is_wide(self) -> bool:
        return len(self.rows.wide) > 0

    def pinned(self, spare: Spare = NO_SPARE) -> tuple[Rows, Pin]:
        """Return rows whose edges stay as they are while the pin is held. O(nodes).

        Their degrees and running sums do not.
        """
        self._pins.add(pin := Pin(self._end))
        rows = self.rows
        return rows._replace(start=spare.copy(rows.start), length=spare.copy(rows.length)), pin

    def capture(self, spare: Spare = NO_SPARE) -> RowsState:
        rows, pin = self.pinned(spare)

        def column(field: int, dtype: np.dtype[Any]) -> LazyArray:
            def pieces(_: Pin = pin) -> Iterator[NDArray[Any]]:
                for nodes in runs_of(rows.length):
                    yield rows.edges(nodes)[field].astype(dtype, copy=False)

            return LazyArray(dtype, self.edge_count, pieces)

        return RowsState(
            rows.length, column(1, rows.neighbours.dtype), column(2, rows.weights.dtype)
        )

    @classmethod
    def restore(cls, state: RowsState) -> Self:
        adjacency, edges = cls(), state.weights.size
        is_wide = state.weights.dtype != np.float32 and not all(map(_fit, state.weights.pieces()))
        adjacency.edge_count = adjacency._end = edges
        start, length, degree, *_ = adjacency._rows
        adjacency._rows = Rows(start, length, degree, *new_pool(ample(2 * edges), is_wide))
        adjacency.extend(len(state.length) * 9 // 8 + 1)
        adjacency._expose(len(state.length))
        rows = adjacency.rows
        rows.length[:] = adjacency._room[: len(state.length)] = state.length
        np.cumsum(state.length[:-1], out=rows.start[1:])
        state.neighbours.copy_to(rows.neighbours)
        state.weights.copy_to(rows.weights)
        add_up_all(rows)
        return adjacency

    def nbytes(self, nodes: int) -> int:
        """Return what the edges and so many nodes take, not counting room to grow."""
        by_node = sum(column.itemsize for column in (*self.rows[:3], self._room))
        by_edge = self.rows.neighbours.itemsize + self.rows.weights.itemsize + 8 / BLOCK
        return by_node * nodes + int(by_edge * self.edge_count)

    def extend(self, bound: int) -> None:
        """Make empty rows for all the nodes below `bound` that have none."""
        if bound > len(self.rows.start):
            (start, length, degree), pool = self._rows[:3], self._rows[3:]
            self._rows = Rows(
                grown(start, bound), grown(length, bound), grown(degree, bound), *pool
            )
            self._room = grown(self._room, bound)
            self._expose(bound)

    def weights(self, nodes: Nodes, neighbours: Nodes) -> Floats:
        """Return the weight of each pair, 0 where there is no edge. O(log length) a pair."""
        return _look_up(self.rows, nodes, neighbours)

    def put(self, nodes: Nodes, neighbours: Nodes, weights: Floats) -> None:
        """Set the weights of distinct, sorted pairs; 0 removes. O(length) for each row touched."""
        if not self.is_wide and not _fit(weights):
            self._widen()
        done, end, before = 0, self._end, _total_length(self.rows, nodes)
        pinned = max((pin.end for pin in self._pins), default=0)
        while done < len(nodes):
            done, self._end, short = _put(
                self.rows, self._room, self._end, pinned, nodes, neighbours, weights, done
            )
            if short:
                self._grow(2 * (self._end + short) + 4 * (len(nodes) - done))
        self.edge_count += _total_length(self.rows, nodes) - before
        self.compact(OUTPACING * (self._end - end))

    def compact(self, more_places: int = 0) -> bool:
        """Close the holes in the next stretch of the pool. Return False if that is not due."""
        is_due = not self._pins and (self._scanned or self._end > MOST_PLACES * self.edge_count)
        if is_due:
            self._compact(STRETCH + more_places)
        return bool(is_due)

    def scale(self, factor: float) -> None:
        """Multiply every weight. O(edges)."""
        if self._pins or not self.is_wide:
            self._widen()
        _scale(self.rows, factor)

    def _widen(self) -> None:
        """Take a new array of float64 for the weights."""
        wide = np.zeros(len(self.rows.weights))
        wide[: self._end] = self.rows.weights[: self._end]
        self._replace(narrow=np.zeros(0, np.float32), wide=wide)

    def _grow(self, size: int) -> None:
        """One array at a time, so that only one is ever held twice."""
        pool: tuple[NDArray[Any], ...] = new_pool(ample(size), self.is_wide)
        for name, array in zip(Rows._fields[3:], pool, strict=True):
            used = self._end // BLOCK if name == "running" else min(self._end, len(array))
            array[:used] = getattr(self.rows, name)[:used]
            self._replace(**{name: array})

    def _compact(self, places: int) -> None:
        """Slide down the rows that start in the next so many places. O(places + nodes)."""
        first, self._scanned = self._scanned, min(self._scanned + places, self._end)
        nodes = _starting_within(self.rows.start, self._room, first, self._scanned)
        nodes = nodes[sort_order(self.rows.start[nodes] - first)]
        self._packed = _slide(self.rows, self._room, nodes, self._packed)
        if self._scanned == self._end:
            if self._end - self._packed > STRETCH:
                give_back(self.rows.neighbours, self._packed, self._end)
                give_back(self.rows.weights, self._packed, self._end)
            self._end, self._packed, self._scanned = self._packed, 0, 0

    def _replace(self, **pool: NDArray[Any]) -> None:
        self._rows = self._rows._replace(**pool)
        self._expose(len(self.rows.start))

    def _expose(self, bound: int) -> None:
        (start, length, degree), pool = self._rows[:3], self._rows[3:]
        self.rows = Rows(start[:bound], length[:bound], degree[:bound], *pool)


def _fit(weights: Floats) -> bool:
    """Whether float32 holds them all exactly."""
    with np.errstate(over="ignore", under="ignore"):
        return bool(np.array_equal(weights.astype(np.float32), weights))


@inlined
def _roomy(length: int) -> int:
    return length + length // 4


@inlined
def _set(rows: Rows, at: int, neighbour: int, weight: float) -> None:
    rows.neighbours[np.uint64(at)] = neighbour
    if len(rows.wide):
        rows.wide[np.uint64(at)] = weight
    else:
        rows.narrow[np.uint64(at)] = weight


@inlined
def _move_edges(rows: Rows, target: int, source: int, count: int) -> None:
    move(rows.neighbours, target, source, count)
    if len(rows.wide):
        move(rows.wide, target, source, count)
    else:
        move(rows.narrow, target, source, count)


@inlined
def _move_row(rows: Rows, node: int, target: int) -> None:
    start, length = rows.start[node], int(np.int64(rows.length[node]))
    _move_edges(rows, target, start, length)
    if length >= BLOCK:
        move(rows.running, target // BLOCK, start // BLOCK, length // BLOCK)
    rows.start[node] = target


@inlined
def _lower_bound(pool: Nodes, start: int, length: int, neighbour: int) -> int:
    """Return the first place in a row that holds `neighbour` or a later one, or else its end."""
    while length > 1:
        half = length // 2
        start += half * (pool[np.uint64(start + half - 1)] < neighbour)
        length -= half
    return start + (length > 0 and pool[np.uint64(start)] < neighbour)


@inlined
def _gallop(pool: Nodes, start: int, end: int, neighbour: int) -> int:
    """The same, in O(log distance), for a neighbour that is likely to be near `start`."""
    step = 16
    while start + step < end and pool[np.uint64(start + step)] < neighbour:
        start, step = start + step, 4 * step
    return _lower_bound(pool, start, min(step, end - start), neighbour)


@brief_kernel
def _total_length(rows: Rows, nodes: Nodes) -> int:
    """Add up the lengths of the rows of sorted nodes, each once."""
    total = 0
    for at, node in enumerate(nodes):
        if at == 0 or node != nodes[at - 1]:
            total += rows.length[node]
    return total


@kernel
def _look_up(rows: Rows, nodes: Nodes, neighbours: Nodes) -> Floats:
    weights = np.zeros(len(nodes))
    for pair, node in enumerate(nodes):
        ask_ahead(rows, nodes, pair)
        start, length = rows.start[node], int(np.int64(rows.length[node]))
        at = _lower_bound(rows.neighbours, start, length, neighbours[pair])
        if at < start + length and rows.neighbours[at] == neighbours[pair]:
            weights[pair] = weight_at(rows, at)
    return weights


@kernel
def _put(
    rows: Rows,
    room: Nodes,
    end: int,
    pinned: int,
    nodes: Nodes,
    neighbours: Nodes,
    weights: Floats,
    first: int,
) -> tuple[int, int, int]:
    """Return (pairs done, end of the pool, places that the next row needs and the pool lacks)."""
    pool, places = rows.neighbours, np.empty(len(nodes), np.int64)
    while first < len(nodes):
        ask_ahead(rows, nodes, first)
        node = nodes[first]
        start, length = rows.start[node], int(np.int64(rows.length[node]))

        # 1. Find each pair's place in the row. That of an edge which is not there is complemented.
        last, inserts, at = first, 0, start
        while last < len(nodes) and nodes[last] == node:
            at = _gallop(pool, at, start + length, neighbours[last])
            exists = at < start + length and pool[np.uint64(at)] == neighbours[last]
            places[last] = at - start if exists else ~(at - start)
            inserts += not exists and weights[last] > 0
            last += 1

        # 2. Move the row if it has to grow past its room, or if it is pinned.
        if length + inserts > room[node] or start < pinned:
            wanted = _roomy(length + inserts)
            if end + wanted > len(pool):
                return first, end, wanted
            _move_row(rows, node, end)
            start, end, room[node] = end, end + wanted, wanted

        # 3. Write the pairs in, from the back: each new one moves a run of old ones up.
        top, removed = start + length, False
        rows.length[node] = length + inserts
        for pair in range(last - 1, first - 1, -1):
            if places[pair] >= 0:
                _set(rows, start + places[pair], neighbours[pair], weights[pair])
                removed |= weights[pair] == 0
            elif weights[pair] > 0:
                at = start + ~places[pair]
                if at < top:
                    _move_edges(rows, at + inserts, at, top - at)
                top, inserts = at, inserts - 1
                _set(rows, at + inserts, neighbours[pair], weights[pair])
        if removed:
            _drop_zeros(rows, node)

        # 4. Add the row up afresh, so that no subtraction leaves a rounding error behind.
        add_up(rows, node, max(places[first], ~places[first]))
        first = last
    return first, end, 0


@inlined
def _drop_zeros(rows: Rows, node: int) -> None:
    kept = rows.start[node]
    for at in span(rows, node):
        if weight_at(rows, at) > 0:
            _set(rows, kept, rows.neighbours[at], weight_at(rows, at))
            kept += 1
    rows.length[node] = kept - rows.start[node]


@kernel
def _starting_within(start: Ints, room: Nodes, first: int, end: int) -> Nodes:
    found, count = np.empty(min(len(start), end - first) + 1, np.uint32), np.uint64(0)
    for node, own in enumerate(start):
        found[count] = node
        count += np.uint64((np.uint64(own - first) < np.uint64(end - first)) & (room[node] > 0))
    return found[:count]


@kernel
def _slide(rows: Rows, room: Nodes, nodes: Nodes, end: int) -> int:
    """Lay rows, which come in order of place, one after another from `end`."""
    for row, node in enumerate(nodes):
        ask_ahead(rows, nodes, row)
        prefetch(room, nodes[min(row + AHEAD, len(nodes) - 1)])
        if rows.start[node] != end:
            _move_row(rows, node, end)
        room[node] = min(room[node], _roomy(rows.length[node]))
        end += room[node]
    return end


@kernel
def _scale(rows: Rows, factor: float) -> None:
    for node in range(len(rows.length)):
        for at in span(rows, node):
            rows.wide[at] *= factor
        add_up(rows, node, 0)
