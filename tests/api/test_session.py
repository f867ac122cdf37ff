"""What a client makes of a server, or a proxy, that misbehaves."""

import io
import socketserver
import subprocess
import sys
import threading
import traceback
from contextlib import closing, contextmanager
from itertools import islice

import pytest

from nearflow import Client, NearflowError, Unavailable, UnknownSeed, protocol
from nearflow.schemas.query_request import query_of
from nearflow.session import Session

ANSWER = b'{"results": [], "mode": "exact", "position": 7}'
EVENTS = b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nConnection: close\r\n\r\n"
TOKEN = "open-sesame"


@contextmanager
def replying(reply, then_silent=False):
    """Yield the URL of a server that sends these bytes to anyone, and what it has been sent."""
    requests, ended = [], threading.Event()

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            requests.append(self.request.recv(2**16))
            self.request.sendall(reply)
            if then_silent:
                ended.wait()

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}", requests
        finally:
            ended.set()
            server.shutdown()


def test_a_redirect_is_not_followed_and_the_token_is_not_shown():
    with replying(b"") as (elsewhere, followed):
        moved = f"HTTP/1.1 307 Moved\r\nLocation: {elsewhere}\r\nContent-Length: 0\r\n\r\n"
        with replying(moved.encode()) as (url, requests), pytest.raises(NearflowError) as error:
            Client(f"{url}/graph/", token=TOKEN).stats()
    assert requests[0].startswith(b"GET /graph/v1/stats") and TOKEN.encode() in requests[0]
    assert not followed and "status 307" in str(error.value)
    assert TOKEN not in "".join(traceback.format_exception(error.value))


def test_only_a_request_with_a_body_is_sent_again(monkeypatch):
    monkeypatch.setattr("nearflow.retrying.RESEND_PAUSES", (0, 0))
    with replying(b"") as (url, requests), Client(url) as client:
        with pytest.raises(Unavailable, match=f"^no answer from {url}: [^;]*$"):
            client.recompute()
        assert len(requests) == 1
        with pytest.raises(Unavailable, match="may or may not have been applied"):
            client.add([("ann", "Tea")])
        assert len(requests) == 4


def test_a_write_to_a_silent_server_is_not_sent_again():
    with replying(b"", then_silent=True) as (url, requests), Client(url, timeout=0.3) as client:
        with pytest.raises(Unavailable, match="timed out; the write may or may not"):
            client.add([("ann", "Tea")])
        assert len(requests) <= 1


def test_a_failed_tls_handshake_leaves_no_doubt_about_a_write():
    with replying(b"HTTP/1.1 400 Bad Request\r\n\r\n") as (url, requests):
        with pytest.raises(Unavailable, match=r"^cannot reach https.*SSL"):
            Client(url.replace("http", "https")).add([("ann", "Tea")])
        assert len(requests) == 1


def test_a_download_that_is_cut_short_is_an_error():
    with (
        replying(b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf") as (url, _),
        pytest.raises(Unavailable, match="cut short"),
    ):
        Session(url).download(protocol.job_output("a"), io.BytesIO())


def test_a_watch_reads_errors_skips_other_events_and_notices_silence(monkeypatch):
    monkeypatch.setattr("nearflow.session.SILENCE_SECONDS", 0.05)
    top = b"event: top\r\ndata: %b\r\n\r\n" % ANSWER
    gone = b'event: error\ndata: {"error": {"code": "unknown_seed", "message": "gone"}}\n\n'
    stream = EVENTS + top + b": beat\n\nevent: news\ndata: ?\n\n" + gone + top
    with (
        replying(stream, then_silent=True) as (url, _),
        closing(Session(url, timeout=None).watch(query_of(item="Tea"))) as outcomes,
    ):
        first, second, third, fourth = islice(outcomes, 4)
    assert first == third and first.position == 7
    assert isinstance(second, UnknownSeed) and "was lost" in str(fourth)


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [("client", {"numpy", "pyarrow", "numba", "faust"}), ("retrying", {"urllib3", "http.client"})],
)
def test_a_client_stays_light_and_its_protocol_needs_no_http_library(module, unwanted):
    program = f"import sys, nearflow.{module}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert "nearflow.protocol" in loaded and not unwanted & loaded
