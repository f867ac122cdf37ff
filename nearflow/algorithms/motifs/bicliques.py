"""The patterns in which two nodes, the poles, share three neighbours, the middles.

They differ in the edges among the middles and between the poles. So for each pair of poles we
list the common neighbours, and count the edges and wedges among them: a population count for
each, in a matrix of bits over the neighbours of the higher pole, the root.

Listing every pair would cost the square of a hub's degree. A pair is therefore never reached
through a hub above the root, and the patterns whose middles are all such hubs are left to `hubs`.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from nearflow.algorithms.motifs.instructions import BLOCK, Words, add_product, new_bits, overlap
from nearflow.algorithms.motifs.ranked import Ranked, ask_for_marks, look_ahead
from nearflow.algorithms.motifs.tally import Tally
from nearflow.graph.kernel import kernel
from nearflow.schemas.arrays import Ints, Nodes

MATRIX_DEGREE = 4096
"""The largest root that gets a matrix, which then takes 2 MB. Larger ones walk arcs instead."""


class Bicliques(NamedTuple):
    """Sums over pairs of poles, whose w common neighbours hold e edges and p wedges."""

    triples: int  # C(w, 2) (w - 2)
    edges: int  # e (w - 2)
    wedges: int  # p
    adjacent_edges: int  # e (w - 2) where the poles are adjacent, with no hubs left out
    adjacent_wedges: int  # p, likewise


class _Scratch(NamedTuple):
    places: Nodes  # by node: 1 + its place among the root's neighbours, or 0
    shared: Nodes  # by pole: its middles, those left out aside; 0 between roots
    cursors: Nodes  # by pole: where its next middle goes
    poles: Nodes
    hubs: Nodes  # beside `poles`: how many of its middles, the first, are hubs above the root
    middles: Nodes  # as places among the root's neighbours, one pole's after another's
    marks: Nodes  # by node; 0 between uses
    bits: Words


_TRIPLES, _EDGES, _WEDGES, _ADJACENT_EDGES, _ADJACENT_WEDGES = range(5)
_ONE = np.uint64(1)


def bicliques(tally: Tally, triangles: Nodes, first_hub: int) -> Bicliques:
    def equip() -> tuple[Nodes, int, int, _Scratch]:
        places, shared, cursors, poles, hubs, marks = np.zeros((6, len(graph.degrees)), np.uint32)
        middles = np.empty(len(graph.neighbours) + 1, np.uint32)
        bits = new_bits((MATRIX_DEGREE + 1) * (MATRIX_DEGREE // 64 + BLOCK))
        scratch = _Scratch(places, shared, cursors, poles, hubs, middles, marks, bits)
        return triangles, first_hub, MATRIX_DEGREE, scratch

    graph = tally.graph
    return Bicliques(*tally.sums(5, _sum_bicliques, equip))


@kernel
def _sum_bicliques(
    graph: Ranked,
    roots: Ints,
    sums: Words,
    triangles: Nodes,
    first_hub: int,
    matrix_degree: int,
    scratch: _Scratch,
) -> None:
    for root in roots:
        start, sides = graph.offsets[root], 0
        around = graph.neighbours[start : graph.offsets[root + 1]]
        if len(around) < 3:
            break
        for place, node in enumerate(around):
            scratch.places[node] = place + 1
            sides += triangles[start + place]
        limit = max(root, first_hub)
        reached = _reach_poles(graph, root, around, limit, scratch)
        kept = _keep_poles(graph, around, limit, reached, sums, scratch)
        if kept and sides:
            _list_middles(graph, root, around, limit, scratch)
            width = 0
            if len(around) <= matrix_degree:
                width = _draw_edges(graph, around, scratch)
            _sum_poles(graph, around, kept, width, sums, scratch)
        for index in range(kept):
            scratch.shared[scratch.poles[index]] = 0
        for node in around:
            scratch.places[node] = 0


@kernel
def _reach_poles(graph: Ranked, root: int, around: Nodes, limit: int, scratch: _Scratch) -> int:
    """List the lower nodes that are adjacent or share a middle below `limit`. Return how many."""
    offsets, _, neighbours, _ = graph
    shared, poles, reached = scratch.shared, scratch.poles, 0
    for place, middle in enumerate(around):
        if middle >= limit:
            break
        look_ahead(graph, offsets, around, place, len(around))
        ask_for_marks(graph, shared, offsets[around[min(place + 1, len(around) - 1)]])
        for arc in range(offsets[middle], offsets[middle + 1]):
            pole = neighbours[arc]
            if pole == root:
                break
            poles[reached] = pole
            reached += shared[pole] == 0
            shared[pole] += 1
    for pole in around:
        if pole < root and shared[pole] == 0:
            poles[reached] = pole
            reached += 1
    return reached


@kernel
def _keep_poles(
    graph: Ranked, around: Nodes, limit: int, reached: int, sums: Words, scratch: _Scratch
) -> int:
    """Keep the poles with three middles or more, list their hubs, and make room for the rest."""
    offsets, above, neighbours, _ = graph
    places, shared, cursors, poles, hub_counts, middles, _, _ = scratch
    root_hubs = 0
    for node in around:
        root_hubs += node >= limit
    kept = used = 0
    for index in range(reached):
        pole, hubs = poles[index], 0
        if root_hubs >= 2:
            look_ahead(graph, above, poles, index, reached)
        if root_hubs and shared[pole] + root_hubs >= 3:
            for arc in range(offsets[pole + 1] - 1, int64(above[pole]) - 1, -1):
                if neighbours[arc] < limit:
                    break
                middles[used + hubs] = places[neighbours[arc]] - 1
                hubs += places[neighbours[arc]] != 0
        count = int64(shared[pole]) + hubs
        if count < 3:
            shared[pole] = 0
            continue
        poles[kept], hub_counts[kept], cursors[pole] = pole, hubs, used + hubs
        kept, used = kept + 1, used + count
        add_product(sums, _TRIPLES, count * (count - 1) // 2, count - 2)
        add_product(sums, _TRIPLES, hubs * (hubs - 1) // 2, 2 - hubs)
    return kept


@kernel
def _list_middles(graph: Ranked, root: int, around: Nodes, limit: int, scratch: _Scratch) -> None:
    offsets, _, neighbours, _ = graph
    shared, cursors, middles = scratch.shared, scratch.cursors, scratch.middles
    for place, middle in enumerate(around):
        if middle >= limit:
            break
        for arc in range(offsets[middle], offsets[middle + 1]):
            pole = neighbours[arc]
            if pole == root:
                break
            if shared[pole]:
                middles[cursors[pole]] = place
                cursors[pole] += 1


@kernel
def _draw_edges(graph: Ranked, around: Nodes, scratch: _Scratch) -> int:
    """Make the matrix of the edges among `around`, and an empty row after. Return a row's words."""
    offsets, above, neighbours, _ = graph
    bits, places = scratch.bits, scratch.places
    width = -(-len(around) // (64 * BLOCK)) * BLOCK
    for word in range((len(around) + 1) * width):
        bits[word] = 0
    for row, node in enumerate(around):
        for arc in range(above[node], offsets[node + 1]):
            column = int64(places[neighbours[arc]]) - 1
            if column >= 0:
                bits[row * width + column // 64] |= _ONE << np.uint64(column % 64)
                bits[column * width + row // 64] |= _ONE << np.uint64(row % 64)
    return width


@kernel
def _sum_poles(
    graph: Ranked, around: Nodes, kept: int, width: int, sums: Words, scratch: _Scratch
) -> None:
    """A `width` of 0 means that there is no matrix."""
    places, _, cursors, poles, hubs, middles, marks, bits = scratch
    start = 0
    for index in range(kept):
        stop = int64(cursors[poles[index]])
        # Add what lies among all the middles, and take away what lies among the hubs alone.
        for sign, count in ((1, stop - start), (-1, int64(hubs[index]))):
            if count < 3:
                break
            among = middles[start : start + count]
            if width:
                edges, wedges = _links_by_bits(among, bits, width, len(around) * width)
            else:
                edges, wedges = _links_by_arcs(graph, around, among, marks)
            add_product(sums, _EDGES, sign * edges, count - 2)
            add_product(sums, _WEDGES, sign, wedges)
            if sign == 1 and places[poles[index]]:
                add_product(sums, _ADJACENT_EDGES, edges, count - 2)
                add_product(sums, _ADJACENT_WEDGES, wedges, 1)
        start = stop


@kernel
def _links_by_bits(among: Nodes, bits: Words, width: int, mask: int) -> tuple[int, int]:
    """Count the edges and wedges among some rows. The empty row at `mask` is borrowed."""
    for place in among:
        bits[mask + place // 64] |= _ONE << np.uint64(place % 64)
    ends = squares = 0
    for place in among:
        degree = 0
        for block in range(0, width, BLOCK):
            degree += overlap(bits, (mask + block, place * width + block))
        ends += degree
        squares += degree * degree
    for place in among:
        bits[mask + place // 64] = 0
    return ends // 2, (squares - ends) // 2


@kernel
def _links_by_arcs(graph: Ranked, around: Nodes, among: Nodes, marks: Nodes) -> tuple[int, int]:
    """The same without a matrix. A member's mark is 1 plus its edges to other members."""
    offsets, above, neighbours, _ = graph
    for place in among:
        marks[around[place]] = 1
    for place in among:
        node, found = around[place], 0
        for arc in range(above[node], offsets[node + 1]):
            inside = marks[neighbours[arc]] != 0
            marks[neighbours[arc]] += inside
            found += inside
        marks[node] += found
    ends = squares = 0
    for place in among:
        degree = int64(marks[around[place]]) - 1
        marks[around[place]] = 0
        ends += degree
        squares += degree * degree
    return ends // 2, (squares - ends) // 2
