"""A durable server at the source paper's full size, through its command line and HTTP.

Timed snapshots and recomputes are off until the restart, so that each row measures one thing.
NEARFLOW_BENCH_SCALE multiplies the numbers of users, pages and edits.
"""

import os
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from nearflow.client import Client
from nearflow.formats.edges import read_edges
from nearflow.loadgen.bench import paper, stream
from nearflow.loadgen.bench.measure import Figure, beside, latencies, seconds
from nearflow.loadgen.bench.peers import SciPy, require
from nearflow.loadgen.bench.servers import PeakMemory, command, server, until_cores_are_current
from nearflow.schemas.batch import EdgeBatch
from nearflow.services.monitoring.precision import share_found

FULL = 207_329, 1_847_166, 22_034_825
QUERIES = 100
PAPER_CORE_GB = paper.PARTITIONS * 8 * (FULL[0] / paper.PARTITIONS) ** 2 / 1e9


class Peers(NamedTuple):
    pandas: float  # seconds
    scipy: SciPy
    paper: paper.Paper | None


def run() -> Iterator[Figure]:
    scale = float(os.environ.get("NEARFLOW_BENCH_SCALE", "1"))
    yield from generated([round(size * scale) for size in FULL], with_paper=True)


def generated(sizes: list[int], with_paper: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory(prefix="nearflow-bench-") as scratch:
        path, names = f"{scratch}/edits.csv", ("users", "items", "edits")
        flags = (f"--{name}={size}" for name, size in zip(names, sizes, strict=True))
        command("generate", *flags, "--seed=1", f"--out={path}")
        yield from measure(path, with_paper)


def measure(path: str, with_paper: bool) -> Iterator[Figure]:
    log = EdgeBatch.join(list(read_edges(path)))
    rng, distinct = np.random.default_rng(0), log.items.unique()
    uniform = distinct.take(rng.integers(len(distinct), size=QUERIES)).to_pylist()
    active = log.items.take(rng.integers(len(log), size=QUERIES)).to_pylist()
    samples = {"uniform pages": uniform, "pages by activity": active}
    peers = _peers(path, log, with_paper)

    with tempfile.TemporaryDirectory(prefix="nearflow-bench-") as data:
        flags = "--recompute-edges=0", "--recompute-seconds=0", "--snapshot-seconds=3600"
        with PeakMemory() as memory, server("--data", data, *flags) as url, Client(url) as client:
            began = time.perf_counter()
            command("replay", path, "--url", url)
            client.top(item=active[0])
            replay = time.perf_counter() - began
            yield beside("bulk replay, until exact answers", replay, "s", "pandas", peers.pandas)
            yield from _recompute(client, url, uniform, peers.paper)
            yield from _queries(client, samples, peers.scipy)
            yield from _precision(client, samples)
            yield from stream.exact_meanwhile(client, url, log, uniform)
            yield from stream.sustained(client, url, log, uniform, peers.paper)

        began = time.perf_counter()
        with memory, server("--data", data) as url, Client(url) as client:
            client.top(item=active[0])
            restart = time.perf_counter() - began
            yield beside("restart, until exact answers", restart, "s", "bulk replay", replay)
            if with_paper:
                yield from stream.with_upkeep(client, url, log, uniform)
    what, peak = "peak memory of all processes", memory.peak / 1e9
    if with_paper:
        yield beside(what, peak, "GB", "the paper's cores at full size", PAPER_CORE_GB)
    else:
        yield Figure(what, peak, "GB")


def _peers(path: str, log: EdgeBatch, with_paper: bool) -> Peers:
    pandas, scipy = require("pandas"), SciPy(log)
    theirs = paper.measure(scipy.edges) if with_paper else None

    def read() -> None:
        table = pandas.read_csv(path, sep="," if path.endswith(".csv") else r"\s+")
        for column in table.columns[:2]:
            table[column].factorize()

    return Peers(seconds(read), scipy, theirs)


def _recompute(
    client: Client, url: str, pages: list[str], theirs: paper.Paper | None
) -> Iterator[Figure]:
    def renew() -> None:
        client.recompute()
        until_cores_are_current(client, url)

    renew()  # One that the replay set off may be under way.
    with ThreadPoolExecutor(1) as pool:
        recompute, pause = pool.submit(seconds, renew), 0.0
        for page in cycle(pages):
            if recompute.done():
                break
            pause = max(pause, seconds(partial(client.top, item=page, mode="fast")))
            time.sleep(0.05)
    what, ours = "recompute, until every core is built", recompute.result()
    if theirs:
        yield beside(what, ours, "s", "the paper's way", theirs.recompute_seconds)
    else:
        yield Figure(what, ours, "s")
    yield Figure("slowest fast query meanwhile", 1e3 * pause, "ms")


def _queries(client: Client, samples: dict[str, list[str]], scipy: SciPy) -> Iterator[Figure]:
    mixed = [page for pages in samples.values() for page in pages[: QUERIES // 2]]
    ours, theirs = scipy.race(lambda page: client.top(item=page).results, mixed)
    yield beside("exact top 10, p50", median(ours), "ms", "SciPy's cg", median(theirs))
    yield Figure("exact top 10, p99", float(np.percentile(ours, 99)), "ms")
    for kind, pages in samples.items():
        p50, p99 = latencies(lambda page: client.top(item=page, mode="fast"), pages)
        yield Figure(f"fast top 10, p50, {kind}", p50, "ms")
        yield Figure(f"fast top 10, p99, {kind}", p99, "ms")


def _precision(client: Client, samples: dict[str, list[str]]) -> Iterator[Figure]:
    for kind, pages in samples.items():
        shares = (share_found(partial(client._top, after=0), page) for page in pages)
        yield Figure(f"fast precision, {kind}", fmean(s for s in shares if s is not None), "")
