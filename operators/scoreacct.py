"""ScoreAcct answers queries: `fast` from samples and SubGraphs, `exact` from the whole graph."""

from collections.abc import Callable, Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from nearflow.algorithms.exact.proof import Proof
from nearflow.algorithms.exact.solver import prove
from nearflow.algorithms.exact.sweep import System
from nearflow.algorithms.explain import explained
from nearflow.algorithms.fast.cores import request_for
from nearflow.algorithms.fast.solver import FastSolver
from nearflow.algorithms.lookup import matches, suggestions
from nearflow.algorithms.ranking import rank
from nearflow.algorithms.walk import Scores, Solved, Walk
from nearflow.graph.kernel import CORES
from nearflow.graph.store import Graph
from nearflow.graph.versions import Version
from nearflow.graph.view import View
from nearflow.schemas.answers import Answer, Match, Matches, Result, Stats
from nearflow.schemas.arrays import Flags
from nearflow.schemas.errors import NearflowError, UnknownSeed, answer_of
from nearflow.schemas.query import SIDES, Query, Search, Seed, Side, opposite
from nearflow.schemas.settings import Settings
from nearflow.schemas.subgraph_messages import Solution, Solve

Ask = Callable[[Solve], Solution]
"""Takes a request to the SubGraphs and returns what came back. The runtime supplies it."""


class ScoreAcct:
    """Any number of callers at once, as long as nothing changes the view during a call."""

    def __init__(self, view: View, settings: Settings) -> None:
        self._view, self._damping = view, settings.damping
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
        if not self.needs_sweeps(query):
            request = self.request_for(query)
            return self.fast(query, request, ask(request) if request else None)
        while (sweeps := self.pin()) is None:
            self.wait_to_pin()
        with sweeps:
            self.admit(sweeps, [query])
            [(_, outcome)] = sweeps.outcomes(CORES)
        return answer_of(outcome)

    def needs_sweeps(self, query: Query) -> bool:
        return query.mode == "exact" or not self._view.mapping.count

    def request_for(self, query: Query) -> Solve | None:
        """Return what a `fast` query has to ask the SubGraphs, if anything."""
        view = self._view
        if view.mapping.count > 1 and not self.uses_cores:
            return None
        # A single partition is exact, and worth keeping so: it never answers from a lagging core.
        position = view.position if view.mapping.count == 1 else self._required
        return request_for(self.walk_of(query), view.graph, view.mapping, position)

    def fast(self, query: Query, request: Solve | None, solution: Solution | None) -> Answer:
        """The view may have moved on since the request, as long as the partitions are the same."""
        view, walk = self._view, self.walk_of(query)
        solved = self.fast_solver.solve(walk, view.graph, view.mapping, solution, query.explain > 0)
        partial = bool(request and solution and len(solution.partitions) < len(request.partitions))
        return Answer(_results(query, walk, solved, view.graph), query.mode, view.position, partial)

    def pin(self) -> "Sweeps | None":
        """Pin the view for `exact` queries. Return None if earlier ones have to end first."""
        graph = self._view.graph
        version = graph.versions.pin(graph.smaller_side())
        return Sweeps(graph, version, self._view.position) if version else None

    def wait_to_pin(self) -> None:
        """Wait for those earlier queries. The view is free to change meanwhile."""
        self._view.graph.versions.wait()

    def admit(self, sweeps: "Sweeps", queries: Sequence[Query]) -> None:
        """Look the queries up, before the view changes from what was pinned."""
        for query in queries:
            try:
                walk = self.walk_of(query)
            except NearflowError as error:
                sweeps.admitted.append((query, error.with_traceback(None)))
                continue
            if sweeps.version not in self._systems:
                self._systems[sweeps.version] = System(sweeps.version)
            proof = Proof(walk, self._view.graph, self._systems[sweeps.version])
            sweeps.admitted.append((query, proof))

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

    def walk_of(self, query: Query) -> Walk:
        """The seeds are put in order, so that no answer depends on how they were listed."""
        found = sorted(
            (seed.side, self._find(seed), seed.weight) for seed in dict.fromkeys(query.seeds)
        )
        total, seeds = sum(weight for *_, weight in found), {}
        for side in SIDES:
            nodes = np.array([node for own, node, _ in found if own == side], np.uint32)
            seeds[side] = Scores(nodes, np.array([w / total for own, _, w in found if own == side]))
        return Walk(self._damping, seeds, query.to, query.k, self._barred(query, seeds))

    def _barred(self, query: Query, seeds: dict[Side, Scores]) -> Flags:
        names, across = self._view.graph.names[query.to], opposite(query.to)
        barred = np.zeros(names.bound, np.bool_)
        barred[seeds[query.to].nodes] = True
        if query.exclude:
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


class Sweeps:
    """Queries that are answered together from a pinned version, while the view moves on.

    The end of a `with` block frees the version.
    """

    def __init__(self, graph: Graph, version: Version, position: int) -> None:
        self._graph, self.version, self._position = graph, version, position
        self.admitted: list[tuple[Query, Proof | NearflowError]] = []

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._graph.versions.unpin(self.version)

    def outcomes(self, threads: int) -> Iterator[tuple[int, Answer | NearflowError]]:
        """Yield each query's place among the admitted, with its outcome, as soon as it has one."""
        places = {}
        for place, (query, proof) in enumerate(self.admitted):
            if isinstance(proof, NearflowError):
                yield place, proof
            elif proof.reaches_nothing:
                yield place, Answer([], query.mode, self._position)
            else:
                places[proof] = place
        for proof, solved in prove(list(places), threads) if places else ():
            query, _ = self.admitted[places[proof]]
            results = _results(query, proof.walk, solved, self.version)
            yield places[proof], Answer(results, query.mode, self._position)


def _results(query: Query, walk: Walk, solved: Solved, graph: Graph | Version) -> list[Result]:
    results = rank(solved.scores, graph.names[query.to], query.k)
    return explained(results, walk, graph, solved, query.explain) if query.explain else results


def _unknown(seed: Seed, close: list[Match]) -> UnknownSeed:
    message = f"the graph has no {seed.side} {seed.id!r}"
    if any(match.side != seed.side for match in close):
        message += f", but it exists as {'a user' if seed.side == 'item' else 'an item'}"
    if spellings := [repr(match.id) for match in close if match.side == seed.side]:
        message += f"; did you mean {' or '.join(spellings)}?"
    return UnknownSeed(message, close)
