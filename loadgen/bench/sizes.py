"""The `full` suite on smaller graphs: the paper's small size, a tenth of its full size, and a log.

NEARFLOW_BENCH_LOG names the log, whose first two columns are its users and items.
"""

import os
from collections.abc import Iterator

from .exact import SMALL
from .full import FULL, generated, measure
from .measure import Figure, headed


def run() -> Iterator[Figure]:
    if path := os.environ.get("NEARFLOW_BENCH_LOG"):
        yield from headed("log", measure(path, with_paper=False))
    yield from headed("small", generated(list(SMALL), with_paper=False))
    yield from headed("tenth", generated([size // 10 for size in FULL], with_paper=False))
