"""Stream rate, BB_LIN time and precision against the number of partitions.

These are figures 3 to 5 of the source paper. The graph is a tenth of its size, so 3 partitions
here are as large as its 30. All runs on one core. NEARFLOW_BENCH_PLOTS names a folder for the plot.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from nearflow.loadgen.bench import logs
from nearflow.loadgen.bench.measure import Figure, seconds
from nearflow.loadgen.bench.peers import require
from nearflow.loadgen.bench.rig import Rig
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.settings import Settings

COUNTS = 3, 6, 12, 24, 48, 96
BLOCKS = 1, 1000  # edges between two updates of the cores
PAGES = 200


class PartitionPoint(NamedTuple):
    single_rate: float
    blocked_rate: float
    bb_lin_seconds: float
    alone: float
    fast: float


PANELS = {
    "stream rate, edges/s": {"single_rate": "an update an edge", "blocked_rate": "blocks of 1,000"},
    "BB_LIN for all partitions, s": {"bb_lin_seconds": "BB_LIN"},
    "share of the true top 10 found": {"alone": "the partitions alone", "fast": "fast"},
}


def run() -> Iterator[Figure]:
    log, points = logs.generated(logs.TENTH), []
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
    rig, pages = Rig(log, Settings(partitions=count)), logs.seeds(log, PAGES)
    rig.partition()
    bb_lin_seconds = seconds(rig.settle)
    alone, fast = rig.precision(rig.cores_alone, pages), rig.precision(rig.top, pages)
    single, blocked = map(rig.stream_rate, BLOCKS)
    return PartitionPoint(single, blocked, bb_lin_seconds, alone, fast)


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
