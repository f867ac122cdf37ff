"""What the core matrices add to `fast`: its precision with them, and without in the same time.

It runs in one process, with the default partitions. Without the cores a query takes less time, so
it is given more samples until the two median times agree.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from nearflow.loadgen.bench import logs, shapes
from nearflow.loadgen.bench.measure import Figure, beside, headed, in_turns, ours
from nearflow.loadgen.bench.rig import Rig
from nearflow.schemas.answers import Answer
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.query import Query, Seed
from nearflow.schemas.settings import Settings

SEEDS = 200
ADJUSTMENTS = 4
EFFORTS = 0.25, 8.0  # A small neighbourhood takes the same time with any number of samples.


def run() -> Iterator[Figure]:
    for name, log, pages in shapes.each():
        yield from headed(name, on_log(log, pages))
    for name, sizes in (("small", logs.SMALL), ("full", logs.scaled(logs.FULL))):
        yield from headed(name, on_log(logs.generated(sizes)))


def on_log(log: EdgeBatch, pages: list[str] | None = None) -> Iterator[Figure]:
    rig, pages = Rig(log, Settings(fast_cores=True)), pages or logs.seeds(log, SEEDS)
    rig.partition()
    rig.settle()

    def fast(uses_cores: bool, effort: float, query: Query) -> Answer:
        rig.scoreacct.uses_cores, rig.scoreacct.fast_solver.effort = uses_cores, effort
        return rig.top(query)

    queries, effort = [Query((Seed("item", page),), mode="fast") for page in pages], 1.0
    for turn in range(ADJUSTMENTS + 1):
        ways = partial(fast, True, 1.0), partial(fast, False, effort)
        times = np.median(in_turns(ways, queries), axis=1)
        if turn < ADJUSTMENTS:
            effort = float(np.clip(effort * times[0] / times[1], *EFFORTS))
    with_cores, without = (rig.precision(way, pages) for way in ways)
    terms = ours(f"{times[0]:.2f} ms", threads=1)
    peer = ours(f"{times[1]:.2f} ms with {effort:.1f} times the samples", threads=1)
    what = f"fast precision with the cores of {rig.split.view.mapping.count} partitions"
    yield beside(what, with_cores, "", terms, peer._replace(name="without them"), without)
