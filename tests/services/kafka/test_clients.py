"""What our producers do that kafka-python's would not."""

from contextlib import closing

import pytest
from clusters import administer, create, delete, eventually
from kafka.errors import KafkaTimeoutError

from nearflow.services.kafka.clients import close_producer, producer


def test_a_producer_asks_for_every_replica_and_repeats_nothing(kafka):
    """A single broker answers acks=1 just as it does acks=all, so only the settings can show it."""
    with closing(producer(kafka)) as client:
        assert (client.config["acks"], client.config["enable_idempotence"]) == (-1, True)


def test_a_producer_does_not_create_the_topic_that_it_writes_to(kafka):
    absent = kafka.topic("absent")
    with closing(producer(kafka, max_block_ms=500)) as client, pytest.raises(KafkaTimeoutError):
        client.send(absent, b"lost")
    create(kafka, kafka.topic("later"))  # The controller takes its requests in order.
    assert absent not in administer(kafka, "list_topics")


def test_closing_fails_a_record_that_cannot_be_sent_and_does_not_raise(kafka):
    name = create(kafka, kafka.topic("doomed"))
    client = producer(kafka, delivery_timeout_ms=600_000)
    client.send(name, b"sent").get()
    delete(kafka, name)
    unsent = client.send(name, b"unsent")
    assert not unsent.is_done

    close_producer(client, 0.1)
    eventually(unsent.failed)
    eventually(lambda: not client._sender.is_alive())
