"""One query's way to a proven top k.

Every score is a weighted sum of x, so each of the two bounds on the error of x gives it an
interval, and the narrower one holds. A discount scales a score and its interval alike. A node whose
interval lies below those of k others is out for good. The rest are the *contenders*, and the answer
is proven once all their intervals are narrow enough.
"""

from typing import NamedTuple

import numpy as np

from nearflow.algorithms.exact.conjugate_gradients import Bounds
from nearflow.algorithms.exact.head_start import head_start
from nearflow.algorithms.exact.shortlist import near_shortlist, unbeaten
from nearflow.algorithms.exact.sweep import System
from nearflow.algorithms.walk import Scores, Solved, Walk
from nearflow.graph.kernel import kernel
from nearflow.graph.store import Graph
from nearflow.graph.sweep_rows import SlabLayout, entries_of, place_of, weight_of
from nearflow.schemas.arrays import Floats, Nodes
from nearflow.schemas.query import opposite

# A little under the promised 0.1% and 1e-12. While there are more contenders than places, ranking
# compares two scores, and each may be off by only half as much.
RELATIVE_ERROR = 9.7e-4
ABSOLUTE_ERROR = 8e-13
ROUNDING = 2e-13  # The bounds take float64 as exact; this covers what it adds.
TIE = 2e-6  # In float32, equal scores come out within this share of each other.

HEAD_START = 100  # It may read one edge in this many.


class Estimate(NamedTuple):
    """x + α ρ / d, which is worked out only where it is read."""

    x: Floats  # by place and lane
    residual: Floats
    lane: int
    alpha: float
    bounds: Bounds
    is_from_float32: bool

    def at(self, places: Nodes, system: System) -> Floats:
        return _estimated(places, system.diagonal.inverse_degree, *self[:4])


class Proof:
    """Making one reads the graph, which must be as `system` has it. Nothing after that does."""

    def __init__(self, walk: Walk, reachable: Scores, graph: Graph, system: System) -> None:
        """`reachable` is what `nearest` found, and is not empty."""
        self.walk, self.system, near = walk, system, system.near
        self.is_far = walk.to != near
        self._reachable = reachable
        self.contenders = reachable.nodes if len(reachable.nodes) < walk.k else walk.allowed
        self._highest = _highest_x(walk, graph)
        b, rows = walk.restart(graph, near), (graph.rows(near), graph.rows(opposite(near)))
        self.b = Scores(system.place[b.nodes], b.values)
        budget = system.entries // HEAD_START
        self.start = head_start(b, *rows, system.place, system.diagonal, walk.damping, budget)

    def lacks_far_contenders(self) -> bool:
        """Say whether it needs a shortlist from a sweep before it can be attempted."""
        return self.is_far and self.contenders is None

    def attempt(self, estimate: Estimate) -> Solved | None:
        """Return scores, within the promised error, among which are the true top k; if proven."""
        walk, system = self.walk, self.system
        if self.contenders is None:
            x = estimate.at(system.place, system)
            self.contenders = near_shortlist(
                x, system.degree, *estimate.bounds, walk.barred, walk.k, walk.discount.power
            )
        probabilities, errors, degrees = self._read(self.contenders, estimate)
        factors = walk.discount.factors(degrees)
        kept = unbeaten(factors * probabilities, factors * errors, walk.k)
        self.contenders, factors, degrees = self.contenders[kept], factors[kept], degrees[kept]
        scores, errors = factors * probabilities[kept], factors * errors[kept]
        share = 1 if len(scores) <= walk.k else 0.5
        if not np.all(errors <= share * _allowed(scores, factors)):
            return None
        if estimate.is_from_float32:
            scores = _tied(scores)
        errors += ROUNDING * factors * np.minimum(degrees * self._highest, 1)
        found = _with_faint_ones(Scores(self.contenders, scores), errors, self._reachable)
        return Solved(found, system.near, lambda: estimate.at(system.place, system))

    def _read(self, nodes: Nodes, estimate: Estimate) -> tuple[Floats, Floats, Floats]:
        """Return the nodes' probabilities, the bounds on their errors, and their degrees."""
        system, c = self.system, self.walk.damping
        if not self.is_far:
            degrees = system.degree[nodes]
            x = estimate.at(system.place[nodes], system)
            return degrees * x, _errors(degrees, degrees**0.5, estimate.bounds), degrees
        inverse_degree = system.diagonal.inverse_degree
        sums, degrees, spreads = _read_rows(system.layout, nodes, inverse_degree, *estimate[:4])
        return c * sums, c * _errors(degrees, spreads, estimate.bounds), degrees


def _highest_x(walk: Walk, graph: Graph) -> float:
    """No node's probability over its degree is above this, and rounding errors scale with it."""
    ratios = (
        shares / graph.rows(side).degree[nodes] for side, (nodes, shares) in walk.seeds.items()
    )
    return max(float(each.max(initial=0)) for each in ratios)


def _errors(degrees: Floats, spreads: Floats, bounds: Bounds) -> Floats:
    return np.asarray(np.minimum(degrees * bounds.peak, spreads * bounds.energy))


def _allowed(scores: Floats, factors: Floats) -> Floats:
    """The absolute part shrinks with a discount, or heavy weights would make every score tie."""
    return np.asarray(np.maximum(RELATIVE_ERROR * scores, ABSOLUTE_ERROR * np.minimum(factors, 1)))


def _tied(scores: Floats) -> Floats:
    """Give one value to scores that only rounding tells apart, so that their ids order them."""
    values, which = np.unique(scores, return_inverse=True)
    leads = np.diff(values, prepend=-np.inf) > TIE * values
    leaders = values[leads][np.cumsum(leads) - 1]
    return np.asarray(np.where(values - leaders <= 4 * TIE * values, leaders, values)[which])


def _with_faint_ones(scores: Scores, errors: Floats, reachable: Scores) -> Scores:
    """Where scores are too small to tell from 0, let breadth-first order say who is reached."""
    reached = scores.values > errors
    if reached.all():
        return scores
    nodes, values = scores.nodes[reached], scores.values[reached]
    faint = ~np.isin(reachable.nodes, nodes)
    return Scores(
        np.append(nodes, reachable.nodes[faint]), np.append(values, reachable.values[faint])
    )


@kernel
def _estimated(
    places: Nodes, inverse_degree: Floats, x: Floats, residual: Floats, lane: int, alpha: float
) -> Floats:
    values = np.empty(len(places))
    for at, place in enumerate(places):
        values[at] = x[place, lane] + alpha * inverse_degree[place] * residual[place, lane]
    return values


@kernel
def _read_rows(
    layout: SlabLayout,
    nodes: Nodes,
    inverse_degree: Floats,
    x: Floats,
    residual: Floats,
    lane: int,
    alpha: float,
) -> tuple[Floats, Floats, Floats]:
    """Return Σ w x, Σ w and √Σ (w² / d) over each row: |Σ w e| ≤ √Σ (w² / d) · √Σ d e²."""
    sums, degrees, spreads = np.empty(len(nodes)), np.empty(len(nodes)), np.empty(len(nodes))
    for row, node in enumerate(nodes):
        total, spread, berth = 0.0, 0.0, layout.berth[node]
        for entry in entries_of(layout, berth):
            place, weight = place_of(layout, entry), layout.scales[berth] * weight_of(layout, entry)
            correction = alpha * inverse_degree[place] * residual[place, lane]
            total += weight * (x[place, lane] + correction)
            spread += weight * weight * inverse_degree[place]
        root = layout.roots[berth]
        sums[row], degrees[row], spreads[row] = root * total, root * root, root * spread**0.5
    return sums, degrees, spreads
