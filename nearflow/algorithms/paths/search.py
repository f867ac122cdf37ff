"""Shortest paths from one node, settling many nodes a round (Morishima and Matsutani).

The frontier holds the nodes whose distance fell since their arcs were last read. A round

1. takes those within the safe distance, the nearest one's plus the shortest arc. Where lengths
   vary that is very few, so it also takes about the nearest 1/16 of the frontier, which pays for
   looking through it, or fewer while rows are long. The few taken too early come back later.
2. reads their arcs, on all cores and eight to an instruction, keeping the offers that may beat a
   known distance. Those are looked up at random, so a 16-bit copy that fits the cache stands in
   for them. Nothing shared is written, so there are no atomics and no races.
3. accepts the offers in order. The outcome does not depend on the number of cores.

A frontier of a few nodes, as on a chain, is not worth a round, so the search then takes Dijkstra's
steps. If a graph makes nodes come back too often, the frontier becomes a heap and the search ends
with such steps, so the worst case is his. Distances are the same float64 sums as his in any case.
Lengths must be finite and not negative.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from nearflow.algorithms.paths.arcs import RUN_ARCS, Arcs, fetch, fetch_on_the_way, lacks, locate
from nearflow.algorithms.paths.instructions import LANES, offer
from nearflow.graph.instructions import bits_of, prefetch
from nearflow.graph.kernel import in_parallel, inlined, kernel
from nearflow.schemas.arrays import Floats, Ints, Nodes

Grades: TypeAlias = NDArray[np.uint16]

SAMPLES = 16  # The least of this many random distances is about the frontier's 1/16 quantile.
FEW = 8  # A frontier of no more nodes than this gives them up one at a time.
PATIENCE = 3  # How many times the whole graph may be read before the heap takes over.
SHARED_ARCS = 1 << 15  # A round with fewer arcs is not worth waking another thread for.
TASK_ARCS = 1 << 18
REPORT_WORK = 1 << 22
WEED_OFFERS = 256  # Offers are weeded out while they are still in the nearest cache.
PREFETCH = 8

_LEAST_GRADE = (1023 - 127) << 8
_ABSENT = np.uint32(2**32 - 1)
_SIZE, _WORK, _HEAPED, _RANDOM, _SAMPLES = range(5)  # the cells of `_Search.state`


class Tree(NamedTuple):
    distances: Floats  # infinite where there is no path
    parents: Nodes  # the node before each reached one; the source is its own

    def path(self, target: int) -> Nodes:
        """The nodes from the source to a target that was reached."""
        return _climb(self.parents, target)[::-1]


class _Search(NamedTuple):
    distances: Floats
    grades: Grades  # the highest that would beat each distance, in a quarter of its memory
    parents: Nodes
    frontier: Nodes
    keys: Floats  # the frontier's distances, side by side
    places: Nodes  # by node: where it is in the frontier
    state: Ints


class _Round(NamedTuple):
    """The nodes taken. Their rows of arcs, end to end, are the round's positions."""

    tails: Nodes
    bases: Floats  # their distances when the round began
    starts: Ints  # each row's first arc
    bounds: Ints  # each row's first position, and one more for the end


class _Offers(NamedTuple):
    heads: Nodes
    tails: Nodes
    distances: Floats
    bars: Grades  # while they are weeded: the heads' grades to beat


def search(
    arcs: Sequence[Arcs], shortest: float, source: int, progress: Callable[[float], None]
) -> Tree:
    """`arcs` has the same graph once for each thread, and no arc is shorter than `shortest`.

    Beside the arcs, this takes at most 58 bytes a node and 4 MB a thread.
    """
    offsets = arcs[0].offsets
    found, taken = _begin(len(offsets) - 1, source)
    threads = [(own, _Offers(*_empty(TASK_ARCS + LANES, "u4", "u4", "f8", "u2"))) for own in arcs]
    while found.state[_SIZE]:
        progress(min(0.99, int(found.state[_WORK]) / (len(offsets) + int(offsets[-1]))))
        if rows := _run_small_rounds(*threads[0], shortest, found, taken):
            taken.tails[:rows].sort()
            _run_large_round(threads, found, taken, rows)
    return Tree(found.distances, found.parents)


