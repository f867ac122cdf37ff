import gzip
import json
import threading
import zlib
from concurrent.futures import Future, ThreadPoolExecutor

import pytest
from servers import connect, get, post, request, served, served_engine
from stand_ins import TopTogether

from nearflow.schemas.answers import Answer, Receipt, Stats
from nearflow.schemas.errors import TooLarge
from nearflow.schemas.limits import MAX_BODY_BYTES, MAX_ID_BYTES, MAX_SEEDS
from nearflow.services import visibility as waiting
from nearflow.services.http import bodies
from nearflow.services.runtime import Trouble

EDGES = [
    {"user": "ann", "item": "Tea"},
    {"user": "ann", "item": "A & B+C/é"},
    {"user": "bob", "item": "A & B+C/é", "weight": 2},
]
LINE = b'{"user": "u", "item": "i"}\n'


class Scripted(TopTogether):
    """A runtime whose `exact` queries, waits and recomputes end when the test says so."""

    on_kafka = False

    def __init__(self):
        self.gate, self.entered = threading.Event(), threading.Event()
        self.waits, self.recomputed, self.is_ready = [], Future(), True

    def submit(self, write):
        done = Future()
        done.set_result(Receipt(len(write.batch), 1))
        return done

    def visible(self, position):
        self.waits.append(Future())
        self.entered.set()
        return self.waits[-1]

    def top(self, query):
        if query.mode == "exact":
            self.entered.set()
            self.gate.wait()
        return Answer([], query.mode, len(query.seeds))

    def stats(self):
        return Stats(0, 0, 0, 0.0, 0, 0, 0)

    def recompute(self):
        return self.recomputed

    def trouble(self):
        return None if self.is_ready else Trouble("broker", "it is away")


@pytest.fixture
def url():
    with served_engine() as url:
        post(url, "/v1/edges", EDGES)
        yield url


@pytest.fixture
def scripted():
    runtime = Scripted()
    with served(runtime) as runtime.url:
        yield runtime
        runtime.gate.set()


def test_a_write_can_be_read_at_its_position(url):
    status, receipt = post(url, "/v1/edges", '{"user": "bob", "item": 7}\n{"user": 7, "item": 7}')
    assert (status, receipt["accepted"]) == (200, 2)
    _, answer = get(url, f"/v1/top?item=A+%26+B%2BC/%C3%A9&after={receipt['position']}")
    assert {result["id"] for result in answer["results"]} == {"Tea", "7"}
    assert (answer["mode"], answer["position"]) == ("exact", receipt["position"])
    _, stats = get(url, f"/v1/stats?after={receipt['position']}")
    assert [stats[name] for name in ("users", "items", "edges", "weight")] == [3, 3, 5, 6]


def test_a_bad_row_refuses_the_whole_request(url):
    status, refusal = post(url, "/v1/edges", [*EDGES, {"user": "x"}])
    assert (status, refusal["error"]["message"]) == (400, "row 4: item is missing")
    assert get(url, "/v1/stats")[1]["weight"] == 4


def test_every_error_is_a_document(url):
    bad = ("k=0", "k=ten", "k=1.5", "k=", "k=1&k=2", "to=page", "mode=x", "after=-1", "user=")
    for method, target, status, code in [
        *(("GET", f"/v1/top?item=Tea&{part}", 400, "bad_input") for part in bad),
        ("GET", "/v1/top", 400, "bad_input"),
        ("GET", "/v1/top?item=ann", 404, "unknown_seed"),
        ("GET", "/v1/top?item=" + "x" * 9000, 413, "too_large"),
        ("GET", "/v1/stats?after=" + "9" * 5000, 400, "bad_input"),
        ("POST", "/v1/recompute?wait=maybe", 400, "bad_input"),
        ("POST", "/v1/edges", 400, "bad_input"),
        ("GET", "/v1/edges", 405, "method_not_allowed"),
        ("GET", "/v2/%ff", 404, "not_found"),
        ("G@T", "/healthz", 400, "bad_request"),
    ]:
        answered, document = request(url, method, target)
        assert (answered, document["error"]["code"]) == (status, code), target
        assert document["error"]["message"]


def test_recompute_can_wait_for_the_new_epoch(url):
    before = get(url, "/v1/stats")[1]["epoch"]
    status, stats = post(url, "/v1/recompute?wait=true")
    assert status == 200 and stats["epoch"] > before


def test_recompute_answers_at_once_and_reports_failure_to_who_waits(scripted):
    assert post(scripted.url, "/v1/recompute")[0] == 202
    scripted.recomputed.set_exception(TooLarge("needs 9 TB"))
    assert post(scripted.url, "/v1/recompute?wait=true")[1]["error"]["message"] == "needs 9 TB"


def test_a_chunked_body_is_read(scripted):
    assert post(scripted.url, "/v1/edges", iter([LINE * 1000] * 9))[1]["accepted"] == 9000


