"""A second copy of one side's rows, laid out for sweeps and mended row by row as they change.

A *slab* holds four rows of about equal length, interleaved, so that a sweep has four sums in
flight and foresees where each loop ends. A changed row is written again into a *lane* of the
width that it now needs; a lane that is free, or wider than its row, is padded with weight 0.
Neighbours are renumbered, busiest first, and rows that share their quietest neighbour lie
together, which keeps most of a sweep's reads in cache. That halves its time, for 13 bytes an edge.

One writer, or any number of readers.
"""

from typing import NamedTuple

import numpy as np

from nearflow.graph.adjacency import AHEAD, Rows, ask_ahead
from nearflow.graph.columns import grown, sort_order
from nearflow.graph.instructions import prefetch
from nearflow.graph.kernel import inlined, kernel
from nearflow.schemas.arrays import Flags, Floats, Ints, Nodes

LANES = 4
NO_LANE = -1
SIZE_CLASSES = 256
FORESIGHT = 128  # entries that may be read past any slab, to learn which places come next

# A layout is made anew once the graph has grown, or shrunk, by this factor.
OUTGROWN = 2


class SlabLayout(NamedTuple):
    """Slab s has the entries from `offsets[s]` to `offsets[s + 1]`, a lane after another."""

    offsets: Ints
    places: Nodes  # by entry: the neighbour's place
    weights: Floats  # by entry: the weight, over the root of its row's degree
    nodes: Nodes  # by lane
    roots: Floats  # by lane: the root of its row's degree, 0 if it is free


class _Books(NamedTuple):
    place: Nodes  # by neighbour
    echo: Floats  # by place: the sum of the squares of its entries
    lane: Ints  # by node
    first_free: Ints  # by size class
    next_free: Ints  # by lane


