"""The edges as one side sees them: CSR with gaps, changed in place.

Each node's row is contiguous and sorted by neighbour, in one pool of 12 bytes an edge. A row
that outgrows its room moves to the end of the pool; when the pool is full, all rows are packed
anew. One writer, or any number of readers.
"""

from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct

from nearflow.graph.columns import grown
from nearflow.graph.instructions import move, prefetch
from nearflow.graph.kernel import brief_kernel, inlined, kernel
from nearflow.schemas.arrays import Floats, Ints, Nodes

LONG_ROW = 1024  # A row this long that has only gained is not added up afresh.
AHEAD = 16  # rows between asking for a row and reading it


class Rows(NamedTuple):
    """Node n's edges are `neighbours` and `weights` from `start[n]`, for `length[n]` places."""

    start: Ints
    length: Nodes
    degree: Floats  # the sum of the row
    neighbours: Nodes
    weights: Floats

    def of(self, node: int) -> tuple[Nodes, Floats]:
        """Return views of one node's neighbours and weights."""
        span = slice(self.start[node], self.start[node] + self.length[node])
        return self.neighbours[span], self.weights[span]

    def edges(self, nodes: Nodes) -> tuple[Nodes, Nodes, Floats]:
        """Return (node, neighbour, weight) for all the edges of `nodes`, row after row."""
        lengths = self.length[nodes].astype(np.int64)
        neighbours, weights = np.empty(lengths.sum(), np.uint32), np.empty(lengths.sum())
        _copy_rows(self, nodes, np.cumsum(lengths) - lengths, neighbours, weights)
        return np.repeat(nodes, lengths), neighbours, weights

    def nodes(self) -> Nodes:
        """Return the nodes that have an edge."""
        return np.flatnonzero(self.length).astype(np.uint32)

    def copy(self) -> "Rows":
        """Return a copy without gaps, which later changes leave alone."""
        return _packed(self, self.length, 0)


class RowsState(Struct, frozen=True):
    """`Rows` without gaps, as they are stored."""

    start: Ints
    length: Nodes
    degree: Floats
    neighbours: Nodes
    weights: Floats


class Adjacency:
    def __init__(self) -> None:
        nodes, floats = np.zeros(0, np.uint32), np.zeros(0)
        self._rows = Rows(np.zeros(0, np.int64), nodes, floats, nodes, floats)
        self._room = nodes
        self._end = 0
        self.edge_count = 0
        self.rows = self._rows
        """The rows of the nodes below the bound. Valid until the next change."""

    def capture(self) -> RowsState:
        return RowsState(*self.rows.copy())

    @classmethod
    def restore(cls, state: RowsState) -> Self:
        adjacency = cls()
        by_node = state.start.copy(), state.length.copy(), state.degree.copy()
        adjacency._room, adjacency._end = state.length.copy(), len(state.weights)
        adjacency.edge_count, size = len(state.weights), 2 * adjacency._end
        pool = grown(state.neighbours, size), grown(state.weights, size)
        adjacency.rows = adjacency._rows = Rows(*by_node, *pool)
        return adjacency

    def extend(self, bound: int) -> None:
        """Make empty rows for all the nodes below `bound` that have none."""
        if bound > len(self.rows.start):
            start, length, degree, neighbours, weights = self._rows
            self._rows = Rows(
                grown(start, bound), grown(length, bound), grown(degree, bound), neighbours, weights
            )
            self._room = grown(self._room, bound)
            self._expose(bound)

    def weights(self, nodes: Nodes, neighbours: Nodes) -> Floats:
        """Return the weight of each pair, 0 where there is no edge. O(log length) a pair."""
        return _look_up(self.rows, nodes, neighbours)

    def put(self, nodes: Nodes, neighbours: Nodes, weights: Floats) -> None:
        """Set the weights of distinct, sorted pairs; 0 removes. O(length) for each row touched."""
        done, before = 0, _total_length(self.rows, nodes)
        while done < len(nodes):
            done, self._end, short = _put(
                self.rows, self._room, self._end, nodes, neighbours, weights, done
            )
            if short:
                self._pack(short + 4 * (len(nodes) - done))
        self.edge_count += _total_length(self.rows, nodes) - before

    def scale(self, factor: float) -> None:
        """Multiply every weight. O(edges)."""
        _scale(self.rows, factor)

    def _pack(self, spare: int) -> None:
        """Close the holes that moved rows have left. O(edges)."""
        bound = len(self.rows.start)
        room = self.rows.length + self.rows.length // 8
        self._end = int(room.sum())
        packed = _packed(self.rows, room, spare + self._end)
        self._rows.start[:bound], self._room[:bound] = packed.start, room
        self._rows = self._rows._replace(neighbours=packed.neighbours, weights=packed.weights)
        self._expose(bound)

    def _expose(self, bound: int) -> None:
        start, length, degree, neighbours, weights = self._rows
        self.rows = Rows(start[:bound], length[:bound], degree[:bound], neighbours, weights)


