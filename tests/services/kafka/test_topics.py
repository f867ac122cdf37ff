from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from kafka.admin import ConfigResource
from msgspec.structs import replace

from nearflow.schemas.errors import BadInput, Unavailable
from nearflow.services.kafka import clients
from nearflow.services.kafka.topics import ensure_topics


@pytest.fixture
def admin(kafka):
    with closing(clients.admin(kafka)) as client:
        yield client


def create(admin, name, partitions=1, configs=()):
    shape = {"num_partitions": partitions, "replication_factor": 1, "configs": dict(configs)}
    admin.create_topics({name: shape}, wait_for_metadata=True)


def settings(admin, name):
    config = admin.describe_configs([ConfigResource("TOPIC", name)])["topic"][name]
    return {key: entry["value"] for key, entry in config.items()}


def test_racing_processes_agree_on_the_layout(kafka, admin):
    with ThreadPoolExecutor(6) as pool:
        (layout,) = set(pool.map(ensure_topics, [kafka] * 6))
    assert layout.lanes == 8
    assert settings(admin, kafka.topic("edges"))["retention.ms"] == "-1"
    assert settings(admin, kafka.topic("subgraph"))["retention.ms"] == "600000"


def test_an_edges_topic_made_anew_has_another_id(kafka, admin):
    before = ensure_topics(kafka)
    admin.delete_topics([kafka.topic("edges")])
    while kafka.topic("edges") in admin.list_topics():
        pass
    assert ensure_topics(kafka).log_id != before.log_id


def test_the_choices_of_a_topics_owner_are_kept_and_the_rest_filled_in(kafka, admin):
    create(admin, kafka.topic("edges"), configs={"retention.ms": "86400000"})
    create(admin, kafka.topic("subgraph"), partitions=3)
    assert ensure_topics(kafka).lanes == 3
    while len(config := settings(admin, kafka.topic("edges"))) == 1:
        pass  # The broker learns of a change just after the controller has accepted it.
    assert config["retention.ms"] == "86400000"
    assert config["max.message.bytes"] == str(20 * 2**20)
    assert config["flush.messages"] == "1"


def test_an_edges_topic_that_would_drop_edges_is_refused(kafka, admin):
    create(admin, kafka.topic("edges"), configs={"cleanup.policy": "delete,compact"})
    with pytest.raises(BadInput, match="is compacted"):
        ensure_topics(kafka)


def test_more_replicas_than_brokers_is_a_clear_error(kafka):
    with pytest.raises(Unavailable, match=r"cannot create the topic .*replication factor of 99"):
        ensure_topics(replace(kafka, replication_factor=99))
