"""More queries than a server can answer, callers who hang up, and requests that ask too much."""

import gzip
import json
import socket
import threading
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager

import pytest
from clusters import eventually
from servers import connect, get, post, served
from stand_ins import TopTogether

from nearflow.schemas import limits
from nearflow.schemas.answers import Answer, Matches, Receipt, Stats
from nearflow.services.http import bodies, routes, watch
from nearflow.services.monitoring import metrics

LINE = b'{"user": "u", "item": "i"}\n'
BATCH = json.dumps({"queries": [{"item": "a"}] * 5})
REQUESTS = {
    "top": ("exact", "GET", "/v1/top?item=a", None),
    "fast": ("fast", "GET", "/v1/top?item=a&mode=fast", None),
    "explain": ("exact", "GET", "/v1/top?item=a&explain=true", None),
    "watch": ("exact", "GET", "/v1/watch?item=a", None),
    "search": ("search", "GET", "/v1/search?q=a", None),
    "batch": ("batch", "POST", "/v1/top", BATCH),
}


class Gated(TopTogether):
    """A runtime whose queries and searches end once the test opens the gate."""

    on_kafka = False

    def __init__(self):
        self.gate = threading.Event()
        self.begun, self.waits, self.writes = [], [], []

    def top(self, query):
        self.begun.append(query)
        self.gate.wait()
        return Answer([], query.mode, 0)

    def search(self, search):
        self.begun.append(search)
        self.gate.wait()
        return Matches([])

    def submit(self, write):
        self.writes.append(write)
        done = Future()
        done.set_result(Receipt(len(write.batch), 1))
        return done

    def visible(self, position):
        self.waits.append(Future())
        return self.waits[-1]

    def stats(self):
        return Stats(0, 0, 0, 0.0, 0, 0, 0)

    def trouble(self):
        return None


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    runtime = Gated()
    with served(runtime) as runtime.url:
        yield runtime
        runtime.gate.set()


@pytest.fixture
def short_queues(monkeypatch):
    """Room for two requests that run and three that wait."""
    monkeypatch.setattr("nearflow.services.http.overload.MAX_WAITING", 3)
    return 5


@contextmanager
def callers(url, count, method, target, body=None, headers=None):
    """Yield connections that have each sent the request, and hang up at the end."""
    with ExitStack() as stack:
        connections = [stack.enter_context(connect(url)) for _ in range(count)]
        for connection in connections:
            connection.request(method, target, body, headers or {})
        yield connections


def depth(queue):
    return metrics.REGISTRY.get_sample_value("nearflow_query_queue_depth", {"queue": queue})


def dropped():
    return metrics.total(metrics.QUERIES_DROPPED)


@pytest.mark.parametrize("kind", REQUESTS)
def test_a_full_queue_refuses_and_says_when_to_come_back(server, short_queues, kind):
    queue, *request = REQUESTS[kind]
    before = metrics.total(metrics.QUERIES_REFUSED, queue=queue)
    with callers(server.url, short_queues, *request) as patient:
        eventually(lambda: depth(queue) == short_queues)
        with callers(server.url, 1, *request) as (late,):
            response = late.getresponse()
            assert (response.status, response.headers["Retry-After"]) == (503, "1")
            assert json.load(response)["error"]["code"] == "unavailable"
        server.gate.set()
        assert {caller.getresponse().status for caller in patient} == {200}
    assert metrics.total(metrics.QUERIES_REFUSED, queue=queue) == before + 1
    assert depth(queue) == 0


@pytest.mark.parametrize("kind", REQUESTS)
def test_work_is_dropped_when_its_caller_has_gone(server, kind):
    queue, *request = REQUESTS[kind]
    before, answered = dropped(), metrics.total(metrics.QUERY_SECONDS)
    with callers(server.url, 40, *request):
        eventually(lambda: depth(queue) == 40 and len(server.begun) == 2)
    eventually(lambda: dropped() == before + 40)
    assert (depth(queue), metrics.total(metrics.QUERY_SECONDS)) == (0, answered)
    server.gate.set()
    for target in ("top?item=b", "top?item=b&mode=fast", "search?q=b"):
        assert get(server.url, f"/v1/{target}")[0] == 200
    assert len(server.begun) == 2 + 3


