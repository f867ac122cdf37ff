"""`exact` top 10 in one process, beside SciPy's `cg`."""

from collections.abc import Iterator

import numpy as np

from nearflow.engine import Engine
from nearflow.loadgen.bench import logs
from nearflow.loadgen.bench.measure import Figure, beside
from nearflow.loadgen.bench.peers import EXACT, SciPy

QUERIES = 200


def run() -> Iterator[Figure]:
    log = logs.generated(logs.SMALL)
    scipy = SciPy(log)
    with Engine() as engine:
        engine._load([log])
        times = scipy.race([lambda page: engine.top(item=page)], logs.seeds(log, QUERIES))
    ours, theirs = np.median(times, axis=1)
    yield beside("exact top 10, p50", ours, "ms", EXACT, scipy.terms, theirs)
