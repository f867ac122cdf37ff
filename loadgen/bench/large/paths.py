"""Shortest paths on a Kronecker graph beside GAP's `sssp`, and on grids and chains beside SciPy.

NEARFLOW_BENCH_GAP names GAP's binary, whose times are those that it reports itself. A budget is a
tenth of the cache's size.
"""

import math
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from nearflow.formats.graphs import read_graph, save_cache
from nearflow.graph.static.csr import NamedGraph
from nearflow.loadgen.bench import graphs
from nearflow.loadgen.bench.large import programs
from nearflow.loadgen.bench.measure import Figure, beside, headed, seconds
from nearflow.loadgen.bench.paths import GAP, SCIPY, TERMS, require_distances
from nearflow.operators.jobs import paths
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.jobs import Paths

NODES = 2**22
ROUNDS = 5
DELTA = 2  # The bucket width that GAP's own benchmark gives such a graph.

_SCIPY_PROGRAM = """import sys, scipy.sparse as sparse, scipy.sparse.csgraph as graphs
graphs.dijkstra(sparse.load_npz(sys.argv[1]), indices=0)"""


def run() -> Iterator[Figure]:
    gap, nodes = programs.peer("NEARFLOW_BENCH_GAP"), programs.scaled(NODES)
    side = math.isqrt(nodes)
    shapes = {
        "a grid": (side, side, False),
        "a chain": (1, nodes, False),
        "a shuffled grid": (side, side, True),
        "a shuffled chain": (1, nodes, True),
    }
    paths.warm_up()
    with programs.scratch() as folder:
        graph = graphs.kronecker(round(math.log2(nodes)))
        heading = f"paths, Kronecker, {len(graph.csr.neighbours) // 2:,} edges"
        yield from headed(heading, _beside_gap(graph, folder, gap))
        for name, shape in shapes.items():
            graph = graphs.grid(*shape)
            yield from headed(f"paths, {name} of {len(graph.ids):,}", _beside_scipy(graph, folder))


def _beside_gap(graph: NamedGraph, folder: Path, gap: Path | None) -> Iterator[Figure]:
    """The source is an ordinary node: the first neighbour of the busiest."""
    offsets, heads = graph.csr
    source = int(heads[offsets[np.diff(offsets).argmax()]])
    graphs.write_edges(graph, text := folder / "graph.wel")
    save_cache(graph, cache := folder / "cache")
    job = partial(programs.job, "paths", "--from", source, "--graph")
    yield from programs.alone("from a cache", job(cache))
    yield from programs.alone("with a budget", job(cache, "--budget", cache.stat().st_size // 10))
    own = job(text)
    search = partial(paths.run, Paths(source=source), graph, lambda _: None)
    taken = median(seconds(search) for _ in range(ROUNDS))
    if gap is None:
        yield from programs.alone("from text", own)
        yield Figure("without reading", taken, "s")
        return
    theirs = programs.measured([gap, "-sa", "-f", text, "-r", source, "-n", ROUNDS, "-d", DELTA])
    if theirs.numbers(r"reaches (\d+)") != [own.document()["result"]["reached"]]:
        raise NearflowError("the number of nodes that are reached differs from GAP's")
    trial = median(theirs.numbers(r"Trial Time: +(\S+)"))
    theirs = theirs._replace(seconds=trial + sum(theirs.numbers(r"(?:Read|Build) Time: +(\S+)")))
    yield from programs.compared("from text", own, TERMS, theirs, GAP)
    yield beside("without reading", taken, "s", TERMS, GAP, trial)


def _beside_scipy(graph: NamedGraph, folder: Path) -> Iterator[Figure]:
    save_cache(graph, cache := folder / "cache")
    sparse.save_npz(arrays := folder / "arrays.npz", matrix := graphs.matrix_of(graph), False)
    mapped = read_graph(cache, arcs=True)
    peer = partial(dijkstra, matrix, indices=0)
    expected, theirs = peer(), programs.measured([sys.executable, "-c", _SCIPY_PROGRAM, arrays])
    for how, budget in (("", None), ("with a budget, ", cache.stat().st_size // 10)):
        search = partial(paths.run, Paths(source=0, budget=budget), mapped, lambda _: None)
        require_distances(search(), expected)
        times = np.median([[seconds(search), seconds(peer)] for _ in range(3)], axis=0)
        yield beside(f"{how}without reading", times[0], "s", TERMS, SCIPY, times[1])
        flags = ["--budget", budget] if budget else []
        own = programs.job("paths", "--from", 0, "--graph", cache, *flags)
        yield from programs.compared(f"{how}from a cache", own, TERMS, theirs, SCIPY)
