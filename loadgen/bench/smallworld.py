"""The smallworld job beside NetworKit's generator, which builds a graph in memory and no text."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

from nearflow.algorithms import smallworld
from nearflow.graph.kernel import in_parallel
from nearflow.loadgen.bench.measure import Figure, Terms, beside, ours, seconds
from nearflow.operators.jobs.smallworld import warm_up, write
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.jobs import SmallWorld

USUAL = SmallWorld(nodes=10**6, k=4, p=0.4)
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


def _text(params: SmallWorld) -> None:
    with Path(os.devnull).open("wb") as out:
        write(params, (0, 1), out, lambda _: None)


def _edges(params: SmallWorld) -> None:
    ring = smallworld.ring_of(params)
    blocks = smallworld.blocks(ring, 0, ring.nodes)
    in_parallel(lambda at: smallworld.targets(ring, at, min(at + blocks.step, ring.nodes)), blocks)