class SweepRows:
    def __init__(self, rows: Rows, across: Rows) -> None:
        """Lay out `rows`, whose neighbours have the rows `across`. O(edges)."""
        self.order = sort_order(across.length.max(initial=0) - across.length).astype(np.uint32)
        """The neighbour at each place."""
        place = np.empty_like(self.order)
        place[self.order] = np.arange(len(place))
        ints, nodes, floats = np.zeros(0, np.int64), np.zeros(0, np.uint32), np.zeros(0)
        self._layout = SlabLayout(np.zeros(1, np.int64), nodes, floats, nodes, floats)
        self._books = _Books(place, floats, ints, np.full(SIZE_CLASSES, NO_LANE), ints)
        self._count, self._edges = 0, int(across.length.sum())
        nodes = rows.nodes()
        nodes = nodes[sort_order(_widths(rows, nodes), _last_places(rows, nodes, place))]
        self.mend(rows, across, nodes)
        self.singles = -(-int(np.count_nonzero(rows.length == 1)) // LANES)
        """The slabs before this one have width 1."""

    @property
    def layout(self) -> SlabLayout:
        return self._layout._replace(offsets=self._layout.offsets[: self._count + 1])

    @property
    def place(self) -> Nodes:
        """The place of each neighbour."""
        return self._books.place

    @property
    def echo(self) -> Floats:
        """The diagonal of Mᵀ D⁻¹ M by place. It is a running sum, so only a guide."""
        return self._books.echo[: len(self.order)]

    def touched(self, across: Rows, neighbours: Nodes) -> Flags:
        """Say which slabs hold an edge of one of these neighbours. O(their edges)."""
        return _touched(across, neighbours, self._books.lane, self._count)

    def suit(self, edges: int) -> bool:
        return self._edges <= OUTGROWN * edges and edges <= OUTGROWN * self._edges

    def mend(self, rows: Rows, across: Rows, nodes: Nodes) -> None:
        """Copy the rows of distinct nodes again. O(length) for each."""
        self._reserve(len(rows.length), len(across.length), _widths(rows, nodes))
        self._count = _write(self._layout, self._books, self._count, rows, nodes)

    def _reserve(self, nodes: int, neighbours: int, widths: Ints) -> None:
        (offsets, places, weights, owners, roots), books = self._layout, self._books
        place = books.place
        if neighbours > len(place):
            newcomers = np.arange(len(place), neighbours, dtype=np.uint32)
            place, self.order = np.append(place, newcomers), np.append(self.order, newcomers)
        # Each width may leave one slab all but empty.
        lanes = LANES * (self._count + SIZE_CLASSES) + len(widths)
        entries = offsets[self._count] + widths.sum() + LANES * _distinct_sum(widths)
        self._layout = SlabLayout(
            grown(offsets, lanes // LANES + 1),
            grown(places, entries + FORESIGHT),
            grown(weights, entries),
            grown(owners, lanes),
            grown(roots, lanes),
        )
        echo, lane = grown(books.echo, neighbours), grown(books.lane, nodes, NO_LANE)
        self._books = _Books(place, echo, lane, books.first_free, grown(books.next_free, lanes))


@inlined
def _size_class(length: int) -> tuple[int, int]:
    """Return (class, width). Up to 16 each length has its own; then eight to a doubling."""
    shift = 0
    while length > 16 << shift:
        shift += 1
    steps = (length + (1 << shift) - 1) >> shift
    return 8 * shift + steps, steps << shift


@kernel
def _widths(rows: Rows, nodes: Nodes) -> Ints:
    widths = np.empty(len(nodes), np.int64)
    for row, node in enumerate(nodes):
        widths[row] = _size_class(rows.length[node])[1]
    return widths


@kernel
def _distinct_sum(widths: Ints) -> int:
    by_class = np.zeros(SIZE_CLASSES, np.int64)
    for width in widths:
        by_class[_size_class(width)[0]] = width
    return int(by_class.sum())


@kernel
def _last_places(rows: Rows, nodes: Nodes, place: Nodes) -> Nodes:
    last = np.zeros(len(nodes), np.uint32)
    for row, node in enumerate(nodes):
        start = np.uint64(rows.start[node])
        for edge in range(start, start + rows.length[node]):
            last[row] = max(last[row], place[rows.neighbours[edge]])
    return last


@kernel
def _touched(across: Rows, neighbours: Nodes, lane: Ints, count: int) -> Flags:
    touched = np.zeros(count, np.bool_)
    for neighbour in neighbours:
        start = np.uint64(across.start[neighbour])
        for edge in range(start, start + across.length[neighbour]):
            touched[np.uint64(lane[across.neighbours[edge]]) // np.uint64(LANES)] = True
    return touched


@kernel
def _write(layout: SlabLayout, books: _Books, count: int, rows: Rows, nodes: Nodes) -> int:
    """Return the new number of slabs."""
    offsets, places, weights, owners, roots = layout
    place, echo, lane_of, first_free, next_free = books
    for row, node in enumerate(nodes):
        ask_ahead(rows, nodes, row)
        soon = nodes[min(row + AHEAD, len(nodes) - 1)]
        prefetch(rows.degree, soon)
        prefetch(lane_of, soon)

        # 1. Empty the row's lane, and put it first in line to be taken.
        lane = lane_of[node]
        if lane != NO_LANE:
            first, end = offsets[lane // LANES], offsets[lane // LANES + 1]
            for at in range(first + lane % LANES, end, LANES):
                entry = np.uint64(at)
                echo[places[entry]] -= weights[entry] ** 2
                weights[entry] = 0
            size = _size_class((end - first) // LANES)[0]
            next_free[lane], first_free[size] = first_free[size], lane
            roots[lane], lane_of[node] = 0, NO_LANE
        if not rows.length[node]:
            continue

        # 2. Take a lane of the right width, from a new slab if there is none.
        size, width = _size_class(rows.length[node])
        if first_free[size] == NO_LANE:
            for fresh in range(LANES * count + LANES - 1, LANES * count - 1, -1):
                next_free[fresh], first_free[size] = first_free[size], fresh
            offsets[count + 1] = offsets[count] + LANES * width
            count += 1
        lane = lane_of[node] = first_free[size]
        first_free[size] = next_free[lane]

        # 3. Fill it.
        owners[lane], roots[lane] = node, rows.degree[node] ** 0.5
        entry, scale = np.uint64(offsets[lane // LANES] + lane % LANES), 1 / roots[lane]
        start = np.uint64(rows.start[node])
        for edge in range(start, start + rows.length[node]):
            places[entry], weights[entry] = place[rows.neighbours[edge]], scale * rows.weights[edge]
            echo[places[entry]] += weights[entry] ** 2
            entry += np.uint64(LANES)
    return count
