"""Keep edges flowing to a server, and see how its queries and its cores keep up."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import cycle
from threading import Event

import numpy as np

from ...client import Client
from ...schemas.batch import EdgeBatch
from .measure import Figure, beside, latencies
from .paper import Paper
from .servers import core_lags, until_cores_are_current

RATES = 7_500, 15_000, 30_000, 60_000  # edges a second
WRITES_A_SECOND = 10
FAST_RATE = 50
SECONDS = 15
KEPT = 0.99  # the share of edges, of queries and of deadlines that a sustained rate must meet
TURNS = 4


def exact_meanwhile(client: Client, url: str, log: EdgeBatch, pages: list[str]) -> Iterator[Figure]:
    """Rest and stream take turns, so that a slow spell of the machine falls on both."""
    resting, moving = [], []
    for turn in range(TURNS):
        some = pages[turn :: 2 * TURNS]
        until_cores_are_current(client, url)
        resting.append(latencies(lambda page: client.top(item=page), some)[0])
        with streaming(url, log, RATES[1]):
            time.sleep(1)
            moving.append(latencies(lambda page: client.top(item=page), some)[0])
    what = f"exact top 10, p50, at {RATES[1]:,} edges/s"
    yield beside(what, float(np.median(moving)), "ms", "at rest", float(np.median(resting)))


def sustained(
    client: Client, url: str, log: EdgeBatch, pages: list[str], theirs: Paper | None
) -> Iterator[Figure]:
    """Try rising rates beside `fast` queries, until one is not kept."""
    best = 0.0
    for rate in RATES:
        until_cores_are_current(client, url)
        before = core_lags(url)
        with streaming(url, log, rate) as taken:
            queries, edges = _ask_steadily(client, pages), taken()
        until_cores_are_current(client, url)
        timely, writes = np.subtract(core_lags(url), before).tolist()
        yield Figure(f"writes in every core within 1 s, at {rate:,} edges/s", timely / writes, "")
        if min(edges / rate, queries / FAST_RATE, timely / writes) < KEPT:
            break
        best = edges
    what = f"sustained stream, with {FAST_RATE} fast queries/s"
    if theirs:
        yield beside(what, best, "edges/s", "the paper's way", theirs.stream_rate)
    else:
        yield Figure(what, best, "edges/s")


def _ask_steadily(client: Client, pages: list[str]) -> float:
    began = time.monotonic()
    for due, page in zip(range(FAST_RATE * SECONDS), cycle(pages)):
        time.sleep(max(began + due / FAST_RATE - time.monotonic(), 0))
        client.top(item=page, mode="fast")
    return FAST_RATE * SECONDS / (time.monotonic() - began)


def more_edits(log: EdgeBatch, count: int, rng: np.random.Generator) -> EdgeBatch:
    """Half repeat an edit and half are new pairs, as in the generated log itself."""
    rows = rng.integers(len(log), size=count)
    others = np.where(np.arange(count) % 2, rng.integers(len(log), size=count), rows)
    return EdgeBatch.of(log.users.take(rows), log.items.take(others))


@contextmanager
def streaming(url: str, log: EdgeBatch, rate: int) -> Iterator[Callable[[], float]]:
    """Offer `rate` edges a second during the block. Yields a function for the rate taken so far."""
    stop, began, sent = Event(), time.monotonic(), 0
    rng, size = np.random.default_rng(), rate // WRITES_A_SECOND

    def send() -> None:
        nonlocal sent
        with Client(url) as client:
            while not stop.wait(began + sent / rate - time.monotonic()):
                client._write(more_edits(log, size, rng))
                sent += size

    with ThreadPoolExecutor(1) as pool:
        sender = pool.submit(send)
        try:
            yield lambda: sent / (time.monotonic() - began)
        finally:
            stop.set()
        sender.result()
