"""The whole graph's system K = Dn - c² Mᵀ Df⁻¹ M, applied to several vectors without being built.

Its unknowns are the nodes of the smaller, *near* side, in the order of their places in the
slabs. A product is one sweep over the slabs, which hold the rows M of the *far* side.
A far node with a single edge only ever sends the walk straight back, so setting up moves those
into the diagonal. It costs O(nodes), and nothing in it depends on c.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nearflow.graph.instructions import take_ticket
from nearflow.graph.kernel import T, in_parallel, inlined, kernel
from nearflow.graph.sweep_rows import FORESIGHT, SLAB, SlabLayout, place_of, weight_of
from nearflow.graph.vectors import (
    ask_for_pairs,
    gather_even,
    like,
    load,
    repeated,
    scatter_odd,
    spread,
    store,
    wide,
)
from nearflow.graph.versions import Version
from nearflow.schemas.arrays import Floats, Ints, Nodes

Vectors: TypeAlias = NDArray[Any]
"""By place and then by query, as `nearflow.graph.vectors` takes them."""

Precision: TypeAlias = type[np.float32] | type[np.float64]

ENTRIES_PER_THREAD = 100_000  # With fewer, waking a thread takes longer than the work.
RUN_ENTRIES = 20_000


class Diagonal(NamedTuple):
    """By place."""

    degree: NDArray[Any]
    inverse_degree: NDArray[Any]  # 0 for a vacant place
    singles: NDArray[Any]  # what comes back from far nodes with a single edge, over c²
    echo: NDArray[Any]  # roughly what comes back from all far nodes, over c²


class Work(NamedTuple):
    """One pass over the slabs. Threads take runs of them, so a busy core just takes fewer."""

    offsets: Ints
    keys: Nodes
    weights: NDArray[Any]
    scales: Floats
    runs: Ints  # Run r is the slabs from `runs[r]` to `runs[r + 1]`.
    taken: Ints


class System:
    """Valid while its version is pinned. Any number of threads may use it."""

    def __init__(self, version: Version) -> None:
        sweep_rows = version.sweep_rows
        self.near, self.degree = version.near, version.degree
        self.layout, self.place, self.singles = (
            sweep_rows.layout,
            sweep_rows.place,
            sweep_rows.singles,
        )
        self.diagonal = _diagonal(
            self.degree, sweep_rows.order, sweep_rows.echo, self.layout, self.singles
        )
        self.volume = float(self.degree.sum())
        self.lightest = 1 / float(self.diagonal.inverse_degree.max())
        self.entries = int(self.layout.offsets[-1])
        self._runs = {first: self._cut(first) for first in (0, self.singles)}
        self._diagonals: dict[Precision, Diagonal] = {np.float64: self.diagonal}

    def diagonal_in(self, precision: Precision) -> Diagonal:
        if precision not in self._diagonals:
            self._diagonals[precision] = Diagonal(*(c.astype(precision) for c in self.diagonal))
        return self._diagonals[precision]

    def threads(self, most: int) -> int:
        return max(1, min(most, self.entries // ENTRIES_PER_THREAD))

    def multiply(self, x: Vectors, pairs: list[Vectors]) -> Floats:
        """Apply Mᵀ Df⁻¹ M, less its singles, as `spread` does. The rows of the result add up to xᵀ
        times the product."""
        squares = np.empty((len(pairs), SLAB, x[0].size))
        self.spread(lambda work, n: _sweep(work, pairs[n], squares[n]), x, pairs, self.singles)
        return squares.reshape(-1, x[0].size)

    def spread(
        self, sweep: Callable[[Work, int], T], x: Vectors, pairs: list[Vectors], first: int
    ) -> list[T]:
        """Sweep the slabs from `first` on, with a thread for each of `pairs`.

        A thread has x at the even rows of its pairs and its share of the product at the odd ones,
        so that a scatter finds the cache lines of its gather at hand. `pairs[0]` gets the total.
        """
        layout = self.layout
        slabs = layout.offsets, layout.keys, layout.weights_for(x.dtype), layout.scales
        work = Work(*slabs, self._runs[first], np.zeros(1, np.int64))

        def share(thread: int) -> T:
            _pair_up(x, pairs[thread])
            return sweep(work, thread)

        shares = in_parallel(share, range(len(pairs)))
        for other in pairs[1:]:
            _add_products(other, pairs[0])
        return shares

    def _cut(self, first: int) -> Ints:
        offsets = self.layout.offsets
        cuts = np.searchsorted(offsets, np.arange(offsets[first], offsets[-1], RUN_ENTRIES))
        return np.append(cuts, len(offsets) - 1)


@kernel
def _diagonal(
    degrees: Floats, order: Nodes, echoes: Floats, layout: SlabLayout, slabs: int
) -> Diagonal:
    degree, inverse_degree = np.empty(len(order)), np.empty(len(order))
    singles, echo = np.zeros(len(order)), np.empty(len(order))
    for place, node in enumerate(order):
        degree[place] = own = degrees[node]
        inverse_degree[place], echo[place] = 1 / own if own else 0, min(max(echoes[place], 0), own)
    for entry in range(SLAB * slabs):
        singles[place_of(layout, entry)] += (layout.scales[entry] * weight_of(layout, entry)) ** 2
    return Diagonal(degree, inverse_degree, singles, echo)


@inlined
def next_run(work: Work) -> tuple[int, int]:
    """Return (first slab, end), or an empty run. The long rows, which lie last, come first."""
    run = len(work.runs) - 2 - take_ticket(work.taken)
    return (work.runs[run], work.runs[run + 1]) if run >= 0 else (0, 0)


@inlined
def gather(work: Work, slab: int, pairs: Vectors) -> Any:
    """Return a bundle with each of a slab's rows' sums of Df^-½ M x.

    The tenth of the entries that belong to quiet nodes miss the cache, and would take half the
    time if they were not asked for ahead.
    """
    sums = repeated(like(load(pairs, 0), 0))
    at, end = work.offsets[np.uint64(slab)], work.offsets[np.uint64(slab + 1)]
    while at < end:
        ask_for_pairs(pairs, work.keys, at + FORESIGHT)
        sums += spread(sums, work.weights, at) * gather_even(pairs, work.keys, at)
        at += SLAB
    return spread(sums, work.scales, SLAB * slab) * sums


@inlined
def scatter(work: Work, slab: int, sums: Any, pairs: Vectors) -> None:
    sums = spread(sums, work.scales, SLAB * slab) * sums
    at, end = work.offsets[np.uint64(slab)], work.offsets[np.uint64(slab + 1)]
    while at < end:
        scatter_odd(pairs, work.keys, at, spread(sums, work.weights, at) * sums)
        at += SLAB


@inlined
def _sweep_run(work: Work, pairs: Vectors) -> Any:
    first, end = next_run(work)
    squares = repeated(like(load(pairs, 0), 0))
    for slab in range(first, end):
        sums = gather(work, slab, pairs)
        scatter(work, slab, sums, pairs)
        squares += sums * sums
    return squares


@kernel
def _sweep(work: Work, pairs: Vectors, squares: Floats) -> None:
    """Gather along each row, then scatter back along it. `squares` gets Σ of the rows' sums²."""
    total = wide(repeated(like(load(pairs, 0), 0)))
    for _ in work.runs:
        total += wide(_sweep_run(work, pairs))
    store(squares, 0, total)


@kernel
def _pair_up(x: Vectors, pairs: Vectors) -> None:
    for place in range(len(x)):
        value = load(x, place)
        store(pairs, 2 * place, value)
        store(pairs, 2 * place + 1, like(value, 0))


@kernel
def _add_products(source: Vectors, pairs: Vectors) -> None:
    """This spoils the even rows, but whole vectors are quicker to add than every other lane."""
    for row in range(len(pairs)):
        store(pairs, row, load(pairs, row) + load(source, row))
