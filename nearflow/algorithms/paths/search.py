"""Shortest paths from one node, settling many nodes a round (Morishima and Matsutani).

The frontier holds the nodes whose distance fell since their arcs were last read. A round

1. takes those within the safe distance, the nearest one's plus the shortest arc. Where lengths
   vary that is very few, so it also takes about the nearest 1/16 of the frontier, which pays for
   looking through it. The few taken too early come back later.
2. reads their arcs, on all cores and eight to an instruction, keeping the offers that may beat a
   known distance. Those are looked up at random, so a 16-bit copy that fits the cache stands in
   for them. Nothing shared is written, so there are no atomics and no races.
3. accepts the offers in order. The outcome does not depend on the number of cores.

If a graph makes nodes come back too often, the frontier becomes a heap and the search ends as
Dijkstra's, so the worst case is his. Distances are the same float64 sums as his in any case.
Lengths must be finite and not negative; an empty array of them means that each arc is 1.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nearflow.algorithms.paths.instructions import LANES, offer
from nearflow.graph.instructions import prefetch
from nearflow.graph.kernel import CORES, in_parallel, kernel
from nearflow.schemas.arrays import Floats, Ints, Lengths, Nodes

Grades: TypeAlias = NDArray[np.uint16]

SAMPLES = 16  # The least of this many random distances is about the frontier's 1/16 quantile.
PATIENCE = 3  # How many times the whole graph may be read before the heap takes over.
SHARED_ARCS = 1 << 15  # A round with fewer arcs is not worth waking another thread for.
TASK_ARCS = 1 << 18
REPORT_WORK = 1 << 22
WEED_OFFERS = 256  # Offers are weeded out while they are still in the nearest cache.
PREFETCH = 8

_ABSENT = np.uint32(2**32 - 1)
_SIZE, _WORK, _HEAPED, _RANDOM = range(4)  # the cells of `_Search.state`


class Arcs(NamedTuple):
    offsets: Ints
    heads: Nodes
    lengths: Lengths
    shortest: float  # no arc is shorter


class Tree(NamedTuple):
    distances: Floats  # infinite where there is no path
    parents: Nodes  # the node before each reached one; the source is its own

    def path(self, target: int) -> Nodes:
        """The nodes from the source to a target that was reached."""
        return _climb(self.parents, target)[::-1]


class _Search(NamedTuple):
    distances: Floats
    grades: Grades  # the distances, roughly, in a quarter of the memory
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


def search(
    arcs: Arcs,
    source: int,
    chunk: int,
    release: Callable[[], None],
    progress: Callable[[float], None],
) -> Tree:
    """Read the arcs in aligned chunks of `chunk`, calling `release` on leaving each.

    Beside the arcs, this takes at most 58 bytes a node and 4 MB a core.
    """
    nodes = len(arcs.offsets) - 1
    found, taken = _begin(nodes, source)
    offers = [_Offers(*_empty(TASK_ARCS + LANES, "u4", "u4", "f8")) for _ in range(CORES)]
    low = 0
    while found.state[_SIZE]:
        progress(min(0.99, int(found.state[_WORK]) / (nodes + len(arcs.heads))))
        rows = _run_small_rounds(arcs, found, taken, offers[0], low, low + chunk)
        if not rows:
            continue
        taken.tails[:rows].sort()
        _lay_out(arcs.offsets, found.distances, taken, rows)
        found.state[_WORK] += rows + taken.bounds[rows]
        for chunk_low, first, last in _chunks(taken, rows, chunk):
            if chunk_low != low:
                release()
                low = chunk_low
            _share_out(arcs, found, taken, rows, offers, range(first, last))
    release()
    return Tree(found.distances, found.parents)


def _empty(size: int, *kinds: str) -> list[Any]:
    return [np.empty(size, kind) for kind in kinds]


def _begin(nodes: int, source: int) -> tuple[_Search, _Round]:
    parents, frontier, keys = _empty(nodes + 1, "u4", "u4", "f8")
    distances, places = np.full(nodes, np.inf), np.full(nodes, _ABSENT)
    grades = np.full(nodes, 2**16 - 1, np.uint16)
    distances[source] = grades[source] = keys[0] = places[source] = 0
    parents[source] = frontier[0] = source
    state = np.array([1, 0, 0, 0], np.int64)
    found = _Search(distances, grades, parents, frontier, keys, places, state)
    return found, _Round(*_empty(nodes + 1, "u4", "f8", "i8", "i8"))


def _chunks(taken: _Round, rows: int, chunk: int) -> Iterator[tuple[int, int, int]]:
    """Cut a sorted round by chunk: yield its first arc and the positions that lie in it."""
    starts, bounds = taken.starts[:rows], taken.bounds[: rows + 1]
    first = 0
    while first < bounds[-1]:
        row = bounds.searchsorted(first, "right") - 1
        low = int(starts[row] + first - bounds[row]) // chunk * chunk
        row = starts.searchsorted(low + chunk) - 1
        last = int(min(bounds[row] + low + chunk - starts[row], bounds[row + 1]))
        yield low, first, last
        first = last


def _share_out(
    arcs: Arcs, found: _Search, taken: _Round, rows: int, offers: list[_Offers], positions: range
) -> None:
    step = min(TASK_ARCS, max(SHARED_ARCS // 2, -(-len(positions) // CORES)))
    firsts = positions[::step]

    def scan(task: tuple[int, _Offers]) -> int:
        first, own = task
        last = min(first + step, positions.stop)
        return _scan(arcs, found.grades, taken, rows, first, last, own)

    for done in range(0, len(firsts), CORES):
        counts = in_parallel(scan, list(zip(firsts[done : done + CORES], offers, strict=False)))
        for own, count in zip(offers, counts, strict=False):
            _accept(found, own, count)


@kernel
def _run_small_rounds(
    arcs: Arcs, found: _Search, taken: _Round, offers: _Offers, low: int, high: int
) -> int:
    """Run rounds until one is large or leaves arcs `low` to `high`, and return its rows undone.

    Returns 0 when the search is over, or when it is time to report progress.
    """
    state = found.state
    report = state[_WORK] + REPORT_WORK
    while state[_SIZE] and state[_WORK] < report:
        if not state[_HEAPED] and state[_WORK] > PATIENCE * (len(found.keys) + len(arcs.heads)):
            state[_HEAPED] = 1
            for place in range(state[_SIZE]):
                _sift_up(found, place, found.frontier[place], found.keys[place])
        rows = _pop(found, taken) if state[_HEAPED] else _take(found, taken, arcs.shortest)
        if rows >= SHARED_ARCS // LANES:
            return rows
        least, most = _lay_out(arcs.offsets, found.distances, taken, rows)
        positions = taken.bounds[rows]
        if positions >= SHARED_ARCS or least < low or most > high:
            return rows
        state[_WORK] += rows + positions
        _accept(found, offers, _scan(arcs, found.grades, taken, rows, 0, positions, offers))
    return 0


@kernel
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
        for _ in range(SAMPLES):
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


@kernel
def _pop(found: _Search, taken: _Round) -> int:
    """Move the top of the heap to the round: sink the hole to a leaf, and fill it with the last."""
    frontier, keys = found.frontier, found.keys
    size = found.state[_SIZE] = found.state[_SIZE] - 1
    taken.tails[0], hole = frontier[0], 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += child + 1 < size and keys[child + 1] < keys[child]
        frontier[hole], keys[hole] = frontier[child], keys[child]
        found.places[frontier[hole]] = hole
        hole = child
    _sift_up(found, hole, frontier[size], keys[size])
    found.places[taken.tails[0]] = _ABSENT
    return 1


@kernel
def _sift_up(found: _Search, place: int, node: int, key: float) -> None:
    frontier, keys, places = found.frontier, found.keys, found.places
    while place and key < keys[(place - 1) // 2]:
        above = (place - 1) // 2
        frontier[place], keys[place] = frontier[above], keys[above]
        places[frontier[place]] = place
        place = above
    frontier[place], keys[place], places[node] = node, key, place


@kernel
def _lay_out(offsets: Ints, distances: Floats, taken: _Round, rows: int) -> tuple[int, int]:
    """Fill in a round from its tails, and return the range of arcs that it spans."""
    least, most = offsets[-1], 0
    position = taken.bounds[0] = 0
    for row in range(rows):
        tail = taken.tails[row]
        start, stop = offsets[tail], offsets[tail + 1]
        position += stop - start
        taken.bases[row], taken.starts[row] = distances[tail], start
        taken.bounds[row + 1] = position
        least, most = min(least, start), max(most, stop)
    return least, most


@kernel
def _scan(
    arcs: Arcs, grades: Grades, taken: _Round, rows: int, first: int, last: int, offers: _Offers
) -> int:
    """Collect the promising offers of positions `first` to `last` of the round, and count them."""
    starts, bounds = taken.starts, taken.bounds
    row = np.searchsorted(bounds[:rows], first, "right") - 1 if first else 0
    kept = count = 0
    while row < rows and bounds[row] < last:
        ahead = starts[min(row + PREFETCH, rows - 1)]
        for skip in (0, 8, 16):
            prefetch(arcs.heads, ahead + skip)
            prefetch(arcs.lengths, ahead + skip)
        shift = starts[row] - bounds[row]
        stop = min(bounds[row + 1], last) + shift
        tail, base = taken.tails[row], taken.bases[row]
        for arc in range(max(bounds[row], first) + shift, stop, LANES):
            lanes = min(LANES, stop - arc)
            offer(arcs, arc, lanes, tail, base, offers, count)
            count += lanes
        if count - kept >= WEED_OFFERS:
            kept = count = _keep_promising(grades, offers, kept, count)
        row += 1
    return _keep_promising(grades, offers, kept, count)


@kernel
def _grade(distance: float) -> np.uint16:
    """16 bits that never fall as the distance rises: a float32's exponent and first 8 digits."""
    return np.uint16(np.float32(distance).view(np.uint32) >> np.uint32(15))


