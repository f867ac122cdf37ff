"""The whole graph's system K = Dn - c² Mᵀ Df⁻¹ M, applied without being built.

Its unknowns are the nodes of the smaller, *near* side, in the order of their places in the
slabs. A product is one sweep over the slabs, which hold the rows of the *far* side as Df^-½ M.
A far node with a single edge only ever sends the walk straight back, so setting up moves those
into the diagonal. It costs O(nodes).
"""

import heapq
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..graph.adjacency import Rows
from ..graph.instructions import prefetch, take_ticket
from ..graph.kernel import CORES, in_parallel, inlined, kernel
from ..graph.slabs import LANES, Layout, Slabs
from ..schemas.arrays import Flags, Floats, Ints, Nodes

ENTRIES_PER_THREAD = 100_000  # With fewer, waking a thread takes longer than the work.
RUN_ENTRIES = 20_000
AHEAD = 256  # entries between asking for a cache line and reading it
ROUNDING = 1e-9  # Rows that tie must stay together, whatever order their sums were taken in.

# Unsigned, so that Numba does not test each index for being negative.
_ONE, _TWO, _THREE, _LANES = map(np.uint64, (1, 2, 3, LANES))


class Work(NamedTuple):
    """One pass over the slabs. Threads take runs of them, so a busy core just takes fewer."""

    layout: Layout
    runs: Ints  # Run r is the slabs from `runs[r]` to `runs[r + 1]`.
    taken: Ints


