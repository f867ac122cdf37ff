"""Thinned push: move a walk's flow across one step, touching a bounded number of edges.

The flow is cut into `samples` equal quanta. A node that has enough of them pushes along its whole
row. Any other sends its quanta along edges that are evenly spaced by weight, and nodes with less
than one take turns to get one. So the flow that arrives is unbiased, and an edge that carries a
quantum is never missed. The offsets come from `phase`, so equal calls give equal results.
"""

import heapq

import numpy as np

from nearflow.algorithms.walk import Scores
from nearflow.graph.instructions import prefetch
from nearflow.graph.kernel import inlined, inner_kernel, kernel
from nearflow.graph.rows import AHEAD, Rows, ask_ahead, ask_for_node, edge, neighbours_at, span
from nearflow.schemas.arrays import Flags, Floats, Nodes

GOLDEN = 0.6180339887498949  # Its multiples spread more evenly over [0, 1) than random numbers.
SCRAMBLE = 4099  # Where in its row a node draws must not depend on whether it survived.

# A whole row is pushed if it has at most this many edges for each quantum. Edges are cheap where
# the other side is so small that they mostly reach nodes which have been reached already.
FEWEST_EDGES, MOST_EDGES = 5.0, 48.0
EDGES_A_NODE = 320

DENSE = 3  # A push is dense with a touch for every so many nodes.
FAINTEST = 1e-290  # A smaller quantum has no inverse.

STAR_EDGES = 64
STAR_PROBES, STAR_LEAVES = 16, 14


@kernel
def push(
    rows: Rows, flow: Scores, damping: float, samples: int, phase: float, sums: Floats
) -> Scores:
    """Return the flow that arrives on the other side. `sums`, by node there, is and stays 0."""
    quantum = mass(flow) / samples
    if not quantum > FAINTEST:
        return Scores(flow.nodes[:0], flow.values[:0])
    edges = min(max(EDGES_A_NODE * samples / len(sums), FEWEST_EDGES), MOST_EDGES)
    whole, thinned = _divided(rows, _survivors(flow, quantum, samples, phase), edges)

    drawn, touches = _draw(rows, thinned, phase * SCRAMBLE % 1), 0
    for node in whole.nodes:
        touches += rows.length[node]
    touches += len(drawn.nodes)

    # Where much of the other side is reached, it is quicker to look for those nodes afterwards.
    is_dense = DENSE * touches > len(sums)
    reached, count = np.empty(min(touches, len(sums)) + 1, np.uint32), 0
    for row, node in enumerate(whole.nodes):
        ask_ahead(rows, whole.nodes, row)
        step = damping * quantum * whole.values[row] / rows.degree[node]
        for at in span(rows, node):
            neighbour, weight = edge(rows, at)
            count = _add(sums, neighbour, step * weight, reached, count, is_dense)
    for draw, neighbour in enumerate(drawn.nodes):
        prefetch(sums, drawn.nodes[np.uint64(min(draw + AHEAD, len(drawn.nodes) - 1))])
        count = _add(
            sums, neighbour, damping * quantum * drawn.values[draw], reached, count, is_dense
        )
    for node in range(len(sums) * is_dense):
        reached[np.uint64(count)] = node
        count += sums[node] > 0

    values = np.empty(count)
    for place, node in enumerate(reached[:count]):
        values[place], sums[node] = sums[node], 0
    return Scores(reached[:count], values)


@inlined
def mass(flow: Scores) -> float:
    """Four running sums, in a fixed order: quick, and the same on every processor."""
    values, whole = flow.values, len(flow.values) & ~3
    a = b = c = d = 0.0
    for at in range(0, whole, 4):
        a, b = a + values[np.uint64(at)], b + values[np.uint64(at + 1)]
        c, d = c + values[np.uint64(at + 2)], d + values[np.uint64(at + 3)]
    for at in range(whole, len(values)):
        a += values[at]
    return (a + b) + (c + d)


@inlined
def _add(sums: Floats, node: int, value: float, reached: Nodes, count: int, is_dense: bool) -> int:
    """Add to a node's sum. Unless the push is dense, list the node if it is new."""
    before = sums[node]
    sums[node] = before + value
    if is_dense:
        return count
    reached[np.uint64(count)] = node
    return count + int((before == 0) & (value > 0))


