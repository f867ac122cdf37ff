"""The roles working together on a real broker."""

import json
import signal
import subprocess
from contextlib import ExitStack, closing

import pytest
from clusters import documents, eventually, produce, roles, running, trim, until_ready
from commands import run
from oracle import Oracle, assert_promise, precision
from servers import get, post
from tools import require

from nearflow import Client
from nearflow.loadgen import wiki
from nearflow.loadgen.destinations import KafkaDestination
from nearflow.loadgen.replay import replay
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.settings import Settings
from nearflow.services.bulk_mode import BRIM
from nearflow.services.kafka.sender import EdgeSender
from nearflow.services.kafka.topics import ensure_topics

NINE = ["--partitions", 9, "--partition-side", "user"]
SIZES = "users", "items", "edges", "weight"


def whole_fast_answer(client, seeds):
    return eventually(lambda: not (a := client.top(item=seeds, mode="fast")).partial and a)


def test_two_workers_share_a_generated_log_and_stand_in_for_each_other(kafka):
    log = EdgeBatch.join(list(wiki.generate(users=450, items=300, edits=5000, seed=0)))
    oracle = Oracle(zip(log.users.to_pylist(), log.items.to_pylist(), log.weights, strict=True))
    seeds = sorted(oracle.degrees("item"))[::10]  # Enough of them to reach every partition.
    truth = oracle.scores([("item", seed) for seed in seeds], "item")
    with ExitStack() as stack:
        _, url = stack.enter_context(roles(kafka, "source", "split", "scoreacct", flags=NINE))
        workers = [stack.enter_context(roles(kafka, "subgraph"))[0] for _ in range(2)]
        client = stack.enter_context(Client(url))
        with closing(EdgeSender(kafka)) as sender:
            stats = client.stats(after=replay([log], KafkaDestination(sender)).position)
        assert {size: getattr(stats, size) for size in SIZES} == oracle.stats()
        found = client.top(item=seeds).results
        assert_promise(found, truth, 10)

        assert client.recompute().epoch > stats.epoch
        for worker in workers:
            next(line for line in worker.stderr if line.count(",") == 4 and "holds lanes" in line)
        before = whole_fast_answer(client, seeds).results
        assert precision(before, truth, 10) >= 0.8

        workers[0].kill()
        assert client.top(item=seeds, mode="fast").partial
        assert client.top(item=seeds).results == found
        after = whole_fast_answer(client, seeds).results
        assert [r.score for r in after] == pytest.approx([r.score for r in before])


def test_outsiders_can_write_edges_and_commands_and_bad_ones_are_rejected(kafka):
    require("kcat")
    with roles(kafka) as (server, url):
        good = [json.dumps({"user": "ann", "item": item}) for item in ("Tea", "Cocoa", "Café")]
        lines = [good[0], '{"user": "bob"}', good[1], '{"user": "a",', '"item": "b"}', good[2]]
        command = ["kcat", "-P", "-b", kafka.servers, "-t", kafka.topic("edges")]
        subprocess.run(command, input="\n".join(lines).encode(), check=True)
        position = produce(kafka, "edges", None, b"\xffNF\x09", "\n".join(good[:2]).encode())
        results = get(url, f"/v1/top?item=Tea&after={position}")[1]["results"]
        assert [result["id"] for result in results] == ["Cocoa", "Café"]
        assert get(url, "/v1/stats")[1]["weight"] == 5

        produce(kafka, "control", {"id": "x"}, {"id": "r1", "command": "recompute"})
        [outcome] = documents(kafka, "results", len)
        assert (outcome["id"], outcome["status"], outcome["epoch"]) == ("r1", "done", 1)
        rejected = documents(kafka, "rejected", lambda found: len(found) >= 6)
        assert [message["offset"] for message in rejected] == [1, 3, 4, 6, 7, 0]
        assert "item is missing" in rejected[0]["reason"]
        assert rejected[0]["message"] == lines[1]

        edge, key = [{"user": "bob", "item": "Tea"}], {"Idempotency-Key": "once"}
        position = max(post(url, "/v1/edges", edge, key)[1]["position"] for _ in range(3))
        assert get(url, f"/v1/stats?after={position}")[1]["weight"] == 6
        server.send_signal(signal.SIGTERM)
        assert server.wait() == 0


