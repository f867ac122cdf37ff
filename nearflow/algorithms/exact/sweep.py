"""The whole graph's system K = Dn - c² Mᵀ Df⁻¹ M, applied without being built.

Its unknowns are the nodes of the smaller, *near* side, in the order of their places in the
slabs. A product is one sweep over the slabs, which hold the rows of the *far* side as Df^-½ M.
A far node with a single edge only ever sends the walk straight back, so setting up moves those
into the diagonal. It costs O(nodes).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nearflow.graph.adjacency import Rows
from nearflow.graph.instructions import prefetch, take_ticket
from nearflow.graph.kernel import CORES, T, in_parallel, inlined, kernel
from nearflow.graph.sweep_rows import FORESIGHT, LANES, SlabLayout, SweepRows
from nearflow.schemas.arrays import Flags, Floats, Ints, Nodes

ENTRIES_PER_THREAD = 100_000  # With fewer, waking a thread takes longer than the work.
RUN_ENTRIES = 20_000
AHEAD = 256  # entries between asking for a cache line and reading it

# Unsigned, so that Numba does not test each index for being negative.
_ONE, _TWO, _THREE, _LANES, _FORESIGHT = map(np.uint64, (1, 2, 3, LANES, FORESIGHT))


class Work(NamedTuple):
    """One pass over the slabs. Threads take runs of them, so a busy core just takes fewer."""

    layout: SlabLayout
    runs: Ints  # Run r is the slabs from `runs[r]` to `runs[r + 1]`.
    taken: Ints
    marked: Flags  # by slab


class System:
    """Valid until the graph next changes. Any number of threads may use it."""

    def __init__(self, near: Rows, sweep_rows: SweepRows, damping: float) -> None:
        self.damping, self.place = damping, sweep_rows.place
        self.degree, self.inverse_degree, self.inverse_diagonal = _diagonals(
            near.degree, sweep_rows.order, sweep_rows.echo, damping**2
        )
        self.volume = float(self.degree.sum())
        self._near, self._sweep_rows, self._layout = near, sweep_rows, sweep_rows.layout
        self._diagonal = self.degree.copy()
        _subtract_singles(self._layout, sweep_rows.singles, damping**2, self._diagonal)
        offsets = self._layout.offsets
        self._threads = range(max(1, min(CORES, int(offsets[-1]) // ENTRIES_PER_THREAD)))
        cuts = np.searchsorted(offsets, np.arange(0, offsets[-1], RUN_ENTRIES))
        self._runs = np.append(cuts, len(offsets) - 1)

    def multiplier(self) -> Callable[[Floats, Nodes | None], Floats]:
        """Return x ↦ K x for one caller. Each product overwrites the last.

        Given the places outside which x is 0, it reads only the slabs that they touch.
        """
        product = np.empty(len(self.degree))
        pairs = np.empty((len(self._threads), 2 * len(product)))
        all_slabs = np.ones(len(self._layout.offsets) - 1, np.bool_)

        def multiply(x: Floats, support: Nodes | None) -> Floats:
            marked = all_slabs if support is None else self.touched(support)
            marked[: self._sweep_rows.singles] = False
            self.spread(lambda work, thread: _sweep(work, x, pairs[thread]), marked)
            _combine(self._diagonal, x, pairs, self.damping**2, product)
            return product

        return multiply

    def touched(self, places: Nodes) -> Flags:
        """Say which slabs have an entry for one of the places."""
        return self._sweep_rows.touched(self._near, self._sweep_rows.order[places])

    def spread(self, share: Callable[[Work, int], T], marked: Flags) -> list[T]:
        """Make one pass over the slabs: call `share` on each thread, with that thread's number."""
        work = Work(self._layout, self._runs, np.zeros(1, np.int64), marked)
        return in_parallel(lambda thread: share(work, thread), self._threads)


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
def _subtract_singles(layout: SlabLayout, singles: int, factor: float, diagonal: Floats) -> None:
    for entry in range(LANES * singles):
        diagonal[layout.places[entry]] -= factor * layout.weights[entry] ** 2


@inlined
def next_run(work: Work) -> tuple[int, int]:
    """Return (first slab, end), or an empty run. The long rows, which lie last, come first."""
    run = len(work.runs) - 2 - take_ticket(work.taken)
    return (work.runs[run], work.runs[run + 1]) if run >= 0 else (0, 0)


@inlined
def gather(layout: SlabLayout, slab: int, x: Floats, stride: np.uint64) -> tuple[float, ...]:
    """Return each lane's sum of weights times x.

    The tenth of the entries that belong to quiet nodes miss the cache, and would take half the
    time if they were not asked for ahead.
    """
    places, weights = layout.places, layout.weights
    a = b = c = d = 0.0
    at, end = np.uint64(layout.offsets[slab]), np.uint64(layout.offsets[slab + 1])
    while at < end:
        prefetch(weights, np.int64(at) + AHEAD)
        prefetch(places, np.int64(at) + 2 * AHEAD)
        for lane in range(LANES):
            prefetch(x, stride * places[at + _FORESIGHT + np.uint64(lane)])
        a += weights[at] * x[stride * places[at]]
        b += weights[at + _ONE] * x[stride * places[at + _ONE]]
        c += weights[at + _TWO] * x[stride * places[at + _TWO]]
        d += weights[at + _THREE] * x[stride * places[at + _THREE]]
        at += _LANES
    return a, b, c, d


@inlined
def _scatter(layout: SlabLayout, slab: int, sums: tuple[float, ...], pairs: Floats) -> None:
    places, weights = layout.places, layout.weights
    at, end = np.uint64(layout.offsets[slab]), np.uint64(layout.offsets[slab + 1])
    while at < end:
        # All is read before anything is written: the compiler cannot know that this is safe.
        p, q, r, s = places[at], places[at + _ONE], places[at + _TWO], places[at + _THREE]
        a, b, c, d = weights[at], weights[at + _ONE], weights[at + _TWO], weights[at + _THREE]
        pairs[_TWO * p + _ONE] += a * sums[0]
        pairs[_TWO * q + _ONE] += b * sums[1]
        pairs[_TWO * r + _ONE] += c * sums[2]
        pairs[_TWO * s + _ONE] += d * sums[3]
        at += _LANES


@inlined
def _sweep_run(work: Work, pairs: Floats) -> None:
    first, end = next_run(work)
    for slab in range(first, end):
        if work.marked[slab]:
            _scatter(work.layout, slab, gather(work.layout, slab, pairs, _TWO), pairs)


@kernel
def _sweep(work: Work, x: Floats, pairs: Floats) -> None:
    """Gather along each row of the marked slabs, then scatter back along it.

    `pairs` gets x and the product in turns, so that the scatter finds its cache lines at hand.
    """
    for place in range(len(x)):
        pairs[2 * place], pairs[2 * place + 1] = x[place], 0
    for _ in work.runs:
        _sweep_run(work, pairs)


@kernel
def _combine(diagonal: Floats, x: Floats, pairs: Floats, factor: float, product: Floats) -> None:
    for place in range(len(x)):
        returned = 0.0
        for thread in range(len(pairs)):
            returned += pairs[thread, 2 * place + 1]
        product[place] = diagonal[place] * x[place] - factor * returned
