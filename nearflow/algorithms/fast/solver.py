"""An approximate top k: core matrices for the walks inside a partition, and samples for the rest.

Whatever the cores have not answered for is sampled, so there is an answer with any number of
them, or none. With one partition nothing is left to sample, and the answer is exact.

A discount or a filter moves the results to nodes that fewer samples reach, so it gets more samples.
Where enough of them would take as long as the sweeps of `exact`, the query is left to those.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from nearflow.algorithms.breadth_first import nearest
from nearflow.algorithms.fast.candidates import heaviest
from nearflow.algorithms.fast.cores import FSU_ROUNDING, Flows, flows_after, solved_members
from nearflow.algorithms.fast.sampler import NOBODY, Half, Sampled, Sampling, sample
from nearflow.algorithms.walk import NO_SCORES, Scores, Solved, Walk
from nearflow.graph.columns import grown
from nearflow.graph.rows import sums_over
from nearflow.graph.store import Graph
from nearflow.graph.view import Mapping
from nearflow.schemas.arrays import Floats, Nodes
from nearflow.schemas.query import SIDES, Side, opposite
from nearflow.schemas.subgraph_messages import Solution

# In the first push. On a graph that is too large for the processor's caches, each takes longer.
SAMPLES, SAMPLES_IF_LARGE = 5_000, 3_000
LARGE = 4_000_000  # edges
HUGE = 16_000_000  # Beyond this, the samples and candidates grow as the edges' fourth root.
SAMPLES_A_RESULT = 30
CANDIDATES = 48
SCORED_EDGES = 160_000  # Beyond this many, the candidates with the longest rows are not read.
HUBS = 32

# A discount of 1 multiplies the samples and the candidates by these; a smaller one, by their power.
DISCOUNT_SAMPLES, DISCOUNT_CANDIDATES = 16, 64
EVIDENCE = 1.0  # Under a filter, so many samples must be expected on the k-th result.
EDGES_A_SAMPLE = 30  # Sweeps over this many edges take as long as a sample.
ALWAYS_AFFORDABLE = 20_000  # samples

Scratch = dict[Side, Floats]


class FastSolver:
    """Any number of callers at once, as long as nothing changes the graph during a call."""

    def __init__(self) -> None:
        self.effort = 1.0
        """Multiplies the samples, for benchmarks that compare at equal time."""
        self._spare: deque[Scratch] = deque()
        self._surveys: dict[Side, tuple[Graph, int, Nodes, float]] = {}

    def solve(
        self, walk: Walk, graph: Graph, mapping: Mapping, solution: Solution | None, with_x: bool
    ) -> Solved | None:
        """`solution` is what came back from the cores. `x` may be called only if `with_x`."""
        if not walk.k or not any(len(seeds.nodes) for seeds in walk.seeds.values()):
            return Solved(NO_SCORES, walk.to, lambda: NO_SCORES.values)
        if solution and solution.partitions and mapping.count == 1:
            solved: Solved | None = read_off(solution, walk, graph, mapping.side)
        else:
            solved = self._sampled_enough(walk, graph, mapping, solution, with_x)
        if solved is None:
            return None
        scores = walk.discount.applied(solved.scores, graph.rows(walk.to).degree)
        return solved._replace(scores=_filled(scores, walk, graph))

    def _sampled_enough(
        self, walk: Walk, graph: Graph, mapping: Mapping, solution: Solution | None, with_x: bool
    ) -> Solved | None:
        usual = SAMPLES_IF_LARGE if graph.edge_count() > LARGE else SAMPLES
        plain = max(self.effort * usual * _growth(graph), SAMPLES_A_RESULT * walk.k)
        most = max(graph.edge_count() / EDGES_A_SAMPLE, ALWAYS_AFFORDABLE, plain)
        samples = plain * DISCOUNT_SAMPLES**walk.discount.power
        while samples <= most:
            solved = self._sampled(walk, graph, mapping, solution, int(samples), with_x)
            values = solved.scores.values
            kth = np.sort(values)[-walk.k] if walk.is_filtered and len(values) >= walk.k else 0
            if not walk.is_filtered or kth * samples >= EVIDENCE:
                return solved
            samples = max(EVIDENCE / kth, 2 * samples) if kth else np.inf
        return None

    def _sampled(
        self,
        walk: Walk,
        graph: Graph,
        mapping: Mapping,
        solution: Solution | None,
        samples: int,
        with_x: bool,
    ) -> Solved:
        """Return probabilities, without the discount."""
        power, (hubs, volume) = walk.discount.power, self._survey(graph, walk.to)
        task = Sampling(
            walk.damping,
            walk.k,
            walk.barred,
            power,
            samples,
            int(CANDIDATES * _growth(graph) * DISCOUNT_CANDIDATES**power),
            int(SCORED_EDGES * _growth(graph) ** 2 * DISCOUNT_SAMPLES**power),
            hubs if walk.allowed is None else walk.allowed,
            volume,
        )
        with self._scratch(graph) as (sums, visits):
            if solution and solution.partitions:
                flows, has_home = flows_after(solution, walk, graph, mapping, samples, sums), False
            else:
                flows = Flows(walk.seeds, dict.fromkeys(SIDES, NO_SCORES))
                has_home = sum(len(seeds.nodes) for seeds in walk.seeds.values()) == 1

            def half(side: Side) -> Half:
                seeds, (nodes, values) = walk.seeds[side], flows.start[side]
                home = seeds.nodes.item() if has_home and len(seeds.nodes) else NOBODY
                start = Scores(nodes, values.copy())  # The sampler changes it.
                arrays = graph.rows(side), sums[side], visits[side]
                return Half(*arrays, start, flows.known[side], seeds, home)

            found = sample(half(walk.to), half(opposite(walk.to)), task, with_x)
        reached = found.scores.values > 0
        scores = Scores(found.scores.nodes[reached], found.scores.values[reached])
        return Solved(scores, opposite(walk.to), lambda: _x_across(found, walk, graph))

    def _survey(self, graph: Graph, side: Side) -> tuple[Nodes, float]:
        """Return the hubs of a side and the graph's weight. O(nodes) after each change."""
        known = self._surveys.get(side)
        if not known or known[:2] != (graph, graph.version):
            volume = float(graph.rows(graph.smaller_side()).degree.sum())
            hubs = heaviest(graph.rows(side).degree, HUBS)
            known = self._surveys[side] = graph, graph.version, hubs, volume
        return known[2:]

    @contextmanager
    def _scratch(self, graph: Graph) -> Iterator[tuple[Scratch, Scratch]]:
        """Lend two arrays of zeros for each side. They are kept only if the block ends well."""
        try:
            held = self._spare.pop()
        except IndexError:
            held = dict.fromkeys(SIDES, np.zeros(0))
        sums, visits = {}, {}
        for side in SIDES:
            size = graph.names[side].bound
            held[side] = grown(held[side], 2 * size)
            sums[side], visits[side] = held[side][:size], held[side][size : 2 * size]
        yield sums, visits
        self._spare.append(held)