def _packed(rows: Rows, room: Nodes, spare: int) -> Rows:
    start, size = np.cumsum(room, dtype=np.int64) - room, int(room.sum()) + spare
    neighbours, weights = np.empty(size, np.uint32), np.empty(size)
    _copy_rows(rows, np.arange(len(room), dtype=np.uint32), start, neighbours, weights)
    return Rows(start, rows.length.copy(), rows.degree.copy(), neighbours, weights)


@kernel
def _copy_rows(rows: Rows, nodes: Nodes, places: Ints, neighbours: Nodes, weights: Floats) -> None:
    for row, node in enumerate(nodes):
        ask_ahead(rows, nodes, row)
        source, target = np.uint64(rows.start[node]), np.uint64(places[row])
        for at in range(np.uint64(rows.length[node])):
            neighbours[target + np.uint64(at)] = rows.neighbours[source + np.uint64(at)]
            weights[target + np.uint64(at)] = rows.weights[source + np.uint64(at)]


@inlined
def ask_ahead(rows: Rows, nodes: Nodes, place: int) -> None:
    """Fetch a later node's row while this one's is worked on."""
    last = len(nodes) - 1
    far, near = nodes[min(place + 2 * AHEAD, last)], nodes[min(place + AHEAD, last)]
    prefetch(rows.start, far)
    prefetch(rows.length, far)
    prefetch(rows.neighbours, rows.start[near])
    prefetch(rows.weights, rows.start[near])
    prefetch(rows.weights, rows.start[near] + rows.length[near])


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
            weights[pair] = rows.weights[at]
    return weights


@kernel
def _put(
    rows: Rows, room: Nodes, end: int, nodes: Nodes, neighbours: Nodes, weights: Floats, first: int
) -> tuple[int, int, int]:
    """Return (pairs done, end of the pool, places that the next row needs and the pool lacks)."""
    pool, pool_weights = rows.neighbours, rows.weights
    fresh, before = np.empty(len(nodes), np.int64), np.empty(len(nodes), np.int64)
    while first < len(nodes):
        ask_ahead(rows, nodes, first)
        node = nodes[first]
        start, length = rows.start[node], int(np.int64(rows.length[node]))

        # 1. Overwrite the edges that exist, and list those that do not.
        last, inserts, removed, at = first, 0, False, start
        gain, lowered = 0.0, False
        while last < len(nodes) and nodes[last] == node:
            at = _gallop(pool, at, start + length, neighbours[last])
            if at < start + length and pool[at] == neighbours[last]:
                gain += weights[last] - pool_weights[at]
                lowered |= weights[last] < pool_weights[at]
                pool_weights[at] = weights[last]
                removed |= weights[last] == 0
            elif weights[last] > 0:
                fresh[inserts], before[inserts] = last, at - start
                inserts, gain = inserts + 1, gain + weights[last]
            last += 1
        if removed:
            length = rows.length[node] = _drop_zeros(pool, pool_weights, start, length)

        # 2. Move the row if it has to grow past its room.
        if length + inserts > room[node]:
            wanted = (length + inserts) * 3 // 2
            if end + wanted > len(pool):
                rows.degree[node] = _sum(pool_weights, start, length)  # Step 1 is not undone.
                return first, end, wanted
            move(pool, end, start, length)
            move(pool_weights, end, start, length)
            start, end = end, end + wanted
            rows.start[node], room[node] = start, wanted

        # 3. Merge the new edges in, from the back: each moves a run of old ones up.
        top = start + length
        for shift in range(inserts, 0, -1):
            pair, at = fresh[shift - 1], start + before[shift - 1]
            if removed:
                at = _lower_bound(pool, start, top - start, neighbours[pair])
            move(pool, at + shift, at, top - at)
            move(pool_weights, at + shift, at, top - at)
            pool[at + shift - 1], pool_weights[at + shift - 1] = neighbours[pair], weights[pair]
            top = at
        rows.length[node] = length + inserts

        # 4. Add the row up afresh, so that no subtraction leaves a rounding error behind.
        if lowered or length < LONG_ROW:
            rows.degree[node] = _sum(pool_weights, start, length + inserts)
        else:
            rows.degree[node] += gain
        first = last
    return first, end, 0


@kernel
def _scale(rows: Rows, factor: float) -> None:
    for node, start in enumerate(rows.start):
        for at in range(start, start + rows.length[node]):
            rows.weights[at] *= factor
        rows.degree[node] = _sum(rows.weights, start, rows.length[node])


@kernel
def _drop_zeros(pool: Nodes, weights: Floats, start: int, length: int) -> int:
    kept = start
    for at in range(start, start + length):
        if weights[at] > 0:
            pool[kept], weights[kept] = pool[at], weights[at]
            kept += 1
    return kept - start


@inlined
def _sum(weights: Floats, start: int, length: int) -> float:
    """Four running sums, in a fixed order: quick on a bot's row, and the same on every CPU."""
    a = b = c = d = 0.0
    whole = start + (length & ~3)
    for at in range(start, whole, 4):
        a += weights[np.uint64(at)]
        b += weights[np.uint64(at + 1)]
        c += weights[np.uint64(at + 2)]
        d += weights[np.uint64(at + 3)]
    for at in range(whole, start + length):
        a += weights[at]
    return (a + b) + (c + d)
