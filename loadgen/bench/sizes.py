"""The `full` suite on smaller graphs: the paper's small size, a tenth of its full size, and a log.

NEARFLOW_BENCH_LOG names the log, whose first two columns are its users and items.
"""

import os
from collections.abc import Iterator

from nearflow.loadgen.bench.full import generated, measure
from nearflow.loadgen.bench.logs import SMALL, TENTH
from nearflow.loadgen.bench.measure import Figure, headed


def run() -> Iterator[Figure]:
    if path := os.environ.get("NEARFLOW_BENCH_LOG"):
        yield from headed("log", measure(path, with_upkeep=False))
    yield from headed("small", generated(SMALL, with_upkeep=False))
    yield from headed("tenth", generated(TENTH, with_upkeep=False))
