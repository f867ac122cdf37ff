"""A second copy of one side's rows, laid out for sweeps and mended row by row as they change.

A *slab* holds four rows of about equal length, interleaved, so that a sweep has four sums in
flight and foresees where each loop ends. A changed row is written again into a *berth* of the
width that it now needs; a berth that is free, or wider than its row, is padded with weight 0.
Neighbours are renumbered, busiest first, and rows that share their quietest neighbour lie
together, which keeps most of a sweep's reads in cache. That halves its time, for 8.5 bytes an edge.
Weights that need float64 take as much again.

One writer, or any number of readers.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearflow.graph.columns import grown, node_order, sort_order
from nearflow.graph.instructions import prefetch
from nearflow.graph.kernel import inlined, kernel
from nearflow.graph.rows import AHEAD, Rows, ask_ahead, edge, span
from nearflow.graph.vectors import BUNDLE, KEY_STEP
from nearflow.schemas.arrays import Flags, Floats, Ints, Nodes

SLAB = BUNDLE  # rows
NO_BERTH = -1
SIZE_CLASSES = 256
TILE, TILED_WIDTH = 2048, 16  # Short rows lie by the tile of places in which they end.
FORESIGHT = 128  # entries that may be read past any slab, to learn which places come next

# A layout is made anew once the graph has grown, or shrunk, by this factor.
OUTGROWN = 2


class SlabLayout(NamedTuple):
    """Slab s has the entries from `offsets[s]` to `offsets[s + 1]`, a berth after another."""

    offsets: Ints
    keys: Nodes  # by entry: the neighbour's place, as `place_of` reads it
    narrow: NDArray[np.float32]  # by entry: the weight
    wide: Floats  # the same, if `Rows` has wide weights; else empty
    nodes: Nodes  # by berth
    roots: Floats  # by berth: the root of its row's degree, 0 if it is free
    scales: Floats  # by berth: 1 over that, or 0
    berth: NDArray[np.int32]  # by node

    def weights_for(self, precision: np.dtype[Any]) -> NDArray[Any]:
        return self.wide if len(self.wide) and precision == np.float64 else self.narrow


class _Books(NamedTuple):
    place: Nodes  # by neighbour
    echo: Floats  # by place: the sum of its entries' squares, each over its row's degree
    first_free: Ints  # by size class
    next_free: NDArray[np.int32]  # by berth


class SweepRows:
    def __init__(self, rows: Rows, across: Rows) -> None:
        """Lay out `rows`, whose neighbours have the rows `across`. O(edges)."""
        self.order = sort_order(across.length.max(initial=0) - across.length).astype(np.uint32)
        """The neighbour at each place."""
        place = np.empty_like(self.order)
        place[self.order] = np.arange(len(place))
        ints, nodes, floats = np.zeros(0, np.int32), np.zeros(0, np.uint32), np.zeros(0)
        entries = nodes, np.zeros(0, np.float32), np.zeros(min(len(rows.wide), 1))
        self._layout = SlabLayout(np.zeros(1, np.int64), *entries, nodes, floats, floats, ints)
        self._books = _Books(place, floats, np.full(SIZE_CLASSES, NO_BERTH), ints)
        self._count, self._edges = 0, int(across.length.sum())
        nodes = _in_slab_order(rows, place)
        self._reserve(len(rows.length) * 9 // 8, len(across.length), _widths(rows, nodes), times=2)
        self.mend(rows, across, nodes)
        self.singles = -(-int(np.count_nonzero(rows.length == 1)) // SLAB)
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

    def edges_of_nodes(self, nodes: Nodes) -> tuple[Nodes, Nodes, Floats]:
        """Return (node, neighbour, weight) for the rows of `nodes`, row after row."""
        everywhere = np.ones(len(self.order), np.bool_)
        return _copy_out(self._layout, self.order, self._layout.berth[nodes], everywhere)

    def edges_of_neighbours(self, neighbours: Nodes) -> tuple[Nodes, Nodes, Floats]:
        """The same for all the edges that end at one of `neighbours`. O(edges)."""
        berths = np.arange(SLAB * self._count, dtype=np.int32)
        return _copy_out(self._layout, self.order, berths, np.isin(self.order, neighbours))

    def suit(self, edges: int, is_wide: bool) -> bool:
        has_width = is_wide == bool(len(self._layout.wide))
        return has_width and self._edges <= OUTGROWN * edges and edges <= OUTGROWN * self._edges

    def mend(self, rows: Rows, across: Rows, nodes: Nodes) -> None:
        """Copy the rows of distinct nodes again. O(length) for each."""
        self._reserve(len(rows.length), len(across.length), _widths(rows, nodes))
        self._count = _write(self._layout, self._books, self._count, rows, nodes)

    def _reserve(self, nodes: int, neighbours: int, widths: Nodes, times: int = 1) -> None:
        """Room that is never used costs nothing, and spares a copy of the slabs later."""
        (offsets, keys, narrow, wide, owners, roots, scales, berth) = self._layout
        books = self._books
        place = books.place
        if neighbours > len(place):
            newcomers = np.arange(len(place), neighbours, dtype=np.uint32)
            place, self.order = np.append(place, newcomers), np.append(self.order, newcomers)
        # Each width may leave one slab all but empty.
        berths = times * (SLAB * (self._count + SIZE_CLASSES) + len(widths))
        entries = times * (offsets[self._count] + int(widths.sum()) + SLAB * _distinct_sum(widths))
        self._layout = SlabLayout(
            grown(offsets, berths // SLAB + 1),
            grown(keys, entries + FORESIGHT),
            grown(narrow, entries),
            grown(wide, entries if len(wide) else 0),
            grown(owners, berths),
            grown(roots, berths),
            grown(scales, berths),
            grown(berth, nodes, NO_BERTH),
        )
        echo, next_free = grown(books.echo, neighbours), grown(books.next_free, berths)
        self._books = _Books(place, echo, books.first_free, next_free)


def sweep_bytes(edges: int, nodes: int, is_wide: bool) -> int:
    return (17 if is_wide else 9) * edges + 30 * nodes


def _in_slab_order(rows: Rows, place: Nodes) -> Nodes:
    nodes = rows.nodes()
    widths, quietest = _widths(rows, nodes), _last_places(rows, nodes, place)
    tiles = 1 + quietest // TILE
    tiles[widths > TILED_WIDTH], tiles[widths == 1] = 2 + len(place) // TILE, 0
    groups, order = tiles * SIZE_CLASSES + _classes(widths), node_order(quietest)
    return nodes[order[node_order(groups[order])]]


@inlined
def entries_of(layout: SlabLayout, berth: int) -> range:
    """Return the entries of the row in a berth, with its padding."""
    slab = berth // SLAB
    return range(layout.offsets[slab] + berth % SLAB, layout.offsets[slab + 1], SLAB)


@inlined
def place_of(layout: SlabLayout, entry: int) -> np.uint32:
    return np.uint32(layout.keys[np.uint64(entry)] // KEY_STEP)


@inlined
def weight_of(layout: SlabLayout, entry: int) -> float:
    at = np.uint64(entry)
    return layout.wide[at] if len(layout.wide) else np.float64(layout.narrow[at])


@inlined
def _set_weight(layout: SlabLayout, entry: int, weight: float) -> None:
    layout.narrow[np.uint64(entry)] = weight
    if len(layout.wide):
        layout.wide[np.uint64(entry)] = weight


@inlined
def _size_class(length: int) -> tuple[int, int]:
    """Return (class, width). Up to 16 each length has its own; then eight to a doubling."""
    shift = 0
    while length > 16 << shift:
        shift += 1
    steps = (length + (1 << shift) - 1) >> shift
    return 8 * shift + steps, steps << shift


@kernel
def _widths(rows: Rows, nodes: Nodes) -> Nodes:
    widths = np.empty(len(nodes), np.uint32)
    for row, node in enumerate(nodes):
        widths[row] = _size_class(rows.length[node])[1]
    return widths


@kernel
def _distinct_sum(widths: Nodes) -> int:
    by_class = np.zeros(SIZE_CLASSES, np.int64)
    for width in widths:
        by_class[_size_class(width)[0]] = width
    return int(by_class.sum())


@kernel
def _classes(widths: Nodes) -> Nodes:
    classes = np.empty_like(widths)
    for row, width in enumerate(widths):
        classes[row] = _size_class(width)[0]
    return classes


@kernel
def _last_places(rows: Rows, nodes: Nodes, place: Nodes) -> Nodes:
    last = np.zeros(len(nodes), np.uint32)
    for row, node in enumerate(nodes):
        ask_ahead(rows, nodes, row)
        for at in span(rows, node):
            last[row] = max(last[row], place[edge(rows, at)[0]])
    return last


@kernel
def _copy_out(
    layout: SlabLayout, order: Nodes, berths: NDArray[np.int32], wanted: Flags
) -> tuple[Nodes, Nodes, Floats]:
    """Return the entries of some berths that are at the `wanted` places."""
    count = 0
    for berth in berths:
        for entry in entries_of(layout, berth):
            count += wanted[place_of(layout, entry)]
    nodes, neighbours = np.empty(count, np.uint32), np.empty(count, np.uint32)
    weights, count = np.empty(count), 0
    for berth in berths:
        for entry in entries_of(layout, berth):
            if wanted[place_of(layout, entry)] and weight_of(layout, entry):
                nodes[count], neighbours[count] = (
                    layout.nodes[berth],
                    order[place_of(layout, entry)],
                )
                weights[count], count = weight_of(layout, entry), count + 1
    return nodes[:count], neighbours[:count], weights[:count]


@kernel
def _write(layout: SlabLayout, books: _Books, count: int, rows: Rows, nodes: Nodes) -> int:
    """Return the new number of slabs."""
    offsets, keys, _, _, owners, roots, scales, berth_of = layout
    place, echo, first_free, next_free = books
    for row, node in enumerate(nodes):
        ask_ahead(rows, nodes, row)
        soon = nodes[min(row + AHEAD, len(nodes) - 1)]
        prefetch(berth_of, soon)

        # 1. Empty the row's berth, and put it first in line to be taken.
        berth = berth_of[node]
        if berth != NO_BERTH:
            for at in entries_of(layout, berth):
                echo[place_of(layout, at)] -= (scales[berth] * weight_of(layout, at)) ** 2
                _set_weight(layout, at, 0.0)
            size = _size_class((offsets[berth // SLAB + 1] - offsets[berth // SLAB]) // SLAB)[0]
            next_free[berth], first_free[size] = first_free[size], berth
            roots[berth], scales[berth], berth_of[node] = 0, 0, NO_BERTH
        if not rows.length[node]:
            continue

        # 2. Take a berth of the right width, from a new slab if there is none.
        size, width = _size_class(rows.length[node])
        if first_free[size] == NO_BERTH:
            for fresh in range(SLAB * count + SLAB - 1, SLAB * count - 1, -1):
                next_free[fresh], first_free[size] = first_free[size], fresh
            offsets[count + 1] = offsets[count] + SLAB * width
            count += 1
        berth = berth_of[node] = first_free[size]
        first_free[size] = next_free[berth]

        # 3. Fill it.
        owners[berth], roots[berth] = node, rows.degree[node] ** 0.5
        entry, scale = offsets[berth // SLAB] + berth % SLAB, 1 / roots[berth]
        scales[berth] = scale
        for at in span(rows, node):
            neighbour, weight = edge(rows, at)
            keys[np.uint64(entry)] = KEY_STEP * place[neighbour]
            _set_weight(layout, entry, weight)
            echo[place[neighbour]] += (scale * weight) ** 2
            entry += SLAB
    return count
