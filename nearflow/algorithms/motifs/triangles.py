"""Triangles on each edge, and the patterns that fall apart at one node, edge or triangle.

Such a pattern is a choice of pieces around its cut, so it is a product of degrees and triangle
counts. The products also count choices whose pieces collide, which `counting` takes away.
Both passes cost O(m α).
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from nearflow.algorithms.motifs.instructions import Words, add_product
from nearflow.algorithms.motifs.ranked import Ranked, look_ahead
from nearflow.algorithms.motifs.tally import Tally
from nearflow.graph.kernel import kernel
from nearflow.schemas.arrays import Ints, Nodes


class SmallCuts(NamedTuple):
    """Sums over every node v or arc uv: d is degree, t triangles, and s(v) is Σ d(u) - 1."""

    wedges: int  # C(d, 2)
    corners: int  # t(v)
    stars: int  # C(d, 2) (d - 2)
    paths: int  # (d - 1) s
    paws: int  # t(v) (d - 2)
    diamonds: int  # C(t(uv), 2)


class LargeCuts(NamedTuple):
    """The same for five nodes. Some sums are over every triangle vab, from each corner v."""

    stars: int  # C(d, 2) C(d - 2, 2)
    forks: int  # C(d - 1, 2) s
    paths: int  # s² - Σ (d(u) - 1)²
    crickets: int  # t(v) C(d - 2, 2)
    lollipops: int  # t(v) s
    bowties: int  # t(v) (t(v) - 1)
    bulls: int  # t(uv) (d(u) - 2) (d(v) - 2)
    darts: int  # C(t(uv), 2) (d(v) - 3)
    books: int  # C(t(uv), 2) (t(uv) - 2)
    kites: int  # (t(ab) - 1) (d(v) - 2)
    gems: int  # (t(va) - 1) (t(vb) - 1)
    false_cycles: int  # the walks of `Cycles.closed_walks` that repeat a node


_WEDGES, _CORNERS, _3_STARS, _4_PATHS, _PAWS, _DIAMONDS = range(6)
_4_STARS, _FORKS, _5_PATHS, _CRICKETS, _LOLLIPOPS, _BOWTIES = range(6)
_BULLS, _DARTS, _BOOKS, _KITES, _GEMS, _FALSE_CYCLES = range(6, 12)


def small_cuts(tally: Tally) -> tuple[SmallCuts, Nodes]:
    """Also return the number of triangles on each arc."""
    nodes, triangles = len(tally.graph.degrees), np.zeros_like(tally.graph.neighbours)
    sums = tally.sums(6, _sum_small, lambda: (triangles, np.zeros(nodes, np.uint32)))
    return SmallCuts(*sums), triangles


def large_cuts(tally: Tally, triangles: Nodes) -> LargeCuts:
    nodes = len(tally.graph.degrees)
    return LargeCuts(*tally.sums(12, _sum_large, lambda: (triangles, np.zeros(nodes, np.uint32))))


@kernel
def _sum_small(graph: Ranked, roots: Ints, sums: Words, triangles: Nodes, marks: Nodes) -> None:
    offsets, _, neighbours, degrees = graph
    for root in roots:
        _count_triangles(graph, root, triangles, marks)
        degree, sides, onward = degrees[root], 0, 0
        for arc in range(offsets[root], offsets[root + 1]):
            on_arc = int64(triangles[arc])
            sides += on_arc
            onward += degrees[neighbours[arc]] - 1
            add_product(sums, _DIAMONDS, _pairs(on_arc), 1)
        add_product(sums, _WEDGES, _pairs(degree), 1)
        add_product(sums, _CORNERS, sides // 2, 1)
        add_product(sums, _3_STARS, _pairs(degree), degree - 2)
        add_product(sums, _4_PATHS, degree - 1, onward)
        add_product(sums, _PAWS, sides // 2, degree - 2)


@kernel
def _count_triangles(graph: Ranked, root: int, triangles: Nodes, marks: Nodes) -> None:
    """Fill the root's own arcs, so that no two threads write the same one.

    A neighbour's mark is 1 plus the triangles that lower neighbours have found with it.
    """
    offsets, above, neighbours, _ = graph
    for arc in range(offsets[root], offsets[root + 1]):
        marks[neighbours[arc]] = 1
    for arc in range(offsets[root], offsets[root + 1]):
        look_ahead(graph, above, neighbours, arc, offsets[root + 1])
        near = neighbours[arc]
        found = marks[near] - 1
        marks[near] = 0
        for step in range(above[near], offsets[near + 1]):
            closes = marks[neighbours[step]] != 0
            marks[neighbours[step]] += closes
            found += closes
        triangles[arc] = found


@kernel
def _sum_large(graph: Ranked, roots: Ints, sums: Words, triangles: Nodes, marks: Nodes) -> None:
    offsets, _, neighbours, degrees = graph
    for root in roots:
        degree, sides, onward, squares = degrees[root], 0, 0, 0
        for arc in range(offsets[root], offsets[root + 1]):
            on_arc, others = int64(triangles[arc]), degrees[neighbours[arc]] - 1
            sides += on_arc
            onward += others
            squares += others * others
            add_product(sums, _BULLS, on_arc, (degree - 2) * (others - 1))
            add_product(sums, _DARTS, _pairs(on_arc), degree - 3)
            add_product(sums, _BOOKS, _pairs(on_arc), on_arc - 2)
        corners = sides // 2
        add_product(sums, _4_STARS, _pairs(degree), _pairs(degree - 2))
        add_product(sums, _FORKS, _pairs(degree - 1), onward)
        add_product(sums, _5_PATHS, onward, onward)
        add_product(sums, _5_PATHS, squares, -1)
        add_product(sums, _CRICKETS, corners, _pairs(degree - 2))
        add_product(sums, _LOLLIPOPS, corners, onward)
        add_product(sums, _BOWTIES, corners, corners - 1)
        if corners:
            _sum_corners(graph, root, sums, triangles, marks)


@kernel
def _sum_corners(graph: Ranked, root: int, sums: Words, triangles: Nodes, marks: Nodes) -> None:
    """Visit the triangles at the root. A neighbour's mark is the triangles on its arc."""
    offsets, above, neighbours, degrees = graph
    for arc in range(offsets[root], offsets[root + 1]):
        marks[neighbours[arc]] = triangles[arc]
    for arc in range(offsets[root], offsets[root + 1]):
        look_ahead(graph, above, neighbours, arc, offsets[root + 1])
        near = neighbours[arc]
        marks[near] = 0
        if not triangles[arc]:
            continue
        found = highest = opposite = beside = 0
        for step in range(above[near], offsets[near + 1]):
            mark = int64(marks[neighbours[step]])
            closes = mark != 0
            found += closes
            highest += closes & (neighbours[step] < root)
            opposite += closes * int64(triangles[step])
            beside += mark
        add_product(sums, _KITES, opposite - found, degrees[root] - 2)
        add_product(sums, _GEMS, beside - found, int64(triangles[arc]) - 1)
        # A false 5-cycle is a triangle and an edge at one corner, walked there and back: any
        # edge at the two lower corners, and only those that lead up from the highest.
        upward = int64(offsets[root + 1]) - int64(above[root])
        add_product(sums, _FALSE_CYCLES, found - highest, degrees[root] - 1)
        add_product(sums, _FALSE_CYCLES, highest, upward - 1)


@kernel
def _pairs(count: int) -> int:
    return count * (count - 1) // 2
