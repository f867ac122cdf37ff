"""The operators on one thread, with no runtime, for benchmarks of a single algorithm."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from threading import Event

import numpy as np

from nearflow.algorithms.fast.cores import request_for
from nearflow.algorithms.fast.solver import read_off
from nearflow.algorithms.ranking import rank
from nearflow.graph.admission import STEP_ROWS
from nearflow.graph.view import Step
from nearflow.loadgen.bench.measure import mean_share
from nearflow.loadgen.bench.stream import more_edits
from nearflow.operators.scoreacct import ScoreAcct
from nearflow.operators.split import Split
from nearflow.operators.subgraph import SubGraph
from nearflow.schemas.answers import Answer
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.query import Query
from nearflow.schemas.settings import Settings
from nearflow.schemas.subgraph_messages import Solution
from nearflow.services.recompute import make_plan
from nearflow.services.resources import core_memory
from nearflow.services.warmup import warm_up

STREAM_SECONDS = 4


class Rig:
    def __init__(self, log: EdgeBatch, settings: Settings) -> None:
        """Load a log. There are no partitions until `partition`."""
        warm_up()
        self.split, self.subgraph = (
            Split(settings, core_memory()),
            SubGraph(settings, core_memory()),
        )
        self.scoreacct = ScoreAcct(self.split.view, settings)
        self._log, self._rng = log, np.random.default_rng(0)
        self._proven: dict[Query, Answer] = {}
        self.split.suspend()
        for first in range(0, len(log), STEP_ROWS):
            self.add(log[first : first + STEP_ROWS])

    def add(self, batch: EdgeBatch) -> None:
        self._proven = {}
        for update in self.split.apply(Step(batch, self.split.view.position + len(batch))):
            self.subgraph.receive(update)

    def partition(self) -> None:
        plan = make_plan(lambda: nullcontext(self.split), Event())
        self.subgraph.partitions = self.subgraph.stage(self.split.switch(self.split.prepare(plan)))

    def settle(self) -> None:
        for partition in self.subgraph.behind():
            self.subgraph.settle(partition)

    def stream_rate(self, block: int) -> float:
        """Return the edges a second that reach the cores, with an update after each block."""
        began, edges = time.perf_counter(), 0
        while time.perf_counter() < began + STREAM_SECONDS:
            self.add(more_edits(self._log, block, self._rng))
            self.settle()
            edges += block
        return edges / (time.perf_counter() - began)

    def top(self, query: Query) -> Answer:
        return self.scoreacct.top(query, self.subgraph.solve)

    def cores_alone(self, query: Query) -> Answer:
        """Answer as the source paper does: from the seeds' partitions, and nothing else."""
        view, walk = self.split.view, self.scoreacct.look_up(query).walk
        request = request_for(walk, view.graph, view.mapping, view.position)
        solution = self.subgraph.solve(request) if request else Solution.join([])
        scores = read_off(solution, walk, view.graph, view.mapping.side).scores
        return Answer(rank(scores, view.graph.names[query.to], query.k), "fast", view.position)

    def precision(self, fast: Callable[[Query], Answer], pages: list[str]) -> float:
        def top(query: Query) -> Answer:
            if query.mode == "fast":
                return fast(query)
            if query not in self._proven:
                self._proven[query] = self.top(query)
            return self._proven[query]

        return mean_share(top, pages)