def _empty(size: int, *kinds: str) -> list[Any]:
    return [np.empty(size, kind) for kind in kinds]


def _begin(nodes: int, source: int) -> tuple[_Search, _Round]:
    parents, frontier, keys = _empty(nodes + 1, "u4", "u4", "f8")
    distances, places = np.full(nodes, np.inf), np.full(nodes, _ABSENT)
    grades = np.full(nodes, 2**16 - 1, np.uint16)
    distances[source] = grades[source] = keys[0] = places[source] = 0
    parents[source] = frontier[0] = source
    state = np.array([1, 0, 0, 0, SAMPLES], np.int64)
    found = _Search(distances, grades, parents, frontier, keys, places, state)
    return found, _Round(*_empty(nodes + 1, "u4", "f8", "i8", "i8"))


def _run_large_round(
    threads: list[tuple[Arcs, _Offers]], found: _Search, taken: _Round, rows: int
) -> None:
    positions = _prepare(threads[0][0].offsets, found, taken, rows)
    step = min(TASK_ARCS, max(SHARED_ARCS // 2, -(-positions // len(threads))))
    firsts = range(0, positions, step)

    def scan(task: tuple[int, tuple[Arcs, _Offers]]) -> int:
        first, (arcs, offers) = task
        return _scan(arcs, found.grades, taken, rows, first, min(first + step, positions), offers)

    for done in range(0, len(firsts), len(threads)):
        counts = in_parallel(scan, list(zip(firsts[done:], threads, strict=False)))
        for (_, offers), count in zip(threads, counts, strict=False):
            _accept(found, offers, count)


@kernel
def _run_small_rounds(
    arcs: Arcs, offers: _Offers, shortest: float, found: _Search, taken: _Round
) -> int:
    """Run rounds until one is large, and return its rows undone.

    Returns 0 when the search is over, or when it is time to report progress.
    """
    state = found.state
    report = state[_WORK] + REPORT_WORK
    while state[_SIZE] and state[_WORK] < report:
        if not state[_HEAPED] and state[_WORK] > PATIENCE * (len(found.keys) + arcs.offsets[-1]):
            state[_HEAPED] = 1
            for place in range(state[_SIZE]):
                _sift_up(found, place, found.frontier[place], found.keys[place])
        if state[_HEAPED] or state[_SIZE] <= FEW:
            _step(arcs, found, report)
            continue
        rows = _take(found, taken, shortest)
        if rows >= SHARED_ARCS // LANES:
            return rows
        positions = _prepare(arcs.offsets, found, taken, rows)
        if positions >= SHARED_ARCS:
            state[_WORK] -= rows + positions  # It will be prepared again, in order.
            return rows
        _accept(found, offers, _scan(arcs, found.grades, taken, rows, 0, positions, offers))
    return 0


@inlined
def _step(arcs: Arcs, found: _Search, report: int) -> None:
    """Settle the nearest node, again and again, while the frontier is a heap or has few."""
    size, work, heaped = found.state[_SIZE], found.state[_WORK], found.state[_HEAPED]
    while size and work < report and (heaped or size <= FEW):
        size -= 1
        tail = _pop(found, size) if heaped else _pick(found, size)
        base, arc, stop = found.distances[tail], arcs.offsets[tail], arcs.offsets[tail + 1]
        work += 1 + stop - arc
        while arc < stop:
            if lacks(arcs, arc):
                fetch_on_the_way(arcs, arc, stop)
            at, count = locate(arcs, arc, stop)
            for place in range(np.uint64(at), np.uint64(at + count)):
                head, length = arcs.heads[place], arcs.lengths[place] if len(arcs.lengths) else 1.0
                prefetch(arcs.offsets, head)
                prefetch(found.places, head)
                size = _improve(found, size, heaped, head, tail, base + length)
            arc += count
    found.state[_SIZE], found.state[_WORK] = size, work


@inlined
def _take(found: _Search, taken: _Round, shortest: float) -> int:
    """Move the nearest nodes of the frontier to the round, and count them."""
    frontier, keys, places, state = found.frontier, found.keys, found.places, found.state
    size, rows = state[_SIZE], 0
    # Floats that are not negative order as their bits do, and an integer minimum is vectorised.
    bits, nearest = keys.view(np.int64), np.int64(2**63 - 1)
    for place in range(size):
        nearest = min(nearest, bits[place])
    limit = float(np.int64(nearest).view(np.float64)) + shortest
    if size > SAMPLES:
        sampled = np.inf
        for _ in range(state[_SAMPLES]):
            state[_RANDOM] = (state[_RANDOM] * 1_664_525 + 1_013_904_223) & 0xFFFFFFFF
            sampled = min(sampled, keys[np.uint64(state[_RANDOM]) * np.uint64(size) >> 32])
        limit = max(limit, sampled)
    for place in range(size - 1, -1, -1):
        if keys[np.uint64(place)] <= limit:
            node, size = frontier[place], size - 1
            frontier[place], keys[place] = frontier[size], keys[size]
            places[frontier[place]] = place
            places[node] = _ABSENT
            taken.tails[rows] = node
            rows += 1
    state[_SIZE] = size
    return rows


@inlined
def _pick(found: _Search, last: int) -> int:
    """Take the nearest node out of the frontier, and fill its place with the last."""
    frontier, keys, nearest = found.frontier, found.keys, uint64(last)
    for place in range(np.uint64(last)):
        nearest = place if keys[place] < keys[nearest] else nearest
    node: int = frontier[nearest]
    if nearest != np.uint64(last):
        frontier[nearest], keys[nearest] = frontier[last], keys[last]
        found.places[frontier[last]] = nearest
    found.places[node] = _ABSENT
    return node


@inlined
def _pop(found: _Search, last: int) -> int:
    """Take the top off the heap: sink the hole to a leaf, and fill it with the last."""
    frontier, keys, hole = found.frontier, found.keys, 0
    node: int = frontier[0]
    while 2 * hole + 1 < last:
        child = 2 * hole + 1
        child += child + 1 < last and keys[child + 1] < keys[child]
        frontier[hole], keys[hole] = frontier[child], keys[child]
        found.places[frontier[hole]] = hole
        hole = child
    _sift_up(found, hole, frontier[last], keys[last])
    found.places[node] = _ABSENT
    return node


@inlined
def _sift_up(found: _Search, place: int, node: int, key: float) -> None:
    frontier, keys, places = found.frontier, found.keys, found.places
    while place and key < keys[(place - 1) // 2]:
        above = (place - 1) // 2
        frontier[place], keys[place] = frontier[above], keys[above]
        places[frontier[place]] = place
        place = above
    frontier[place], keys[place], places[node] = node, key, place


@kernel
def _prepare(offsets: Ints, found: _Search, taken: _Round, rows: int) -> int:
    """Fill in a round from its tails, and return how many positions it has."""
    position = taken.bounds[0] = 0
    for row in range(rows):
        tail = taken.tails[row]
        position += offsets[tail + 1] - offsets[tail]
        taken.bases[row], taken.starts[row] = found.distances[tail], offsets[tail]
        taken.bounds[row + 1] = position
    found.state[_WORK] += rows + position
    found.state[_SAMPLES] = min(max(position // rows, SAMPLES), SAMPLES**2)
    return position


@kernel
def _scan(
    arcs: Arcs, grades: Grades, taken: _Round, rows: int, first: int, last: int, offers: _Offers
) -> int:
    """Collect the promising offers of positions `first` to `last` of the round, and count them."""
    starts, bounds = taken.starts, taken.bounds
    row = int(np.searchsorted(bounds[:rows], first, "right")) - 1 if first else 0
    kept = count = 0
    while row < rows and bounds[row] < last:
        ahead = starts[min(row + PREFETCH, rows - 1)]
        for skip in (0, 8, 16):
            prefetch(arcs.heads, ahead + skip)
            prefetch(arcs.lengths, ahead + skip)
        shift = starts[row] - bounds[row]
        arc, stop = max(bounds[row], first) + shift, min(bounds[row + 1], last) + shift
        tail, base = taken.tails[row], taken.bases[row]
        while arc < stop:
            if lacks(arcs, arc):
                fetch(arcs, arc, _horizon(taken, row, rows, arc))
            at, present = locate(arcs, arc, stop)
            present = min(present, WEED_OFFERS)
            for done in range(0, present, LANES):
                offer(arcs, at + done, present - done, tail, base, offers, count + done)
            arc, count = arc + present, count + present
            if count - kept >= WEED_OFFERS:
                kept = count = _keep_promising(grades, offers, kept, count)
        row += 1
    return _keep_promising(grades, offers, kept, count)


@inlined
def _horizon(taken: _Round, row: int, rows: int, arc: int) -> int:
    """Return the end of the last row that one read from `arc` on would reach."""
    end = arc
    for later in range(row, rows):
        if later > row and not end <= taken.starts[later] < arc + RUN_ARCS:
            break
        end = taken.starts[later] + taken.bounds[later + 1] - taken.bounds[later]
    return end


@inlined
def _grade(bits: int) -> int:
    """Never falls as a float's bits rise: its exponent, in a float32's range, and 8 digits."""
    return min((bits >> 44) - _LEAST_GRADE, 2**16 - 1)


@inlined
def _bar(distance: float) -> int:
    """The grade of the next float down. Whole lengths make many ties, and those do not reach it."""
    return max(_grade(bits_of(distance) - 1), 0)


@inlined
def _keep_promising(grades: Grades, offers: _Offers, first: int, last: int) -> int:
    """Close up the offers that may beat a known distance, and return where they end.

    The look-ups come first and alone. With no branch to mispredict, and no store whose address
    waits for one of them, many are in flight at once.
    """
    heads, tails, distances, bars = offers
    start, kept = np.uint64(first), np.uint64(first)
    for index in range(start, np.uint64(last)):
        bars[index - start] = grades[heads[index]]
    for index in range(start, np.uint64(last)):
        head, distance = heads[index], distances[index]
        heads[kept], tails[kept], distances[kept] = head, tails[index], distance
        kept += np.uint64(_grade(bits_of(distance)) <= bars[index - start])
    return int(np.int64(kept))


@kernel
def _accept(found: _Search, offers: _Offers, count: int) -> None:
    size = found.state[_SIZE]
    for index in range(count):
        ahead = offers.heads[min(index + 2 * PREFETCH, count - 1)]
        prefetch(found.distances, ahead)
        prefetch(found.parents, ahead)
        prefetch(found.places, ahead)
        node, tail = offers.heads[index], offers.tails[index]
        size = _improve(found, size, False, node, tail, offers.distances[index])
    found.state[_SIZE] = size


@inlined
def _improve(found: _Search, size: int, heaped: bool, node: int, tail: int, distance: float) -> int:
    """Take an offer if it is shorter than the known distance, and return the frontier's size."""
    if distance < found.distances[node]:
        found.distances[node], found.grades[node] = distance, _bar(distance)
        found.parents[node] = tail
        place = min(np.uint64(found.places[node]), np.uint64(size))
        found.frontier[np.uint64(size)], found.keys[place] = node, distance
        found.places[node] = place
        size += place == np.uint64(size)
        if heaped:
            _sift_up(found, int64(place), node, distance)
    return size


@kernel
def _climb(parents: Nodes, node: int) -> Nodes:
    path, steps = np.empty(len(parents), np.uint32), 0
    path[0] = node
    while parents[path[steps]] != path[steps]:
        path[steps + 1] = parents[path[steps]]
        steps += 1
    return path[: steps + 1]
