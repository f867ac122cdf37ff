"""Standing queries, over HTTP, from Python and on the command line."""

import json
import signal
import socket
from contextlib import ExitStack, closing, contextmanager
from urllib.parse import urlsplit

import pytest
from clusters import eventually, roles, until_ready
from commands import run, started
from servers import connect, dead_url, get, served, served_engine

from nearflow import Answer, Client, Engine, Result, Unavailable, UnknownSeed
from nearflow.schemas.query import Query, Seed
from nearflow.schemas.settings import Settings
from nearflow.services.embedded.runtime import Embedded
from nearflow.services.http import watch
from nearflow.services.standing_query import StandingQuery

EDGES = [("ann", "Tea"), ("ann", "Milk")]


class Counted(Embedded):
    asked = looked = 0

    def top_together(self, queries):
        self.asked += len(queries)
        return super().top_together(queries)

    def stats(self):
        self.looked += 1
        return super().stats()

    def pass_rounds(self):
        goal = self.looked + 3
        eventually(lambda: self.looked >= goal)


@pytest.fixture
def server():
    with closing(Counted(Settings())) as runtime, served(runtime) as url, Client(url) as client:
        client.add(EDGES)
        yield runtime, url, client


@contextmanager
def stream(url, parameters="item=Tea"):
    with connect(url) as connection:
        connection.request("GET", f"/v1/watch?{parameters}")
        with connection.getresponse() as response:
            assert response.headers["Content-Type"] == "text/event-stream"
            yield response


def next_event(response):
    name = next(line for line in response if line.startswith(b"event: "))
    return name.split()[1].decode(), json.loads(response.readline().removeprefix(b"data: "))


def next_ids(response):
    return [result["id"] for result in next_event(response)[1]["results"]]


def ids(answer):
    return [result.id for result in answer.results]


@pytest.mark.parametrize("parameters", ["", "item=Nope", "item=Tea&k=0", "item=Tea&after=-1"])
def test_a_bad_query_fails_as_it_does_for_top(server, parameters):
    _, url, _ = server
    status, document = get(url, f"/v1/watch?{parameters}")
    assert status >= 400
    assert (status, document) == get(url, f"/v1/top?{parameters}")


def test_only_changes_are_sent_and_a_seed_may_leave_and_return(server):
    runtime, url, client = server
    with stream(url) as events:
        assert next_event(events) == ("top", get(url, "/v1/top?item=Tea")[1])
        client.add([("zoe", "Elsewhere")])
        runtime.pass_rounds()
        client.add([("ann", "Tea", -1)])
        name, document = next_event(events)
        assert (name, document["error"]["code"]) == ("error", "unknown_seed")
        client.add([("zoe", "Tea")])
        assert next_ids(events) == ["Elsewhere"]


def test_small_changes_add_up():
    def answer(score):
        return Answer([Result("Milk", score)], "exact", 1)

    standing = StandingQuery(Query((Seed("item", "Tea"),)), answer(0.5), 0)
    news = [standing.record(answer(0.5 + step * 2e-4), step) for step in range(1, 5)]
    assert news == [False, False, True, False]


def test_equal_queries_share_one_computation_and_a_still_graph_costs_none(server):
    runtime, url, client = server
    with ExitStack() as stack:
        streams = [stack.enter_context(stream(url)) for _ in range(5)]
        assert [next_ids(events) for events in streams] == [["Milk"]] * 5
        runtime.pass_rounds()
        before = runtime.asked
        runtime.pass_rounds()
        assert runtime.asked == before
        client.add([("ann", "Cake", 5)])
        assert [next_ids(events) for events in streams] == [["Cake", "Milk"]] * 5
        assert runtime.asked <= before + 2  # A recompute may move the graph once more.


