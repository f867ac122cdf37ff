"""ScoreAcct answers queries: `fast` from samples and SubGraphs, `exact` from the whole graph."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nearflow.algorithms.breadth_first import nearest
from nearflow.algorithms.exact.proof import Proof
from nearflow.algorithms.exact.solver import prove
from nearflow.algorithms.exact.sweep import System
from nearflow.algorithms.explain import explained
from nearflow.algorithms.fast.cores import request_for
from nearflow.algorithms.fast.solver import FastSolver
from nearflow.algorithms.filters import barred_nodes, most_popular
from nearflow.algorithms.lookup import heaviest_neighbours, matches, node_of, unknown_seed
from nearflow.algorithms.ranking import rank
from nearflow.algorithms.walk import Discount, Scores, Solved, Walk
from nearflow.graph.kernel import CORES
from nearflow.graph.store import Graph
from nearflow.graph.versions import Version
from nearflow.graph.view import View
from nearflow.schemas.answers import Answer, Matches, Neighbours, Result, Stats
from nearflow.schemas.arrays import Nodes
from nearflow.schemas.errors import NearflowError, answer_of
from nearflow.schemas.query import SIDES, NeighboursQuery, Query, Search, Seed, Side
from nearflow.schemas.settings import Settings
from nearflow.schemas.subgraph_messages import Solution, Solve

Ask = Callable[[Solve], Solution]
"""Takes a request to the SubGraphs and returns what came back. The runtime supplies it."""

FEW = 2_000  # If a query's filters allow no more nodes than this, each of them is scored.
LOW_RESTART = 0.1  # Below this, walks go on for too long after `fast` has stopped following them.


class Asked(NamedTuple):
    """A query, looked up in the graph."""

    query: Query
    walk: Walk
    skipped: list[str] | None

    def answer(self, results: list[Result], position: int, partial: bool = False) -> Answer:
        query = self.query
        ignored = ["min_overlap"] if query.min_overlap and not query.needs_overlap else None
        return Answer(results, query.mode, position, partial, self.skipped, ignored)


class ScoreAcct:
    """Any number of callers at once, as long as nothing changes the view during a call."""

    def __init__(self, view: View, settings: Settings) -> None:
        self._view, self.settings = view, settings
        self.fast_solver = FastSolver()
        self.uses_cores = settings.uses_cores
        """Whether `fast` asks the SubGraphs even if there are several partitions."""
        self._required = 0
        self._systems: WeakKeyDictionary[Version, System] = WeakKeyDictionary()

    def require(self, position: int) -> None:
        """From now on, let no core answer without the writes up to a position of the view."""
        self._required = max(self._required, position)

    def top(self, query: Query, ask: Ask) -> Answer:
        """Answer one query from start to end. The methods below are its steps."""
        if answer := self.top_without_sweeps(query, ask):
            return answer
        with (sweeps := self.pin_in_turn()):
            self.admit(sweeps, [query])
            [(_, outcome)] = sweeps.outcomes(CORES)
        return answer_of(outcome)

    def top_without_sweeps(self, query: Query, ask: Ask) -> Answer | None:
        if self.needs_sweeps(query):
            return None
        request = self.request_for(query)
        return self.fast(query, request, ask(request) if request else None)

    def needs_sweeps(self, query: Query) -> bool:
        """With a single partition `fast` is exact, also where its core matrix does not apply."""
        count = self._view.mapping.count
        if query.mode == "exact" or not count:
            return True
        return count == 1 and not self._suits_cores(query)

    def sampled(self, query: Query) -> Answer | None:
        """Answer as `fast` does where it asks no core matrix."""
        return self.fast(query, None, None)

    def request_for(self, query: Query) -> Solve | None:
        """Return what a `fast` query has to ask the SubGraphs, if anything."""
        view = self._view
        if (view.mapping.count > 1 and not self.uses_cores) or not self._suits_cores(query):
            return None
        # A single partition is exact, and worth keeping so: it never answers from a lagging core.
        position = view.position if view.mapping.count == 1 else self._required
        return request_for(self.look_up(query).walk, view.graph, view.mapping, position)

    def fast(self, query: Query, request: Solve | None, solution: Solution | None) -> Answer | None:
        """Return None if the query is better left to the sweeps of `exact`.

        The view may have moved on since the request, as long as the partitions are the same.
        """
        if not self._suits_cores(query) and (query.restart or 1) < LOW_RESTART:
            return None
        view, graph, asked = self._view, self._view.graph, self.look_up(query)
        solved = self.fast_solver.solve(
            asked.walk, graph, view.mapping, solution, query.explain > 0
        )
        if solved is None:
            return None
        results = _results(asked, solved, graph) + _fallback(asked, solved.scores.nodes, graph)
        partial = bool(request and solution and len(solution.partitions) < len(request.partitions))
        return asked.answer(results, view.position, partial)

    def pin(self) -> "Sweeps | None":
        """Pin the view for `exact` queries. Return None if `wait_to_pin` has to come first."""
        graph = self._view.graph
        version = graph.versions.pin(graph.smaller_side())
        return Sweeps(graph, version, self._view.position) if version else None

    def wait_to_pin(self) -> None:
        """Wait for earlier queries, or lay out the sweep rows. The view may change meanwhile."""
        self._view.graph.versions.wait()

    def pin_in_turn(self) -> "Sweeps":
        """Both of those, for a caller that shares the view with no writer."""
        while (sweeps := self.pin()) is None:
            self.wait_to_pin()
        return sweeps

    def admit(self, sweeps: "Sweeps", queries: Sequence[Query]) -> None:
        """Look the queries up, before the view changes from what was pinned."""
        graph = self._view.graph
        for query in queries:
            try:
                asked = self.look_up(query)
            except NearflowError as error:
                sweeps.admitted.append(error.with_traceback(None))
                continue
            reachable = nearest(asked.walk, graph)
            fallback = _fallback(asked, reachable.nodes, graph)
            if not len(reachable.nodes):
                sweeps.admitted.append(asked.answer(fallback, self._view.position))
                continue
            if sweeps.version not in self._systems:
                self._systems[sweeps.version] = System(sweeps.version)
            proof = Proof(asked.walk, reachable, graph, self._systems[sweeps.version])
            sweeps.admitted.append(Unproven(asked, proof, fallback))

    def search(self, search: Search) -> Matches:
        return Matches(matches(self._view.graph, search))

    def neighbours(self, query: NeighboursQuery) -> Neighbours:
        graph, seed = self._view.graph, Seed(query.node.side, query.node.id)
        node = node_of(graph, seed)
        total, end = int(graph.rows(seed.side).length[node]), query.offset + query.k
        results = heaviest_neighbours(graph, seed.side, node, end)[query.offset :]
        return Neighbours(results, total, end if end < total else None, self._view.position)

    def stats(self) -> Stats:
        graph, mapping = self._view.graph, self._view.mapping
        timeline, edges = graph.timeline, graph.edge_count()
        return Stats(
            users=len(graph.names["user"]),
            items=len(graph.names["item"]),
            edges=edges,
            weight=graph.weight(),
            partitions=mapping.count,
            epoch=mapping.epoch,
            position=self._view.position,
            window=timeline.window if timeline else None,
            half_life=timeline.half_life if timeline else None,
            now=timeline.now if timeline and timeline.rows else None,
            dropped=timeline.dropped if timeline else None,
            ahead=len(timeline.suspects) if timeline else None,
            bytes_per_pair=round(graph.nbytes() / edges, 1) if edges else None,
        )

    def look_up(self, query: Query) -> Asked:
        graph, settings = self._view.graph, self.settings
        nodes = {seed: graph.names[seed.side].find(seed.id) for seed in query.seeds}
        unknown = [seed for seed, node in nodes.items() if node is None]
        if unknown and query.unknown != "skip":
            raise unknown_seed(graph, unknown[0])
        seeds = _shares({seed: node for seed, node in nodes.items() if node is not None})
        damping = 1 - (settings.restart if query.restart is None else query.restart)
        power = float(settings.discount if query.discount is None else query.discount)
        barred, discount = barred_nodes(query, seeds, graph), Discount(power, graph.unit())
        walk = Walk(damping, seeds, query.to, query.k, barred, discount, query.is_filtered)
        if query.is_filtered and len(barred) - np.count_nonzero(barred) <= FEW:
            allowed = np.flatnonzero(~barred).astype(np.uint32)
            allowed = allowed[graph.rows(query.to).length[allowed] > 0]
            walk = walk._replace(k=min(query.k, len(allowed)), allowed=allowed)
        return Asked(
            query, walk, [seed.id for seed in unknown] if query.unknown == "skip" else None
        )

    def _suits_cores(self, query: Query) -> bool:
        return query.restart in (None, self.settings.restart)


class Unproven(NamedTuple):
    asked: Asked
    proof: Proof
    fallback: list[Result]


class Sweeps:
    """Queries that are answered together from a pinned version, while the view moves on.

    The end of a `with` block frees the version.
    """

    def __init__(self, graph: Graph, version: Version, position: int) -> None:
        self._graph, self.version, self._position = graph, version, position
        self.admitted: list[Unproven | Answer | NearflowError] = []

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._graph.versions.unpin(self.version)

    def outcomes(self, threads: int) -> Iterator[tuple[int, Answer | NearflowError]]:
        """Yield each query's place among the admitted, with its outcome, as soon as it has one."""
        waiting = {}
        for place, admitted in enumerate(self.admitted):
            if isinstance(admitted, Unproven):
                waiting[admitted.proof] = place, admitted
            else:
                yield place, admitted
        for proof, solved in prove(list(waiting), threads) if waiting else ():
            place, (asked, _, fallback) = waiting[proof]
            results = _results(asked, solved, self.version) + fallback
            yield place, asked.answer(results, self._position)


def _shares(nodes: dict[Seed, int]) -> dict[Side, Scores]:
    """The seeds are put in order, so that no answer depends on how they were listed."""
    found = sorted((seed.side, node, seed.weight) for seed, node in nodes.items())
    total, seeds = sum(weight for *_, weight in found), {}
    for side in SIDES:
        own = np.array([node for its, node, _ in found if its == side], np.uint32)
        seeds[side] = Scores(own, np.array([w / total for its, _, w in found if its == side]))
    return seeds


def _results(asked: Asked, solved: Solved, graph: Graph | Version) -> list[Result]:
    query = asked.query
    results = rank(solved.scores, graph.names[query.to], query.k)
    return (
        explained(results, asked.walk, graph, solved, query.explain) if query.explain else results
    )


def _fallback(asked: Asked, reached: Nodes, graph: Graph) -> list[Result]:
    """`reached` holds at least k nodes, or else all that the walk reaches."""
    if asked.query.fallback == "none" or len(reached) >= asked.query.k:
        return []
    return most_popular(asked.query, asked.walk.barred, reached, graph)
