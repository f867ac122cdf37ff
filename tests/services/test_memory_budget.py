"""Near its memory budget a server refuses what would grow the graph, and goes on answering."""

import pytest
from clusters import running, stats
from commands import run, serve
from servers import get, post

from nearflow import Client, Engine, MemoryFull
from nearflow.schemas.settings import Settings

EDGES = [{"user": "ann", "item": item} for item in ("Tea", "Jam", "Milk")]


def test_a_full_server_answers_and_shrinks_and_a_larger_budget_takes_writes_again(tmp_path):
    key = {"Idempotency-Key": "first"}
    with serve("--data", tmp_path) as (_, url):
        first = post(url, "/v1/edges", EDGES, key)
    with serve("--data", tmp_path, "--memory", "50MB") as (_, url), Client(url) as client:
        status, refusal = post(url, "/v1/edges", EDGES)
        assert (status, refusal["error"]["code"]) == (507, "memory_full")
        assert "budget of 50 MB" in refusal["error"]["message"]
        with pytest.raises(MemoryFull):
            client.tag([{"item": "Tea", "tags": ["hot"]}])
        assert post(url, "/v1/edges", EDGES, key) == first
        client.add([("ann", "Milk", -1)])
        assert [result.id for result in client.top(item="Tea").results] == ["Jam"]
        client.erase(item="Jam")
        assert get(url, "/readyz")[0] == 200
    with Engine(data=tmp_path) as engine:
        engine.add([("bob", "Tea")])
        assert engine.stats().edges == 2


def test_a_process_on_kafka_refuses_too(kafka):
    with running(kafka, settings=Settings(memory=10**6)) as url:
        assert post(url, "/v1/edges", EDGES)[1]["error"]["code"] == "memory_full"
        assert not stats(url).get("edges")


def test_a_budget_must_be_a_size():
    done = run("serve", "--port", 0, "--memory", "plenty")
    assert done.returncode == 2 and "--memory" in done.stderr


def test_stats_give_the_bytes_of_a_pair():
    with Engine() as engine:
        assert engine.stats().bytes_per_pair is None
        engine.add([(user, item) for user in range(100) for item in range(100)])
        narrow = engine.stats().bytes_per_pair
        engine.add([(0, 0, 0.1)])
        assert engine.stats().bytes_per_pair == pytest.approx(narrow + 4 + 4 + 8)
