"""The smallworld job beside NetworKit's generator, which builds a graph in memory and no text."""

import os
import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import median

from nearflow.algorithms import smallworld
from nearflow.graph.kernel import in_parallel
from nearflow.loadgen.bench.measure import Figure, Terms, beside, ours, seconds
from nearflow.operators.jobs.smallworld import warm_up, write
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.jobs import SmallWorld

USUAL = SmallWorld(nodes=10**6, k=4, p=0.4)
LARGE = SmallWorld(nodes=10**8, k=4, p=0.4)
ROUNDS = 5


def run() -> Iterator[Figure]:
    try:
        from networkit.generators import WattsStrogatzGenerator
    except ImportError:
        raise NearflowError("this benchmark needs NetworKit: install nearflow[bench]") from None
    warm_up()
    peer = WattsStrogatzGenerator(USUAL.nodes, USUAL.k, USUAL.p).generate
    works = peer, partial(_text, USUAL), partial(_edges, USUAL)
    turns = [[1e3 * seconds(work) for work in works] for _ in range(ROUNDS)]
    theirs, text, edges = map(median, zip(*turns, strict=True))
    yield Figure("smallworld, 10^6 nodes, as text", text, "ms")
    terms = ours("edges in arrays"), Terms("NetworKit", 1, "edges in a graph object")
    yield beside("smallworld, 10^6 nodes, edges alone", edges, "ms", *terms, theirs)
    with ProcessPoolExecutor(1, get_context("spawn")) as child:
        taken, peak = child.submit(_large).result()
    yield Figure("smallworld, 10^8 nodes, as text", taken, "s")
    yield Figure("smallworld, 10^8 nodes, peak memory", peak / 1e6, "MB")


def _text(params: SmallWorld) -> None:
    with Path(os.devnull).open("wb") as out:
        write(params, (0, 1), out, lambda _: None)


def _edges(params: SmallWorld) -> None:
    ring = smallworld.ring_of(params)
    blocks = smallworld.blocks(ring, 0, ring.nodes)
    in_parallel(lambda at: smallworld.targets(ring, at, min(at + blocks.step, ring.nodes)), blocks)


def _large() -> tuple[float, int]:
    warm_up()
    return seconds(partial(_text, LARGE)), _peak_bytes()


def _peak_bytes() -> int:
    if sys.platform == "linux":  # There, `getrusage` would count the parent's peak as ours.
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
