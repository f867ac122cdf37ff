"""SCAN at epsilon 0.3 and mu 2, beside ppSCAN and SCAN-XP on as many threads.

NEARFLOW_BENCH_PPSCAN and NEARFLOW_BENCH_SCANXP name their binaries, and NEARFLOW_BENCH_GRAPHS a
folder with the real graphs. The generated graph has 20M edges times NEARFLOW_BENCH_SCALE. Each
figure is the best of a few runs and leaves out reading the graph. A peer's is the time that it
reports itself.
"""

import os
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from nearflow.algorithms.scan.clustering import scan
from nearflow.formats.graphs import read_graph
from nearflow.graph.kernel import CORES
from nearflow.graph.static.csr import Csr
from nearflow.loadgen.bench.graphs import skewed
from nearflow.loadgen.bench.measure import Figure, Terms, beside, ours, seconds
from nearflow.loadgen.bench.peers import reported
from nearflow.operators.jobs.scan import warm_up

EPSILON = "0.3"
MU = 2
ALL_ROLES = "exact clusters, hubs and outliers"
PPSCAN = Terms("ppSCAN", os.cpu_count() or 1, "exact clusters, but no hubs")
EDGES = 20_000_000
GRAPHS = ("soc-brightkite.mtx", "ca-AstroPh.edges", "facebook_combined.txt")


def run() -> Iterator[Figure]:
    warm_up()
    if folder := os.environ.get("NEARFLOW_BENCH_GRAPHS"):
        for name in GRAPHS:
            yield from _measure(Path(name).stem, read_graph(Path(folder) / name).csr, runs=9)
    csr = skewed(int(EDGES * float(os.environ.get("NEARFLOW_BENCH_SCALE", "1"))))
    yield from _measure(f"a skewed graph of {len(csr.neighbours) // 2:,} edges", csr, runs=2)


def write_binary(csr: Csr, folder: Path) -> None:
    """Write the form that both peers read."""
    degrees = np.diff(csr.offsets)
    header = [4, len(degrees), len(csr.neighbours)]  # bytes a number, nodes, arcs
    np.concatenate([header, degrees]).astype(np.int32).tofile(folder / "b_degree.bin")
    csr.neighbours.tofile(folder / "b_adj.bin")


def _measure(name: str, csr: Csr, runs: int) -> Iterator[Figure]:
    def own() -> float:
        return seconds(lambda: scan(csr, Fraction(EPSILON), MU, lambda _: None))

    with TemporaryDirectory(prefix="nearflow-bench-") as folder:
        write_binary(csr, Path(folder))
        peers = {terms: partial(run, folder) for terms, run in _peers()}
        works: list[Callable[[], float]] = [own, *peers.values()]
        turns = [[work() for work in works] for _ in range(runs)]
    what, (best, *theirs) = f"scan, {name}", 1e3 * np.min(turns, axis=0)
    if not peers:
        yield Figure(what, float(best), "ms")
    for terms, taken in zip(peers, theirs, strict=True):
        yield beside(what, best, "ms", ours(ALL_ROLES), terms, taken)


def _peers() -> Iterator[tuple[Terms, Callable[[str], float]]]:
    def ppscan(folder: str) -> float:
        arguments = folder, EPSILON, str(MU)
        return reported("NEARFLOW_BENCH_PPSCAN", arguments, r"without IO:(\d+) ms")[0] / 1e3

    def scan_xp(folder: str) -> float:
        arguments = folder, EPSILON, str(MU), str(CORES)
        return sum(reported("NEARFLOW_BENCH_SCANXP", arguments, r"^STEP[123], \w+:(\S+)$"))

    if os.environ.get("NEARFLOW_BENCH_PPSCAN"):
        yield PPSCAN, ppscan
    if os.environ.get("NEARFLOW_BENCH_SCANXP"):
        yield Terms("SCAN-XP", CORES, ALL_ROLES), scan_xp
