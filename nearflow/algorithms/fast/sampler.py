"""Estimate the best scores by following the walk with thinned pushes, in one call without the GIL.

A *round* is a push to the results' side and one back *across*. The rounds stop once the flow
that reaches the best candidates is no more than any node of their degree would get. The walks
that are still going then are spread partly where they are, and partly by degree.

All flows here count visits: a node's score is its flow times 1 - c.
"""

from typing import NamedTuple

import numpy as np

from nearflow.algorithms.fast.candidates import gather, leading, longest_to_read
from nearflow.algorithms.fast.push import GOLDEN, is_star, mass, push, push_star
from nearflow.algorithms.walk import Scores
from nearflow.graph.instructions import bits_of, float_of, prefetch
from nearflow.graph.kernel import inlined, inner_kernel, kernel
from nearflow.graph.rows import AHEAD, Rows, edge, span
from nearflow.schemas.arrays import Flags, Floats, Nodes

ROUNDS = 8
THINNING = 0.8  # Each round has this share of the samples of the one before.
OUTWARD = 0.33  # Noise on the results' side is smoothed by one more push, so it gets fewer.
MIXED = 0.02  # of the candidates' scores
LIFT = 4  # A node near the seeds may get this many times its share of the tail.
NOBODY = -1
ONE = 1023 << 52  # the bits of 1.0


class Half(NamedTuple):
    """One side of the graph in one query. The two arrays, by node, are 0 before and after."""

    rows: Rows
    sums: Floats
    visits: Floats  # across from the results: over the node's degree
    start: Scores  # the flow that is yet to be followed
    known: Scores  # flow that has been followed by other means
    seeds: Scores
    home: int  # the seed, if it is here and the only one; else NOBODY


class Sampling(NamedTuple):
    damping: float
    k: int
    barred: Flags
    power: float  # of the discount
    samples: int
    candidates: int
    scored_edges: int
    hubs: Nodes  # candidates even if no sample lands on them
    volume: float  # the weight of the graph


class Sampled(NamedTuple):
    scores: Scores  # without the discount
    x: Scores  # across, if asked for: each node's score over its degree, less the background
    background: float


class Tail(NamedTuple):
    """What stands for the walks that were not followed to their end."""

    scale: float  # A walk that returns to its only seed is as good as a new one.
    across: float  # visits for each unit of degree, besides those that were counted
    to: float  # the same


@kernel
def sample(to: Half, across: Half, task: Sampling, with_x: bool) -> Sampled:
    seen, seen_across = [task.hubs], [across.known.nodes]
    best, tail = _follow(to, across, task, seen, seen_across)
    unit = tail.scale * (1 - task.damping)
    scores = _scored(to, across, best, task, tail)
    discounted = scores.values.copy()
    for place, node in enumerate(best):
        discounted[place] *= _factor(to.rows.degree, node, task.power)
    bar = _kth_largest(discounted, task.k) / unit
    more = _scored(to, across, _overlooked(to, seen, best, task, bar, tail), task, tail)
    _collected(to.visits, seen, unit, with_x)
    x = _collected(across.visits, seen_across, unit, with_x)
    return Sampled(_joined(scores, more), x, unit * tail.across)


