"""SCAN's costly step: compare the ends of each edge, to find the cores and join them.

Threads take runs of arcs, so a large node is shared among them. An edge is judged at most once,
at its larger end, whose neighbours are marked in a bitmap; the smaller end's are then looked up
a vector at a time until the verdict is certain. No lookup is made if the degrees settle it, if
neither end can be a core, or if both are already cores of one cluster.

Each thread prunes by what it has found itself, which is true whatever the others find. So threads
share no writes, and the outcome does not depend on who took which arcs.
"""

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from nearflow.graph.instructions import call, prefetch
from nearflow.graph.kernel import CORES, in_parallel, kernel
from nearflow.graph.static.csr import Csr
from nearflow.schemas.arrays import Flags, Ints, Nodes

LANES = 16
RUN_ARCS = 1 << 16
MOST_RUNS = 256


class CoreNodes(NamedTuple):
    is_core: Flags
    root: Nodes  # by core: the lowest core of its cluster
    borders: Nodes  # rows of (core, similar neighbour that is no core)


class Threshold(NamedTuple):
    """Epsilon as a float, and its square as the fraction `above / below`."""

    estimate: float
    above: np.uint64
    below: np.uint64


class _Tally(NamedTuple):
    """What one thread has found."""

    similar: Nodes  # by node: at least this many neighbours are similar
    parent: Nodes  # a union-find forest of cores
    pending: Nodes  # similar edges, a row each, with an end that was not yet known as a core


