"""The first k possible results in breadth-first order, each with a lower bound on its score.

No residual can tell a node that the walk cannot reach from one that it reaches with
probability 1e-40. This can, and it stops as soon as it has k nodes.
"""

import numpy as np

from nearflow.algorithms.walk import Scores, Walk
from nearflow.graph.kernel import kernel
from nearflow.graph.rows import Rows, edge, span
from nearflow.graph.store import Graph
from nearflow.schemas.arrays import Flags, Floats, Nodes
from nearflow.schemas.query import SIDES, opposite


def nearest(walk: Walk, graph: Graph) -> Scores:
    """Return at least k nodes, or else all that the walk can reach. The bounds are discounted."""
    seen = {side: np.zeros(len(graph.rows(side).degree), np.bool_) for side in SIDES}
    for side in SIDES:
        seen[side][walk.seeds[side].nodes] = True
    # A bound is the probability of having just come by the one path that found the node.
    frontier = {
        side: Scores(nodes, shares * (1 - walk.damping))
        for side, (nodes, shares) in walk.seeds.items()
    }
    found, wanted = [], walk.k
    while wanted > 0 and any(len(level.nodes) for level in frontier.values()):
        following = {}
        for side, level in frontier.items():
            across = opposite(side)
            quota = wanted if across == walk.to else 0
            rows = graph.rows(side)
            step = _step(rows, *level, walk.damping, seen[across], walk.barred, quota)
            following[across] = Scores(*step)
        frontier = following
        nodes, bounds = frontier[walk.to]
        allowed = ~walk.barred[nodes]
        found.append(Scores(nodes[allowed], bounds[allowed]))
        wanted -= int(allowed.sum())
    return walk.discount.applied(Scores.join(*found), graph.rows(walk.to).degree)


@kernel
def _step(
    rows: Rows, nodes: Nodes, bounds: Floats, damping: float, seen: Flags, barred: Flags, quota: int
) -> tuple[Nodes, Floats]:
    """Return the unseen neighbours of `nodes`; with a quota, stop after that many not barred."""
    most = 0
    for node in nodes:
        most = min(most + rows.length[node], len(seen))
    reached, reached_bounds = np.empty(most, np.uint32), np.empty(most)
    count = allowed = 0
    for place, node in enumerate(nodes):
        step = bounds[place] * damping / rows.degree[node]
        for at in span(rows, node):
            other, weight = edge(rows, at)
            if not seen[other]:
                seen[other] = True
                reached[count], reached_bounds[count] = other, step * weight
                count += 1
                if quota and not barred[other]:
                    allowed += 1
                    if allowed == quota:
                        return reached[:count], reached_bounds[:count]
    return reached[:count], reached_bounds[:count]
