"""A graph with no runtime around it, for work that loads edges and then asks many questions."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from nearflow.algorithms.exact.solver import LANES
from nearflow.graph.admission import STEP_ROWS
from nearflow.graph.kernel import CORES
from nearflow.graph.store import Graph
from nearflow.graph.view import Mapping, View
from nearflow.operators.scoreacct import ScoreAcct
from nearflow.schemas.answers import Answer
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import answer_of
from nearflow.schemas.query import Query, Seed, Side
from nearflow.schemas.settings import Settings


class Offline:
    """It has no partitions. One caller at a time."""

    def __init__(self, settings: Settings, view: View | None = None) -> None:
        nobody = Mapping(0, "user", 0, np.zeros(0, np.int32))
        self.settings = settings
        self.view = view or View(Graph(settings.window, settings.half_life), nobody)
        self.graph = self.view.graph
        self._scoreacct = ScoreAcct(self.view, settings)

    def load(self, batches: Iterable[EdgeBatch]) -> None:
        """Add rows, and believe the times that they end with."""
        for batch in batches:
            for first in range(0, len(batch), STEP_ROWS):
                self.graph.apply(batch[first : first + STEP_ROWS])
            self.view.position += len(batch)
        self.graph.settle(np.inf)

    def advance(self, time: float) -> None:
        """Let a window or a half-life reach a time at which no row came."""
        if self.graph.timeline:
            self.graph.apply(EdgeBatch.of(["-"], ["-"], [0.0], [time]))
            self.graph.settle(np.inf)

    def top(self, query: Query) -> Answer:
        return self._answer([query], CORES)[0]

    def top_each(self, queries: Iterable[Query]) -> Iterator[Answer]:
        """Yield the answers in order. Each core's sweeps serve a full vector of queries."""
        rest, pending = iter(queries), deque[Future[list[Answer]]]()
        with ThreadPoolExecutor(CORES, "nearflow-offline") as threads:
            while some := list(islice(rest, LANES)):
                pending.append(threads.submit(self._answer, some, 1))
                if len(pending) > 2 * CORES:
                    yield from pending.popleft().result()
            while pending:
                yield from pending.popleft().result()

    def top_of_each(self, query: Query, side: Side, ids: pa.Array) -> Iterator[tuple[str, Answer]]:
        """Ask the same with each id as the only seed."""
        queries = (replace(query, seeds=(Seed(side, id.as_py()),)) for id in ids)
        return zip((id.as_py() for id in ids), self.top_each(queries), strict=True)

    def _answer(self, queries: Sequence[Query], threads: int) -> list[Answer]:
        scoreacct = self._scoreacct
        answers = [scoreacct.sampled(query) if query.mode == "fast" else None for query in queries]
        if left := [place for place, answer in enumerate(answers) if answer is None]:
            with (sweeps := scoreacct.pin_in_turn()):
                scoreacct.admit(sweeps, [queries[place] for place in left])
                for number, outcome in sweeps.outcomes(threads):
                    answers[left[number]] = answer_of(outcome)
        return list(filter(None, answers))