@inner_kernel
def _follow(
    to: Half, across: Half, task: Sampling, seen: list[Nodes], seen_across: list[Nodes]
) -> tuple[Nodes, Tail]:
    """Count visits, and list the nodes that get any. Return those with the most."""
    c, samples, wanted = task.damping, float(task.samples), max(task.candidates, 2 * task.k)
    no_leaves, phase = wanted - wanted, GOLDEN
    onward, _, returned = _step(to, across, to.start, task, samples, phase, no_leaves)
    level, begun = _joined(across.start, onward), _joined(to.known, to.start)
    best = _visit(to, begun, task.hubs[:0], task, wanted)
    seen.append(begun.nodes)
    _visit_across(across, across.known, 1.0)

    excess = persistence = 0.0
    for number in range(ROUNDS):
        is_searching, phase = not number or len(best) < task.k, phase + 2 * GOLDEN
        outward_samples = samples if is_searching else OUTWARD * samples
        outward, leaves, back = _step(
            across, to, level, task, outward_samples, phase - GOLDEN, wanted
        )
        _visit_across(across, level, 1.0)
        seen_across.append(level.nodes)
        level, _, back_across = _step(to, across, outward, task, samples, phase, no_leaves)
        returned += back + back_across

        # What the best so far gain in this round, beyond their share by degree, says how far
        # the walk is from having mixed.
        probe, arrived = best, _joined(outward, leaves)
        before = _total(to.visits, probe)
        fair = mass(outward) * _total(to.rows.degree, probe) / task.volume
        best = _visit(to, arrived, best, task, wanted)
        seen.append(arrived.nodes)
        earlier, excess = excess, _total(to.visits, probe) - before - fair
        samples *= THINNING if len(best) >= task.k else 1.0
        if is_searching:
            excess = _total(to.visits, best)
            continue
        persistence = min(max(excess / earlier, 0.0), c * c) if earlier > 0 else 0.0
        if abs(excess) < MIXED * (before + fair / (1 - c * c)):
            break

    staying, last = 1 / (1 - persistence), mass(level) / task.volume
    _visit_across(across, level, staying)
    seen_across.append(level.nodes)
    going = last / (1 - c * c)
    return best, Tail(1 / (1 - returned), going - staying * last, c * going)


@inner_kernel
def _step(
    here: Half, there: Half, flow: Scores, task: Sampling, samples: float, phase: float, wanted: int
) -> tuple[Scores, Scores, float]:
    """Return the flow that goes on, that which ends at `wanted` leaves, and that which is home."""
    c, (nodes, values) = task.damping, flow
    onward = leaves = Scores(nodes[:0], values[:0])
    most, own = _first_above(values, mass(flow) / 2), 0.0
    if most != NOBODY and is_star(here.rows, there.rows, nodes[most]):
        own, onward, leaves = push_star(
            here.rows, there.rows, nodes[most], values[most], c, task.barred, wanted
        )
        values[most] = 0
    onward = _joined(onward, push(here.rows, flow, c, int(samples), phase % 1, there.sums))
    if own:
        values[most] = own
    return onward, leaves, _take_out(onward, there.home) if there.home != NOBODY else 0.0


@inlined
def _factor(degree: Floats, node: int, power: float) -> float:
    """Return a node's degree to the minus `power`, to within a few percent."""
    return float(float_of(ONE - int(power * (bits_of(degree[node]) - ONE)))) if power else 1.0


@inlined
def _first_above(values: Floats, bar: float) -> int:
    for place in range(len(values)):
        if values[place] > bar:
            return place
    return NOBODY


@inlined
def _take_out(flow: Scores, node: int) -> float:
    taken = 0.0
    for place in range(len(flow.nodes)):
        if flow.nodes[place] == node:
            taken, flow.values[place] = taken + flow.values[place], 0
    return taken


@inner_kernel
def _visit_across(across: Half, flow: Scores, factor: float) -> None:
    for place, node in enumerate(flow.nodes):
        across.visits[node] += factor * flow.values[place] / across.rows.degree[node]


@inner_kernel
def _visit(to: Half, flow: Scores, best: Nodes, task: Sampling, wanted: int) -> Nodes:
    """Count the visits of `flow`, and return the nodes that now have the most, discounted."""
    size, barred, degree, power = len(flow.nodes), task.barred, to.rows.degree, task.power
    nodes, keys = np.empty(size + len(best), np.uint32), np.empty(size + len(best))
    bar, count = 0.0, 0
    if len(best) == wanted:
        bar = to.visits[best[-1]] * _factor(degree, best[-1], power)
    for place, node in enumerate(flow.nodes):
        prefetch(to.visits, flow.nodes[np.uint64(min(place + AHEAD, size - 1))])
        visits = to.visits[node] = to.visits[node] + flow.values[place]
        key = visits * _factor(degree, node, power)
        nodes[np.uint64(count)], keys[np.uint64(count)] = node, key
        count += (key > bar) & (not barred[node])
    risen, count = leading(nodes[:count], keys[:count], 2 * wanted), 0
    for some in (best, risen):
        for node in some:
            nodes[count], keys[count] = node, to.visits[node] * _factor(degree, node, power)
            count += not to.sums[node]
            to.sums[node] = 1
    for node in nodes[:count]:
        to.sums[node] = 0
    return leading(nodes[:count], keys[:count], wanted)


