"""Pattern counts by brute force: every set of nodes against every labelling of every pattern."""

from collections import Counter
from functools import cache
from itertools import combinations, combinations_with_replacement, permutations
from math import comb, prod

import numpy as np

from nearflow.algorithms.motifs.patterns import PATTERNS
from nearflow.graph.static.csr import from_edges


@cache
def labellings(pattern):
    return {
        frozenset(tuple(sorted((label[a], label[b]))) for a, b in pattern.edges)
        for label in permutations(range(pattern.nodes))
    }


@cache
def found_in(nodes, edges):
    """List (key, copies, whether it is the whole) for the patterns on so many nodes."""
    return [
        (
            pattern.key,
            sum(copy <= edges for copy in labellings(pattern)),
            edges in labellings(pattern),
        )
        for pattern in PATTERNS
        if pattern.nodes == nodes
    ]


def census(joined, sizes):
    """Count in a graph of groups of twins, as {key: (induced, subgraphs)}.

    Group g has sizes[g] nodes, adjacent to all of group h if joined[g][h]. With groups of one it
    is any graph; with large groups, the counts are large and still cheap to find.
    """
    induced, subgraphs = Counter(), Counter()
    choose = combinations_with_replacement if max(sizes, default=1) > 1 else combinations
    for nodes in (3, 4, 5):
        pairs = list(combinations(range(nodes), 2))
        for groups in choose(range(len(sizes)), nodes):
            ways = prod(comb(sizes[group], groups.count(group)) for group in set(groups))
            edges = frozenset((a, b) for a, b in pairs if joined[groups[a]][groups[b]])
            for key, copies, whole in found_in(nodes, edges):
                subgraphs[key] += ways * copies
                induced[key] += ways * whole
    return {pattern.key: (induced[pattern.key], subgraphs[pattern.key]) for pattern in PATTERNS}


def graph_of_groups(joined, sizes):
    """Build the graph that `census` counts in, with its nodes shuffled."""
    members = np.split(np.random.default_rng(0).permutation(sum(sizes)), np.cumsum(sizes)[:-1])
    ends = [
        np.reshape(np.meshgrid(members[g], members[h]), (2, -1))
        for g, h in np.argwhere(np.triu(joined))
    ]
    return from_edges(sum(sizes), *np.hstack([np.empty((2, 0), np.int64), *ends]))[0]


def irregular(seed, nodes):
    """An adjacency matrix of uneven degrees, and of a density that depends on the seed."""
    rng = np.random.default_rng(seed)
    pull = rng.random(nodes) + rng.uniform(0.05, 0.6)
    upper = np.triu(rng.random((nodes, nodes)) < 0.8 * np.outer(pull, pull), 1)
    return (upper | upper.T).tolist()
