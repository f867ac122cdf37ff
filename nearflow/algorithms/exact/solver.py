"""The proven top k: conjugate gradients on the whole graph, until error bounds settle it.

Every score is a weighted sum of x, so each of the two bounds on the error of x gives it an
interval, and the narrower one holds. A node whose interval lies below those of k others is out
for good. The rest are the *contenders*, and the answer is proven once all their intervals are
narrow enough.
"""

import numpy as np

from nearflow.algorithms.exact.conjugate_gradients import Estimate, estimates
from nearflow.algorithms.exact.shortlist import shortlist, unbeaten
from nearflow.algorithms.exact.sweep import System
from nearflow.algorithms.fast.breadth_first import nearest
from nearflow.algorithms.walk import Scores, Solved, Walk
from nearflow.graph.adjacency import Rows
from nearflow.graph.kernel import kernel
from nearflow.schemas.arrays import Floats, Nodes
from nearflow.schemas.query import Side

# A little under the promised 0.1% and 1e-12. While there are more contenders than places, ranking
# compares two scores, and each may be off by only half as much.
RELATIVE_ERROR = 9.8e-4
ABSOLUTE_ERROR = 8e-13
ROUNDING = 2e-13  # The bounds are for exact arithmetic; this covers what float64 adds.


def exact_scores(walk: Walk, system: System, near: Side) -> Solved:
    """Return scores, within the promised error, among which are the true top k."""
    reachable = nearest(walk)
    if not len(reachable.nodes):
        return Solved(reachable, near, np.zeros(len(system.degree)))
    contenders = reachable.nodes if len(reachable.nodes) < walk.k else None
    for estimate in estimates(system, walk.restart(near)):
        if contenders is None:
            contenders = _field(walk, system, near, estimate)
        scores, errors = _intervals(contenders, walk, system, near, estimate)
        kept = unbeaten(scores, errors, walk.k)
        contenders, scores, errors = contenders[kept], scores[kept], errors[kept]
        allowed = np.maximum(RELATIVE_ERROR * scores, ABSOLUTE_ERROR)
        if np.all(errors <= (allowed if len(contenders) <= walk.k else allowed / 2)):
            found = _with_faint_ones(Scores(contenders, scores), errors, reachable)
            return Solved(found, near, estimate.x.take(system.place))
    raise ArithmeticError("conjugate gradients broke down")


def _field(walk: Walk, system: System, near: Side, estimate: Estimate) -> Nodes:
    """Return the first contenders."""
    if walk.to != near:
        return shortlist(system, estimate, walk.barred, walk.k)
    nodes = walk.graph.rows(near).nodes()
    return nodes[~walk.barred[nodes]]


def _intervals(
    nodes: Nodes, walk: Walk, system: System, near: Side, estimate: Estimate
) -> tuple[Floats, Floats]:
    """Return the nodes' scores, and bounds on their errors."""
    rows = walk.graph.rows(walk.to)
    degrees = rows.degree[nodes]
    if walk.to == near:
        scale, sums, spreads = 1.0, degrees * estimate.x[system.place[nodes]], degrees
    else:
        scale = walk.damping
        sums, spreads = _read_rows(rows, nodes, system.place, estimate.x, system.inverse_degree)
    # Cauchy-Schwarz: |Σ w e| ≤ √Σ (w² / d) · √Σ d e²
    errors = np.minimum(degrees * estimate.peak, np.sqrt(spreads) * estimate.energy)
    return scale * sums, scale * errors


def _with_faint_ones(scores: Scores, errors: Floats, reachable: Scores) -> Scores:
    """Where scores are too small to tell from 0, let breadth-first order say who is reached."""
    reached = scores.values > errors + ROUNDING
    if reached.all():
        return scores
    nodes, values = scores.nodes[reached], scores.values[reached]
    faint = ~np.isin(reachable.nodes, nodes)
    return Scores(
        np.append(nodes, reachable.nodes[faint]), np.append(values, reachable.values[faint])
    )


@kernel
def _read_rows(
    rows: Rows, nodes: Nodes, places: Nodes, x: Floats, inverse_degree: Floats
) -> tuple[Floats, Floats]:
    """Return Σ w x and Σ (w² / d) over each row."""
    sums, spreads = np.empty(len(nodes)), np.empty(len(nodes))
    for row, node in enumerate(nodes):
        start, total, spread = np.uint64(rows.start[node]), 0.0, 0.0
        for edge in range(start, start + rows.length[node]):
            place, weight = places[rows.neighbours[edge]], rows.weights[edge]
            total += weight * x[place]
            spread += weight * weight * inverse_degree[place]
        sums[row], spreads[row] = total, spread
    return sums, spreads
