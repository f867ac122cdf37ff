"""Graphs that are awkward to store, project or partition, each joined to the small generated wiki.

Answers are judged by igraph's scores.
"""

import time
from collections.abc import Iterator
from statistics import fmean

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...client import Client
from ...schemas.arrays import Ints
from ...schemas.batch import EdgeBatch
from ..wiki import generate
from .exact import SMALL
from .measure import Figure, headed, latencies
from .peers import Igraph
from .servers import PeakMemory, server, until_cores_are_current

PAGES, CHECKED = 20, 4


def run() -> Iterator[Figure]:
    wiki = EdgeBatch.join(list(generate(*SMALL, seed=1)))
    for name, shape in _shapes(wiki).items():
        yield from headed(name, _measure(wiki, shape))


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


def _measure(wiki: EdgeBatch, shape: EdgeBatch) -> Iterator[Figure]:
    log = EdgeBatch.join([wiki, shape])
    peer = Igraph(log)
    pages = shape.items.take(np.linspace(0, len(shape) - 1, PAGES).astype(np.int64)).to_pylist()
    with PeakMemory() as memory, server() as url, Client(url) as client:
        began = time.perf_counter()
        client._load([log])
        client.recompute()
        until_cores_are_current(client, url)
        yield Figure("load and recompute", time.perf_counter() - began, "s")
        for page in pages[:: PAGES // CHECKED]:
            peer.check(page, client.top(item=page).results)
        yield Figure("exact, p50", latencies(lambda page: client.top(item=page), pages)[0], "ms")
        fast, _ = latencies(lambda page: client.top(item=page, mode="fast"), pages)
        yield Figure("fast, p50", fast, "ms")
        answers = {page: client.top(item=page, mode="fast").results for page in pages}
        shares = (peer.share_found(page, results, 10) for page, results in answers.items())
        yield Figure("fast precision", fmean(shares), "")
    yield Figure("peak memory", memory.peak / 1e9, "GB")
