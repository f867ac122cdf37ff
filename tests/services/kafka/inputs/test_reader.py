"""Other people's producers and topics, on a real broker: each record counts once."""

import json
import subprocess
import time
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
from clusters import (
    administer,
    context_of,
    create,
    documents,
    eventually,
    grow,
    roles,
    running,
    send,
    stats,
    trim,
)
from commands import run_json
from kafka import TopicPartition
from registry import MockRegistry, avro, framed
from servers import get, post
from tools import require

from nearflow import BadInput
from nearflow.schemas.inputs import SourceTopic
from nearflow.schemas.kafka_messages import LogEntry
from nearflow.schemas.settings import Settings
from nearflow.services.kafka import stall
from nearflow.services.kafka.clients import producer
from nearflow.services.kafka.consumer import read_range
from nearflow.services.kafka.inputs.log import LogReader, LogWriter
from nearflow.services.kafka.inputs.reader import read_between
from nearflow.services.kafka.topics import ensure_topics
from nearflow.services.monitoring import metrics

TEA = {"user": "ann", "item": "Tea"}


def test_a_compressed_log_in_somebodys_topic_answers_as_the_file_does(kafka, tmp_path):
    require("kcat")
    rng, name = np.random.default_rng(0), create(kafka, f"{kafka.prefix}-edits", 4)
    times = 1.6e9 + np.cumsum(rng.exponential(900, 8000)).round()
    edits = [
        (f"u{int(300 * rng.random() ** 2)}", f"p{int(500 * rng.random() ** 3)}", t) for t in times
    ]
    (path := tmp_path / "edits.csv").write_text(
        "user,item,time\n" + "".join("{},{},{}\n".format(*edit) for edit in edits)
    )

    def kcat(codec, part):
        lines = [
            f"{page}|" + json.dumps({"by": {"name": user}, "title": page, "meta": {"ms": 1000 * t}})
            for user, page, t in part
        ]
        command = ["kcat", "-P", "-b", kafka.servers, "-t", name, "-K", "|", "-z", codec]
        subprocess.run(command, input="\n".join(lines).encode(), check=True)

    kcat("gzip", edits[:2000])
    kcat("snappy", edits[2000:4000])
    fields = ["--user-field", "by.name", "--item-field", "title", "--time-field", "meta.ms"]
    with roles(kafka, flags=["--source-topic", name, *fields, "--window", "20d"]) as (_, url):
        assert eventually(lambda: stats(url, 4000))["dropped"] == 0
        kcat("lz4", edits[4000:6000])
        kcat("zstd", edits[6000:])
        found, expected = stats(url, 8000), run_json("stats", "--file", path, "--window", "20d")
        for key in ("users", "items", "edges", "weight", "now", "position"):
            assert found[key] == expected[key]
        results = get(url, "/v1/top?item=p3")[1]["results"]
    expected = run_json("top", "--file", path, "--window", "20d", "--item", "p3")["results"]
    assert {r["id"]: r["score"] for r in results} == pytest.approx(
        {r["id"]: r["score"] for r in expected}, rel=2e-3
    )


def test_edges_may_grow_and_every_replica_follows(kafka):
    edges = kafka.topic("edges")
    with running(kafka) as url, running(kafka, "scoreacct") as replica:
        assert stats(url, send(kafka, edges, 0, *[TEA] * 20))["weight"] == 20
        grow(kafka, edges, 3)
        send(kafka, edges, 1, *[TEA] * 30, b"junk")
        in_order = [{"user": "bob", "item": "Tea", "weight": weight} for weight in (5, -9, 1)]
        send(kafka, edges, 2, *in_order)
        eventually(lambda: stats(url)["position"] == 54)
        for count in range(1, 6):  # Each position is far below the graph's.
            position = post(url, "/v1/edges", [TEA])[1]["position"]
            assert stats(replica, position)["weight"] == 51 + 2 * count - 1
            assert stats(url, send(kafka, edges, 2, TEA))["weight"] == 51 + 2 * count
        assert stats(replica, 64) == stats(url, 64)
    [rejected] = documents(kafka, "rejected", len)
    assert (rejected["partition"], rejected["offset"], rejected["message"]) == (1, 30, "junk")


@pytest.mark.parametrize("stamps", ["CreateTime", "LogAppendTime"])
def test_a_record_stamped_an_hour_ago_did_not_take_an_hour_to_show(kafka, stamps):
    def spent(part):
        name = f"nearflow_write_to_visible_seconds_{part}"
        return metrics.REGISTRY.get_sample_value(name, {"stage": "scoreacct"}) or 0

    name = create(kafka, kafka.topic("edges"), 1, {"message.timestamp.type": stamps})
    with running(kafka) as url, closing(producer(kafka)) as client:
        eventually(lambda: stats(url))  # What a replica starts from is not timed.
        count, seconds = spent("count"), spent("sum")
        stamp = int(1000 * (time.time() - 3600))
        client.send(name, json.dumps(TEA).encode(), timestamp_ms=stamp).get()
        eventually(lambda: spent("count") > count)
    assert 0 < spent("sum") - seconds < 1800


def test_only_committed_records_count_and_their_markers_are_passed(kafka):
    name = create(kafka, kafka.topic("edges"), 2)
    with running(kafka) as url, closing(producer(kafka, transactional_id=kafka.prefix)) as client:
        client.init_transactions()
        for partition, end in [(0, client.commit_transaction), (1, client.abort_transaction)] * 2:
            client.begin_transaction()
            client.send(name, json.dumps(TEA).encode(), partition=partition).get()
            end()
        assert stats(url, 8)["weight"] == 2


