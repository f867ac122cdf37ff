import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from itertools import islice

import clusters
import pytest
from kafka import TopicPartition
from tools import require_broker

from nearflow.schemas import wire
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import TooLarge, Unavailable
from nearflow.schemas.kafka import KafkaSettings
from nearflow.schemas.records import Write
from nearflow.services.kafka import clients
from nearflow.services.kafka.broker import Broker, free_port
from nearflow.services.kafka.sender import EdgeSender


def write(key, mebibytes=0):
    return Write(EdgeBatch.of(["ann"], ["x" * (mebibytes * 2**20 + 1)]), key)


def keys_by_position(kafka):
    partition = TopicPartition(kafka.topic("edges"), 0)
    with closing(clusters.consumer(kafka, consumer_timeout_ms=30_000)) as consumer:
        consumer.assign([partition])
        consumer.seek(partition, 0)
        records = islice(consumer, consumer.end_offsets([partition])[partition])
        return {record.offset + 1: wire.decode(record.value, Write).key for record in records}


def test_writes_arrive_in_order_at_the_promised_positions(kafka):
    writes = [write(str(n), mebibytes=17 if n == 50 else 0) for n in range(100)]
    with closing(EdgeSender(kafka)) as sender:
        promises = [sender.send(each) for each in writes]
        sender.flush()
        assert [promise.result(0) for promise in promises] == list(range(1, 101))
    assert keys_by_position(kafka) == {n + 1: str(n) for n in range(100)}


def test_a_write_too_large_for_the_topic_is_refused_at_once(kafka):
    with closing(EdgeSender(kafka)) as sender:
        with pytest.raises(TooLarge):
            sender.send(write("huge", mebibytes=20))
        assert sender.send(write("small")).result() == 1


def test_an_absent_broker_is_named_and_leaves_no_thread(monkeypatch):
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 0.2)
    address, threads = f"127.0.0.1:{free_port()}", set(threading.enumerate())
    for connect in (clients.admin, clients.producer):
        with pytest.raises(Unavailable, match=f"{address}: Connection refused"):
            connect(KafkaSettings(address))
    assert set(threading.enumerate()) <= threads


def test_an_outage_holds_writers_back_fails_their_writes_and_passes(monkeypatch):
    require_broker()
    with Broker() as broker, closing(EdgeSender(kafka := KafkaSettings(broker.address))) as sender:
        assert sender.send(write("before")).result() == 1
        broker.kill()

        # The producer's patience is cut only during the outage, where no write could succeed.
        limits = sender._producer.current()._accumulator.config
        monkeypatch.setitem(limits, "delivery_timeout_ms", 1500)
        monkeypatch.setitem(sender._producer.current().config, "max_block_ms", 1500)
        lost = [sender.send(write("lost", mebibytes=17)) for _ in range(2)]
        with ThreadPoolExecutor(1) as pool:
            held = pool.submit(sender.send, write("held"))
            assert not wait([held], timeout=0.5).done or lost[0].done()
        with pytest.raises(Unavailable, match="may or may not have arrived"):
            sender.flush()
        assert all(isinstance(each.exception(0), Unavailable) for each in [*lost, held.result()])

        monkeypatch.undo()
        broker.start()
        assert sender.send(write("after")).result() == 2
        sender.flush()
        assert keys_by_position(kafka) == {1: "before", 2: "after"}