@inner_kernel
def _survivors(flow: Scores, quantum: float, samples: int, phase: float) -> Scores:
    """Return the nodes that get at least one quantum, and how many."""
    nodes, quanta = np.empty(samples + 2, np.uint32), np.empty(samples + 2)
    scale = 1 / quantum
    for place, node in enumerate(flow.nodes):
        own, count = flow.values[place] * scale, np.uint64(np.int64(phase))
        nodes[count], quanta[count] = node, max(own, 1.0)
        phase += min(own, 1.0)
    return Scores(nodes[: int(phase)], quanta[: int(phase)])


@inner_kernel
def _divided(rows: Rows, flow: Scores, edges: float) -> tuple[Scores, Scores]:
    """Return the nodes that have a quantum for every so many edges, and the others."""
    size, front = len(flow.nodes), 0
    nodes, quanta = np.empty(size, np.uint32), np.empty(size)
    for place, node in enumerate(flow.nodes):
        ask_for_node(rows, flow.nodes[np.uint64(min(place + AHEAD, size - 1))])
        is_short = rows.length[node] <= edges * flow.values[place]
        to = np.uint64(front if is_short else size - 1 - place + front)
        nodes[to], quanta[to] = node, flow.values[place]
        front += is_short
    return Scores(nodes[:front], quanta[:front]), Scores(nodes[front:], quanta[front:])


@inner_kernel
def _draw(rows: Rows, flow: Scores, phase: float) -> Scores:
    """Return a neighbour for each quantum, and the quanta that it gets, which are about one."""
    most = int(mass(flow)) + len(flow.nodes)
    nodes, shares, quanta, count = np.empty(most, np.uint32), np.empty(most), np.empty(most), 0
    for place, node in enumerate(flow.nodes):
        draws, offset = int(flow.values[place] + 0.5), phase + GOLDEN * place
        offset, spacing = offset - int(offset), 1 / draws
        for draw in range(draws):
            at = np.uint64(count + draw)
            nodes[at], shares[at] = node, (draw + offset) * spacing
            quanta[at] = flow.values[place] * spacing
        count += draws
    return Scores(neighbours_at(rows, nodes[:count], shares[:count]), quanta[:count])


@inner_kernel
def is_star(rows: Rows, others: Rows, node: int) -> bool:
    """Guess whether nearly all of a node's weight goes to *leaves*, which have no other edge."""
    if rows.length[node] < STAR_EDGES:
        return False
    nodes, shares = np.empty(STAR_PROBES, np.uint32), np.empty(STAR_PROBES)
    for probe in range(STAR_PROBES):
        nodes[probe], shares[probe] = node, (probe + 0.5) / STAR_PROBES
    leaves = 0
    for neighbour in neighbours_at(rows, nodes, shares):
        leaves += others.length[neighbour] == 1
    return leaves >= STAR_LEAVES


@inner_kernel
def push_star(
    rows: Rows, others: Rows, node: int, flow: float, damping: float, barred: Flags, wanted: int
) -> tuple[float, Scores, Scores]:
    """Push a star's whole row. Its leaves send all back, and would use up the samples to do so.

    Return the star's flow with all those returns, the flow that goes on, and that which visits
    the `wanted` heaviest leaves that are not barred.
    """
    nodes, weights = np.empty(rows.length[node], np.uint32), np.empty(rows.length[node])
    heaviest, count, to_leaves = [(0.0, np.int64(0))] * max(wanted, 1), 0, 0.0
    least = 0.0 if wanted else np.inf
    for at in span(rows, node):
        neighbour, weight = edge(rows, at)
        if others.length[neighbour] > 1:
            nodes[count], weights[count], count = neighbour, weight, count + 1
            continue
        to_leaves += weight
        if weight > least and not barred[neighbour]:
            heapq.heapreplace(heaviest, (weight, np.int64(neighbour)))
            least = heaviest[0][0]
    flow /= 1 - damping**2 * to_leaves / rows.degree[node]
    step, end = damping * flow / rows.degree[node], count
    for weight, leaf in heaviest:
        if weight:
            nodes[end], weights[end], end = leaf, weight, end + 1
    for place in range(end):
        weights[place] *= step
    return (
        flow,
        Scores(nodes[:count], weights[:count]),
        Scores(nodes[count:end], weights[count:end]),
    )
