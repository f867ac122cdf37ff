"""ScoreAcct answers queries: `fast` from the SubGraphs, `exact` from the whole graph."""

from collections.abc import Callable

import numpy as np

from nearflow.algorithms.exact.solver import exact_scores
from nearflow.algorithms.exact.sweep import System
from nearflow.algorithms.explain import explained
from nearflow.algorithms.fast.solver import ROUNDS, fast_scores, heaviest
from nearflow.algorithms.lookup import matches, suggestions
from nearflow.algorithms.ranking import rank
from nearflow.algorithms.walk import Scores, Solved, Walk
from nearflow.graph.view import View
from nearflow.schemas.answers import Answer, Match, Matches, Stats
from nearflow.schemas.arrays import Flags, Nodes
from nearflow.schemas.errors import UnknownSeed
from nearflow.schemas.query import SIDES, Query, Search, Seed, Side, opposite
from nearflow.schemas.settings import Settings
from nearflow.schemas.subgraph_messages import Solution, Solve

HUB_SEARCH_NODES = 20_000  # The hubs are looked for so seldom that it costs this much a batch.

Ask = Callable[[Solve], Solution]
"""Takes a request to the SubGraphs and returns what came back. The runtime supplies it."""


class ScoreAcct:
    """Any number of callers at once, as long as nothing changes the view during a call."""

    def __init__(self, view: View, settings: Settings) -> None:
        self._view, self._damping = view, settings.damping
        self.rounds = ROUNDS
        self._required = 0
        self._system: tuple[int, System] | None = None
        self._hubs: dict[Side, tuple[int, Nodes]] = {}

    def require(self, position: int) -> None:
        """From now on, let no core answer without the writes up to a position of the view."""
        self._required = max(self._required, position)

    def top(self, query: Query, ask: Ask) -> Answer:
        view, walk = self._view, self._walk(query)
        if query.mode == "fast" and view.mapping.count:
            solved, partial = self._fast(walk, ask)
        else:
            solved, partial = self._exact(walk), False
        results = rank(solved.scores, view.graph.names[query.to], query.k)
        if query.explain:
            results = explained(results, walk, solved, query.explain)
        return Answer(results, query.mode, view.position, partial)

    def search(self, search: Search) -> Matches:
        return Matches(matches(self._view.graph, search))

    def stats(self) -> Stats:
        graph, mapping = self._view.graph, self._view.mapping
        timeline = graph.timeline
        return Stats(
            users=len(graph.names["user"]),
            items=len(graph.names["item"]),
            edges=graph.edge_count(),
            weight=graph.weight(),
            partitions=mapping.count,
            epoch=mapping.epoch,
            position=self._view.position,
            window=timeline.window if timeline else None,
            half_life=timeline.half_life if timeline else None,
            now=timeline.now if timeline and timeline.rows else None,
            dropped=timeline.dropped if timeline else None,
            ahead=len(timeline.suspects) if timeline else None,
        )

    def _walk(self, query: Query) -> Walk:
        distinct, seeds = dict.fromkeys(query.seeds), {}
        total = sum(seed.weight for seed in distinct)
        for side in SIDES:
            own = [seed for seed in distinct if seed.side == side]
            nodes = np.array([self._find(seed) for seed in own], np.uint32)
            seeds[side] = Scores(nodes, np.array([seed.weight / total for seed in own]))
        barred = self._barred(query, seeds)
        return Walk(self._view.graph, self._damping, seeds, query.to, query.k, barred)

    def _barred(self, query: Query, seeds: dict[Side, Scores]) -> Flags:
        names, across = self._view.graph.names[query.to], opposite(query.to)
        barred = np.zeros(names.bound, np.bool_)
        barred[seeds[query.to].nodes] = True
        barred[[node for node in map(names.find, query.exclude) if node is not None]] = True
        if query.unseen:
            for seed in seeds[across].nodes.tolist():
                barred[self._view.graph.rows(across).of(seed)[0]] = True
        return barred

    def _find(self, seed: Seed) -> int:
        node = self._view.graph.names[seed.side].find(seed.id)
        if node is None:
            raise _unknown(seed, suggestions(self._view.graph, seed))
        return node

    def _exact(self, walk: Walk) -> Solved:
        graph, near = walk.graph, walk.graph.smaller_side()
        cached = self._system
        if cached is None or cached[0] != graph.version:
            system = System(graph.rows(near), graph.sweep_rows(opposite(near)), self._damping)
            cached = self._system = graph.version, system
        return exact_scores(walk, cached[1], near)

    def _fast(self, walk: Walk, ask: Ask) -> tuple[Solved, bool]:
        mapping, partial = self._view.mapping, False
        # A single partition is exact, and worth keeping so: it never answers from a lagging core.
        position = self._view.position if mapping.count == 1 else self._required

        def solve(vector: Scores) -> Scores:
            nonlocal partial
            homes = mapping.partition[vector.nodes]
            order, counts = np.argsort(homes, kind="stable"), np.bincount(homes)
            partitions = counts.nonzero()[0].astype(np.int32)
            offsets = np.append(0, counts[partitions].cumsum())
            members, values = vector.nodes[order], vector.values[order]
            solution = ask(Solve(mapping.epoch, position, partitions, offsets, members, values))
            partial |= len(solution.partitions) < len(partitions)
            return Scores(solution.members, solution.values)

        return fast_scores(walk, mapping, self._heaviest_bridges(), solve, self.rounds), partial

    def _heaviest_bridges(self) -> Nodes:
        graph, side = self._view.graph, opposite(self._view.mapping.side)
        rows, cached = graph.rows(side), self._hubs.get(side)
        if cached is None or graph.version - cached[0] > len(rows.degree) // HUB_SEARCH_NODES:
            cached = self._hubs[side] = graph.version, heaviest(rows)
        return cached[1]


def _unknown(seed: Seed, close: list[Match]) -> UnknownSeed:
    message = f"the graph has no {seed.side} {seed.id!r}"
    if any(match.side != seed.side for match in close):
        message += f", but it exists as {'a user' if seed.side == 'item' else 'an item'}"
    if spellings := [repr(match.id) for match in close if match.side == seed.side]:
        message += f"; did you mean {' or '.join(spellings)}?"
    return UnknownSeed(message, close)
