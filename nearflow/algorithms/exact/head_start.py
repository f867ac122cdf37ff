"""Solve for the largest part of a query's residual locally, before any sweep.

b is sparse, and most of its error sits on quiet nodes whose rows are short. Jacobi steps on the
nodes where ρ / d is highest remove that for a small part of a sweep's cost, in float64. The
choice is by threshold, so nodes that tie are treated alike.
"""

from typing import NamedTuple

import numpy as np

from nearflow.algorithms.exact.sweep import Diagonal
from nearflow.algorithms.walk import Scores
from nearflow.graph.columns import node_order
from nearflow.graph.kernel import inlined, inner_kernel, kernel
from nearflow.graph.rows import Rows, ask_ahead, edge, span
from nearflow.schemas.arrays import Floats, Nodes

STEPS = 12
FALL = 4  # Each step takes the nodes within this factor of the highest ρ / d.
ROW_COST = 12  # Reaching a row takes as long as reading this many edges.


class Start(NamedTuple):
    """An estimate and its residual, which are 0 at all other places."""

    places: Nodes
    x: Floats
    residual: Floats


@kernel
def head_start(
    b: Scores, near: Rows, far: Rows, place: Nodes, diagonal: Diagonal, c: float, budget: int
) -> Start:
    """Read at most about `budget` edges."""
    slot, nodes = np.zeros(len(near.length), np.uint32), np.empty(len(near.length) + 2, np.uint32)
    x, residual, count = np.empty(len(nodes)), np.empty(len(nodes)), 1
    for at, node in enumerate(b.nodes):
        count = _add(slot, nodes, x, residual, count, node, b.values[at])
    for _ in range(STEPS):
        highest = 0.0
        for at in range(1, count):
            highest = max(highest, residual[at] / near.degree[nodes[at]])
        chosen, steps, edges = np.empty(count, np.uint32), np.empty(count), 0
        taken = 0
        for at in range(1, count):
            node = nodes[at]
            if FALL * residual[at] > highest * near.degree[node]:
                pivot = near.degree[node] - c * c * diagonal.echo[place[node]]
                chosen[taken], steps[taken] = node, residual[at] / pivot
                taken, edges = taken + 1, edges + near.length[node]
        budget -= ROW_COST * edges
        if budget < 0 or not taken:
            break
        bridges, flows = _flows(near, chosen[:taken], steps, edges)
        for bridge in bridges:
            budget -= far.length[bridge]
        if budget < 0:
            break

        for at, node in enumerate(chosen[:taken]):
            x[slot[node]] += steps[at]
            residual[slot[node]] -= steps[at] * near.degree[node]
        for row, bridge in enumerate(bridges):
            ask_ahead(far, bridges, row)
            share = c * c * flows[row] / far.degree[bridge]
            for at in span(far, bridge):
                node, weight = edge(far, at)
                count = _add(slot, nodes, x, residual, count, node, share * weight)
    places = np.empty(count - 1, np.uint32)
    for at in range(1, count):
        places[at - 1] = place[nodes[at]]
    return Start(places, x[1:count].copy(), residual[1:count].copy())


@inlined
def _add(
    slot: Nodes, nodes: Nodes, x: Floats, residual: Floats, count: int, node: int, value: float
) -> int:
    """Add to a node's residual, and return the new number of slots. Slot 0 stands for none."""
    if not slot[node]:
        slot[node], nodes[count], x[count], residual[count] = count, node, 0, 0
        count += 1
    residual[slot[node]] += value
    return count


@inner_kernel
def _flows(near: Rows, nodes: Nodes, steps: Floats, edges: int) -> Scores:
    """Return M times a sparse vector, with each far node once."""
    bridges, flows, count = np.empty(edges, np.uint32), np.empty(edges), 0
    for row, node in enumerate(nodes):
        for at in span(near, node):
            bridges[count], weight = edge(near, at)
            flows[count], count = weight * steps[row], count + 1
    distinct, sums, count = np.empty(edges, np.uint32), np.zeros(edges), 0
    for at in node_order(bridges):
        count += count == 0 or distinct[count - 1] != bridges[at]
        distinct[count - 1] = bridges[at]
        sums[count - 1] += flows[at]
    return Scores(distinct[:count], sums[:count])
