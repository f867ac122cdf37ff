"""Stream rate, BB_LIN time and precision against the number of partitions.

These are figures 3 to 5 of the source paper. The graph is a tenth of its size, so 3 partitions
here are as large as its 30. All runs on one core. NEARFLOW_BENCH_PLOTS names a folder for the plot.
"""

import os
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import fmean
from threading import Event
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from nearflow.algorithms.fast.solver import ROUNDS
from nearflow.graph.view import Step
from nearflow.loadgen.bench.full import FULL
from nearflow.loadgen.bench.measure import Figure, seconds
from nearflow.loadgen.bench.peers import require
from nearflow.loadgen.bench.stream import more_edits
from nearflow.loadgen.wiki import generate
from nearflow.operators.scoreacct import ScoreAcct
from nearflow.operators.split import Split
from nearflow.operators.subgraph import SubGraph
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.settings import Settings
from nearflow.services.monitoring.precision import share_found
from nearflow.services.recompute import make_plan
from nearflow.services.resources import core_memory
from nearflow.services.warmup import warm_up

COUNTS = 3, 6, 12, 24, 48, 96
BLOCKS = 1, 1000  # edges between two updates of the cores
STREAM_SECONDS = 4
PAGES = 200


class PartitionPoint(NamedTuple):
    single_rate: float
    blocked_rate: float
    bb_lin_seconds: float
    one_round: float
    fast: float


PANELS = {
    "stream rate, edges/s": {"single_rate": "an update an edge", "blocked_rate": "blocks of 1,000"},
    "BB_LIN for all partitions, s": {"bb_lin_seconds": "BB_LIN"},
    "share of the true top 10 found": {"one_round": "the partitions alone", "fast": "fast"},
}


def run() -> Iterator[Figure]:
    warm_up()
    users, items, edits = (size // 10 for size in FULL)
    log, points = EdgeBatch.join(list(generate(users, items, edits, seed=1))), []
    for count in COUNTS:
        with threadpool_limits(1):
            points.append(_point(log, count))
        for title, curves in PANELS.items():
            for field, label in curves.items():
                what = f"{count} partitions: {title}, {label}"
                yield Figure(what, getattr(points[-1], field), "")
    if folder := os.environ.get("NEARFLOW_BENCH_PLOTS"):
        _plot(points, Path(folder, "partitions.png"))


def _point(log: EdgeBatch, count: int) -> PartitionPoint:
    settings, rng = Settings(partitions=count), np.random.default_rng(0)
    split, subgraph = Split(settings, core_memory()), SubGraph(settings, core_memory())
    split.suspend()
    split.apply(Step(log, len(log)))
    epoch = split.prepare(make_plan(split.partition_input, Event()))
    subgraph.partitions = subgraph.stage(split.switch(epoch))

    def settle() -> None:
        for partition in subgraph.behind():
            subgraph.settle(partition)

    def rate(block: int) -> float:
        began, first = time.perf_counter(), split.view.position
        while time.perf_counter() < began + STREAM_SECONDS:
            step = Step(more_edits(log, block, rng), split.view.position + block)
            for update in split.apply(step):
                subgraph.receive(update)
            settle()
        return (split.view.position - first) / (time.perf_counter() - began)

    def precision(rounds: int) -> float:
        scoreacct = ScoreAcct(split.view, settings)
        scoreacct.rounds = rounds
        shares = (share_found(partial(scoreacct.top, ask=subgraph.solve), page) for page in pages)
        return fmean(share for share in shares if share is not None)

    distinct = log.items.unique()
    pages = distinct.take(rng.integers(len(distinct), size=PAGES)).to_pylist()
    bb_lin_seconds, one_round, fast = seconds(settle), precision(1), precision(ROUNDS)
    return PartitionPoint(rate(BLOCKS[0]), rate(BLOCKS[1]), bb_lin_seconds, one_round, fast)


def _plot(points: list[PartitionPoint], path: Path) -> None:
    figure = require("matplotlib.figure").Figure(figsize=(10, 3.7), layout="constrained")
    for (title, curves), axes in zip(PANELS.items(), figure.subplots(1, 3), strict=True):
        for field, label in curves.items():
            axes.plot(COUNTS, [getattr(point, field) for point in points], marker="o", label=label)
        axes.set(title=title, xlabel="partitions", xscale="log")
        axes.set_yscale("linear" if "fast" in curves else "log")
        axes.set_xticks(COUNTS, map(str, COUNTS))
        axes.tick_params("x", which="minor", bottom=False, labelbottom=False)
        axes.spines[["top", "right"]].set_visible(False)
        if len(curves) > 1:
            axes.legend(frameon=False, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.2))
    figure.savefig(path, dpi=100)
