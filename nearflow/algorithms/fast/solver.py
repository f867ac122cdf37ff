"""The partitions' answer: a few rounds of core solves, each reading a bounded number of edges.

A partition's core matrix accounts for every walk that stays inside it. Each further round
takes the best bridges so far, works out the flow that crosses a cut through them, and solves
again with that flow added: block Jacobi, restricted to where it matters. Walks that are still
unaccounted for have gone far, so they are taken to end at each node in proportion to its degree.

With one partition nothing crosses a cut, and the answer is exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nearflow.algorithms.fast import kernels
from nearflow.algorithms.fast.breadth_first import nearest
from nearflow.algorithms.walk import Scores, Solved, Walk
from nearflow.graph.adjacency import Rows
from nearflow.graph.columns import largest
from nearflow.graph.view import Mapping
from nearflow.schemas.arrays import Flags, Floats, Nodes
from nearflow.schemas.query import opposite

ROUNDS = 3
PARTITIONS = 12  # solved in one round
SOURCES = 256  # entries of the right-hand side that go to the cores, each a row to read
LEADERS = 256  # members whose rows are searched for good bridges
LEADER_EDGES = 150_000
CANDIDATES = 64  # bridges that are scored in full, and carry flow across the cuts
TERMS = 8  # single edges for each candidate, from which they are chosen
CROSSING_EDGES = 6_000
DIFFUSE = 2_000  # Once the flow reaches this many members, a further round would add little.
HUBS = 16

# Where a delete has cut the graph in two, FSU leaves rounding errors in place of zeros. A score
# below this counts only if a search finds its node.
FSU_ROUNDING = 1e-11

Solver = Callable[[Scores], Scores]
"""Multiplies a sparse vector over members by the cores; leaves out partitions that are away."""


NOBODY = np.zeros(0, np.bool_)


class Reach(NamedTuple):
    x: Floats  # by member
    nodes: Nodes  # the members where it is not 0


def heaviest(bridges: Rows) -> Nodes:
    """Return the bridges at which most of the far walks end. O(bridges)."""
    return largest(bridges.degree, HUBS).astype(np.uint32)


def fast_scores(walk: Walk, mapping: Mapping, hubs: Nodes, solve: Solver, rounds: int) -> Solved:
    """`hubs` are candidates in every query. They come from `heaviest`, and may be out of date."""
    members, bridges = walk.graph.rows(mapping.side), walk.graph.rows(opposite(mapping.side))
    restart = walk.restart(mapping.side)
    reach = _solve(restart, mapping, members, solve)
    if mapping.count == 1:
        scores = _read_off(walk, mapping, reach, bridges.nodes(), 0.0)
        return Solved(_filled(walk, mapping, reach.x, scores), mapping.side, reach.x)

    for _ in range(rounds - 1):
        through = _candidates(reach, members, CANDIDATES, NOBODY)
        inflow = Scores(
            *kernels.with_crossings(
                restart,
                reach.x,
                through,
                bridges,
                mapping.partition,
                mapping.count,
                walk.damping,
                CROSSING_EDGES,
            )
        )
        reach = _solve(inflow, mapping, members, solve)
        if len(inflow.nodes) > DIFFUSE:
            break

    # Summing K x = b over the members shows what their scores must add up to.
    found = float((members.degree[reach.nodes] * reach.x[reach.nodes]).sum())
    missing = restart.values.sum() / (1 - walk.damping**2) - found
    background = max(missing, 0.0) / members.degree.sum()
    candidates = _possible_results(walk, mapping, reach)
    candidates = np.append(hubs, candidates[(candidates[:, None] != hubs).all(axis=1)])
    scores = _read_off(walk, mapping, reach, candidates, background)
    x = np.add(reach.x, background, out=reach.x)
    return Solved(_filled(walk, mapping, x, scores), mapping.side, x)


def _possible_results(walk: Walk, mapping: Mapping, reach: Reach) -> Nodes:
    """Choose the bridges to score. A seed that has no other than barred ones spends no budget."""
    members = walk.graph.rows(mapping.side)
    if walk.to == mapping.side:
        return np.zeros(0, np.uint32)
    seeds = walk.seeds[mapping.side].nodes.tolist()
    if spent := [seed for seed in seeds if kernels.all_barred(members, seed, walk.barred)]:
        reach = Reach(reach.x, reach.nodes[~np.isin(reach.nodes, spent)])
    return _candidates(reach, members, max(CANDIDATES, 2 * walk.k), walk.barred)


def _filled(walk: Walk, mapping: Mapping, x: Floats, scores: Scores) -> Scores:
    """When the rounds saw too few possible results, add the first ones that lie beyond them."""
    if len(scores.nodes) >= walk.k:
        return scores
    nodes, bounds = nearest(walk._replace(k=max(CANDIDATES, walk.k)))
    new = ~np.isin(nodes, scores.nodes)
    nodes, rows = nodes[new], walk.graph.rows(walk.to)
    if walk.to == mapping.side:
        values = rows.degree[nodes] * x[nodes]
    else:
        values = walk.damping * kernels.gather(x, nodes, rows)
    values = np.maximum(values, bounds[new])
    return Scores(np.append(scores.nodes, nodes), np.append(scores.values, values))


def _solve(inflow: Scores, mapping: Mapping, members: Rows, solve: Solver) -> Reach:
    if mapping.count == 1:
        sources = np.arange(len(inflow.nodes))
    else:
        sources = kernels.sources(*inflow, mapping.partition, SOURCES, PARTITIONS)
    solution = solve(Scores(inflow.nodes[sources], inflow.values[sources]))
    return Reach(*kernels.spread(*inflow, sources, *solution, members.degree))


def _candidates(reach: Reach, members: Rows, count: int, barred: Flags) -> Nodes:
    """Guess the best bridges, best first, from the largest terms of their scores."""
    leaders = kernels.leaders(*reach, members, max(LEADERS, count))
    budget = max(LEADER_EDGES, 64 * count)
    terms = kernels.largest_terms(reach.x, leaders, members, TERMS * count, budget, barred)
    return kernels.best_sums(*terms, count)


def _read_off(
    walk: Walk, mapping: Mapping, reach: Reach, bridges: Nodes, background: float
) -> Scores:
    rows, x = walk.graph.rows(walk.to), reach.x
    if walk.to == mapping.side:
        nodes = reach.nodes
        values = rows.degree[nodes] * x[nodes]
        spread = background
    else:
        nodes, values = bridges, walk.damping * kernels.gather(x, bridges, rows)
        spread = walk.damping * background
    kept = (values > 0) & ~walk.barred[nodes]
    if np.count_nonzero(values[kept] > FSU_ROUNDING) < walk.k:
        kept &= (values > FSU_ROUNDING) | np.isin(nodes, nearest(walk).nodes)
    return Scores(nodes[kept], values[kept] + spread * rows.degree[nodes[kept]])
