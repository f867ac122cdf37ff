"""No record stops a reader: odd batches on a real broker, and damaged ones in a fetch."""

import asyncio
import gzip
import json
import socket
import struct
import subprocess
from concurrent.futures import Future
from contextlib import closing

import clusters
import crc32c
import pytest
import zstandard
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from aiokafka.record.util import encode_varint_py
from clusters import context_of, documents
from hypothesis import given, settings
from hypothesis import strategies as st
from kafka import TopicPartition as Partition
from tools import require

from nearflow.services.kafka import agents, aiokafka_patches, clients
from nearflow.services.kafka.aiokafka_patches import install, unreadable
from nearflow.services.kafka.roles.control import Control
from nearflow.services.kafka.topics import ensure_topics

CODECS = ["gzip", "snappy", "lz4", "zstd"]
GZIP, ZSTD, TRANSACTIONAL, CONTROL = 1, 4, 0x10, 0x20
NOT_LEADER = 6
TIME = 1_700_000_000_000


@pytest.fixture(autouse=True)
def patched():
    install()
    install()


def number(value):
    out = bytearray()
    encode_varint_py(value, out.append)
    return bytes(out)


def field(data):
    return number(-1) if data is None else number(len(data)) + data


def record(delta, value, header_keys=(), key=None):
    headers = number(len(header_keys)) + b"".join(field(k) + field(b"v") for k in header_keys)
    return field(b"\0" + number(0) + number(delta) + field(key) + field(value) + headers)


def batch(body, count, base=0, attributes=0, time=TIME, span=None, producer=-1):
    last = (span or count) - 1
    checked = struct.pack(">hiqqqhii", attributes, last, time, time, producer, -1, -1, count) + body
    return struct.pack(">qiibI", base, len(checked) + 9, 0, 2, crc32c.crc32c(checked)) + checked


def plain(*values, base=0, **options):
    return batch(b"".join(map(record, range(len(values)), values)), len(values), base, **options)


def unpack(data, start=0, aborted=()):
    """What aiokafka's fetcher makes of these bytes, and the offset that it would fetch next."""
    tp, batches = TopicPartition("t", 0), fetcher.MemoryRecords(data)
    records = fetcher.PartitionRecords(tp, batches, aborted, start, None, None, True, 1)
    return [(r.offset, unreadable(r) or r.value) for r in records], records.next_fetch_offset


def create(kafka, name):
    shape = {"num_partitions": 1, "replication_factor": 1}
    with closing(clients.admin(kafka)) as admin:
        configs = {"max.message.bytes": str(2**24)}
        admin.create_topics({name: shape | {"configs": configs}}, wait_for_metadata=True)
    return name


def append(kafka, topic, data):
    """Return the broker's error code, once it has become the leader of a new topic."""
    while (code := produce_raw(kafka, topic, data)) == NOT_LEADER:
        pass
    return code


def produce_raw(kafka, topic, data):
    """Send a batch as it is, which no client library would, and return the broker's error code."""
    name = struct.pack(">h", len(topic)) + topic.encode()
    request = struct.pack(">hhihhhii", 0, 7, 1, -1, -1, -1, 10_000, 1) + name
    request += struct.pack(">iii", 1, 0, len(data)) + data
    host, port = kafka.servers.split(":")
    with socket.create_connection((host, int(port))) as line, line.makefile("rb") as answers:
        line.sendall(struct.pack(">i", len(request)) + request)
        answer = answers.read(int.from_bytes(answers.read(4)))
    return struct.unpack_from(">h", answer, 16 + len(name))[0]


def consume(kafka, topic, count):
    async def read():
        options = {"isolation_level": "read_committed", "fetch_max_wait_ms": 20}
        async with AIOKafkaConsumer(bootstrap_servers=kafka.servers, **options) as consumer:
            consumer.assign([TopicPartition(topic, 0)])
            consumer.seek(TopicPartition(topic, 0), 0)
            return [await consumer.getone() for _ in range(count)]

    return asyncio.run(asyncio.wait_for(read(), 60))


