"""How the precision of `fast` moves as a stream drifts from its partitions.

This is figure 2 of the source paper: recompute on the first fifth of a log, stream the rest, and
recompute again four fifths of the way through that. NEARFLOW_BENCH_LOG names the log (by default
a small generated one), and NEARFLOW_BENCH_PLOTS a folder for the plot.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nearflow.formats.edges import read_edges
from nearflow.loadgen.bench import logs
from nearflow.loadgen.bench.measure import Figure
from nearflow.loadgen.bench.peers import require
from nearflow.loadgen.bench.rig import Rig
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.settings import Settings

PARTITIONS = 1, 3, 6, 9
STEPS, RECOMPUTE_STEP = 5, 4
BATCH_ROWS = 1000
PAGES = 300
WAYS = "the partitions alone, as in the paper", "fast"


class PrecisionPoint(NamedTuple):
    edits: int
    shares: list[float]  # by way


def run() -> Iterator[Figure]:
    path = os.environ.get("NEARFLOW_BENCH_LOG")
    return on_log(EdgeBatch.join(list(read_edges(path))) if path else logs.generated(logs.SMALL))


def on_log(log: EdgeBatch) -> Iterator[Figure]:
    curves = {partitions: list(_curve(log, partitions)) for partitions in PARTITIONS}
    moments = {"start": 0, "before recompute": RECOMPUTE_STEP, "after": RECOMPUTE_STEP + 1}
    for partitions, curve in curves.items():
        for moment, step in moments.items():
            for way, share in zip(WAYS, curve[step].shares, strict=True):
                yield Figure(f"precision, partitions: {partitions}, {moment}: {way}", share, "")
    if folder := os.environ.get("NEARFLOW_BENCH_PLOTS"):
        _plot(curves, Path(folder, "precision.png"))


def _curve(log: EdgeBatch, partitions: int) -> Iterator[PrecisionPoint]:
    start = sent = len(log) // 5
    rig = Rig(log[:start], Settings(partitions=partitions, partition_side="user"))

    def point() -> PrecisionPoint:
        rig.settle()
        shares = [rig.precision(way, _pages(log[:sent])) for way in (rig.cores_alone, rig.top)]
        return PrecisionPoint(sent - start, shares)

    rig.partition()
    for step in range(STEPS + 1):
        end = start + (len(log) - start) * step // STEPS
        while sent < end:
            rig.add(rows := log[sent : min(sent + BATCH_ROWS, end)])
            sent += len(rows)
        yield point()
        if step == RECOMPUTE_STEP:
            rig.partition()
            yield point()


def _pages(log: EdgeBatch) -> list[str]:
    """Draw uniformly. Each page keeps its lot, so the sample changes only as pages arrive."""
    pages = log.items.unique()
    lots = np.random.default_rng(0).random(len(pages))
    return list(pages.take(np.argsort(lots)[:PAGES]).to_pylist())


def _plot(curves: dict[int, list[PrecisionPoint]], path: Path) -> None:
    figure = require("matplotlib.figure").Figure(figsize=(9, 3.8), layout="constrained")
    panels = figure.subplots(1, len(WAYS), sharey=True)
    for way, (title, axes) in enumerate(zip(WAYS, panels, strict=True)):
        for partitions, curve in curves.items():
            edits, shares = zip(*((point.edits, point.shares[way]) for point in curve), strict=True)
            label = f"{partitions} partition{'s' * (partitions > 1)}"
            axes.plot(edits, shares, marker="o", markersize=3, label=label)
        axes.axvline(edits[RECOMPUTE_STEP], color="grey", linestyle=":", label="recompute")
        axes.set(title=title, xlabel="edits streamed")
        axes.locator_params("x", nbins=4)
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("share of the true top 10 found")
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=len(curves) + 1, frameon=False)
    figure.savefig(path, dpi=100)
