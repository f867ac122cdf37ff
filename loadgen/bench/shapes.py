"""Graphs that are awkward to store, project or partition, each joined to the small generated wiki.

Answers are judged by igraph's scores.
"""

import time
from collections.abc import Iterator
from functools import cache
from statistics import fmean, median

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.client import Client
from nearflow.loadgen.bench import logs
from nearflow.loadgen.bench.measure import Figure, headed
from nearflow.loadgen.bench.peers import Igraph
from nearflow.loadgen.bench.servers import PeakMemory, server, until_cores_are_current
from nearflow.schemas.answers import Result
from nearflow.schemas.arrays import Ints
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.query import Mode

PAGES = 20


def run() -> Iterator[Figure]:
    for name, log, pages in each():
        yield from headed(name, _measure(log, pages))


def each() -> Iterator[tuple[str, EdgeBatch, list[str]]]:
    """Yield each shape's name, its log, and pages of it to ask about."""
    wiki = logs.generated(logs.SMALL)
    for name, shape in _shapes(wiki).items():
        places = np.linspace(0, len(shape) - 1, PAGES).astype(np.int64)
        yield name, EdgeBatch.join([wiki, shape]), shape.items.take(places).to_pylist()


def _shapes(wiki: EdgeBatch) -> dict[str, EdgeBatch]:
    rng, links = np.random.default_rng(0), np.arange(400_000)
    crowd, million = np.arange(50_000), np.arange(1_000_000)
    shapes = {
        "a page with 50,000 editors": (_ids("editor", crowd), _ids("page", 0 * crowd)),
        "a bot on a million pages": (_ids("bot", 0 * million), _ids("page", million)),
        "a million one-edit users": (
            _ids("visitor", million),
            wiki.items.take(rng.integers(len(wiki), size=len(million))),
        ),
        "a chain of 400,000 edges": (_ids("editor", (links + 1) // 2), _ids("page", links // 2)),
    }
    return {
        name: EdgeBatch.join([EdgeBatch.of(users, items), EdgeBatch.of(users[:1], wiki.items[:1])])
        for name, (users, items) in shapes.items()
    }


def _ids(word: str, numbers: Ints) -> pa.StringArray:
    return pc.binary_join_element_wise(word, pa.array(numbers).cast(pa.string()), " ")


def _measure(log: EdgeBatch, pages: list[str]) -> Iterator[Figure]:
    peer = Igraph(log)
    truth_of = cache(peer.truth)
    with PeakMemory() as memory, server() as url, Client(url) as client:
        began = time.perf_counter()
        client._load([log])
        client.recompute()
        until_cores_are_current(url)
        yield Figure("load and recompute", time.perf_counter() - began, "s")
        client.top(item=pages[0])  # The first `exact` query lays out the graph.
        exact, fast = _ask(client, pages, "exact"), _ask(client, pages, "fast")
    shares = []
    for page, (_, proven), (_, guessed) in zip(pages, exact, fast, strict=True):
        truth = truth_of(page)
        peer.check(truth, proven)
        shares.append(peer.share_found(truth, guessed, 10))
    yield Figure("exact, p50", median(time for time, _ in exact), "ms")
    yield Figure("fast, p50", median(time for time, _ in fast), "ms")
    yield Figure("fast precision", fmean(shares), "")
    yield Figure("peak memory", memory.peak / 1e9, "GB")


def _ask(client: Client, pages: list[str], mode: Mode) -> list[tuple[float, list[Result]]]:
    """Return each page's answer, with the milliseconds that it took."""
    answers = []
    for page in pages:
        began = time.perf_counter()
        results = client.top(item=page, mode=mode).results
        answers.append((1e3 * (time.perf_counter() - began), results))
    return answers
