"""Cycles of 4 and 5 nodes, each counted at its highest node, the root.

Let w(x) be the wedges from the root to x that stay below the root. Two that end together make a
4-cycle, and two whose ends are adjacent make a closed walk of 5 steps. The cost is O(m α) for
the wedges and O(m α²) for the walks.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from nearflow.algorithms.motifs.instructions import Words, add_product
from nearflow.algorithms.motifs.ranked import Ranked, ask_for_marks, look_ahead
from nearflow.algorithms.motifs.tally import Tally
from nearflow.graph.kernel import kernel
from nearflow.schemas.arrays import Ints, Nodes


class Cycles(NamedTuple):
    """All but the first are 0 unless patterns of five nodes are wanted."""

    squares: int  # 4-cycles
    degrees: int  # over 4-cycles, the degrees of their nodes
    roofs: int  # over 4-cycles, the triangles on their edges
    closed_walks: int  # over edges xy, w(x) w(y)


_SQUARES, _DEGREES, _ROOFS, _CLOSED_WALKS = range(4)


def cycles(tally: Tally, triangles: Nodes, size: int) -> Cycles:
    def equip() -> tuple[int, Nodes, Nodes, Nodes]:
        nodes = len(tally.graph.degrees)
        return size, triangles, np.zeros(nodes, np.uint32), np.empty(nodes, np.uint32)

    return Cycles(*tally.sums(4, _sum_cycles, equip))


@kernel
def _sum_cycles(
    graph: Ranked, roots: Ints, sums: Words, size: int, triangles: Nodes, wedges: Nodes, ends: Nodes
) -> None:
    for root in roots:
        reached = ends[: _count_wedges(graph, root, wedges, ends)]
        if size == 5:
            _sum_along_wedges(graph, root, sums, triangles, wedges)
            _sum_at_ends(graph, root, sums, wedges, reached)
        squares = 0
        for end in reached:
            count = int64(wedges[end])
            squares += count * (count - 1) // 2
            wedges[end] = 0
        add_product(sums, _SQUARES, squares, 1)


@kernel
def _count_wedges(graph: Ranked, root: int, wedges: Nodes, ends: Nodes) -> int:
    """Fill in w, list the nodes where it is not 0, and return their number."""
    offsets, above, neighbours, _ = graph
    reached = 0
    for arc in range(offsets[root], above[root]):
        look_ahead(graph, offsets, neighbours, arc, len(neighbours))
        ask_for_marks(graph, wedges, offsets[neighbours[min(arc + 1, above[root] - 1)]])
        middle = neighbours[arc]
        for step in range(offsets[middle], offsets[middle + 1]):
            end = neighbours[step]
            if end == root:
                break
            ends[reached] = end
            reached += wedges[end] == 0
            wedges[end] += 1
    return reached


@kernel
def _sum_along_wedges(
    graph: Ranked, root: int, sums: Words, triangles: Nodes, wedges: Nodes
) -> None:
    """A wedge's middle and its two edges lie on w - 1 of the root's 4-cycles."""
    offsets, above, neighbours, degrees = graph
    for arc in range(offsets[root], above[root]):
        middle = neighbours[arc]
        squares = roofs = 0
        for step in range(offsets[middle], offsets[middle + 1]):
            if neighbours[step] == root:
                break
            others = int64(wedges[neighbours[step]]) - 1
            squares += others
            roofs += others * int64(triangles[step])
        add_product(sums, _DEGREES, squares, degrees[middle])
        add_product(sums, _ROOFS, squares, triangles[arc])
        add_product(sums, _ROOFS, roofs, 1)


@kernel
def _sum_at_ends(graph: Ranked, root: int, sums: Words, wedges: Nodes, reached: Nodes) -> None:
    offsets, above, neighbours, degrees = graph
    for index, end in enumerate(reached):
        look_ahead(graph, above, reached, index, len(reached))
        count, beyond = int64(wedges[end]), 0
        for step in range(above[end], offsets[end + 1]):
            beyond += int64(wedges[neighbours[step]])
        add_product(sums, _CLOSED_WALKS, count, beyond)
        if count > 1:
            add_product(sums, _DEGREES, count * (count - 1) // 2, degrees[root] + degrees[end])