def test_times_in_any_unit_or_a_few_wrong_ones_leave_the_window_whole(kafka):
    edges, start = kafka.topic("edges"), 1.7e9
    with running(kafka, settings=Settings(window=30 * 86400.0)) as url:
        send(kafka, edges, 0, *[{"user": n, "item": "p", "time": start + n} for n in range(500)])
        odd = [start * 1e3, start * 1e6, 4e9, start + 4e7]
        send(kafka, edges, 0, *[TEA | {"time": time} for time in odd for _ in range(5)])
        position = send(kafka, edges, 0, TEA | {"time": start + 600}, TEA | {"time": 5})
        found = stats(url, position)
        assert (found["weight"], found["now"], found["dropped"]) == (521, start + 600, 1)


def test_a_source_topic_is_claimed_by_its_first_good_message_and_may_be_trimmed(kafka, tmp_path):
    name = create(kafka, f"{kafka.prefix}-clicks", 2)
    send(kafka, name, 0, {"who": "old", "item": "Tea"})
    trim(kafka, name)
    send(kafka, name, 0, {"who": "ann", "item": "Tea"})
    send(kafka, name, 1, b"ann,Tea\nbob,Tea", {"who": "bob", "item": "Tea"})
    with running(kafka, "source", source=SourceTopic(name)):
        rejected = documents(kafka, "rejected", lambda found: len(found) == 3)
    assert {message["topic"] for message in rejected} == {name}
    assert any("CSV" in message["reason"] for message in rejected)

    right = SourceTopic(name, user_field="who")
    with running(kafka, source=right) as url:
        eventually(lambda: stats(url).get("users") == 2)
    for wrong in (None, SourceTopic(name)):
        with pytest.raises(BadInput, match=r"made with --source-topic \S+ --user-field who"):
            running(kafka, "source", source=wrong).__enter__()

    administer(kafka, "delete_topics", [name])
    eventually(lambda: name not in administer(kafka, "list_topics"))
    send(kafka, create(kafka, name, 1), 0, {"who": "cy", "item": "Tea"})
    with running(kafka, source=right) as url:  # The log holds what the topic has lost.
        eventually(lambda: stats(url).get("users") == 3)
        assert stats(url)["weight"] == 3


def test_avro_waits_for_its_registry_and_readiness_says_so(kafka, monkeypatch):
    monkeypatch.setattr(stall, "STALL_SECONDS", 1.0)
    when = {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}}
    fields = [{"name": "user", "type": "string"}, {"name": "item", "type": "long"}, when]
    schema, name = {"type": "record", "name": "View", "fields": fields}, f"{kafka.prefix}-views"
    view = {"user": "ann", "item": 7, "at": datetime.fromtimestamp(1.7e9, UTC)}
    with MockRegistry() as registry:
        registry.status = 503
        send(
            kafka, create(kafka, name, 1), 0, framed(registry.register(schema), avro(schema, view))
        )
        source = SourceTopic(name, time_field="at", registry_url=registry.url)
        with running(kafka, source=source, settings=Settings(window=100.0)) as url:
            eventually(lambda: "Registry" in str(get(url, "/readyz")))
            registry.status = None
            assert eventually(lambda: stats(url).get("now")) == 1.7e9
            eventually(lambda: get(url, "/readyz")[0] == 200)


def test_a_source_that_was_replaced_cannot_fork_the_log(kafka):
    with context_of(kafka) as context:
        graph = context.layout.log_id

        def entry(before, after):
            return LogEntry(graph, None, {"edges/0": before}, {"edges/0": after}, [])

        zombie, successor = LogWriter(context), LogWriter(context)
        assert successor.offsets is None and successor.append(entry(0, 5))
        assert not zombie.append(entry(0, 3))
        send(kafka, kafka.topic("log"), 0, *[b"junk"] * 9)
        assert not successor.append(entry(5, 6))
        successor = LogWriter(context)
        assert successor.offsets == {"edges/0": 5} and successor.append(entry(5, 7))
        read = LogReader(graph).entries(list(read_range(kafka, "log", 0, 13)))
        assert list(read) == [(entry(0, 5), 1), (entry(5, 7), 13)]


def test_kafkas_own_tools_see_how_far_source_has_read(kafka):
    ensure_topics(kafka)
    group, edges = kafka.topic("source"), TopicPartition(kafka.topic("edges"), 0)
    with running(kafka, "source"):
        send(kafka, edges.topic, 0, TEA, TEA)
        offsets = lambda: administer(kafka, "list_group_offsets", group)[group]  # noqa: E731
        eventually(lambda: edges in offsets() and offsets()[edges].offset == 2)


def test_new_field_flags_replace_the_old_ones_and_a_lone_split_can_read_by_them(kafka):
    name, failures = create(kafka, f"{kafka.prefix}-clicks", 1), []
    click = {"user": "ann", "item": "Tea", "shelf": "Drinks"}
    with running(kafka, "source", source=SourceTopic(name), failures=failures):
        send(kafka, name, 0, click)
        documents(kafka, "settings", len)
        new = SourceTopic(name, item_field="shelf")
        with running(kafka, "source", source=new, changes_settings=True):
            assert "--item-field shelf" in str(eventually(lambda: failures)[0])
    with context_of(kafka) as context:
        source = context.topology.claims.source
        assert source.topic == new
        trim(kafka, kafka.topic("settings"))
    with context_of(kafka) as context:  # It has neither the flags nor the claim.
        entry, _ = read_between(context, source, {}, {f"{source.label}/0": 1})
    assert entry.records[0].record.batch.items.to_pylist() == ["Drinks"]
