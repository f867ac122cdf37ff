"""Callers who send slowly, send nothing or take nothing hold nothing that others need."""

import gzip
import resource
import socket
import subprocess
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import pytest
from clusters import eventually
from commands import COMMAND, environment
from servers import connect, get, post, served

from nearflow.schemas.answers import Match, Matches, Receipt
from nearflow.services.http import bodies, connections, copies
from nearflow.services.monitoring import metrics

LINE = b'{"user": "u", "item": "i"}\n'
LARGE = LINE * 10_000
PACKED = {"Content-Encoding": "gzip"}


class Obliging:
    """A runtime that takes every write, and finds as many bytes as a search asks for."""

    on_kafka = False

    def submit(self, write):
        done = Future()
        done.set_result(Receipt(len(write.batch), 1))
        return done

    def search(self, search):
        return Matches([Match("x" * int(search.q), "item", 1)])

    def capture(self):
        return None

    def trouble(self):
        return None


@pytest.fixture
def url(monkeypatch):
    monkeypatch.setattr(connections, "LOOK_SECONDS", 0.02)
    with served(Obliging()) as url:
        yield url


@contextmanager
def caller(url, sends=b""):
    """Yield a socket, with so little room that what it does not read stays with the server."""
    with socket.socket() as sock:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        sock.settimeout(60)
        sock.connect(("127.0.0.1", urlsplit(url).port))
        sock.sendall(sends)
        yield sock


def head(target, method="GET", **headers):
    lines = [f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items()]
    return f"{method} {target} HTTP/1.1\r\nHost: localhost\r\n{''.join(lines)}\r\n".encode()


def upload(url, sent):
    return caller(url, head("/v1/edges", "POST", Content_Length=len(LARGE)) + LARGE[:sent])


def dropped(reason):
    return metrics.total(metrics.CONNECTIONS_DROPPED, reason=reason)


@pytest.mark.parametrize("memory", [bodies.MEMORY_BYTES, 0], ids=["in memory", "in files"])
def test_unfinished_uploads_hold_up_no_large_or_compressed_write(monkeypatch, memory):
    monkeypatch.setattr(bodies, "MEMORY_BYTES", memory)
    sent = 2 * bodies.SMALL_BODY_BYTES
    with served(Obliging()) as url, ExitStack() as stack:
        slow = [stack.enter_context(upload(url, sent)) for _ in range(bodies.LARGE_BODIES)]
        assert post(url, "/v1/edges", LARGE)[1]["accepted"] == 10_000
        assert post(url, "/v1/edges", gzip.compress(LINE), PACKED)[1]["accepted"] == 1
        for sock in slow:  # None of them had to be given up for that.
            sock.sendall(LARGE[sent:])
            assert b'"accepted":10000' in sock.recv(1000)


def test_uploads_past_all_room_are_refused_until_it_is_given_back(monkeypatch):
    monkeypatch.setattr(bodies, "MEMORY_BYTES", 0)
    monkeypatch.setattr(bodies, "FILE_BYTES", len(LARGE))
    with served(Obliging()) as url:
        assert post(url, "/v1/edges", LARGE * 2)[0] == 503
        assert [post(url, "/v1/edges", LARGE)[0] for _ in range(3)] == [200] * 3


def test_an_upload_that_never_stalls_but_trickles_is_given_up(url, monkeypatch):
    monkeypatch.setattr(bodies, "STALL_SECONDS", 0.3)
    monkeypatch.setattr(connections, "LOOK_SECONDS", 5)
    with upload(url, 1) as sock:
        sock.settimeout(0.05)

        def answer():
            sock.sendall(b" ")
            try:
                return sock.recv(1000)
            except TimeoutError:
                return None

        assert eventually(answer, 20).startswith(b"HTTP/1.1 408")


@pytest.mark.parametrize("sends", [b"", b"GET /healthz HT"], ids=["nothing", "half a request"])
def test_a_silent_caller_is_dropped(url, monkeypatch, sends):
    monkeypatch.setattr(connections, "FIRST_REQUEST_SECONDS", 0.1)
    before = dropped("deadline")
    with caller(url, sends) as sock:
        assert sock.recv(1) == b""
    eventually(lambda: dropped("deadline") == before + 1)


def test_an_idle_caller_is_dropped_but_not_one_who_waits_for_us(url, monkeypatch):
    monkeypatch.setattr(connections, "IDLE_SECONDS", 0.1)
    writes = []
    monkeypatch.setattr(Obliging, "submit", lambda *_: writes.append(Future()) or writes[0])
    with connect(url) as waiting:
        waiting.request("POST", "/v1/edges", LINE)
        eventually(lambda: writes)
        with connect(url) as idle:
            idle.request("GET", "/healthz")
            idle.getresponse().read()
            assert idle.sock.recv(1) == b""
        writes[0].set_result(Receipt(1, 1))
        assert waiting.getresponse().status == 200


@pytest.mark.parametrize("connection", ["keep-alive", "close"])
def test_a_caller_who_takes_no_response_is_dropped(url, monkeypatch, connection):
    monkeypatch.setattr(connections, "RESPONSE_SECONDS", 0.1)
    before = dropped("deadline")
    with caller(url, head(f"/v1/search?q={2**24}", Connection=connection)):
        eventually(lambda: dropped("deadline") == before + 1, 30)


def test_a_slow_download_gives_way_to_a_new_one(url, monkeypatch):
    monkeypatch.setattr(copies, "backup_parts", lambda _: [bytes(2**25)])
    monkeypatch.setattr(copies, "FAIR_SECONDS", 3600)

    def status():
        with caller(url, head("/v1/backup")) as sock:
            return int(sock.recv(12).split()[1])

    with ExitStack() as stack:
        for _ in range(copies.MOST_COPIES):
            assert stack.enter_context(caller(url, head("/v1/backup"))).recv(12).endswith(b"200")
        assert status() == 503
        before = dropped("room")
        monkeypatch.setattr(copies, "FAIR_SECONDS", -3600)
        eventually(lambda: status() == 200)
        assert dropped("room") == before + 1


def test_more_silent_callers_than_descriptors_stop_nothing_and_log_little(tmp_path):
    limited = ["sh", "-c", 'ulimit -n 256 && exec "$@"', "sh", *COMMAND]
    flags = "serve", "--port", "0", "--data", tmp_path / "graph"
    assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] > 400, "this test opens 300 sockets"
    with ExitStack() as stack:
        log = stack.enter_context((tmp_path / "log").open("w+"))
        server = stack.enter_context(
            subprocess.Popen(
                [*limited, *flags], stdout=subprocess.PIPE, stderr=log, env=environment(), text=True
            )
        )
        stack.callback(server.kill)
        url = server.stdout.readline().split()[-1]
        for _ in range(300):
            stack.enter_context(caller(url))
        assert [get(url, path)[0] for path in ("/healthz", "/readyz")] == [200, 200]
        assert post(url, "/v1/edges", LARGE)[0] == 200
        assert post(url, "/v1/recompute?wait=true")[0] == 200
        assert get(url, "/v1/stats")[1]["weight"] == 10_000
    logged = (tmp_path / "log").read_text()
    assert logged.count("dropping idle ones") == 1 and len(logged) < 2000, logged
