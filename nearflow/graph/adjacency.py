"""The edges as one side sees them: CSR with gaps, changed in place.

Each node's row is contiguous and sorted by neighbour, in one pool of 12.5 bytes an edge. A row
that outgrows its room moves to the end of the pool; when the pool is full, all rows are packed
anew. One writer, or any number of readers.
"""

from typing import Self

import numpy as np
from msgspec import Struct

from nearflow.graph.columns import grown
from nearflow.graph.instructions import move
from nearflow.graph.kernel import brief_kernel, inlined, kernel
from nearflow.graph.rows import Rows, add_up, add_up_all, ask_ahead, new_pool, span
from nearflow.schemas.arrays import Floats, Ints, Nodes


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
        self._rows = Rows(np.zeros(0, np.int64), nodes, floats, *new_pool(0))
        self._room = nodes
        self._end = 0
        self.edge_count = 0
        self.rows = self._rows
        """The rows of the nodes below the bound. Valid until the next change."""

    def capture(self) -> RowsState:
        start, length, degree, neighbours, weights, _ = self.rows.copy()
        return RowsState(start, length, degree, neighbours, weights[: len(neighbours)])

    @classmethod
    def restore(cls, state: RowsState) -> Self:
        adjacency = cls()
        by_node = state.start.copy(), state.length.copy(), state.degree.copy()
        adjacency._room, edges = state.length.copy(), len(state.weights)
        adjacency.edge_count = adjacency._end = edges
        rows = adjacency.rows = adjacency._rows = Rows(*by_node, *new_pool(2 * edges))
        rows.neighbours[:edges], rows.weights[:edges] = state.neighbours, state.weights
        add_up_all(rows)
        return adjacency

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
        packed = self.rows.copy(room, spare + self._end)
        self._rows.start[:bound], self._room[:bound] = packed.start, room
        start, length, degree, *_ = self._rows
        self._rows = packed._replace(start=start, length=length, degree=degree)
        self._expose(bound)

    def _expose(self, bound: int) -> None:
        (start, length, degree), pool = self._rows[:3], self._rows[3:]
        self.rows = Rows(start[:bound], length[:bound], degree[:bound], *pool)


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
        unchanged = length
        while last < len(nodes) and nodes[last] == node:
            at = _gallop(pool, at, start + length, neighbours[last])
            unchanged = min(unchanged, at - start)
            if at < start + length and pool[at] == neighbours[last]:
                pool_weights[at] = weights[last]
                removed |= weights[last] == 0
            elif weights[last] > 0:
                fresh[inserts], before[inserts] = last, at - start
                inserts += 1
            last += 1
        if removed:
            length = rows.length[node] = _drop_zeros(pool, pool_weights, start, length)

        # 2. Move the row if it has to grow past its room.
        if length + inserts > room[node]:
            wanted = (length + inserts) * 3 // 2
            if end + wanted > len(pool):
                add_up(rows, node, unchanged)  # Step 1 is not undone.
                return first, end, wanted
            move(pool, end, start, length)
            move(pool_weights, end, start, length)
            start, end, unchanged = end, end + wanted, 0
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
        add_up(rows, node, unchanged)
        first = last
    return first, end, 0


@kernel
def _scale(rows: Rows, factor: float) -> None:
    for node in range(len(rows.length)):
        for at in span(rows, node):
            rows.weights[at] *= factor
        add_up(rows, node, 0)


@kernel
def _drop_zeros(pool: Nodes, weights: Floats, start: int, length: int) -> int:
    kept = start
    for at in range(start, start + length):
        if weights[at] > 0:
            pool[kept], weights[kept] = pool[at], weights[at]
            kept += 1
    return kept - start
