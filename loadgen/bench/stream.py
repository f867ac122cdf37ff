"""Keep edges flowing to a server, and see how its queries and its cores keep up."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import cycle
from threading import Event

import numpy as np

from nearflow.client import Client
from nearflow.loadgen.bench.measure import Figure, beside, latencies
from nearflow.loadgen.bench.peers import EXACT
from nearflow.loadgen.bench.servers import core_lags, until_cores_are_current
from nearflow.schemas.batch import EdgeBatch

RATES = 7_500, 15_000, 22_500, 30_000, 45_000  # edges a second
WRITES_A_SECOND = 10
FAST_RATE = 50
SECONDS, UPKEEP_SECONDS = 15, 120
KEPT = 0.99  # the share of edges, of queries and of deadlines that a sustained rate must meet
TURNS = 4


def exact_meanwhile(client: Client, url: str, log: EdgeBatch, pages: list[str]) -> Iterator[Figure]:
    """Rest and stream take turns, so that a slow spell of the machine falls on both."""
    resting, moving = [], []
    for turn in range(TURNS):
        some = pages[turn :: 2 * TURNS]
        until_cores_are_current(url)
        resting.append(latencies(lambda page: client.top(item=page), some)[0])
        with streaming(url, log, RATES[1]):
            time.sleep(1)
            moving.append(latencies(lambda page: client.top(item=page), some)[0])
    what = f"exact top 10, p50, at {RATES[1]:,} edges/s"
    yield beside(
        what,
        float(np.median(moving)),
        "ms",
        EXACT,
        EXACT._replace(name="at rest"),
        float(np.median(resting)),
    )


def sustained(client: Client, url: str, log: EdgeBatch, pages: list[str]) -> Iterator[Figure]:
    """Try rising rates beside `fast` queries, until one is not kept."""
    best = 0.0
    for rate in RATES:
        edges, queries, timely = _trial(client, url, log, pages, rate, SECONDS)
        yield Figure(f"writes in every core within 1 s, at {rate:,} edges/s", timely, "")
        if min(edges / rate, queries / FAST_RATE, timely) < KEPT:
            break
        best = edges
    yield Figure(f"sustained stream, with {FAST_RATE} fast queries/s", best, "edges/s")


def with_upkeep(client: Client, url: str, log: EdgeBatch, pages: list[str]) -> Iterator[Figure]:
    """Go on for long enough to meet a snapshot and a recompute, at their default intervals."""
    edges, queries, timely = _trial(client, url, log, pages, RATES[1], UPKEEP_SECONDS)
    yield Figure("with a snapshot and a recompute: stream taken", edges, "edges/s")
    yield Figure("with a snapshot and a recompute: fast queries", queries, "queries/s")
    yield Figure("with a snapshot and a recompute: writes in every core within 1 s", timely, "")


def _trial(
    client: Client, url: str, log: EdgeBatch, pages: list[str], rate: int, seconds: int
) -> tuple[float, float, float]:
    """Return edges and queries a second, and the share of writes in the cores within a second."""
    until_cores_are_current(url)
    before, began = core_lags(url), time.monotonic()
    with streaming(url, log, rate) as taken:
        for due, page in zip(range(FAST_RATE * seconds), cycle(pages)):
            time.sleep(max(began + due / FAST_RATE - time.monotonic(), 0))
            client.top(item=page, mode="fast")
        edges, queries = taken(), FAST_RATE * seconds / (time.monotonic() - began)
    until_cores_are_current(url)
    timely, writes = np.subtract(core_lags(url), before).tolist()
    return edges, queries, timely / writes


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
                # All that is due goes at once, so a slow write does not thin the stream.
                due = max(size, round((time.monotonic() - began) * rate) - sent)
                sent += client._write(more_edits(log, due, rng)).accepted

    with ThreadPoolExecutor(1) as pool:
        sender = pool.submit(send)
        try:
            yield lambda: sent / (time.monotonic() - began)
        finally:
            stop.set()
        sender.result()