def test_a_trimmed_topic_is_made_up_for_by_a_snapshot_or_else_refused(kafka, tmp_path):
    def write(count):
        return produce(kafka, "edges", *[{"user": "ann", "item": "Tea"}] * count)

    ensure_topics(kafka)
    for total in (3, 6):
        position = write(3)
        with running(kafka, "split", "scoreacct", data=tmp_path) as url:
            until_ready(url)
            assert get(url, f"/v1/stats?after={position}")[1]["weight"] == total
        trim(kafka, kafka.topic("edges"), offset=position)

    trim(kafka, kafka.topic("edges"), offset=write(2))
    where = "--kafka", kafka.servers, "--kafka-prefix", kafka.prefix
    done = run("serve", "--port", 0, "--role", "split", *where, "--data", tmp_path)
    assert done.returncode == 1
    assert "trimmed to offset 8" in done.stderr


def test_time_goes_by_the_edges_on_every_role(kafka):
    with running(kafka, settings=Settings(window=100, half_life=1)) as url, Client(url) as client:
        until_ready(url)
        for time in range(0, 160, 10):
            client.add([("ann", f"page {time}", 1, time)])
        assert (client.stats().items, client.stats().now) == (10, 150)
        exact, fast = client.top(user="ann", k=2), whole_fast_answer(client, "page 130")
        assert [result.id for result in exact.results] == ["page 150", "page 140"]
        assert fast.results[0].score == pytest.approx(exact.results[0].score * 0.85)


def test_the_richer_queries_and_search_are_answered_on_kafka(kafka):
    with running(kafka) as url, Client(url) as client:
        until_ready(url)
        client.add([("ann", "Tea"), ("bob", "Tea"), ("bob", "Milk"), ("bob", "Mint")])
        query = {"user": {"ann": 2}, "unseen": True, "exclude": "Mint", "explain": True}
        *answers, unknown = client.top_many([query, query | {"mode": "fast"}, {"item": "tea"}])
        for answer in answers:
            assert [(r.id, r.via[0].id) for r in answer.results] == [("Milk", "bob")]
        assert [match.id for match in unknown.suggestions] == ["Tea"]
        assert [match.id for match in client.search("mi").results] == ["Milk", "Mint"]


def test_a_standby_split_takes_over_and_hands_back(kafka):
    def written(client, weight):
        client.add([("ann", f"page {weight}", 1)])
        return client.stats().weight == weight and whole_fast_answer(client, "page 1")

    with ExitStack() as stack:
        url = stack.enter_context(running(kafka, "source", "subgraph", "scoreacct"))
        client = stack.enter_context(Client(url))
        stack.enter_context(running(kafka, "split"))
        assert written(client, 1)
        for weight in (2, 4):  # Either may get the work when a second one joins.
            with running(kafka, "split") as second:
                until_ready(second)
                assert written(client, weight)
            assert len(written(client, weight + 1).results) == weight


def test_a_bulk_replay_is_counted_whole_and_the_partitions_come_back(kafka):
    rows = EdgeBatch.of([str(n % 37) for n in range(50_000)], [str(n % 101) for n in range(50_000)])
    laps = 2 * BRIM // len(rows)
    with running(kafka, settings=Settings(partitions=3)) as url, Client(url) as client:
        until_ready(url)
        with closing(EdgeSender(kafka)) as sender:
            position = replay([rows] * laps, KafkaDestination(sender)).position
        assert client.stats(after=position).weight == laps * len(rows)
        assert len(client.top(item="4", mode="fast").results) == 10
        eventually(lambda: client.stats().partitions == 3)
        best = client.top(item="4").results[0].score
        assert whole_fast_answer(client, "4").results[0].score == pytest.approx(best, rel=0.2)
