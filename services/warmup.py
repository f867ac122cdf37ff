"""Compile every kernel, or load it from the cache, so that no edge or query pays for that.

Numba compiles one kernel at a time in a process, so the work is divided between two. This process
runs a tiny graph through the operators. Meanwhile a child compiles the kernels that need no ids,
and leaves them in the disk cache. The child only saves time: if it fails, they are compiled here.

Run as a module, this file is the child, and its arguments name the steps to take.
"""

import subprocess
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from functools import cache
from itertools import product

import numpy as np
from numba.core import event

from nearflow.algorithms.exact.conjugate_gradients import Iteration
from nearflow.algorithms.exact.shortlist import multiply_and_shortlist
from nearflow.algorithms.exact.sweep import Precision, System
from nearflow.algorithms.lookup import suggestions
from nearflow.algorithms.partitioning.projection import Projection
from nearflow.graph.adjacency import Adjacency
from nearflow.graph.kernel import CORES
from nearflow.graph.state import capture, restore
from nearflow.graph.store import Graph
from nearflow.graph.sweep_rows import SweepRows
from nearflow.graph.vectors import Memory
from nearflow.graph.versions import Version
from nearflow.graph.view import Step
from nearflow.operators.partition import Partition
from nearflow.operators.scoreacct import ScoreAcct
from nearflow.operators.split import Split
from nearflow.operators.subgraph import SubGraph
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.query import MODES, SIDES, Query, Search, Seed
from nearflow.schemas.settings import Settings
from nearflow.schemas.subgraph_messages import Entries, Update

_SETTINGS, _MEMORY = Settings(partitions=2), 2**20
_EDGES = Step(EdgeBatch.of(list("aabbcd"), list("wxxyyz")), 6)
_CHANGES = Step(EdgeBatch.of(list("ad"), list("yz"), [1, -1]), 8)


@cache
def warm_up() -> None:
    """Return once every kernel is ready. If all are in the cache, no child is started."""
    with closing(Compilers()) as children:
        with event.install_listener("numba:compile", _OnCacheMiss(children)):
            _exact()
            _dataflow()
        children.wait()
    _sweeps()
    _shared_sweeps()
    _cores()


class Compilers:
    """Child processes that compile kernels into the disk cache."""

    def __init__(self) -> None:
        self.processes: list[subprocess.Popen[bytes]] = []

    def warm_up_exact_first(self) -> None:
        """Return once writes and `exact` queries are ready, and leave the rest to the children.

        When they have ended, `warm_up` only has to read the cache.
        """
        self.start(_sweeps, _shared_sweeps, _cores)
        _exact()
        self.start(_dataflow)

    def start(self, *steps: Callable[[], None]) -> None:
        command = [sys.executable, "-P", "-m", __name__, *(step.__name__ for step in steps)]
        null = subprocess.DEVNULL
        with suppress(OSError):
            self.processes.append(subprocess.Popen(command, stdin=null, stdout=null, stderr=null))

    def have_ended(self) -> bool:
        return all(process.poll() is not None for process in self.processes)

    def wait(self) -> None:
        for process in self.processes:
            process.wait()

    def close(self) -> None:
        for process in self.processes:
            process.kill()
        self.wait()


class _OnCacheMiss(event.Listener):  # type: ignore[misc]
    """Starts the child when Numba first has to compile, if there is a core for it."""

    def __init__(self, children: Compilers) -> None:
        self._children, self._is_due = children, CORES > 1

    def on_start(self, _: object) -> None:
        if self._is_due:
            self._is_due = False
            self._children.start(_sweeps, _shared_sweeps, _cores)

    def on_end(self, _: object) -> None:
        """Numba requires this method."""


def _exact() -> None:
    """Write to a graph without partitions, and query it."""
    split = Split(_SETTINGS, _MEMORY)
    split.suspend()
    scoreacct, subgraph = ScoreAcct(split.view, _SETTINGS), SubGraph(_SETTINGS, _MEMORY)
    for step in (_EDGES, _CHANGES):
        split.apply(step)
        for to in SIDES:
            scoreacct.top(Query((Seed("user", "a"),), to, 1), subgraph.solve)


def _dataflow() -> None:
    """Use everything else that the operators do, except the core matrices."""
    split = Split(_SETTINGS, _MEMORY)
    scoreacct, subgraph = ScoreAcct(split.view, _SETTINGS), SubGraph(_SETTINGS, _MEMORY)
    split.apply(_EDGES)
    scoreacct.search(Search("x"))
    scoreacct.search(Search("x", match="words"))
    suggestions(split.view.graph, Seed("item", "X"))
    timed = Graph(window=100, half_life=1)
    timed.apply(EdgeBatch.of(list("aab"), list("xyy"), None, [0, 99, 99]))
    timed.rename("user", "a", "b")
    spec = split.partition_spec()
    Projection(spec.nodes).read_more(*map(split.view.graph.rows, SIDES))
    split.switch(split.prepare(spec.plan(np.array([0, 0, 1, 1], np.int32))))
    split.apply(_CHANGES)
    restore(capture(split.view))
    subgraph.partitions = subgraph.stage(split.load(0) + split.load(1))
    for mode, to in product(MODES, SIDES):
        scoreacct.top(Query((Seed("item", "x"),), to, 2, mode, explain=1), subgraph.solve)
    scoreacct.top(Query((Seed("user", "a"),), mode="fast", unseen=True), subgraph.solve)
    scoreacct.top(Query((Seed("item", "x"),), min_overlap=1), subgraph.solve)


def _sweeps() -> None:
    """Run the kernels with which `exact` answers a lone query on a small graph."""
    _sweep_with(np.float64, queries=1)


def _shared_sweeps() -> None:
    _sweep_with(np.float64, queries=2)
    for queries in (1, 2):
        _sweep_with(np.float32, queries)
        _sweep_with(np.float64, queries, weight=0.1)


def _sweep_with(precision: Precision, queries: int, weight: float = 1.0) -> None:
    """Store two users who each have the same two items, and take a step on two threads."""
    nodes, adjacency = np.arange(2, dtype=np.uint32), Adjacency()
    adjacency.extend(2)
    adjacency.put(np.repeat(nodes, 2), np.tile(nodes, 2), np.full(4, weight))
    rows = adjacency.rows
    system = System(Version("user", rows.degree, SweepRows(rows, rows), {}))
    iteration = Iteration(system, [_SETTINGS.damping] * queries, precision, 2, Memory())
    if precision is np.float64:
        multiply_and_shortlist(system, iteration.x, iteration.pairs, {}, [])
    iteration.begin()
    iteration.turn()
    iteration.step()
    iteration.guess(np.arange(1), np.empty((2, 1)))


def _cores() -> None:
    """Build a core matrix with BB_LIN, update it with FSU, and solve with it."""
    partition, nodes = Partition(0, _SETTINGS.damping), np.arange(2, dtype=np.uint32)
    for sequence, weights in enumerate((np.array([1, 1e9]), np.array([2, 2e9]))):
        entries = Entries(nodes, nodes, weights, weights)
        partition.receive(Update(0, 0, sequence, sequence, not sequence, entries))
        partition.settle()
    partition.solve(nodes, np.ones(2), 1)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[name]()
