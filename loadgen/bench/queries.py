"""Both modes through HTTP with the default settings: precision, latency, and rate under load.

`exact` stands beside SciPy's `cg`. NEARFLOW_BENCH_OTHER may name the `nearflow` command of another
version, which then runs beside this one. They all take turns, query by query.
"""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import numpy as np

from nearflow.client import Client
from nearflow.loadgen.bench import logs
from nearflow.loadgen.bench.measure import (
    Figure,
    Terms,
    beside,
    in_turns,
    mean_share,
    ours,
    percentiles,
)
from nearflow.loadgen.bench.peers import EXACT, SciPy
from nearflow.loadgen.bench.servers import THIS_VERSION, command, server, until_cores_are_current
from nearflow.schemas.answers import Answer
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.limits import MAX_QUERIES
from nearflow.schemas.query import MODES, Mode, Query

SEEDS = 200
CALLERS = 32
TURNS = 3
TURN_SECONDS = 4.0


def run() -> Iterator[Figure]:
    return on_log(logs.generated(logs.scaled(logs.FULL)))


def on_log(log: EdgeBatch) -> Iterator[Figure]:
    other = os.environ.get("NEARFLOW_BENCH_OTHER")
    programs = [THIS_VERSION, (other,)] if other else [THIS_VERSION]
    pages, scipy = logs.seeds(log, SEEDS), SciPy(log)
    with tempfile.TemporaryDirectory(prefix="nearflow-bench-") as folder, ExitStack() as running:
        logs.save(log, path := Path(folder, "log.parquet"))
        urls = [running.enter_context(server(program=program)) for program in programs]
        clients = [running.enter_context(Client(url)) for url in urls]
        for program, url, client in zip(programs, urls, clients, strict=True):
            command("replay", str(path), "--url", url, program=program)
            client.recompute()
            until_cores_are_current(url)

        shares = [_precision(clients[0], client, pages) for client in clients]
        terms = {
            "exact": [EXACT] * len(urls),
            "fast": [ours(f"finds {share:.3f}", threads=1) for share in shares],
        }
        yield _figure("fast, share of the true top 10", shares, "", terms["fast"])
        for mode in MODES:
            yield from _latencies(clients, scipy, pages, mode, terms[mode])
        for mode in MODES:
            rates = _rates([partial(_crowd, url, pages, mode) for url in urls])
            crowded = [ours(each.accuracy) for each in terms[mode]]
            yield _figure(f"{mode}, {CALLERS} callers", rates, "answers/s", crowded)
        rates = _rates([partial(_batch, client, pages) for client in clients])
        yield _figure(f"exact, batches of {MAX_QUERIES}", rates, "answers/s", terms["exact"])


def _figure(what: str, values: list[float], unit: str, terms: list[Terms]) -> Figure:
    if len(values) == 1:
        return Figure(what, float(values[0]), unit)
    other = terms[1]._replace(name="the other version")
    return beside(what, values[0], unit, terms[0], other, values[1])


def _precision(judge: Client, client: Client, pages: list[str]) -> float:
    def top(query: Query) -> Answer:
        return (client if query.mode == "fast" else judge)._top(query, after=0)

    client.top(item=pages[0])  # The first `exact` query lays out the graph.
    return mean_share(top, pages)


def _latencies(
    clients: list[Client], scipy: SciPy, pages: list[str], mode: Mode, terms: list[Terms]
) -> Iterator[Figure]:
    def asking(client: Client) -> Callable[[str], Answer]:
        return lambda page: client.top(item=page, mode=mode)

    if mode == "exact":
        pages = pages[: SEEDS // 2]
        *times, theirs = scipy.race(list(map(asking, clients)), pages)
        for rank, value in percentiles(times[0]).items():
            yield beside(
                f"exact, {rank}", value, "ms", EXACT, scipy.terms, percentiles(theirs)[rank]
            )
        if len(clients) == 1:
            return
    else:
        times = list(in_turns(list(map(asking, clients)), pages * TURNS))
    for rank in percentiles(times[0]):
        yield _figure(f"{mode}, {rank}", [percentiles(own)[rank] for own in times], "ms", terms)


def _rates(works: list[Callable[[], int]]) -> list[float]:
    """Return answers a second, where each work says how many it got."""
    counts, times = np.zeros((2, len(works)))
    for _ in range(TURNS):
        for number, work in enumerate(works):
            began = time.perf_counter()
            counts[number] += work()
            times[number] += time.perf_counter() - began
    return list(counts / times)


def _crowd(url: str, pages: list[str], mode: Mode) -> int:
    """Callers share the cores with the server, so they use the lightest client that there is."""
    end = time.monotonic() + TURN_SECONDS
    targets = [f"/v1/top?{urlencode({'item': page, 'mode': mode})}" for page in pages]

    def call(first: int) -> int:
        count = 0
        with closing(HTTPConnection(urlsplit(url).netloc)) as connection:
            while time.monotonic() < end:
                connection.request("GET", targets[(first + count) % len(targets)])
                response = connection.getresponse()
                if (body := response.read()) and response.status != 200:
                    raise NearflowError(f"a query failed under load: {body.decode()}")
                count += 1
        return count

    with ThreadPoolExecutor(CALLERS) as callers:
        return sum(callers.map(call, (n * len(pages) // CALLERS for n in range(CALLERS))))


def _batch(client: Client, pages: list[str]) -> int:
    answers = client.top_many({"item": page} for page in pages[:MAX_QUERIES])
    return sum(isinstance(answer, Answer) for answer in answers)