@pytest.mark.parametrize("kind", ["top", "batch"])
def test_no_work_begins_for_callers_who_left_before_they_were_heard(server, kind, monkeypatch):
    stalled, visible, before = threading.Event(), server.visible, dropped()

    def stall_the_event_loop(position):
        stalled.set()
        server.gate.wait()
        return visible(position)

    monkeypatch.setattr(server, "visible", stall_the_event_loop)
    with callers(server.url, 1, "GET", "/v1/stats?after=5"):
        stalled.wait()
        with callers(server.url, 20, *REQUESTS[kind][1:]):
            pass
        server.gate.set()
        eventually(lambda: dropped() == before + 20)
    assert not server.begun


def test_a_caller_who_leaves_stops_waiting_for_a_position(server):
    with callers(server.url, 1, "GET", "/v1/top?item=a&after=5"):
        eventually(lambda: server.waits)
    eventually(server.waits[0].cancelled)
    assert not server.begun


def test_callers_who_wait_for_a_position_take_no_place_in_the_queue(server, short_queues):
    server.gate.set()
    with callers(server.url, 2 * short_queues, "GET", "/v1/top?item=a&after=5"):
        eventually(lambda: len(server.waits) == 2 * short_queues)
        assert get(server.url, "/v1/top?item=a")[0] == 200


def test_a_write_that_has_arrived_counts_even_if_its_caller_leaves(server, monkeypatch):
    parsing, parse = threading.Event(), routes.Source.from_body

    def slowly(*arguments):
        parsing.set()
        server.gate.wait()
        return parse(*arguments)

    monkeypatch.setattr(routes.Source, "from_body", slowly)
    with callers(server.url, 1, "POST", "/v1/edges", LINE * 1000) as (caller,):
        parsing.wait()
        caller.sock.shutdown(socket.SHUT_WR)
        assert caller.sock.recv(1) == b""  # The server has seen it go.
    server.gate.set()
    assert len(eventually(lambda: server.writes)[0].batch) == 1000


@pytest.mark.parametrize("kind", ["top", "search", "batch"])
def test_ordinary_load_is_not_refused(server, kind):
    queue, *request = REQUESTS[kind]
    with callers(server.url, 100, *request) as patient:
        eventually(lambda: depth(queue) == 100)
        server.gate.set()
        assert {caller.getresponse().status for caller in patient} == {200}


def test_writes_and_health_checks_pass_a_flood_of_large_batches(server, monkeypatch):
    decode, packed = routes.decode_queries, {"Content-Encoding": "gzip"}
    monkeypatch.setattr(routes, "decode_queries", lambda body: server.gate.wait() and decode(body))
    flood = 2 * bodies.LARGE_BODIES
    with callers(server.url, flood, "POST", "/v1/top", gzip.compress(BATCH.encode()), packed):
        eventually(lambda: depth("batch") == bodies.LARGE_BODIES)
        assert post(server.url, "/v1/edges", gzip.compress(LINE * 9000), packed)[0] == 200
        assert {get(server.url, path)[0] for path in ("/healthz", "/readyz", "/v1/stats")} == {200}


def test_a_watcher_past_the_limit_is_told_when_to_come_back(server, monkeypatch):
    monkeypatch.setattr(watch, "MAX_WATCHERS", 0)
    with callers(server.url, 1, "GET", "/v1/watch?item=a") as (caller,):
        assert caller.getresponse().headers["Retry-After"] == "1"


@pytest.mark.parametrize(
    "query", [{"k": 10_000, "explain": 10}, {"k": 2501}, {"k": 1000, "explain": True}]
)
def test_a_batch_that_asks_for_too_much_is_refused_before_any_work(server, query):
    server.gate.set()
    body = {"queries": [{"item": "a", **query}] * 100, "after": 5}
    status, refusal = post(server.url, "/v1/top", body)
    assert (status, refusal["error"]["code"]) == (413, "too_large")
    assert "limit for one request is 250,000" in refusal["error"]["message"]
    assert not server.begun and not server.waits


def test_the_largest_query_and_a_batch_at_the_limit_are_answered(server):
    server.gate.set()
    largest = {"item": "a", "k": limits.MAX_K, "explain": limits.MAX_VIA}
    for queries in ([largest], [{"item": "a", "k": 2500}] * 100):
        assert len(post(server.url, "/v1/top", {"queries": queries})[1]["answers"]) == len(queries)
