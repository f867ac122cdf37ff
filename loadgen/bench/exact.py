"""`exact` top 10 in one process, beside igraph's `personalized_pagerank`."""

from collections.abc import Iterator
from statistics import median

import numpy as np

from nearflow.engine import Engine
from nearflow.loadgen.bench.measure import Figure, beside, latencies
from nearflow.loadgen.bench.peers import Igraph
from nearflow.loadgen.wiki import generate
from nearflow.schemas.batch import EdgeBatch

SMALL = 4_995, 138_109, 773_541
ROUNDS, QUERIES, PEER_QUERIES = 5, 40, 4


def run() -> Iterator[Figure]:
    log = EdgeBatch.join(list(generate(*SMALL, seed=1)))
    peer, rng = Igraph(log), np.random.default_rng(0)
    ours, theirs = [], []
    with Engine() as engine:
        engine._load([log])
        for _ in range(ROUNDS):  # In turns, so that a slow spell of the machine falls on both.
            drawn = rng.integers(len(peer.pages), size=QUERIES)
            pages = peer.pages.take(drawn).to_pylist()
            theirs.append(latencies(peer.scores, drawn[:PEER_QUERIES].tolist())[0])
            ours.append(latencies(lambda page: engine.top(item=page), pages)[0])
            peer.check(peer.truth(pages[0]), engine.top(item=pages[0]).results)
    yield beside("exact top 10, p50", median(ours), "ms", "igraph", median(theirs))
