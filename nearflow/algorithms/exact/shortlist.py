"""Narrow the far side down to the nodes that may be among the k best, in less than a sweep.

A far node's score is a weighted sum of x. Nearly all of x is close to its mean, so a short row
can rank only if it has one of the few *hot* neighbours. Other short rows are never read.
"""

import heapq

import numpy as np

from nearflow.algorithms.exact.conjugate_gradients import Estimate
from nearflow.algorithms.exact.sweep import System, Work, gather, next_run
from nearflow.graph.kernel import inlined, kernel
from nearflow.graph.sweep_rows import LANES
from nearflow.schemas.arrays import Flags, Floats, Nodes

HOT = 100  # times the mean of x, so hot nodes hold at most a hundredth of the edges' weight
ROUNDING = 1e-9  # Rows that tie must stay together, whatever order their sums were taken in.


def shortlist(system: System, estimate: Estimate, barred: Flags, k: int) -> Nodes:
    """Return far nodes among which are the k best."""
    hot, ceiling = _hot_places(estimate.x, system.degree, system.volume)
    ceiling += estimate.peak
    shares = system.spread(
        lambda work, _: _candidates(work, estimate, ceiling, barred, k), system.touched(hot)
    )
    nodes, sums, errors = (np.concatenate(column) for column in zip(*shares, strict=True))
    return np.asarray(nodes[unbeaten(sums, errors, k)])


def unbeaten(scores: Floats, errors: Floats, k: int) -> Flags:
    """Say which intervals do not lie below k others."""
    k = min(k, len(scores))
    return np.asarray(scores + errors >= np.partition(scores - errors, -k)[-k])


@kernel
def _hot_places(x: Floats, degree: Floats, volume: float) -> tuple[Nodes, float]:
    """Return the hot places, and a bound on x at the others."""
    mass = 0.0
    for place in range(len(x)):
        mass += degree[place] * abs(x[place])
    ceiling = HOT * mass / volume
    return np.flatnonzero(x > ceiling).astype(np.uint32), ceiling


@inlined
def _interval(root: float, lane_sum: float, estimate: Estimate) -> tuple[float, float]:
    total = root * lane_sum
    return total, root * min(root * estimate.peak, estimate.energy) + ROUNDING * abs(total)


@inlined
def _first_to_reach(
    bar: float, work: Work, first: int, end: int, estimate: Estimate, ceiling: float
) -> int:
    """Return the first slab with a row whose sum may reach `bar`, or `end`."""
    roots = work.layout.roots
    for slab in range(first, end):
        root = 0.0
        for lane in range(LANES):
            root = max(root, roots[np.uint64(LANES * slab + lane)])
        if work.marked[slab] or root * root * ceiling >= bar:
            sums, reaches = gather(work.layout, slab, estimate.x, np.uint64(1)), False
            for lane in range(LANES):
                total, error = _interval(roots[LANES * slab + lane], sums[lane], estimate)
                reaches |= total + error >= bar
            if reaches:
                return slab
    return end


@kernel
def _candidates(
    work: Work, estimate: Estimate, ceiling: float, barred: Flags, k: int
) -> tuple[Nodes, Floats, Floats]:
    """Return the rows whose sums of M x may reach the k-th best lower bound seen before them.

    `ceiling` bounds the true x throughout the slabs that are not marked.
    """
    layout = work.layout
    found, best = [(np.uint32(0), 0.0, 0.0)][:0], [-np.inf] * k
    for _ in work.runs:
        first, end = next_run(work)
        slab = _first_to_reach(best[0], work, first, end, estimate, ceiling)
        while slab < end:
            sums = gather(layout, slab, estimate.x, np.uint64(1))
            for lane, lane_sum in enumerate(sums, LANES * slab):
                root, node = layout.roots[lane], layout.nodes[lane]
                total, error = _interval(root, lane_sum, estimate)
                if total + error >= best[0] and root and not barred[node]:
                    found.append((node, total, error))
                    heapq.heappushpop(best, total - error)
            slab = _first_to_reach(best[0], work, slab + 1, end, estimate, ceiling)
    nodes, (totals, errors) = np.empty(len(found), np.uint32), np.empty((2, len(found)))
    for row, each in enumerate(found):
        nodes[row], totals[row], errors[row] = each
    return nodes, totals, errors
