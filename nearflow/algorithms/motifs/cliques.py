"""Cliques of 4 and 5 nodes, each counted at its lowest node, the root.

The arcs among the root's higher neighbours become a matrix of bits, of about m / 4 bytes at most.
The last node of a clique is never listed: it is a population count of the other nodes' rows.
"""

from typing import NamedTuple

import numpy as np
from numba import int64
from numba.cpython.unsafe.numbers import trailing_zeros

from nearflow.algorithms.motifs.instructions import BLOCK, Words, add_product, new_bits, overlap
from nearflow.algorithms.motifs.ranked import Ranked
from nearflow.algorithms.motifs.tally import Tally
from nearflow.graph.instructions import prefetch
from nearflow.graph.kernel import kernel
from nearflow.schemas.arrays import Ints, Nodes


class Cliques(NamedTuple):
    """All but the first are 0 unless patterns of five nodes are wanted."""

    fours: int
    degrees: int  # over 4-cliques, the degrees of their nodes
    fives: int


_FOURS, _DEGREES, _FIVES = range(3)
_ONE = np.uint64(1)


def cliques(tally: Tally, size: int) -> Cliques:
    graph = tally.graph
    most = int((graph.offsets[1:] - graph.above).max(initial=0))

    def equip() -> tuple[int, Words, Nodes]:
        return size, new_bits(most * (most // 64 + BLOCK)), np.zeros(len(graph.degrees), np.uint32)

    return Cliques(*tally.sums(3, _sum_cliques, equip))


@kernel
def _sum_cliques(
    graph: Ranked, roots: Ints, sums: Words, size: int, bits: Words, places: Nodes
) -> None:
    for root in roots:
        higher = graph.neighbours[graph.above[root] : graph.offsets[root + 1]]
        if len(higher) < 3:
            continue
        width = -(-len(higher) // (64 * BLOCK)) * BLOCK
        _draw_arcs(graph, higher, bits, width, places)
        for second in range(len(higher)):
            if size == 5:
                _sum_fives(graph.degrees, root, higher, second, sums, bits, width)
            else:
                add_product(sums, _FOURS, _count_fours(second, bits, width), 1)


@kernel
def _draw_arcs(graph: Ranked, higher: Nodes, bits: Words, width: int, places: Nodes) -> None:
    """Row i, of `width` words, gets the members of `higher` that are adjacent to and above i."""
    offsets, above, neighbours, _ = graph
    for word in range(len(higher) * width):
        bits[word] = 0
    for row, node in enumerate(higher):
        places[node] = row
        prefetch(neighbours, above[node])
    for row, node in enumerate(higher):
        for arc in range(above[node], offsets[node + 1]):
            column = places[neighbours[arc]]
            if column:  # Nothing is above the first member, so 0 can mean absent.
                bits[row * width + column // 64] |= _ONE << np.uint64(column % 64)
    for node in higher:
        places[node] = 0


@kernel
def _count_fours(second: int, bits: Words, width: int) -> int:
    fours = 0
    for word in range(second // 64, width):
        thirds = bits[second * width + word]
        while thirds:
            third = 64 * word + int64(trailing_zeros(thirds))
            thirds &= thirds - _ONE
            for block in range(word // BLOCK * BLOCK, width, BLOCK):
                fours += overlap(bits, (second * width + block, third * width + block))
    return fours


@kernel
def _sum_fives(
    degrees: Ints, root: int, higher: Nodes, second: int, sums: Words, bits: Words, width: int
) -> None:
    """Visit the 4-cliques that begin with the root and `higher[second]`."""
    words, row = (len(higher) + 63) // 64, second * width
    for outer in range(second // 64, words):
        thirds = bits[row + outer]
        while thirds:
            third = 64 * outer + int64(trailing_zeros(thirds))
            thirds &= thirds - _ONE
            fours = fives = last_degrees = 0
            for word in range(outer, words):
                fourths = bits[row + word] & bits[third * width + word]
                while fourths:
                    fourth = 64 * word + int64(trailing_zeros(fourths))
                    fourths &= fourths - _ONE
                    fours += 1
                    last_degrees += degrees[higher[fourth]]
                    for at in range(word // BLOCK * BLOCK, width, BLOCK):
                        fives += overlap(bits, (row + at, third * width + at, fourth * width + at))
            first_degrees = degrees[root] + degrees[higher[second]] + degrees[higher[third]]
            add_product(sums, _FOURS, fours, 1)
            add_product(sums, _DEGREES, fours * first_degrees + last_degrees, 1)
            add_product(sums, _FIVES, fives, 1)
