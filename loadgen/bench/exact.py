"""`exact` top 10 in one process, beside SciPy's `cg`."""

from collections.abc import Iterator
from statistics import median

import numpy as np

from nearflow.engine import Engine
from nearflow.loadgen.bench.measure import Figure, beside
from nearflow.loadgen.bench.peers import SciPy
from nearflow.loadgen.wiki import generate
from nearflow.schemas.batch import EdgeBatch

SMALL = 4_995, 138_109, 773_541
QUERIES = 200


def run() -> Iterator[Figure]:
    log = EdgeBatch.join(list(generate(*SMALL, seed=1)))
    scipy = SciPy(log)
    drawn = np.random.default_rng(0).integers(len(scipy.pages), size=QUERIES)
    pages = scipy.pages.take(drawn).to_pylist()
    with Engine() as engine:
        engine._load([log])
        ours, theirs = scipy.race(lambda page: engine.top(item=page).results, pages)
    yield beside("exact top 10, p50", median(ours), "ms", "SciPy's cg", median(theirs))
