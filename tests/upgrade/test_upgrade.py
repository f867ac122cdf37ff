"""Folders, topics and requests of format 1 carry on.

The released version wrote everything in format-1/, by `make upgrade ARGS=--record`.
"""

import json
import shutil
from base64 import b64decode
from contextlib import closing, contextmanager

import pytest
from clusters import produce, until_ready
from crc32c import crc32c
from kafka import OffsetAndMetadata, TopicPartition
from servers import served, served_engine
from upgrades import FIXTURES, ask, format_of, inherit, opened, require_answers, send, write_more

from nearflow.schemas.errors import BadInput
from nearflow.schemas.settings import Settings
from nearflow.services.embedded.runtime import Embedded
from nearflow.services.kafka.clients import admin
from nearflow.services.kafka.cluster import Cluster
from nearflow.services.kafka.process import ProcessPlan
from nearflow.services.kafka.topics import ensure_topics

BODIES = json.loads((FIXTURES / "bodies.json").read_text())
FOLDERS = ["plain", "timed", "timed-stopped", "log-only"]


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_opens_whole_and_carries_on(name, tmp_path, caplog):
    legacy, data = inherit(name, tmp_path)
    with opened(data, legacy) as url:
        require_answers(url, legacy["answers"])
        assert ask(url, "/v1/stats").get("ahead") == (1 if legacy["settings"] else None)
        after = write_more(url, legacy, BODIES)
        killed = shutil.copytree(data, tmp_path / "killed")
    for folder in (data, killed):
        assert format_of(folder) == 2
        with opened(folder, legacy) as url:
            require_answers(url, after)
    assert not caplog.text


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_that_is_only_read_stays_at_format_1(name, tmp_path):
    legacy, data = inherit(name, tmp_path)
    with opened(data, legacy) as url:
        require_answers(url, legacy["answers"])
    assert format_of(data) == 1


def test_half_a_record_at_the_end_of_the_log_is_dropped(tmp_path):
    legacy, data = inherit("plain", tmp_path)
    segment = max(data.glob("*.wal"))
    segment.write_bytes(segment.read_bytes()[:-60])  # Its closing mark, and part of the last write.
    last = legacy["keyed"][-1]
    with opened(data, legacy) as url:
        assert ask(url, "/v1/stats")["position"] == last["receipt"]["position"] - 1
        assert send(url, last["body"], last["key"]) == last["receipt"]
        killed = shutil.copytree(data, tmp_path / "killed")
    with opened(killed, legacy) as url:
        require_answers(url, legacy["answers"])


def test_looking_at_a_bare_log_through_a_wrong_window_does_no_harm(tmp_path):
    legacy, data = inherit("log-only", tmp_path)
    with opened(data, {"settings": {"window": 10}}) as url:
        assert ask(url, "/v1/stats")["edges"] != legacy["answers"]["stats"]["edges"]
    with opened(data, legacy) as url:
        require_answers(url, legacy["answers"])


def test_a_wrong_window_is_refused_and_does_no_harm(tmp_path):
    legacy, data = inherit("timed", tmp_path)
    with pytest.raises(BadInput, match="window"):
        Embedded(Settings(window=10, half_life=500), data)
    with opened(data, legacy) as url:
        require_answers(url, legacy["answers"])


def test_the_released_client_may_send_seconds_or_milliseconds():
    with served_engine(window=10_000) as url:
        assert send(url, BODIES["early"])["position"] == 30
        assert send(url, BODIES["milliseconds"])["position"] == 31
        stats = ask(url, "/v1/stats")
    assert (stats["now"], stats["weight"], stats["ahead"]) == (1_700_001_200, 61, 0)


def restore_topics(kafka, legacy, data, trimmed):
    """Leave the broker as the released version did, and tie the snapshot to the new edges topic."""
    log_id = ensure_topics(kafka).log_id
    produce(kafka, "edges", *map(b64decode, legacy["messages"]))
    edges, [snapshot] = TopicPartition(kafka.topic("edges"), 0), data.glob("*.snapshot")
    with closing(admin(kafka)) as client:
        client.delete_topics([kafka.topic("log"), kafka.topic("settings")])
        commit = OffsetAndMetadata(legacy["committed"], "", -1)
        client.alter_group_offsets(kafka.topic("source"), {edges: commit})
        if trimmed:
            client.delete_records({edges: int(snapshot.stem)})
    old_id = (data / "log-id").read_text().strip()
    assert len(old_id) == len(log_id)
    content = snapshot.read_bytes()[:-4].replace(old_id.encode(), log_id.encode())
    snapshot.write_bytes(content + crc32c(content).to_bytes(4, "little"))
    (data / "log-id").write_text(f"{log_id}\n")


@contextmanager
def cluster(kafka, legacy, data):
    part = ProcessPlan(
        kafka, Settings(**legacy["settings"]), ("source", "split", "scoreacct"), data
    )
    failures = []
    try:
        with closing(Cluster(part, failures.append)) as runtime, served(runtime) as url:
            until_ready(url)
            yield url
    finally:
        assert not failures


def test_a_cluster_with_a_trimmed_topic_carries_on_from_its_snapshot(kafka, tmp_path):
    legacy, data = inherit("cluster", tmp_path)
    restore_topics(kafka, legacy, data, trimmed=True)
    with cluster(kafka, legacy, data) as url:
        require_answers(url, legacy["answers"])
        after = write_more(url, legacy, BODIES)
    assert format_of(data) == 2
    with cluster(kafka, legacy, data) as url:
        require_answers(url, after)


def test_a_cluster_with_no_snapshot_carries_on_from_its_topic(kafka, tmp_path):
    legacy, data = inherit("cluster", tmp_path)
    restore_topics(kafka, legacy, data, trimmed=False)
    with cluster(kafka, legacy, None) as url:
        require_answers(url, legacy["answers"])
        write_more(url, legacy, BODIES)
