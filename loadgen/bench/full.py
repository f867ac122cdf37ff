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
from pathlib import Path

import numpy as np
from scipy import sparse

from nearflow.client import Client
from nearflow.formats.edges import read_edges
from nearflow.loadgen.bench import logs, stream
from nearflow.loadgen.bench.measure import Figure, Terms, beside, ours, seconds
from nearflow.loadgen.bench.peers import require
from nearflow.loadgen.bench.servers import (
    PeakMemory,
    command,
    generated_log,
    server,
    until_cores_are_current,
)
from nearflow.schemas.batch import EdgeBatch

QUERIES = 100
CORES = "--fast-cores"  # By default, a graph of this size has no core matrices to keep up.
STORED = "both sides' rows, on the disk"


def run() -> Iterator[Figure]:
    yield from generated(logs.scaled(logs.FULL), with_upkeep=True)


def generated(sizes: tuple[int, int, int], with_upkeep: bool) -> Iterator[Figure]:
    with generated_log(sizes) as path:
        yield from measure(str(path), with_upkeep)


def measure(path: str, with_upkeep: bool) -> Iterator[Figure]:
    log = EdgeBatch.join(list(read_edges(path)))
    pages, theirs = logs.seeds(log, QUERIES), _load_with_pandas(path)

    with tempfile.TemporaryDirectory(prefix="nearflow-bench-") as data:
        flags = "--recompute-edges=0", "--recompute-seconds=0", "--snapshot-seconds=3600"
        with (
            PeakMemory() as memory,
            server("--data", data, CORES, *flags) as url,
            Client(url) as client,
        ):
            began = time.perf_counter()
            command("replay", path, "--url", url)
            client.top(item=pages[0])
            replay, peer = time.perf_counter() - began, Terms("pandas and SciPy", 1, STORED)
            yield beside(
                "bulk replay, until exact answers", replay, "s", ours(STORED), peer, theirs
            )
            yield from _search(client, pages)
            yield from _recompute(client, url, pages)
            yield from stream.exact_meanwhile(client, url, log, pages)
            yield from stream.sustained(client, url, log, pages)

        began = time.perf_counter()
        with memory, server("--data", data, CORES) as url, Client(url) as client:
            client.top(item=pages[0])
            yield Figure("restart, until exact answers", time.perf_counter() - began, "s")
            if with_upkeep:
                yield from stream.with_upkeep(client, url, log, pages)
    yield Figure("peak memory of all processes", memory.peak / 1e9, "GB")


def _load_with_pandas(path: str) -> float:
    """Time the same work as a replay's: number the ids, sum the pairs by each side, and save."""
    pandas = require("pandas")
    with tempfile.TemporaryDirectory(prefix="nearflow-bench-") as folder:
        began = time.perf_counter()
        table = pandas.read_csv(path, sep="," if path.endswith(".csv") else r"\s+")
        (users, user_ids), (items, item_ids) = (table[n].factorize() for n in table.columns[:2])
        by_item = sparse.csr_array((np.ones(len(table)), (items, users)))
        with Path(folder, "graph").open("wb") as file:
            for rows in (by_item, by_item.tocsc()):
                sparse.save_npz(file, rows, compressed=False)
            for ids in (user_ids, item_ids):
                file.write("\n".join(map(str, ids.tolist())).encode())
            file.flush()
            os.fsync(file.fileno())
        return time.perf_counter() - began


def _search(client: Client, pages: list[str]) -> Iterator[Figure]:
    """Type some titles letter by letter."""
    texts = [page[:length] for page in pages[:10] for length in range(len(page) + 1)]
    first, *later = (seconds(partial(client.search, text, match="words")) for text in texts)
    yield Figure("the first search by words", 1e3 * first, "ms")
    yield Figure("the slowest later one", 1e3 * max(later), "ms")


def _recompute(client: Client, url: str, pages: list[str]) -> Iterator[Figure]:
    def renew() -> None:
        client.recompute()
        until_cores_are_current(url)

    renew()  # One that the replay set off may be under way.
    with ThreadPoolExecutor(1) as pool:
        recompute, pause = pool.submit(seconds, renew), 0.0
        for page in cycle(pages):
            if recompute.done():
                break
            pause = max(pause, seconds(partial(client.top, item=page, mode="fast")))
            time.sleep(0.05)
    yield Figure("recompute, until every core is built", recompute.result(), "s")
    yield Figure("slowest fast query meanwhile", 1e3 * pause, "ms")
