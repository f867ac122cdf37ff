"""How long a query, a write and a health check take during and after a flood of queries."""

import http.client
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from statistics import median
from urllib.parse import quote, urlsplit

import msgspec

from nearflow.client import Client
from nearflow.loadgen.bench.logs import SMALL
from nearflow.loadgen.bench.measure import Figure, seconds
from nearflow.loadgen.bench.servers import server, until_cores_are_current
from nearflow.loadgen.wiki import generate

CALLERS, ROUNDS, SAMPLES = 400, 3, 20


def run() -> Iterator[Figure]:
    log = list(generate(*SMALL, seed=1))
    page = log[0].items[0].as_py()
    floods = {
        "queries": ("GET", f"/v1/top?item={quote(page)}", None),
        "batches": ("POST", "/v1/top", msgspec.json.encode({"queries": [{"item": page}] * 100})),
    }
    with server("--min-precision", "0") as url, Client(url, timeout=None) as client:
        client._load(log)
        client.recompute()
        until_cores_are_current(url)
        for name, request in floods.items():
            rounds = [_round(client, url, page, request) for _ in range(ROUNDS)]
            usual, health, write, queued, at_once = zip(*rounds, strict=True)
            worst = f"{CALLERS} {name}, worst of {ROUNDS}"
            yield Figure(f"usual query before {CALLERS} {name}, p50", 1e3 * median(usual), "ms")
            yield Figure(f"health check during {worst}", 1e3 * max(health), "ms")
            yield Figure(f"write during {worst}", 1e3 * max(write), "ms")
            for when, ratios in (("once queued", queued), ("at once", at_once)):
                yield Figure(f"next query after {worst}, hung up {when}", max(ratios), "x usual")


def _round(
    client: Client, url: str, page: str, request: tuple[str, str, bytes | None]
) -> tuple[float, ...]:
    """Return the seconds of a usual query, a health check and a write, and two slowdowns."""

    def query() -> float:
        return seconds(lambda: client.top(item=page))

    def check_health() -> None:
        with _callers(url, 1, "GET", "/healthz", None) as (connection,):
            connection.getresponse().read()

    usual = median(query() for _ in range(SAMPLES))
    with _callers(url, CALLERS, *request):
        health = seconds(check_health)
        write = seconds(lambda: client.add([("A newcomer", page)]))
    queued = query()
    for _ in range(CALLERS):
        with _callers(url, 1, *request):
            pass
    return usual, health, write, queued / usual, query() / usual


@contextmanager
def _callers(
    url: str, count: int, method: str, target: str, body: bytes | None
) -> Iterator[list[http.client.HTTPConnection]]:
    """Send the request on so many connections, and hang up on leaving the block."""
    connections = [http.client.HTTPConnection(urlsplit(url).netloc) for _ in range(count)]
    with ExitStack() as open_ones:
        for connection in connections:
            open_ones.enter_context(closing(connection)).request(method, target, body)
        yield connections
