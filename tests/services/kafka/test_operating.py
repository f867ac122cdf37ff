"""What an operator does to a cluster, or what befalls it, on a real broker."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from threading import Event
from urllib.request import urlopen

import pytest
from clusters import administer, create, eventually, running, send, stats, trim, until_ready
from servers import get, post
from tools import require_broker

from nearflow import BadInput, Client
from nearflow.schemas.kafka import KafkaSettings
from nearflow.schemas.settings import Settings
from nearflow.services.kafka import clients, subgraph_client
from nearflow.services.kafka.broker import Broker
from nearflow.services.kafka.roles.subgraph import SubGraphRole

TEA = {"user": "ann", "item": "Tea"}
MONTH = Settings(window=30 * 86400.0)


def weight_after_writing(url):
    """A write that fails, or a read that comes too soon, is tried again."""
    key = {"Idempotency-Key": str(stats(url).get("weight"))}
    receipt = eventually(lambda: (sent := post(url, "/v1/edges", [TEA], key))[0] == 200 and sent[1])
    return eventually(lambda: stats(url, receipt["position"]))["weight"]


def test_a_split_that_disagrees_with_the_graph_refuses(kafka):
    with running(kafka, settings=MONTH) as url:
        until_ready(url)
        with running(kafka, "split", settings=MONTH) as second:
            until_ready(second)
        assert weight_after_writing(url) == 1
        for settings, flag in [
            (Settings(window=1800.0), "--window 30m"),
            (Settings(window=MONTH.window, half_life=60.0), "--half-life 1m"),
            (Settings(window=MONTH.window, restart=0.3), "--restart 0.3"),
        ]:
            with pytest.raises(BadInput, match=f"was made with .* cannot go on with .*{flag}"):
                running(kafka, "split", settings=settings).__enter__()
        with pytest.raises(BadInput, match="--window 30d"):
            running(kafka, "split", changes_settings=True).__enter__()


def test_restart_changes_only_when_asked_to_and_then_for_every_split(kafka):
    failures, other = [], Settings(restart=0.5)
    with ExitStack() as stack:
        url = stack.enter_context(running(kafka, "source", "scoreacct"))
        with running(kafka, "split", failures=failures):
            assert weight_after_writing(url) == 1
            stack.enter_context(running(kafka, "split", settings=other, changes_settings=True))
            assert "made with --restart 0.5" in str(eventually(lambda: failures)[0])
        assert weight_after_writing(url) == 2
        [tea] = get(url, "/v1/top?user=ann")[1]["results"]
        assert tea["score"] == pytest.approx(1 / 3, rel=1e-3)


def test_a_standby_takes_snapshots_and_so_outlives_a_trim(kafka, tmp_path):
    edges = create(kafka, kafka.topic("edges"), 2)

    def split(name):
        return running(kafka, "split", data=tmp_path / name, snapshot_seconds=0.05)

    with running(kafka, "source", "scoreacct") as url:
        with split("a"), split("b"):
            send(kafka, edges, 1, TEA, TEA)
            assert weight_after_writing(url) in (1, 3) and stats(url, 3)["weight"] == 3
            eventually(lambda: len(list(tmp_path.glob("*/*0003.snapshot"))) == 2)
        for name, partition in [(edges, 0), (edges, 1), (kafka.topic("log"), 0)]:
            trim(kafka, name, partition)
        for weight, name in enumerate("ab", 4):
            with split(name):
                assert weight_after_writing(url) == weight


def test_a_write_that_the_broker_refuses_is_not_acknowledged(kafka):
    create(kafka, kafka.topic("edges"), configs={"max.message.bytes": "1000"})
    with running(kafka, "source") as url:
        assert post(url, "/v1/edges", [TEA]) == (200, {"accepted": 1, "position": 1})
        status, answer = post(url, "/v1/edges", [{"user": n, "item": "Tea"} for n in range(500)])
        assert status == 503 and "raise the edges topic's" in answer["error"]["message"]
        assert post(url, "/v1/edges", [TEA]) == (200, {"accepted": 1, "position": 2})


def test_deleted_internal_topics_are_made_anew(kafka):
    edges = create(kafka, kafka.topic("edges"), 2)
    internal = ["log", "settings", "split", "subgraph", "view", "copies", "replies", "tasks"]
    send(kafka, edges, 1, TEA, {"user": "ann", "item": "Milk"})
    with running(kafka, "source", "split", "subgraph", "scoreacct", "jobs") as url:
        assert eventually(lambda: stats(url, 2))["weight"] == 2
        administer(kafka, "delete_topics", [kafka.topic(name) for name in internal])
        assert weight_after_writing(url) == 3
        with Client(url) as client:
            eventually(lambda: not client.top(item="Tea", mode="fast").partial)
            # Only a worker that has read the task refuses this, and it starts no process to do so.
            with pytest.raises(BadInput, match="reads no graph files"):
                client.job("motifs", size=3, graph="absent.txt")
        until_ready(url)
        with pytest.raises(BadInput, match="made with no --window"):
            running(kafka, "split", settings=MONTH).__enter__()
    with running(kafka) as url:  # The new log lacks the first records, which Split reads itself.
        eventually(lambda: stats(url).get("weight") == 3)


def test_a_deleted_edges_topic_ends_the_process_with_the_reason(kafka):
    failures = []
    with running(kafka, "subgraph", failures=failures):
        administer(kafka, "delete_topics", [kafka.topic("edges")])
        assert "edges has been deleted" in str(eventually(lambda: failures)[0])


def test_a_role_waits_for_its_broker_and_is_not_ready_while_that_is_frozen(monkeypatch):
    require_broker()
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 1)
    with closing(Broker()) as broker, running(KafkaSettings(broker.address)) as url:
        assert get(url, "/healthz")[0] == 200
        status, answer = get(url, "/readyz")
        assert status == 503 and "Connection refused" in answer["error"]["message"]
        assert post(url, "/v1/edges", [TEA])[0] == 503
        broker.start()
        until_ready(url)
        assert weight_after_writing(url) == 1

        broker._process.send_signal(signal.SIGSTOP)
        try:
            eventually(lambda: "has not answered" in str(get(url, "/readyz")))
            assert b'nearflow_unready{cause="broker"} 1' in urlopen(f"{url}/metrics").read()
            assert get(url, "/v1/top?user=ann")[0] == 200
        finally:
            broker._process.send_signal(signal.SIGCONT)
        until_ready(url)
        assert weight_after_writing(url) == 2


def test_a_slow_subgraph_delays_no_write(kafka, monkeypatch):
    asked, go_on, answer = Event(), Event(), SubGraphRole._answer

    def slowly(*arguments):
        asked.set()
        go_on.wait()
        answer(*arguments)

    with running(kafka) as url, Client(url) as client, ThreadPoolExecutor(1) as pool:
        position = client.add([("ann", "Tea"), ("ann", "Milk")]).position
        eventually(lambda: stats(url) and not client.top(item="Tea", mode="fast").partial)
        monkeypatch.setattr(subgraph_client, "PATIENCE_SECONDS", 600)
        monkeypatch.setattr(SubGraphRole, "_answer", slowly)
        try:
            waiting = pool.submit(client.top, item="Tea", mode="fast")
            asked.wait()
            assert weight_after_writing(url) == 3 and not waiting.done()
        finally:
            go_on.set()
        found = waiting.result()
        assert (found.results[0].id, found.position, found.partial) == ("Milk", position, False)
