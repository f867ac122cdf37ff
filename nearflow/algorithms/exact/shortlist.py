"""Narrow a side down to the nodes that may be among the k best, for several queries at once.

The sweep that finds the residual of an estimate also has every far node's score in hand. Each
query has a *bar*, the k-th best lower bound seen so far, and a node is kept if its upper bound
reaches that. The long rows come first, so the bars rise early, and nearly every slab is turned
away by one comparison for all its rows and queries. Under a discount, that comparison takes no
power: it looks up the most that the slab's lightest row can gain, by the exponent of its degree.
"""

import heapq
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from nearflow.algorithms.exact.conjugate_gradients import Bounds
from nearflow.algorithms.exact.sweep import System, Vectors, Work, gather, next_run, scatter
from nearflow.algorithms.walk import Walk
from nearflow.graph.instructions import bits_of
from nearflow.graph.kernel import inlined, kernel
from nearflow.graph.sweep_rows import SLAB
from nearflow.graph.vectors import least, like, load, reaches, repeated, spread, store
from nearflow.schemas.arrays import Flags, Floats, Ints, Nodes

NOBODY = np.zeros(0, np.bool_)
ROUNDING = 1e-9  # Rows that tie must stay together, whatever order their sums were taken in.


class Wanted(NamedTuple):
    """What the queries ask of a sweep, by lane."""

    slack: Vectors  # the two bounds on the error of x
    barred: tuple[Flags, ...]
    ks: Ints
    powers: Floats  # of the discounts
    ceilings: Vectors  # by exponent of a degree: its largest factor; empty without a discount


def multiply_and_shortlist(
    system: System,
    x: Vectors,
    pairs: list[Vectors],
    walks: Mapping[int, Walk],
    residuals: Sequence[Bounds],
) -> dict[int, Nodes]:
    """Multiply as `System.multiply` does, in float64, and return far nodes for each of `walks`.

    Both are by lane. If the norms of its ρ / d are within `residuals`, a lane gets its k best.
    """
    layout, lanes = system.layout, x[0].size
    slack, ks, barred = np.zeros((2, lanes)), np.zeros(lanes, np.int64), [NOBODY] * lanes
    powers = [0.0] * lanes
    for lane, walk in walks.items():
        slack[:, lane] = [norm / (1 - walk.damping**2) for norm in residuals[lane]]
        ks[lane], barred[lane] = walk.k, walk.barred
        powers[lane] = walk.discount.power
    slack, ceilings = (each.reshape(-1, *x.shape[1:]) for each in (slack, _ceilings(*powers)))
    wanted = Wanted(slack, tuple(barred), ks, np.array(powers), ceilings)

    def sweep(work: Work, thread: int) -> tuple[Ints, Nodes, Floats, Floats]:
        berths = layout.nodes, layout.roots, system.singles
        return _candidates(work, *berths, pairs[thread], wanted)

    shares = system.spread(sweep, x, pairs, 0 if walks else system.singles)
    owners, nodes, sums, errors = (np.concatenate(column) for column in zip(*shares, strict=True))
    owns = ((lane, walk.k, owners == lane) for lane, walk in walks.items())
    return {lane: nodes[own][unbeaten(sums[own], errors[own], k)] for lane, k, own in owns}


def unbeaten(scores: Floats, errors: Floats, k: int) -> Flags:
    """Say which intervals do not lie below k others."""
    if len(scores) <= k:
        return np.ones(len(scores), np.bool_)
    return np.asarray(scores + errors >= np.partition(scores - errors, -k)[-k])


@kernel
def near_shortlist(
    x: Floats, degree: Floats, peak: float, energy: float, barred: Flags, k: int, power: float
) -> Nodes:
    """Return near nodes among which are the k best. `x` and `degree` are by node."""
    found, count, best = np.empty(len(x), np.uint32), 0, [-np.inf] * k
    for node, own in enumerate(degree):
        score = own * x[node]
        error = min(own * peak, own**0.5 * energy) + ROUNDING * abs(score)
        if power and own and not barred[node]:
            factor = own**-power
            score, error = factor * score, factor * error
        if score + error >= best[0] and own and not barred[node]:
            found[count], count = node, count + 1
            heapq.heappushpop(best, score - error)
    return found[:count]


