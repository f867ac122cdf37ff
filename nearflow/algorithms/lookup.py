"""Which names to offer for a prefix or for an unknown seed: busiest first, ties by id."""

import numpy as np
from msgspec.structs import replace

from nearflow.algorithms.ranking import rank
from nearflow.algorithms.walk import Scores
from nearflow.graph.search import resembling, starting_with
from nearflow.graph.store import Graph
from nearflow.schemas.answers import Match
from nearflow.schemas.arrays import Nodes
from nearflow.schemas.query import SIDES, Search, Seed, Side, opposite

SUGGESTIONS = 5


def matches(graph: Graph, search: Search) -> list[Match]:
    found = [
        match
        for side in ([search.side] if search.side else SIDES)
        for match in _busiest(graph, side, starting_with(graph.names[side], search.q), search.k)
    ]
    found.sort(key=lambda match: (-match.degree, match.id, match.side))
    return [_with_tags(match, graph) for match in found[: search.k]]


def suggestions(graph: Graph, seed: Seed) -> list[Match]:
    """Offer the same id on the other side, then the names of its own with the fewest typos."""
    found, other = [], opposite(seed.side)
    if (twin := graph.names[other].find(seed.id)) is not None:
        found.append(Match(seed.id, other, int(graph.rows(other).length[twin])))
    nodes, typos = resembling(graph.names[seed.side], seed.id)
    for count in np.unique(typos):
        found += _busiest(graph, seed.side, nodes[typos == count], SUGGESTIONS)
    return found[:SUGGESTIONS]


def _with_tags(match: Match, graph: Graph) -> Match:
    tags = graph.tags[match.side]
    node = graph.names[match.side].find(match.id) if tags else None
    return match if node is None else replace(match, tags=list(tags.of(node)) or None)


def _busiest(graph: Graph, side: Side, nodes: Nodes, k: int) -> list[Match]:
    degrees = Scores(nodes, graph.rows(side).length[nodes].astype(np.float64))
    return [Match(best.id, side, int(best.score)) for best in rank(degrees, graph.names[side], k)]
