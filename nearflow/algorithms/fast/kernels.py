"""The loops of `fast`. Each reads a bounded number of edges, and none visits every member."""

import numpy as np

from nearflow.algorithms.walk import Scores
from nearflow.graph.adjacency import Rows
from nearflow.graph.instructions import prefetch
from nearflow.graph.kernel import brief_kernel, kernel
from nearflow.schemas.arrays import Flags, Floats, Ints, Nodes, Partitions

GRADES = 1024  # sixteen to each halving


@brief_kernel
def leading(values: Floats, count: int) -> Ints:
    """Return the places of the `count` largest positive values, largest first. O(values).

    Values within a few percent of each other count as equal, and keep their order.
    """
    grades = values.view(np.int64) >> 48  # The sign, the exponent and four more bits.
    top, ends = grades.max() if len(grades) else 0, np.zeros(GRADES + 1, np.int64)
    for place, value in enumerate(values):
        if value > 0:
            ends[min(top - grades[place], GRADES - 1) + 1] += 1
    ends = np.cumsum(ends)
    places = np.empty(min(count, ends[-1]), np.int64)
    for place, value in enumerate(values):
        grade = min(top - grades[place], GRADES - 1)
        if value > 0 and ends[grade] < len(places):
            places[ends[grade]] = place
            ends[grade] += 1
    return places


@brief_kernel
def sources(
    nodes: Nodes, flows: Floats, partition: Partitions, most: int, most_partitions: int
) -> Ints:
    """Choose the largest flows, within the partitions that receive the most of them."""
    places = leading(flows, most)
    homes = partition[nodes[places]]
    if not len(homes):
        return places
    chosen = np.zeros(homes.max() + 1, np.bool_)
    received = np.bincount(homes, flows[places]).astype(np.float64)
    chosen[leading(received, most_partitions)] = True
    return np.asarray(places[chosen[homes]])


@brief_kernel
def spread(
    nodes: Nodes, flows: Floats, solved: Ints, reached: Nodes, values: Floats, degree: Floats
) -> tuple[Floats, Nodes]:
    """Return x, and where it is not 0. Flows that were not solved for stay where they arrive."""
    x, support, count = np.zeros(len(degree)), np.empty(len(reached) + len(nodes), np.uint32), 0
    for place, member in enumerate(reached):
        if member < len(x):  # A SubGraph can be a little ahead of the view.
            support[count] = member
            count += x[member] == 0
            x[member] += values[place]
    was_solved = np.zeros(len(nodes), np.bool_)
    was_solved[solved] = True
    for place, member in enumerate(nodes):
        staying = flows[place] / degree[member]
        support[count] = member
        count += x[member] == 0 and staying > 0
        # The flow itself is all that is known of a source whose partition is away.
        x[member] = max(x[member], staying) if was_solved[place] else x[member] + staying
    return x, support[:count]


@brief_kernel
def leaders(x: Floats, support: Nodes, members: Rows, count: int) -> Nodes:
    """Return the members whose mean edge carries the most."""
    means = np.zeros(len(support))
    for place, member in enumerate(support):
        if members.length[member]:
            means[place] = x[member] * members.degree[member] / members.length[member]
    return np.asarray(support[leading(means, count)])


@brief_kernel
def largest_terms(
    x: Floats, leaders: Nodes, members: Rows, count: int, budget: int, barred: Flags
) -> tuple[Nodes, Floats]:
    """Return the `count` edges that carry the most, out of about `budget` of the leaders' edges."""
    neighbours, weights = members.neighbours, members.weights
    bridges, terms = np.empty(4 * count, np.uint32), np.empty(4 * count)
    for member in leaders:
        prefetch(weights, members.start[member])
        prefetch(neighbours, members.start[member])
    held, least = 0, 0.0
    for member in leaders:
        if budget <= 0:
            break
        budget -= members.length[member]
        start, value = np.uint64(members.start[member]), x[member]
        for edge in range(start, start + members.length[member]):
            if weights[edge] * value > least and not (len(barred) and barred[neighbours[edge]]):
                bridges[held], terms[held] = neighbours[edge], weights[edge] * value
                held += 1
                if held == len(terms):
                    best = leading(terms, count)
                    bridges[:count], terms[:count] = bridges[best], terms[best]
                    held, least = count, terms[count - 1]
    best = leading(terms[:held], count)
    return bridges[best], terms[best]


@brief_kernel
def best_sums(bridges: Nodes, terms: Floats, count: int) -> Nodes:
    """Return the `count` bridges whose terms add up to the most."""
    order = np.argsort(bridges)
    sums, first = np.zeros(len(order)), 0
    for at, place in enumerate(order):
        first = first if bridges[place] == bridges[order[first]] else at
        sums[order[first]] += terms[place]
    return np.asarray(bridges[leading(sums, count)])


@kernel
def gather(x: Floats, nodes: Nodes, rows: Rows) -> Floats:
    sums = np.empty(len(nodes))
    for node in nodes:
        prefetch(rows.weights, rows.start[node])
        prefetch(rows.neighbours, rows.start[node])
    for place, node in enumerate(nodes):
        start, total = np.uint64(rows.start[node]), 0.0
        for edge in range(start, start + rows.length[node]):
            total += rows.weights[edge] * x[rows.neighbours[edge]]
        sums[place] = total
    return sums


@brief_kernel
def with_crossings(
    restart: Scores,
    x: Floats,
    through: Nodes,
    bridges: Rows,
    partition: Partitions,
    partitions: int,
    damping: float,
    budget: int,
) -> tuple[Nodes, Floats]:
    """Add to `restart` what reaches each member of these bridges from the other partitions."""
    nodes, flows = restart
    inflow, sent = np.zeros(len(x)), np.zeros(partitions)
    support, count = np.empty(len(nodes) + budget + 1, np.uint32), len(nodes)
    inflow[nodes], support[:count] = flows, nodes
    for bridge in through:
        if bridges.length[bridge] > budget:
            continue
        budget -= bridges.length[bridge]
        start = np.uint64(bridges.start[bridge])
        end, total = start + bridges.length[bridge], 0.0
        sent[:] = 0
        for edge in range(start, end):
            flow = bridges.weights[edge] * x[bridges.neighbours[edge]]
            sent[partition[bridges.neighbours[edge]]] += flow
            total += flow
        step = damping**2 / bridges.degree[bridge]
        for edge in range(start, end):
            member = bridges.neighbours[edge]
            flow = step * bridges.weights[edge] * (total - sent[partition[member]])
            if flow > 0:
                support[count] = member
                count += inflow[member] == 0
                inflow[member] += flow
    return support[:count], inflow[support[:count]]


@brief_kernel
def all_barred(rows: Rows, node: int, barred: Flags) -> bool:
    edge, end = rows.start[node], rows.start[node] + rows.length[node]
    while edge < end and barred[rows.neighbours[edge]]:
        edge += 1
    return bool(edge == end)