@pytest.mark.parametrize(("name", "pack"), [("gzip", gzip.compress), ("deflate", zlib.compress)])
def test_a_compressed_body_is_read_whole_or_refused(scripted, name, pack):
    packed, headers = pack(LINE * 9000), {"Content-Encoding": name}
    assert post(scripted.url, "/v1/edges", packed, headers)[1]["accepted"] == 9000
    for damaged in (LINE, packed[:-2], packed + b"more"):
        assert post(scripted.url, "/v1/edges", damaged, headers)[0] == 400
    assert post(scripted.url, "/v1/edges", pack(LINE.ljust(2 * MAX_BODY_BYTES)), headers)[0] == 413


@pytest.mark.parametrize("headers", [{}, {"Expect": "100-continue"}])
def test_a_declared_oversized_body_is_refused_before_it_is_sent(scripted, headers):
    headers = {"Content-Length": MAX_BODY_BYTES + 1, **headers}
    status, refusal = post(scripted.url, "/v1/edges", None, headers)
    assert (status, refusal["error"]["code"]) == (413, "too_large")


def test_the_limit_holds_however_the_body_comes(scripted):
    full = LINE.ljust(MAX_BODY_BYTES)
    assert post(scripted.url, "/v1/edges", full)[0] == 200
    assert post(scripted.url, "/v1/edges", full + b" ")[0] == 413
    assert post(scripted.url, "/v1/edges", iter([full, b" "]))[0] == 413


def test_more_large_bodies_than_places_all_get_their_turn(scripted):
    body, senders = LINE.ljust(4 * bodies.SMALL_BODY_BYTES), 3 * bodies.LARGE_BODIES
    with ThreadPoolExecutor(senders) as pool:
        statuses = pool.map(lambda _: post(scripted.url, "/v1/edges", body)[0], range(senders))
        assert set(statuses) == {200}


def test_a_stalled_body_is_given_up(scripted, monkeypatch):
    monkeypatch.setattr(bodies, "STALL_SECONDS", 0.05)
    assert post(scripted.url, "/v1/edges", LINE, {"Content-Length": 1000})[0] == 408


def test_a_body_is_invited_when_the_client_asks(scripted):
    with connect(scripted.url) as connection:
        headers = {"Content-Length": len(LINE), "Expect": "100-continue"}
        connection.request("POST", "/v1/edges", None, headers)
        assert connection.sock.recv(100).startswith(b"HTTP/1.1 100")
        connection.send(LINE)
        assert json.load(connection.getresponse())["accepted"] == 1


def test_the_largest_query_fits_in_a_request(scripted):
    seeds = "&".join(["item=" + "%26" * MAX_ID_BYTES] * MAX_SEEDS)
    assert get(scripted.url, f"/v1/top?mode=fast&{seeds}")[1]["position"] == MAX_SEEDS


def test_nothing_queues_behind_slow_exact_queries(scripted):
    with ThreadPoolExecutor(40) as pool:
        slow = [pool.submit(get, scripted.url, "/v1/top?item=a") for _ in range(40)]
        try:
            scripted.entered.wait()
            assert get(scripted.url, "/v1/top?item=a&mode=fast")[0] == 200
            assert post(scripted.url, "/v1/edges", LINE * 1000)[0] == 200
            assert get(scripted.url, "/v1/stats")[0] == 200
            assert not any(query.done() for query in slow)
        finally:
            scripted.gate.set()
        assert {query.result()[0] for query in slow} == {200}


def test_after_waits_for_the_position(scripted):
    with ThreadPoolExecutor(1) as pool:
        waiter = pool.submit(get, scripted.url, "/v1/stats?after=5")
        scripted.entered.wait()
        assert get(scripted.url, "/v1/stats")[0] == 200 and not waiter.done()
        scripted.waits[0].set_result(None)
        assert waiter.result()[0] == 200


def test_after_gives_up_on_a_position_that_never_comes(scripted, monkeypatch):
    monkeypatch.setattr(waiting, "WAIT_SECONDS", 0.05)
    status, refusal = get(scripted.url, "/v1/top?item=a&after=5")
    assert status == 503 and "position 5" in refusal["error"]["message"]
    assert scripted.waits[0].cancelled()


def test_a_server_that_is_not_ready_is_still_alive(scripted):
    assert get(scripted.url, "/readyz")[0] == 200
    scripted.is_ready = False
    assert [get(scripted.url, path)[0] for path in ("/healthz", "/readyz")] == [200, 503]


def test_a_fault_of_the_server_is_logged_and_not_shown(scripted, caplog):
    scripted.recomputed.set_exception(RuntimeError("private detail"))
    status, refusal = post(scripted.url, "/v1/recompute?wait=true")
    assert status == 500 and "private" not in refusal["error"]["message"]
    assert "private detail" in caplog.text