class System:
    """Valid until the graph next changes. Any number of threads may use it."""

    def __init__(self, near: Rows, slabs: Slabs, damping: float) -> None:
        self.damping, self.place = damping, slabs.place
        self.degree, self.inverse_degree, self.inverse_diagonal = _diagonals(
            near.degree, slabs.order, slabs.echo, damping**2
        )
        self.volume = float(self.degree.sum())
        self._layout = slabs.layout
        self._singles, self._diagonal = slabs.singles, self.degree.copy()
        _subtract_singles(self._layout, slabs.singles, damping**2, self._diagonal)
        entries = int(self._layout.offsets[-1])
        self._threads = range(max(1, min(CORES, entries // ENTRIES_PER_THREAD)))
        cuts = np.searchsorted(self._layout.offsets, np.arange(0, entries, RUN_ENTRIES))
        self._runs = np.append(cuts, len(self._layout.offsets) - 1)

    def multiplier(self) -> Callable[[Floats], Floats]:
        """Return x ↦ K x for one caller. Each product overwrites the last."""
        product = np.empty(len(self.degree))
        pairs = np.empty((len(self._threads), 2 * len(product)))

        def multiply(x: Floats) -> Floats:
            work = self._work(first=self._singles)
            in_parallel(lambda thread: _sweep(work, x, pairs[thread]), self._threads)
            _combine(self._diagonal, x, pairs, self.damping**2, product)
            return product

        return multiply

    def shortlist(self, x: Floats, peak: float, energy: float, barred: Flags, k: int) -> Nodes:
        """Return far nodes among which are the k best, given bounds on the error of x."""
        work = self._work(first=0)
        shares = in_parallel(lambda _: _shortlist(work, x, peak, energy, barred, k), self._threads)
        found = zip(*shares, strict=True)
        nodes, sums, errors = (np.concatenate(column) for column in found)
        return np.asarray(nodes[unbeaten(sums, errors, k)])

    def _work(self, first: int) -> Work:
        return Work(self._layout, np.maximum(self._runs, first), np.zeros(1, np.int64))


def unbeaten(scores: Floats, errors: Floats, k: int) -> Flags:
    """Say which intervals do not lie below k others."""
    k = min(k, len(scores))
    return np.asarray(scores + errors >= np.partition(scores - errors, -k)[-k])


@kernel
def _diagonals(
    degrees: Floats, order: Nodes, echo: Floats, damping_squared: float
) -> tuple[Floats, Floats, Floats]:
    """Return by place the degrees, their inverses, and a guess at the inverse of K's diagonal."""
    degree = np.empty(len(order))
    inverse_degree, inverse_diagonal = np.zeros(len(order)), np.zeros(len(order))
    for place, node in enumerate(order):
        degree[place] = own = degrees[node]
        if own > 0:
            inverse_degree[place] = 1 / own
            inverse_diagonal[place] = 1 / (own - damping_squared * min(max(echo[place], 0), own))
    return degree, inverse_degree, inverse_diagonal


@kernel
def _subtract_singles(layout: Layout, slabs: int, factor: float, diagonal: Floats) -> None:
    for entry in range(LANES * slabs):
        diagonal[layout.places[entry]] -= factor * layout.weights[entry] ** 2


@inlined
def _next_run(work: Work) -> tuple[int, int]:
    """Return (first slab, end), or an empty run. The long rows, which lie last, come first."""
    run = len(work.runs) - 2 - take_ticket(work.taken)
    return (work.runs[run], work.runs[run + 1]) if run >= 0 else (0, 0)


@inlined
def _gather(layout: Layout, slab: int, x: Floats, stride: np.uint64) -> tuple[float, ...]:
    """Return each lane's sum of weights times x."""
    places, weights = layout.places, layout.weights
    a = b = c = d = 0.0
    at, end = np.uint64(layout.offsets[slab]), np.uint64(layout.offsets[slab + 1])
    while at < end:
        prefetch(weights, np.int64(at) + AHEAD)
        prefetch(places, np.int64(at) + 2 * AHEAD)
        a += weights[at] * x[stride * places[at]]
        b += weights[at + _ONE] * x[stride * places[at + _ONE]]
        c += weights[at + _TWO] * x[stride * places[at + _TWO]]
        d += weights[at + _THREE] * x[stride * places[at + _THREE]]
        at += _LANES
    return a, b, c, d


@inlined
def _scatter(layout: Layout, slab: int, sums: tuple[float, ...], pairs: Floats) -> None:
    places, weights = layout.places, layout.weights
    at, end = np.uint64(layout.offsets[slab]), np.uint64(layout.offsets[slab + 1])
    while at < end:
        pairs[_TWO * places[at] + _ONE] += weights[at] * sums[0]
        pairs[_TWO * places[at + _ONE] + _ONE] += weights[at + _ONE] * sums[1]
        pairs[_TWO * places[at + _TWO] + _ONE] += weights[at + _TWO] * sums[2]
        pairs[_TWO * places[at + _THREE] + _ONE] += weights[at + _THREE] * sums[3]
        at += _LANES


@kernel
def _sweep(work: Work, x: Floats, pairs: Floats) -> None:
    """Gather along each row, then scatter back along it.

    `pairs` gets x and the product in turns, so that the scatter finds its cache lines at hand.
    """
    layout = work.layout
    for place in range(len(x)):
        pairs[2 * place], pairs[2 * place + 1] = x[place], 0
    for _ in work.runs:
        for slab in range(*_next_run(work)):
            _scatter(layout, slab, _gather(layout, slab, pairs, _TWO), pairs)


@kernel
def _combine(diagonal: Floats, x: Floats, pairs: Floats, factor: float, product: Floats) -> None:
    for place in range(len(x)):
        product[place] = diagonal[place] * x[place] - factor * pairs[0, 2 * place + 1]
    for other in pairs[1:]:
        for place in range(len(x)):
            product[place] -= factor * other[2 * place + 1]


@inlined
def _interval(root: float, lane_sum: float, peak: float, energy: float) -> tuple[float, float]:
    total = root * lane_sum
    return total, root * min(root * peak, energy) + ROUNDING * abs(total)


@inlined
def _first_to_reach(
    bar: float, layout: Layout, first: int, end: int, x: Floats, peak: float, energy: float
) -> int:
    """Return the first slab with a row whose sum may reach `bar`, or `end`."""
    for slab in range(first, end):
        sums, reaches = _gather(layout, slab, x, _ONE), False
        for lane in range(LANES):
            total, error = _interval(layout.roots[LANES * slab + lane], sums[lane], peak, energy)
            reaches |= total + error >= bar
        if reaches:
            return slab
    return end


@kernel
def _shortlist(
    work: Work, x: Floats, peak: float, energy: float, barred: Flags, k: int
) -> tuple[Nodes, Floats, Floats]:
    """Return the rows whose sums of M x may reach the k-th best lower bound seen before them."""
    layout = work.layout
    found, best = [(np.uint32(0), 0.0, 0.0)][:0], [-np.inf] * k
    for _ in work.runs:
        first, end = _next_run(work)
        slab = _first_to_reach(best[0], layout, first, end, x, peak, energy)
        while slab < end:
            for lane, lane_sum in enumerate(_gather(layout, slab, x, _ONE), LANES * slab):
                total, error = _interval(layout.roots[lane], lane_sum, peak, energy)
                if (
                    total + error >= best[0]
                    and layout.roots[lane]
                    and not barred[layout.nodes[lane]]
                ):
                    found.append((layout.nodes[lane], total, error))
                    heapq.heappushpop(best, total - error)
            slab = _first_to_reach(best[0], layout, slab + 1, end, x, peak, energy)
    nodes, (totals, errors) = np.empty(len(found), np.uint32), np.empty((2, len(found)))
    for row, each in enumerate(found):
        nodes[row], totals[row], errors[row] = each
    return nodes, totals, errors