@kernel
def _keep_promising(grades: Grades, offers: _Offers, first: int, last: int) -> int:
    """Close up the offers that may beat a known distance, and return where they end.

    With no branch to mispredict, many of these look-ups are in flight at once.
    """
    heads, tails, distances = offers
    kept = np.uint64(first)
    for index in range(np.uint64(first), np.uint64(last)):
        head, distance = heads[index], distances[index]
        heads[kept], tails[kept], distances[kept] = head, tails[index], distance
        kept += np.uint64(_grade(distance) <= grades[head])
    return int(np.int64(kept))


@kernel
def _accept(found: _Search, offers: _Offers, count: int) -> None:
    size, heaped = found.state[_SIZE], found.state[_HEAPED]
    for index in range(count):
        ahead = offers.heads[min(index + 2 * PREFETCH, count - 1)]
        prefetch(found.distances, ahead)
        prefetch(found.parents, ahead)
        prefetch(found.places, ahead)
        node, distance = offers.heads[index], offers.distances[index]
        if distance < found.distances[node]:
            found.distances[node], found.grades[node] = distance, _grade(distance)
            found.parents[node] = offers.tails[index]
            place = min(int(np.int64(found.places[node])), size)
            found.frontier[size], found.keys[place], found.places[node] = node, distance, place
            size += place == size
            if heaped:
                _sift_up(found, place, node, distance)
    found.state[_SIZE] = size


@kernel
def _climb(parents: Nodes, node: int) -> Nodes:
    path, steps = np.empty(len(parents), np.uint32), 0
    path[0] = node
    while parents[path[steps]] != path[steps]:
        path[steps + 1] = parents[path[steps]]
        steps += 1
    return path[: steps + 1]
