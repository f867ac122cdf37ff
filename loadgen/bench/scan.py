"""SCAN at epsilon 0.3 and mu 2, beside SCAN-XP on as many threads.

NEARFLOW_BENCH_SCANXP names SCAN-XP's binary, and NEARFLOW_BENCH_GRAPHS a folder with the real
graphs. The generated graph has 20M edges times NEARFLOW_BENCH_SCALE. Each figure is the best of a
few runs and leaves out reading the graph; SCAN-XP's is the time that it reports itself.
"""

import os
import re
import subprocess
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from nearflow.algorithms.scan.clustering import scan
from nearflow.formats.graphs import read_graph
from nearflow.graph.kernel import CORES
from nearflow.graph.static.csr import Csr, from_edges
from nearflow.loadgen.bench.measure import Figure, beside, seconds
from nearflow.operators.jobs.scan import warm_up
from nearflow.schemas.errors import NearflowError

EPSILON = "0.3"
MU = 2
EDGES = 20_000_000
GRAPHS = ("soc-brightkite.mtx", "ca-AstroPh.edges", "facebook_combined.txt")


def run() -> Iterator[Figure]:
    warm_up()
    if folder := os.environ.get("NEARFLOW_BENCH_GRAPHS"):
        for name in GRAPHS:
            yield _measure(Path(name).stem, read_graph(Path(folder) / name).csr, runs=9)
    csr = skewed(int(EDGES * float(os.environ.get("NEARFLOW_BENCH_SCALE", "1"))))
    yield _measure(f"a skewed graph of {len(csr.neighbours) // 2:,} edges", csr, runs=2)


def skewed(edges: int) -> Csr:
    """Half the edges give the degrees a power law, and half make groups, so there are clusters."""
    rng = np.random.default_rng(1)
    nodes, half = max(edges // 10, 2), int(0.545 * edges)  # About 8% are repeats.
    wide = (nodes * rng.random((2, half)) ** 2.5).astype(np.uint32)
    near = rng.integers(nodes, size=half, dtype=np.uint32)
    mates = np.minimum(near ^ rng.integers(1, 32, size=half, dtype=np.uint32), nodes - 1)
    shuffled = rng.permutation(nodes).astype(np.uint32)
    sources, targets = np.concatenate([wide[0], near]), np.concatenate([wide[1], mates])
    return from_edges(nodes, shuffled[sources], shuffled[targets])[0]


def _measure(name: str, csr: Csr, runs: int) -> Figure:
    times = [seconds(lambda: scan(csr, Fraction(EPSILON), MU, lambda _: None)) for _ in range(runs)]
    what, ours = f"scan, {name}", 1e3 * min(times)
    if binary := os.environ.get("NEARFLOW_BENCH_SCANXP"):
        return beside(what, ours, "ms", "SCAN-XP", 1e3 * _time_peer(binary, csr, runs))
    return Figure(what, ours, "ms")


def _time_peer(binary: str, csr: Csr, runs: int) -> float:
    with TemporaryDirectory(prefix="nearflow-bench-") as folder:
        degrees = np.diff(csr.offsets)
        header = [4, len(degrees), len(csr.neighbours)]  # bytes a number, nodes, arcs
        np.concatenate([header, degrees]).astype(np.int32).tofile(Path(folder) / "b_degree.bin")
        csr.neighbours.tofile(Path(folder) / "b_adj.bin")
        command = [binary, folder, EPSILON, str(MU), str(CORES)]
        return min(_reported_seconds(command) for _ in range(runs))


def _reported_seconds(command: list[str]) -> float:
    """Sum the three steps that compute: cores, clusters, and hubs and outliers."""
    try:
        report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise NearflowError(f"cannot run NEARFLOW_BENCH_SCANXP: {error}") from None
    steps = re.findall(r"^STEP[123], \w+:(\S+)$", report, re.MULTILINE)
    if len(steps) != 3:
        raise NearflowError(f"{command[0]} did not report the times of SCAN-XP's three steps")
    return sum(map(float, steps))
