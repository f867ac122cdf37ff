from concurrent.futures import ThreadPoolExecutor

import pytest
from clusters import create, delete, eventually, settings_of
from msgspec.structs import replace

from nearflow.schemas.errors import BadInput, Unavailable
from nearflow.services.kafka.topics import ensure_topics


def test_racing_processes_agree_on_the_layout(kafka):
    with ThreadPoolExecutor(6) as pool:
        (layout,) = set(pool.map(ensure_topics, [kafka] * 6))
    assert layout.lanes == 8
    assert settings_of(kafka, kafka.topic("edges"))["retention.ms"] == "-1"
    assert settings_of(kafka, kafka.topic("subgraph"))["retention.ms"] == "600000"


def test_an_edges_topic_made_anew_has_another_id(kafka):
    before = ensure_topics(kafka)
    delete(kafka, kafka.topic("edges"))
    assert ensure_topics(kafka).log_id != before.log_id


def test_the_choices_of_a_topics_owner_are_kept_and_the_rest_filled_in(kafka):
    create(kafka, kafka.topic("edges"), configs={"retention.ms": "86400000"})
    create(kafka, kafka.topic("subgraph"), partitions=3)
    assert ensure_topics(kafka).lanes == 3
    # The broker learns of a change just after the controller has accepted it.
    eventually(lambda: len(settings_of(kafka, kafka.topic("edges"))) > 1)
    config = settings_of(kafka, kafka.topic("edges"))
    assert config["retention.ms"] == "86400000"
    assert config["max.message.bytes"] == str(20 * 2**20)
    assert config["flush.messages"] == "1"


def test_an_edges_topic_that_would_drop_edges_is_refused(kafka):
    create(kafka, kafka.topic("edges"), configs={"cleanup.policy": "delete,compact"})
    with pytest.raises(BadInput, match="is compacted"):
        ensure_topics(kafka)


def test_more_replicas_than_brokers_is_a_clear_error(kafka):
    with pytest.raises(Unavailable, match=r"cannot create the topic .*replication factor of 99"):
        ensure_topics(replace(kafka, replication_factor=99))