def test_both_libraries_read_every_codec_from_kcat_and_from_kafka_python(kafka):
    kcat, topic, sent = require("kcat"), create(kafka, kafka.topic("packed")), []
    for codec in CODECS:
        lines = [f"{codec} {n} {'x' * 2000}".encode() for n in range(100)]
        command = [kcat, "-P", "-b", kafka.servers, "-t", topic, "-z", codec]
        subprocess.run(command, input=b"\n".join(lines), check=True)
        with closing(clients.producer(kafka, compression_type=codec)) as producer:
            [producer.send(topic, line) for line in lines][-1].get()
        sent += lines * 2
    with closing(clusters.consumer(kafka, auto_offset_reset="earliest")) as consumer:
        consumer.assign([Partition(topic, 0)])
        assert [next(consumer).value for _ in sent] == sent
    subprocess.run([*command, "-H", b"\xff=v"], input=b"odd header\n", check=True)
    assert [r.value for r in consume(kafka, topic, len(sent) + 1)] == [*sent, b"odd header"]


def test_what_a_broker_accepts_is_salvaged(kafka):
    topic, huge = create(kafka, kafka.topic("odd")), b"x" * 5_000_000
    odd_header = record(0, b"a") + record(1, b"b", [b"\xff\xfe"]) + record(2, b"c")
    for data in [
        batch(odd_header, 3),
        batch(gzip.compress(odd_header), 3, attributes=GZIP),
        plain(None, b"", huge),
        plain(b"timeless", time=-1),
        batch(record(0, b"d") + record(0, b"e") + record(900, b"f"), 3),
        plain(b"end"),
    ]:
        assert append(kafka, topic, data) == 0
    values = [b"a", b"b", b"c"] * 2 + [None, b"", huge, b"timeless", b"d", b"e", b"f", b"end"]
    records = consume(kafka, topic, len(values))
    assert [(r.offset, r.value) for r in records] == list(enumerate(values))
    assert [r.timestamp for r in records] == [TIME] * 9 + [-1] + [TIME] * 4
    assert not any(map(unreadable, records))


def test_control_rejects_what_cannot_be_read_and_runs_the_next_command(kafka, monkeypatch):
    monkeypatch.setattr(aiokafka_patches, "MAX_BATCH_BYTES", 2**22)
    ensure_topics(kafka, lanes=1)
    topic = kafka.topic("control")
    swollen = zstandard.compress(record(0, bytes(2**22)) + record(1, b"{}"))
    command = json.dumps({"id": "next", "command": "recompute"}).encode()
    assert append(kafka, topic, batch(swollen, 2, attributes=ZSTD)) == 0
    assert append(kafka, topic, batch(record(0, command, [b"\xff"]), 1, time=-1)) == 0
    epoch = Future()
    epoch.set_result(7)
    with context_of(kafka) as context:
        control = Control(context, lambda cause: epoch, lambda outcomes: None)
        with closing(context.start(agents.split_commands, control)):
            (result,) = documents(kafka, "results", len)
    assert (result["id"], result["epoch"]) == ("next", 7)
    reason = "the record's batch expands to more than 4,194,304 bytes"
    rejected = documents(kafka, "rejected", len)
    assert [(r["offset"], r["reason"]) for r in rejected] == [(0, reason), (1, reason)]