def read_off(solution: Solution, walk: Walk, graph: Graph, side: Side) -> Solved:
    """Read every probability from the cores alone. That is exact if one holds the whole graph."""
    x, rows = np.zeros(graph.names[side].bound), graph.rows(walk.to)
    members, values = solved_members(solution, graph.rows(side).degree)
    x[members] = values
    nodes = rows.nodes()
    nodes = nodes[~walk.barred[nodes]]
    if walk.to == side:
        values = rows.degree[nodes] * x[nodes]
    else:
        values = walk.damping * sums_over(rows, nodes, x)
    kept = values > FSU_ROUNDING
    if np.count_nonzero(kept) < walk.k:
        kept |= (values > 0) & np.isin(nodes, nearest(walk, graph).nodes)
    return Solved(Scores(nodes[kept], values[kept]), side, lambda: x)


def _growth(graph: Graph) -> float:
    return float(max(graph.edge_count() / HUGE, 1) ** 0.25)


def _filled(scores: Scores, walk: Walk, graph: Graph) -> Scores:
    """When too few possible results were seen, add the first ones that lie beyond them."""
    if len(scores.nodes) >= walk.k:
        return scores
    nodes, bounds = nearest(walk, graph)
    new = ~np.isin(nodes, scores.nodes)
    return Scores.join(scores, Scores(nodes[new], bounds[new]))


def _x_across(found: Sampled, walk: Walk, graph: Graph) -> Floats:
    """Return x for the neighbours of the scored nodes. A leaf's follows from its neighbour's."""
    rows, across = graph.rows(walk.to), graph.rows(opposite(walk.to))
    x = np.full(len(across.degree), found.background)
    x[found.x.nodes] += found.x.values
    nodes, scores = found.scores
    _, neighbours, _ = rows.edges(nodes)
    returns = np.repeat(walk.damping * scores / rows.degree[nodes], rows.length[nodes])
    is_leaf = across.length[neighbours] == 1
    x[neighbours[is_leaf]] = returns[is_leaf]
    seeds, shares = walk.seeds[opposite(walk.to)]
    x[seeds] += (across.length[seeds] == 1) * (1 - walk.damping) * shares / across.degree[seeds]
    return x