@lru_cache(maxsize=16)
def _ceilings(*powers: float) -> Floats:
    exponents = np.arange(2048 if any(powers) else 0).clip(1) - 1023
    return np.asarray(np.exp2(np.outer(-exponents, powers)))


@inlined
def _least_exponent(roots: Floats, slab: int) -> int:
    """Return the exponent of a slab's least degree, as a float64 stores it."""
    lightest = np.inf
    for berth in range(SLAB * slab, SLAB * slab + SLAB):
        root = roots[np.uint64(berth)]
        lightest = min(lightest, root if root else np.inf)
    return int(bits_of(lightest * lightest) >> 52)


@inlined
def _intervals(sums: Any, slab: int, roots: Floats, slack: Vectors) -> tuple[Any, Any]:
    """Return bundles of a slab's sums of M x, and of their errors."""
    root = spread(sums, roots, SLAB * slab)
    errors = root * least(root * repeated(load(slack, 0)), repeated(load(slack, 1)))
    return root * sums, errors + like(sums, ROUNDING) * root * sums


@inlined
def _sweep_until_reached(
    bars: Vectors,
    work: Work,
    slabs: tuple[int, int, int],
    roots: Floats,
    pairs: Vectors,
    slack: Vectors,
    ceilings: Vectors,
) -> int:
    """Return the first slab with a row whose sum may reach its query's bar, or else the end."""
    first, end, singles = slabs
    for slab in range(first, end):
        sums = gather(work, slab, pairs)
        if slab >= singles:
            scatter(work, slab, sums, pairs)
        totals, errors = _intervals(sums, slab, roots, slack)
        highest = totals + errors
        if len(ceilings):
            highest = highest * repeated(load(ceilings, _least_exponent(roots, slab)))
        if reaches(highest, repeated(load(bars, 0))):
            return slab
    return end


@kernel
def _candidates(
    work: Work,
    nodes: Nodes,
    roots: Floats,
    singles: int,
    pairs: Vectors,
    wanted: Wanted,
) -> tuple[Ints, Nodes, Floats, Floats]:
    """Return (lane, node, discounted sum of M x, error) for the rows that reach their bar."""
    slack, barred, ks, powers, ceilings = wanted
    found, best = [(0, np.uint32(0), 0.0, 0.0)][:0], [[-np.inf] * k if k else [np.inf] for k in ks]
    bars, intervals = slack[:1].copy(), np.empty((2, SLAB, len(ks)))
    bar_of = bars.reshape(len(ks))
    for lane, heap in enumerate(best):
        bar_of[lane] = heap[0]
    for _ in work.runs:
        first, end = next_run(work)
        while first < end:
            slabs = first, end, singles
            slab = _sweep_until_reached(bars, work, slabs, roots, pairs, slack, ceilings)
            first = slab + 1
            if slab == end:
                break
            totals, errors = _intervals(gather(work, slab, pairs), slab, roots, slack)
            store(intervals, 0, totals)
            store(intervals, 1, errors)
            for row in range(SLAB):
                node, root = nodes[SLAB * slab + row], roots[SLAB * slab + row]
                for lane, heap in enumerate(best):
                    total, error = intervals[0, row, lane], intervals[1, row, lane]
                    if powers[lane] and root and not barred[lane][node]:
                        factor = (root * root) ** -powers[lane]
                        total, error = factor * total, factor * error
                    if total + error >= heap[0] and root and not barred[lane][node]:
                        found.append((lane, node, total, error))
                        heapq.heappushpop(heap, total - error)
                        bar_of[lane] = heap[0]
    lanes, kept, values = (
        np.empty(len(found), np.int64),
        np.empty(len(found), np.uint32),
        np.empty((2, len(found))),
    )
    for row, each in enumerate(found):
        lanes[row], kept[row], values[0, row], values[1, row] = each
    return lanes, kept, values[0], values[1]
