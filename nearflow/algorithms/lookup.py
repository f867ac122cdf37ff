"""Which names to offer for a search, an unknown seed or a node's neighbours. Ties go by id."""

import numpy as np
from msgspec.structs import replace

from nearflow.algorithms.ranking import rank, ranked_nodes
from nearflow.algorithms.walk import Scores
from nearflow.graph.search import resembling, starting_with
from nearflow.graph.store import Graph
from nearflow.graph.words import with_words
from nearflow.schemas.answers import Match, Neighbour
from nearflow.schemas.arrays import Nodes
from nearflow.schemas.errors import UnknownSeed
from nearflow.schemas.query import SIDES, Search, Seed, Side, opposite

SUGGESTIONS = 5


def matches(graph: Graph, search: Search) -> list[Match]:
    found = [
        (distance, match)
        for side in ([search.side] if search.side else SIDES)
        for distance, nodes in _candidates(graph, side, search)
        for match in _busiest(graph, side, nodes, search.k)
    ]
    found.sort(key=lambda each: (each[0], -each[1].degree, each[1].id, each[1].side))
    return [_with_tags(match, graph) for _, match in found[: search.k]]


def heaviest_neighbours(graph: Graph, side: Side, node: int, count: int) -> list[Neighbour]:
    names, (neighbours, weights) = graph.names[opposite(side)], graph.rows(side).of(node)
    best = ranked_nodes(Scores(neighbours, weights), names, min(count, len(neighbours)))
    now = graph.unit() * weights[np.searchsorted(neighbours, best)]
    return list(map(Neighbour, names.strings(best), now.tolist()))


def node_of(graph: Graph, seed: Seed) -> int:
    if (node := graph.names[seed.side].find(seed.id)) is None:
        raise unknown_seed(graph, seed)
    return node


def unknown_seed(graph: Graph, seed: Seed) -> UnknownSeed:
    message, close = f"the graph has no {seed.side} {seed.id!r}", suggestions(graph, seed)
    if any(match.side != seed.side for match in close):
        message += f", but it exists as {'a user' if seed.side == 'item' else 'an item'}"
    if spellings := [repr(match.id) for match in close if match.side == seed.side]:
        message += f"; did you mean {' or '.join(spellings)}?"
    return UnknownSeed(message, close)


def suggestions(graph: Graph, seed: Seed) -> list[Match]:
    """Offer the same id on the other side, then the names of its own with the fewest typos."""
    found, other = [], opposite(seed.side)
    if (twin := graph.names[other].find(seed.id)) is not None:
        found.append(Match(seed.id, other, int(graph.rows(other).length[twin])))
    nodes, typos = resembling(graph.names[seed.side], seed.id)
    for count in np.unique(typos):
        found += _busiest(graph, seed.side, nodes[typos == count], SUGGESTIONS)
    return found[:SUGGESTIONS]


def _candidates(graph: Graph, side: Side, search: Search) -> list[tuple[int, Nodes]]:
    """Return groups of nodes, each with how far its names are from the text."""
    names = graph.names[side]
    if search.match == "prefix":
        return [(0, starting_with(names, search.q))]
    if search.match == "near":
        nodes, typos = resembling(names, search.q)
        return [(count, nodes[typos == count]) for count in np.unique(typos).tolist()]
    equal, others = with_words(names, search.q, graph.rows(side).length, search.k)
    is_same = np.array([name.strip() == search.q.strip() for name in names.strings(equal)], bool)
    return [(0, equal[is_same]), (1, equal[~is_same]), (2, others)]


def _with_tags(match: Match, graph: Graph) -> Match:
    tags = graph.tags[match.side]
    node = graph.names[match.side].find(match.id) if tags else None
    return match if node is None else replace(match, tags=list(tags.of(node)) or None)


def _busiest(graph: Graph, side: Side, nodes: Nodes, k: int) -> list[Match]:
    degrees = Scores(nodes, graph.rows(side).length[nodes].astype(np.float64))
    return [Match(best.id, side, int(best.score)) for best in rank(degrees, graph.names[side], k)]
