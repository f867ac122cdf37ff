"""The paths job on a random graph, beside SciPy's Dijkstra and GAP's `sssp`.

NEARFLOW_BENCH_GAP names the binary of that.
"""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
from pyarrow import csv
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from nearflow.formats.graphs import read_graph, save_cache
from nearflow.graph.kernel import CORES
from nearflow.graph.static.csr import Csr
from nearflow.loadgen.bench.graphs import named
from nearflow.loadgen.bench.measure import Figure, Terms, beside, ours, seconds
from nearflow.loadgen.bench.peers import reported
from nearflow.operators.jobs import paths
from nearflow.operators.jobs.output import JobOutput
from nearflow.schemas.arrays import Floats
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.jobs import Paths

NODES, DEGREE, LONGEST = 2**20, 20, 1000
BUDGET = 16 * 2**20
ROUNDS = 3
DELTAS = 2, 8, 32

TERMS = ours("exact distances in float64, and the paths")
SCIPY = Terms("SciPy", 1, "exact distances in float64")
GAP = Terms("GAP's sssp", CORES, "exact distances in int32")


def run() -> Iterator[Figure]:
    matrix = _random_matrix()
    csr = Csr(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32))
    graph = named(csr, matrix.data.astype(np.float32))
    paths.warm_up()
    with TemporaryDirectory() as folder:
        save_cache(graph, file := Path(folder, "graph.csr"))
        cache = read_graph(file, arcs=True)
        cases = {
            "paths, 2^20 nodes with 20 arcs each": (Paths(source=0), graph),
            "paths, from a mapped cache": (Paths(source=0), cache),
            "paths, in a tenth of the cache's size": (Paths(source=0, budget=BUDGET), cache),
        }
        jobs = [partial(paths.run, *case, lambda _: None) for case in cases.values()]
        peer = partial(dijkstra, matrix, indices=0)
        expected = peer()
        for job in jobs:
            require_distances(job(), expected)
        # In turns, so that a slow spell of the machine falls on all.
        turns = [[seconds(work) for work in (peer, *jobs)] for _ in range(ROUNDS)]
        theirs, *own = map(median, zip(*turns, strict=True))
        for what, taken in zip(cases, own, strict=True):
            yield beside(what, 1e3 * taken, "ms", TERMS, SCIPY, 1e3 * theirs)
        if os.environ.get("NEARFLOW_BENCH_GAP"):
            yield _beside_gap(next(iter(cases)), jobs[0], matrix, Path(folder, "graph.wel"))


def require_distances(output: JobOutput, scipys: Floats) -> None:
    distances = output.table()["distance"].cast(pa.float64()).fill_null(np.inf)
    if not np.array_equal(distances, scipys):
        raise NearflowError("the distances differ from SciPy's")


def _beside_gap(what: str, job: Callable[[], JobOutput], matrix: csr_array, file: Path) -> Figure:
    """GAP has the bucket width as a setting, and gets the best of several. Reading is not timed."""
    arcs = matrix.tocoo()
    table = pa.table({"from": arcs.row, "to": arcs.col, "length": arcs.data.astype(np.int32)})
    csv.write_csv(table, file, csv.WriteOptions(include_header=False, delimiter=" "))
    own, theirs = [], []
    for delta in DELTAS:
        arguments = "-f", str(file), "-r", "0", "-n", str(ROUNDS), "-d", str(delta), "-a"
        *times, reached = reported(
            "NEARFLOW_BENCH_GAP", arguments, r"(?:Trial Time:|reaches) +(\S+)"
        )
        if reached != job().result["reached"]:
            raise NearflowError("the number of nodes that are reached differs from GAP's")
        theirs.append(median(times))
        own.append(median(seconds(job) for _ in range(ROUNDS)))
    return beside(what, 1e3 * min(own), "ms", TERMS, GAP, 1e3 * min(theirs))


def _random_matrix() -> csr_array:
    rng = np.random.default_rng(0)
    tails = np.repeat(np.arange(NODES, dtype=np.int32), DEGREE)
    heads = (tails + rng.integers(1, NODES, len(tails), np.int32)) % NODES
    lengths = rng.integers(1, LONGEST + 1, len(tails)).astype(np.float64)
    return csr_array((lengths, (tails, heads)), shape=(NODES, NODES))