def find_cores(
    csr: Csr, epsilon: Fraction, mu: int, progress: Callable[[float], None]
) -> CoreNodes:
    nodes, arcs = len(csr.offsets) - 1, len(csr.neighbours)
    degrees = np.diff(csr.offsets).astype(np.uint32)
    threshold = threshold_of(epsilon)
    step = max(RUN_ARCS, arcs // MOST_RUNS)
    runs = deque(range(0, arcs, step))

    def work(thread: int) -> _Tally:
        # A pending edge brings a node one step nearer to mu, which bounds their number.
        pending = np.empty((min(mu * nodes, arcs // 2), 2), np.uint32)
        tally = _Tally(np.zeros(nodes, np.uint32), np.arange(nodes, dtype=np.uint32), pending)
        marks, held = np.zeros(nodes // 32 + 1, np.uint32), 0
        try:
            while (start := _take(runs)) is not None:
                stop = min(start + step, arcs)
                held = _compare(*csr, degrees, start, stop, threshold, mu, marks, *tally, held)
                if thread == 0:
                    progress(stop / arcs)
        finally:
            runs.clear()  # If `progress` raises, the other threads stop too.
        return tally._replace(pending=pending[:held])

    # No more threads than the mean degree, so that their tallies stay in proportion to the graph.
    threads = max(1, min(CORES, len(runs), max(2, arcs // max(nodes, 1))))
    return _combine(in_parallel(work, range(threads)), mu)


def threshold_of(epsilon: Fraction) -> Threshold:
    """Round epsilon² up to the next fraction that fits in 64 bits, which changes no verdict.

    A squared similarity is itself such a fraction, so none lies between the two.
    """
    limit = 2**64 - 1
    nearest = (epsilon**2).limit_denominator(limit)
    above, below = nearest.as_integer_ratio()
    if nearest < epsilon**2:  # Take the next term of the Farey sequence.
        following = limit - (limit + pow(above, -1, below)) % below
        above, below = (above * following + 1) // below, following
    return Threshold(float(epsilon), np.uint64(above), np.uint64(below))


def _take(runs: deque[int]) -> int | None:
    with suppress(IndexError):
        return runs.popleft()
    return None


def _combine(tallies: list[_Tally], mu: int) -> CoreNodes:
    similar = tallies[0].similar
    for other in tallies[1:]:
        similar += other.similar
    is_core = similar >= mu
    parent = _graft(np.stack([tally.parent for tally in tallies]))
    pending = np.concatenate([tally.pending for tally in tallies])
    return CoreNodes(is_core, parent, pending[: _settle(pending, is_core, parent)])


@kernel
def _compare(
    offsets: Ints,
    neighbours: Nodes,
    degrees: Nodes,
    start: int,
    stop: int,
    threshold: Threshold,
    mu: int,
    marks: Nodes,
    similar: Nodes,
    parent: Nodes,
    pending: Nodes,
    held: int,
) -> int:
    """Add the arcs from `start` to `stop` to a tally. Return how many edges are now pending."""
    rivals = np.empty(stop - start, np.uint32)
    first = np.searchsorted(offsets, start, side="right") - 1
    for node in range(np.uint64(first), np.uint64(np.searchsorted(offsets, stop))):
        if degrees[node] < mu:  # Nor can a smaller end be a core.
            continue
        begin, end = offsets[node], offsets[node + np.uint64(1)]
        count = _shortlist(
            neighbours, max(begin, start), min(end, stop), degrees, node, threshold, rivals
        )
        marked = False
        for place in range(count):  # Wait for all their rows at once, not for each in turn.
            prefetch(neighbours, offsets[rivals[place]])
            prefetch(neighbours, offsets[rivals[place]] + LANES)
            prefetch(similar, np.int64(rivals[place]))
        for place in range(count):
            rival = rivals[place]
            cores = min(similar[node], similar[rival]) >= mu
            if cores and _root(parent, node) == _root(parent, rival):
                continue
            # Both ends are in both neighbourhoods.
            needed = least_overlap(degrees[node], degrees[rival], threshold) - 2
            if needed > 0:
                if needed >= degrees[rival]:
                    continue
                if not marked:
                    mark(marks, neighbours, begin, end)
                    marked = True
                if not _has_marked(marks, neighbours, offsets[rival], degrees[rival], needed, node):
                    continue
            similar[node] += 1
            similar[rival] += 1
            if min(similar[node], similar[rival]) >= mu:
                _join(parent, node, rival)
            else:
                pending[held, 0], pending[held, 1] = node, rival
                held += 1
        if marked:
            unmark(marks, neighbours, begin, end)
    return held


@kernel
def _shortlist(
    neighbours: Nodes,
    begin: int,
    end: int,
    degrees: Nodes,
    node: Any,
    threshold: Threshold,
    rivals: Nodes,
) -> np.uint64:
    """Keep the neighbours that are smaller than `node`, but not too small to be similar."""
    degree = np.int64(degrees[node])
    least = int(threshold.estimate**2 * (degree + 1)) - 1
    count = np.uint64(0)
    for arc in range(np.uint64(begin), np.uint64(end)):
        rival = neighbours[arc]
        rivals[count] = rival
        count += np.uint64((least <= degrees[rival]) & (degrees[rival] < degree + (rival < node)))
    return count


@kernel
def least_overlap(degree: int, other: int, threshold: Threshold) -> int:
    """The ceiling of epsilon √((degree + 1) (other + 1)), exactly.

    The float rounds to the ceiling or to one below it, and integers tell which.
    """
    product = np.uint64(degree + 1) * np.uint64(other + 1)
    guess = np.uint64(int(threshold.estimate * math.sqrt(product) + 0.5))
    short: bool = _product_is_less(guess * guess, threshold.below, product, threshold.above)
    return int(np.int64(guess) + short)


@kernel
def _has_marked(
    marks: Nodes, neighbours: Nodes, arc: int, left: int, needed: int, unmarked: Any
) -> bool:
    """Whether `needed` of the `left` neighbours from `arc` on are marked."""
    while 0 < needed <= left:
        needed -= count_marked(marks, neighbours, arc, min(left, LANES), unmarked)
        arc += LANES
        left -= LANES
    return needed <= 0


@kernel
def mark(marks: Nodes, neighbours: Nodes, begin: int, end: int) -> None:
    for arc in range(np.uint64(begin), np.uint64(end)):
        marks[neighbours[arc] >> np.uint32(5)] |= 1 << (neighbours[arc] & 31)


@kernel
def unmark(marks: Nodes, neighbours: Nodes, begin: int, end: int) -> None:
    for arc in range(np.uint64(begin), np.uint64(end)):
        marks[neighbours[arc] >> np.uint32(5)] = 0


@kernel
def _root(parent: Nodes, start: Any) -> np.uint32:
    node = parent[start]
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    parent[start] = node
    return np.uint32(node)


@kernel
def _join(parent: Nodes, one: Any, other: Any) -> None:
    """The lower root wins, so no node's parent is above it."""
    first, second = _root(parent, one), _root(parent, other)
    parent[max(first, second)] = min(first, second)


@kernel
def _graft(forests: Nodes) -> Nodes:
    """Make one forest of several, a row each."""
    parent: Nodes = forests[0]
    for other in forests[1:]:
        for node in range(len(parent)):
            if other[node] != node:
                _join(parent, np.uint32(node), other[node])
    return parent


@kernel
def _settle(pending: Nodes, is_core: Flags, parent: Nodes) -> int:
    """Join pending cores and point each at its root. Move the border edges up, and count them."""
    borders = 0
    for row in range(len(pending)):
        one, other = pending[row, 0], pending[row, 1]
        if is_core[one] and is_core[other]:
            _join(parent, one, other)
        elif is_core[one] or is_core[other]:
            core, border = (one, other) if is_core[one] else (other, one)
            pending[borders, 0], pending[borders, 1] = core, border
            borders += 1
    for node in range(len(parent)):
        parent[node] = parent[parent[node]]
    return borders


# What Numba cannot say is written in LLVM's portable terms, which it lowers for the CPU at hand.


@intrinsic  # type: ignore[untyped-decorator]
def _product_is_less(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """a b < c d, in 128 bits."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = [builder.zext(argument, ir.IntType(128)) for argument in arguments]
        return builder.icmp_unsigned("<", builder.mul(*wide[:2]), builder.mul(*wide[2:]))

    return types.boolean(*[types.uint64] * 4), emit


@intrinsic  # type: ignore[untyped-decorator]
def count_marked(_: Any, marks: Any, neighbours: Any, arc: Any, count: Any, unmarked: Any) -> Any:
    """How many of `count` neighbours from `arc` on are marked. Spare lanes look up `unmarked`."""
    word = ir.IntType(32)
    words = ir.VectorType(word, LANES)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def spread(value: Any) -> Any:
            return builder.shuffle_vector(
                builder.insert_element(words(None), value, word(0)), words(None), words(None)
            )

        bitmap, row = (
            context.make_array(signature.args[place])(context, builder, arguments[place]).data
            for place in (0, 1)
        )
        live = builder.icmp_unsigned("<", words(list(range(LANES))), spread(arguments[3]))
        address = builder.bitcast(builder.gep(row, [arguments[2]]), words.as_pointer())
        spare = spread(arguments[4])
        nodes = call(builder, f"masked.load.v{LANES}i32.p0", words, address, word(4), live, spare)
        places = builder.gep(bitmap, [builder.lshr(nodes, words(5))], source_etype=word)
        places.type = ir.VectorType(bitmap.type, LANES)  # llvmlite assumes a single index.
        gather = f"masked.gather.v{LANES}i32.v{LANES}p0"
        found = call(builder, gather, words, places, word(4), live.type(1), words(None))
        bits = builder.trunc(builder.lshr(found, builder.and_(nodes, words(31))), live.type)
        return builder.zext(builder.ctpop(builder.bitcast(bits, ir.IntType(LANES))), word)

    return types.int32(marks, neighbours, types.int64, types.uint32, types.uint32), emit
