"""One side's edges, and the one way in which a kernel reads them.

    for at in span(rows, node):
        neighbour, weight = edge(rows, at)

`length` and `degree` are for anyone to index. The other arrays are how the store happens to keep
its rows, and only this file and `adjacency.py` know them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearflow.graph.instructions import prefetch
from nearflow.graph.kernel import inlined, kernel
from nearflow.schemas.arrays import Floats, Ints, Nodes

BLOCK = 16  # edges between two running sums
AHEAD = 16  # rows between asking for a row and reading it


class Rows(NamedTuple):
    """Node n's edges are at the `length[n]` places from `start[n]` in a pool.

    The pool's weights are `narrow` for as long as float32 holds each of them exactly, as it does
    whole numbers up to 16 million, and otherwise `wide`. The other array is empty.
    """

    start: Ints
    length: Nodes
    degree: Floats  # the sum of the row
    neighbours: Nodes
    narrow: NDArray[np.float32]
    wide: Floats
    running: Floats  # from `start[n] // BLOCK`: the row's sum after each of its whole blocks

    @classmethod
    def of_edges(cls, length: Nodes, neighbours: Nodes, weights: Floats) -> "Rows":
        """Take the edges of every node, row after row."""
        start, pool = np.cumsum(length, dtype=np.int64) - length, new_pool(len(weights), True)
        rows = cls(start, length, np.zeros(len(length)), *pool)
        rows.neighbours[:], rows.wide[: len(weights)] = neighbours, weights
        add_up_all(rows)
        return rows

    @property
    def weights(self) -> NDArray[Any]:
        return self.wide if len(self.wide) else self.narrow

    def of(self, node: int) -> tuple[Nodes, Floats]:
        """Return one node's neighbours and weights, which may be views."""
        places = slice(self.start[node], self.start[node] + self.length[node])
        return self.neighbours[places], self.weights[places].astype(np.float64, copy=False)

    def edges(self, nodes: Nodes) -> tuple[Nodes, Nodes, Floats]:
        """Return (node, neighbour, weight) for all the edges of `nodes`, row after row."""
        lengths = self.length[nodes].astype(np.int64)
        neighbours, weights = np.empty(lengths.sum(), np.uint32), np.empty(lengths.sum())
        _copy_rows(self, nodes, neighbours, weights)
        return np.repeat(nodes, lengths), neighbours, weights

    def nth_neighbours(self, nodes: Nodes, places: Ints) -> Nodes:
        """Return one neighbour of each node, by its place in the node's row."""
        return np.asarray(self.neighbours[self.start[nodes] + places])

    def nodes(self) -> Nodes:
        """Return the nodes that have an edge."""
        return np.flatnonzero(self.length).astype(np.uint32)