@inner_kernel
def _overlooked(
    to: Half, seen: list[Nodes], best: Nodes, task: Sampling, bar: float, tail: Tail
) -> Nodes:
    """Return heavy nodes that may reach `bar`, although few samples or none landed on them."""
    size, count = 0, 0
    for some in seen:
        size += len(some)
    nodes, keys = np.empty(size, np.uint32), np.empty(size)
    for node in best:
        to.sums[node] = 1
    for some in seen:
        for place, node in enumerate(some):
            prefetch(to.rows.degree, some[np.uint64(min(place + AHEAD, len(some) - 1))])
            degree = to.rows.degree[node]
            hope = to.visits[node] + LIFT * tail.to * degree
            hope *= _factor(to.rows.degree, node, task.power)
            if hope > bar and not to.sums[node] and not task.barred[node]:
                nodes[count], keys[count], to.sums[node], count = node, hope * degree, 1, count + 1
    for some in (best, nodes[:count]):
        for node in some:
            to.sums[node] = 0
    return leading(nodes[:count], keys[:count], max(task.candidates, task.k))


@inner_kernel
def _scored(to: Half, across: Half, nodes: Nodes, task: Sampling, tail: Tail) -> Scores:
    """A node that no flow is known to reach scores 0. One whose row is too long to read is
    scored by its own visits."""
    c, longest = task.damping, longest_to_read(to.rows, nodes, task.scored_edges)
    values, to_leaves = gather(to.rows, across.rows, nodes, across.visits, longest)
    for place, seed in enumerate(across.seeds.nodes):
        if across.rows.length[seed] == 1:
            for at in span(across.rows, seed):
                to.sums[edge(across.rows, at)[0]] += across.seeds.values[place]
    for row, node in enumerate(nodes):
        degree, visits = to.rows.degree[node], to.visits[node]
        if to.rows.length[node] > longest:
            values[row] = (1 - c) * tail.scale * (visits + tail.to * degree) * (visits > 0)
        elif values[row] or visits:
            inflow = values[row] + tail.across * (degree - to_leaves[row])
            inflow = tail.scale * inflow + to.sums[node]
            values[row] = (1 - c) * c * inflow / (1 - c * c * to_leaves[row] / degree)
    for seed in across.seeds.nodes:
        if across.rows.length[seed] == 1:
            for at in span(across.rows, seed):
                to.sums[edge(across.rows, at)[0]] = 0
    return Scores(nodes, values)


@inner_kernel
def _collected(visits: Floats, seen: list[Nodes], factor: float, wanted: bool) -> Scores:
    """Set the visits back to 0, and return what they were if that is wanted."""
    size, count = 0, 0
    for some in seen:
        size += len(some) * wanted
    nodes, values = np.empty(size, np.uint32), np.empty(size)
    for some in seen:
        for node in some:
            if wanted and visits[node]:
                nodes[count], values[count], count = node, factor * visits[node], count + 1
            visits[node] = 0
    return Scores(nodes[:count], values[:count])


@inner_kernel
def _kth_largest(values: Floats, k: int) -> float:
    """To within a few percent, or 0 if there are fewer than k."""
    places = leading(np.arange(len(values)).astype(np.uint32), values, k)
    return float(values[places[-1]]) if len(places) == k else 0.0


@inner_kernel
def _total(values: Floats, nodes: Nodes) -> float:
    total = 0.0
    for node in nodes:
        total += values[node]
    return total


@inner_kernel
def _joined(first: Scores, second: Scores) -> Scores:
    if not len(first.nodes) or not len(second.nodes):
        return first if len(first.nodes) else second
    size, count = len(first.nodes) + len(second.nodes), 0
    nodes, values = np.empty(size, np.uint32), np.empty(size)
    for part in (first, second):
        for place, node in enumerate(part.nodes):
            nodes[count], values[count], count = node, part.values[place], count + 1
    return Scores(nodes, values)
