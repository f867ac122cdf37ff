"""How `Client` treats a server that tells it to come back later. The clock is the test's own."""

import json
import threading
from contextlib import closing, contextmanager
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from nearflow import Client, Unavailable

NOW = 1_700_000_000
BUSY = {"error": {"code": "unavailable", "message": "too many queries"}}
DONE = {"results": [], "mode": "exact", "position": 0, "accepted": 1}


class Clock:
    def __init__(self):
        self.pauses = []
        self.sleep = self.pauses.append

    def monotonic(self):
        return sum(self.pauses)

    def time(self):
        return NOW + self.monotonic()


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr("nearflow.retrying.time", clock)
    monkeypatch.setattr("nearflow.calls.pause", clock.sleep)
    return clock


@contextmanager
def refusing(times, status=503, retry_after="1"):
    """Yield the URL of a server that refuses so many times, and the bodies that it was sent."""
    bodies = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            bodies.append(self.rfile.read(int(self.headers.get("Content-Length", 0))))
            busy = len(bodies) <= times
            content = json.dumps(BUSY if busy else DONE).encode()
            self.send_response(status if busy else 200)
            if busy and retry_after:
                self.send_header("Retry-After", retry_after)
            if not busy and self.path.startswith("/v1/watch"):
                self.send_header("Content-Type", "text/event-stream")
                content = b"event: top\ndata: %b\n\n" % content
            self.end_headers()
            self.wfile.write(content)

        do_POST = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", bodies
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("status", "header", "least"),
    [
        (503, "3", 3),
        (429, "20", 20),
        (503, formatdate(NOW + 40, usegmt=True), 40),
        *((503, odd, 0.1) for odd in ("0", "-5", "soon", "nan", formatdate(0, usegmt=True))),
        (429, None, 0.1),
    ],
)
def test_the_client_waits_at_least_as_long_as_it_is_told(clock, status, header, least):
    with refusing(1, status, header) as (url, _), Client(url) as client:
        assert client.top(item="Tea").results == []
    (pause,) = clock.pauses
    assert least <= pause <= least + 1


def test_pauses_grow_and_differ_between_callers(clock):
    for _ in range(2):
        with refusing(6) as (url, _), Client(url, timeout=None) as client:
            client.top(item="Tea")
    first, second = clock.pauses[:6], clock.pauses[6:]
    assert first != second and first[0] < first[2] < first[5]


@pytest.mark.parametrize(("header", "retried"), [("1", True), ("3600", False), ("9" * 400, False)])
def test_the_client_gives_up_within_its_timeout(clock, header, retried):
    with refusing(1000, retry_after=header) as (url, bodies), Client(url, timeout=10) as client:
        with pytest.raises(Unavailable, match=r"is busy.* timeout of 10 s.*too many queries"):
            client.top(item="Tea")
        assert clock.monotonic() < 10 and (len(bodies) > 1) == retried and len(bodies) < 10


def test_a_refusal_that_names_no_time_is_raised_at_once(clock):
    with refusing(1, retry_after=None) as (url, bodies), Client(url) as client:
        with pytest.raises(Unavailable, match=r"^too many queries$"):
            client.top(item="Tea")
        assert len(bodies) == 1


def test_a_refused_write_keeps_its_key(clock):
    with refusing(2) as (url, bodies), Client(url) as client:
        assert client.add([("ann", "Tea")]).accepted == 1
    assert bodies == [bodies[0]] * 3


def test_a_watch_waits_for_its_turn(clock):
    with refusing(2, retry_after="5") as (url, _), closing(Client(url).watch(item="T")) as answers:
        assert next(answers).results == []
    assert len(clock.pauses) == 2 and min(clock.pauses) >= 5


def test_a_watch_that_never_gets_its_turn_gives_up(clock):
    with refusing(1000) as (url, _), pytest.raises(Unavailable, match="is busy"):
        next(Client(url, timeout=10).watch(item="Tea"))
    assert clock.monotonic() < 10