def test_asking_for_a_topic_does_not_create_it(kafka):
    async def ask():
        async with AIOKafkaConsumer(bootstrap_servers=kafka.servers) as consumer:
            consumer.assign([TopicPartition(kafka.topic("absent"), 0)])
            await consumer._client.force_metadata_update()

    asyncio.run(ask())
    create(kafka, kafka.topic("later"))  # The controller takes its requests in order.
    with closing(clients.admin(kafka)) as admin:
        assert kafka.topic("absent") not in admin.list_topics()


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (plain(b"a", b"b")[:-2] + b"c\0", "fails its checksum"),
        (batch(b"junk" * 9, 2, attributes=7), "unknown codec 7"),
        (batch(number(500) + b"short", 2), "cannot be parsed"),
        *[
            (batch(b"\x09junk" * 9, 2, attributes=codec), f"cannot be decompressed as {name}")
            for codec, name in enumerate(CODECS, 1)
        ],
    ],
    ids=["checksum", "codec", "length", *CODECS],
)
def test_each_offset_of_a_lost_batch_has_a_stand_in(data, reason):
    data += plain(b"next", base=2)
    (first, second, third), end = unpack(data)
    assert (first[0], second[0], third, end) == (0, 1, (2, b"next"), 3)
    assert reason in first[1] and reason in second[1]
    assert unpack(data, start=1) == ([second, third], 3)


def test_a_bad_record_does_not_take_its_neighbours_with_it():
    body = record(0, b"a", [None]) + field(b"\0\0\2\x7e") + record(2, b"c")
    expected = [(0, b"a"), (1, "the record cannot be parsed"), (2, b"c")]
    assert unpack(batch(body, 3)) == (expected, 3)


def test_a_producer_cannot_forge_a_stand_in():
    assert unpack(batch(record(0, b"a", [b"nearflow.unreadable"]), 1)) == ([(0, b"a")], 1)


def test_the_gaps_that_compaction_leaves_are_kept():
    data = batch(record(0, b"a") + record(3, b"b"), 2, span=6) + batch(b"", 0, base=6, span=2)
    assert unpack(data) == ([(0, b"a"), (3, b"b")], 8)


@pytest.mark.parametrize("marker", [record(0, bytes(6), key=bytes(4)), b""], ids=["kept", "gone"])
def test_an_aborted_transaction_ends_at_its_marker(marker):
    options = {"attributes": TRANSACTIONAL, "producer": 5}
    data = plain(b"aborted", **options)
    data += batch(marker, int(bool(marker)), 1, TRANSACTIONAL | CONTROL, span=1, producer=5)
    data += plain(b"committed", base=2, **options)
    assert unpack(data, aborted=[(5, 0)]) == ([(2, b"committed")], 3)


def test_a_fetch_that_expands_a_lot_is_taken_in_parts(monkeypatch):
    monkeypatch.setattr(aiokafka_patches, "EXPANDED_FETCH_BYTES", 1000)
    packed = zstandard.compress(record(0, bytes(600)))
    data = b"".join(batch(packed, 1, base, ZSTD) for base in range(5))
    assert unpack(data) == ([(0, bytes(600)), (1, bytes(600))], 2)


def test_a_batch_that_is_cut_short_is_fetched_again():
    assert unpack(plain(b"a") + plain(b"b", base=1)[:-1]) == ([(0, b"a")], 1)


@pytest.mark.parametrize("magic", [0, 1])
def test_the_old_formats_are_read(magic):
    builder = LegacyRecordBatchBuilder(magic, 0, 2**10)
    for offset, value in enumerate([b"a", b"b"]):
        builder.append(offset, timestamp=TIME, key=None, value=value)
    data = bytes(builder.build())
    assert unpack(data) == ([(0, b"a"), (1, b"b")], 2)
    assert unpack(data[:-1] + b"c") == ([(0, b"a"), (1, "the record's batch cannot be parsed")], 2)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 41), st.integers(0, 255)), max_size=4))
def test_any_damage_to_the_records_still_yields_each_offset_once(changes):
    body = bytearray(b"".join(record(n, b"abc", [b"k"]) for n in range(3)))
    for at, byte in changes:
        body[at] = byte
    records, end = unpack(batch(bytes(body), 3) + plain(b"next", base=3))
    assert ([offset for offset, _ in records], records[-1][1], end) == ([0, 1, 2, 3], b"next", 4)
