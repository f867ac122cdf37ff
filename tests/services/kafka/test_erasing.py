"""Renames, erasures and backups on Kafka, and trimming the topics."""

from contextlib import closing

import pytest
from clusters import consumer, eventually, produce, running, until_ready
from commands import run, run_json
from kafka import TopicPartition

from nearflow import Client, Engine
from nearflow.schemas.kafka import ROLES
from nearflow.services.kafka.topics import NAMES

SECRET = "mallory-4f9c"
EDGES = [(SECRET, "Tea"), ("bob", "Tea"), ("bob", "Jam"), ("Bob", "Jam")]


def topics_with_secret(kafka):
    found = set()
    with closing(consumer(kafka)) as client:
        topics = {name: client.partitions_for_topic(kafka.topic(name)) for name in NAMES}
        partitions = [TopicPartition(kafka.topic(n), at) for n in NAMES for at in topics[n]]
        client.assign(partitions)
        client.seek_to_beginning()
        ends = client.end_offsets(partitions)
        while any(client.position(each) < ends[each] for each in partitions):
            for name, records in client.poll(200).items():
                if any(SECRET.encode() in record.value for record in records):
                    found.add(name.topic.rpartition(".")[2])
    return found


def flags(kafka):
    return "--kafka", kafka.servers, "--kafka-prefix", kafka.prefix


@pytest.fixture(autouse=True)
def private_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def test_an_erased_id_leaves_the_folders_at_once_and_the_topics_at_a_trim(kafka, tmp_path):
    data, standby = tmp_path / "data", tmp_path / "standby"
    with running(kafka, *ROLES, data=data, snapshot_seconds=0.1) as url, Client(url) as client:
        client.add(EDGES)
        produce(kafka, "edges", {"user": SECRET})
        client.job("paths", from_=SECRET)
        client.rename(user="Bob", to="bob")
        eventually(lambda: list(data.glob("*.snapshot")))
        client.erase(user=SECRET)
        files = [path for path in tmp_path.rglob("*") if path.is_file()]
        assert not any(SECRET.encode() in path.read_bytes() for path in files)
        assert topics_with_secret(kafka) >= {"edges", "log", "view", "rejected", "results"}
        position = client.backup(tmp_path / "backup")
        with running(kafka, "split", data=standby) as other:
            until_ready(other)
        refused = run("trim", *flags(kafka), "--wait", 2)
        absent = (standby / "split-id").read_text().strip()
        assert refused.returncode == 1 and absent in refused.stderr
        with running(kafka, "split", data=standby):
            assert run_json("trim", *flags(kafka))["deleted"][kafka.topic("edges")] == 6
        assert topics_with_secret(kafka) == set()
        client.add([("cy", "Tea")])
    with running(kafka, data=standby) as url, Client(url) as client:
        client.stats(
            after=run_json("rename", "--user", "cy", "--to", "dee", *flags(kafka))["position"]
        )
        assert [each.id for each in client.neighbours(item="Tea").results] == ["bob", "dee"]
        assert client.stats().weight == 4
    with Engine(data=tmp_path / "backup") as engine:
        assert (engine.stats().position, engine.stats().weight) == (position, 3)


def test_topics_that_are_the_only_copy_are_not_trimmed(kafka):
    with running(kafka) as url, Client(url) as client:
        client.stats(after=client.add(EDGES).position)
        refused = run("trim", *flags(kafka))
    assert refused.returncode == 2 and "start Split with --data" in refused.stderr
    assert "edges" in topics_with_secret(kafka)