def test_watchers_are_limited_and_one_that_leaves_frees_its_place(server, monkeypatch):
    _, url, _ = server
    monkeypatch.setattr(watch, "MAX_WATCHERS", 1)
    monkeypatch.setattr(watch, "HEARTBEAT_SECONDS", 0.05)
    with stream(url) as events:
        assert any(line.startswith(b":") for line in events)
        status, document = get(url, "/v1/watch?item=Tea")
        assert status == 503
        assert "limit of 1 watchers" in document["error"]["message"]
    eventually(lambda: get(url, "/v1/watch?item=Nope")[0] == 404)


def test_a_reader_that_never_reads_holds_up_neither_others_nor_shutdown(monkeypatch, caplog):
    monkeypatch.setattr("nearflow.services.http.server.GRACE_SECONDS", 3600)
    with socket.socket() as stalled, served_engine() as url, Client(url) as client:
        client.add([*EDGES, *(("ann", f"{n:01000}") for n in range(4000))])  # 4 MB an answer.
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        stalled.connect(("127.0.0.1", urlsplit(url).port))
        stalled.sendall(b"GET /v1/watch?item=Tea&k=5000 HTTP/1.1\r\nHost: localhost\r\n\r\n")
        with stream(url, "item=Tea&k=5000") as events:
            next_ids(events)
            for weight in (100, 200, 300):
                client.add([("ann", f"New {weight}", weight)])
                assert next_ids(events)[0] == f"New {weight}"
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


@pytest.mark.parametrize("mode", ["exact", "fast"])
@pytest.mark.parametrize("remote", [False, True])
def test_watch_yields_each_new_answer(server, remote, mode):
    with Client(server[1]) if remote else Engine() as graph:
        graph.add(EDGES)
        with pytest.raises(UnknownSeed):
            next(graph.watch(item="Nope"))
        with closing(graph.watch(item="Tea", mode=mode)) as answers:
            assert ids(next(answers)) == ["Milk"]
            graph.add([("ann", "Cake", 5)])
            assert any(ids(answer) == ["Cake", "Milk"] for answer in answers)


def test_a_server_that_was_never_there_is_an_error():
    with dead_url() as url, Client(url) as client, pytest.raises(Unavailable):
        next(client.watch(item="Tea"))


def test_the_command_prints_a_document_a_line_and_outlives_its_server():
    with ExitStack() as stack:
        with served_engine() as url, Client(url) as client:
            client.add(EDGES)
            command = started("top", "--item", "Tea", "--watch", "--json", "--url", url)
            process = stack.enter_context(command)
            documents = map(json.loads, process.stdout)
            assert next(documents)["results"][0]["id"] == "Milk"
        assert next(documents)["error"]["code"] == "unavailable"
        with served_engine(urlsplit(url).port), Client(url) as client:
            client.add([("bob", "Tea"), ("bob", "Cake")])
            assert next(d for d in documents if "results" in d)["results"][0]["id"] == "Cake"
            process.send_signal(signal.SIGINT)
            assert process.wait() == 0


@pytest.mark.parametrize("terminal", [{}, {"FORCE_COLOR": "1", "TERM": "xterm"}])
def test_the_command_shows_tables(server, terminal):
    _, url, client = server
    with started("top", "--item", "Tea", "--watch", "--url", url, **terminal) as process:
        assert any("Milk" in line for line in process.stdout)
        client.add([("ann", "Cake", 5)])
        assert any("Cake" in line for line in process.stdout)


def test_a_file_cannot_be_watched():
    done = run("top", "--item", "Tea", "--watch", "--file", "edits.csv")
    assert done.returncode == 2
    assert "needs a server" in done.stderr


def test_watching_works_on_kafka(kafka):
    with roles(kafka) as (_, url), Client(url) as client:
        until_ready(url)
        client.add(EDGES)
        with closing(client.watch(item="Tea")) as answers:
            assert ids(next(answers)) == ["Milk"]
            client.add([("ann", "Cake", 5)])
            assert ids(next(answers)) == ["Cake", "Milk"]