def new_pool(size: int, is_wide: bool) -> tuple[Nodes, NDArray[np.float32], Floats, Floats]:
    """Return the last four fields of `Rows` for so many edges. Pages never written cost nothing.

    A whole block of weights may be read from any edge on, and none of them is negative.
    """
    narrow, wide = (0, size + BLOCK) if is_wide else (size + BLOCK, 0)
    weights = np.zeros(narrow, np.float32), np.zeros(wide)
    return np.zeros(size, np.uint32), *weights, np.zeros(size // BLOCK + 1)


@inlined
def bounds(rows: Rows, node: int) -> tuple[int, int]:
    """Return the place of a row's first edge, and the place after its last."""
    start = rows.start[node]
    return start, start + rows.length[node]


@inlined
def span(rows: Rows, node: int) -> range:
    """Return the places of a row's edges, in order of neighbour."""
    start, end = bounds(rows, node)
    return range(start, end)


@inlined
def edge(rows: Rows, at: int) -> tuple[int, float]:
    """Return the neighbour and the weight at a place."""
    return rows.neighbours[np.uint64(at)], weight_at(rows, at)


@inlined
def weight_at(rows: Rows, at: int) -> float:
    return rows.wide[np.uint64(at)] if len(rows.wide) else np.float64(rows.narrow[np.uint64(at)])


@inlined
def ask_for_node(rows: Rows, node: int) -> None:
    """Start to fetch what is known of a node, so that a later read need not wait for memory."""
    prefetch(rows.start, node)
    prefetch(rows.length, node)
    prefetch(rows.degree, node)


@inlined
def ask_for_edge(rows: Rows, at: int) -> None:
    prefetch(rows.neighbours, at)
    _ask_for_weight(rows, at)


@inlined
def _ask_for_weight(rows: Rows, at: int) -> None:
    if len(rows.wide):
        prefetch(rows.wide, at)
    else:
        prefetch(rows.narrow, at)


@inlined
def ask_ahead(rows: Rows, nodes: Nodes, place: int) -> None:
    """Fetch a later node's row while this one's is worked on."""
    last = len(nodes) - 1
    ask_for_node(rows, nodes[min(place + 2 * AHEAD, last)])
    start, end = bounds(rows, nodes[min(place + AHEAD, last)])
    ask_for_edge(rows, start)
    _ask_for_weight(rows, end)


@inlined
def add_up(rows: Rows, node: int, unchanged: int) -> None:
    """Renew a row's running sums and its degree, given that its first few edges are `unchanged`.

    The order of the additions is fixed, so a degree depends on the row alone and not on its past.
    """
    if len(rows.wide):
        _add_up(rows, rows.wide, node, unchanged)
    else:
        _add_up(rows, rows.narrow, node, unchanged)


@inlined
def _add_up(rows: Rows, weights: NDArray[Any], node: int, unchanged: int) -> None:
    start, end = bounds(rows, node)
    first = start // BLOCK
    done, blocks = unchanged // BLOCK, (end - start) // BLOCK
    total = rows.running[first + done - 1] if done else 0.0
    for block in range(done, blocks):
        a = b = c = d = 0.0
        for step in range(0, BLOCK, 4):
            at = start + BLOCK * block + step
            a, b = a + weights[np.uint64(at)], b + weights[np.uint64(at + 1)]
            c, d = c + weights[np.uint64(at + 2)], d + weights[np.uint64(at + 3)]
        total = rows.running[np.uint64(first + block)] = total + ((a + b) + (c + d))
    for at in range(start + BLOCK * blocks, end):
        total += weights[np.uint64(at)]
    rows.degree[node] = total


@kernel
def add_up_all(rows: Rows) -> None:
    for node in range(len(rows.length)):
        add_up(rows, node, 0)


@kernel
def neighbours_at(rows: Rows, nodes: Nodes, shares: Floats) -> Nodes:
    """Return the neighbour at which each node's row has reached a share of its degree.

    For an evenly drawn share, that is a neighbour drawn by weight, in O(log length). All the
    binary searches take each step together, so that their cache misses overlap.
    """
    count, running = len(nodes), rows.running
    left, low, width = np.empty(count), np.empty(count, np.uint64), np.empty(count, np.uint64)
    searching, unfinished, one = np.empty(count + 1, np.uint32), 0, np.uint64(1)
    for draw, node in enumerate(nodes):
        left[draw], low[draw] = shares[draw] * rows.degree[node], rows.start[node] // BLOCK
        width[draw] = (rows.length[node] - 1) // BLOCK + 1
        searching[np.uint64(unfinished)] = draw
        unfinished += width[draw] > 1
    while unfinished:
        draws, unfinished = searching[:unfinished], 0
        for draw in draws:
            half = width[draw] >> one
            low[draw] += half * np.uint64(running[low[draw] + half - one] <= left[draw])
            width[draw] -= half
            prefetch(running, np.int64(low[draw] + (width[draw] >> one)) - 1)
            searching[np.uint64(unfinished)] = draw
            unfinished += width[draw] > 1

    at = low.view(np.int64)
    for draw, node in enumerate(nodes):
        passed = at[draw] - rows.start[node] // BLOCK
        left[draw] -= running[np.uint64(at[draw] - (passed > 0))] * (passed > 0)
        at[draw] = rows.start[node] + BLOCK * passed
    for draw, node in enumerate(nodes):
        soon = at[np.uint64(min(draw + AHEAD, count - 1))]
        for offset in (0, BLOCK // 2, BLOCK - 2):
            _ask_for_weight(rows, soon + offset)
        if len(rows.wide):
            place = _within_block(rows.wide, at[draw], left[draw])
        else:
            place = _within_block(rows.narrow, at[draw], left[draw])
        at[draw] = min(place, bounds(rows, node)[1] - 1)
        prefetch(rows.neighbours, at[draw])
    found = np.empty(count, np.uint32)
    for draw in range(count):
        found[draw] = rows.neighbours[low[draw]]
    return found


@inlined
def _within_block(weights: NDArray[Any], at: int, left: float) -> int:
    """Return the place at which the weights from `at` on pass `left`, without a branch."""
    for half in (8, 4, 2, 1):
        total = 0.0
        for step in range(half):
            total += weights[np.uint64(at + step)]
        passed = total <= left
        at, left = at + half * passed, left - total * passed
    return at


@kernel
def sums_over(rows: Rows, nodes: Nodes, x: Floats) -> Floats:
    """Return Σ w x over the row of each node."""
    sums = np.zeros(len(nodes))
    for row, node in enumerate(nodes):
        ask_ahead(rows, nodes, row)
        total = 0.0
        for at in span(rows, node):
            neighbour, weight = edge(rows, at)
            total += weight * x[neighbour]
        sums[row] = total
    return sums


@kernel
def _copy_rows(rows: Rows, nodes: Nodes, neighbours: Nodes, weights: Floats) -> None:
    place = np.uint64(0)
    for row, node in enumerate(nodes):
        ask_ahead(rows, nodes, row)
        for at in span(rows, node):
            neighbours[place], weights[place] = edge(rows, at)
            place += np.uint64(1)
