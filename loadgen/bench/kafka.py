"""The Kafka runtime, a process for each role, beside the durable embedded one.

A rate counts until the last edge can be queried. That of a replay is the whole command's, with
its start and its check of the file.
"""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec
import numpy as np

from nearflow.client import Client
from nearflow.loadgen.bench.measure import Figure, beside, latencies, seconds
from nearflow.loadgen.bench.servers import attempts, cluster, command, server, until_weight
from nearflow.loadgen.wiki import generate
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import NearflowError, Unavailable
from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka.broker import Broker
from nearflow.services.kafka.clients import producer, reaching

USERS, PAGES, EDITS = 4_995, 138_109, 2_000_000
MESSAGES = 100_000
SAMPLES = 200

Percentiles = dict[str, tuple[float, float]]


def run() -> Iterator[Figure]:
    sample = EdgeBatch.join(list(generate(USERS, PAGES, EDITS, seed=1)))[-MESSAGES:]
    with tempfile.TemporaryDirectory(prefix="nearflow-bench-") as scratch, ExitStack() as running:
        folder, log = Path(scratch), f"{scratch}/edits.csv"
        broker = running.enter_context(Broker(data=folder / "broker"))
        sizes = f"--users={USERS}", f"--items={PAGES}", f"--edits={EDITS}"
        command("generate", *sizes, "--seed=1", f"--out={log}")

        with server("--data", f"{folder}/embedded") as url, Client(url) as embedded:
            their_rate = _replay_rate(embedded, log, "--url", url)
            theirs = _percentiles(embedded, sample)

        url = running.enter_context(cluster(broker.address, folder))
        client = running.enter_context(Client(url))
        rate = _replay_rate(client, log, "--kafka", broker.address)
        ours = _percentiles(client, sample)
        message_rate = _backlog_rate(client, KafkaSettings(broker.address), sample)

    yield beside("Kafka: batched replay", rate, "edges/s", "embedded", their_rate)
    yield Figure("Kafka: one JSON edge a message", message_rate, "edges/s")
    for what in ours:
        for rank, value, peer in zip(("p50", "p99"), ours[what], theirs[what], strict=True):
            yield beside(f"Kafka: {what}, {rank}", value, "ms", "embedded", peer)


def _replay_rate(client: Client, log: str, *destination: str) -> float:
    def replay() -> None:
        command("replay", log, *destination)
        until_weight(client, EDITS)

    return EDITS / seconds(replay)


def _backlog_rate(client: Client, kafka: KafkaSettings, edits: EdgeBatch) -> float:
    """A transaction hides the messages until all are in the topic, so the producer is not timed."""
    before = client.stats().weight
    with (
        reaching(kafka),
        closing(producer(kafka, transactional_id="bench", linger_ms=50)) as sender,
    ):
        sender.init_transactions()
        sender.begin_transaction()
        for user, item in _pairs(edits):
            sender.send(kafka.topic("edges"), msgspec.json.encode({"user": user, "item": item}))
        sender.flush()
        if client.stats().weight != before:
            raise NearflowError("edges were counted before their transaction was committed")
        sender.commit_transaction()
        return len(edits) / seconds(lambda: until_weight(client, before + len(edits)))


def _percentiles(client: Client, edits: EdgeBatch) -> Percentiles:
    pairs = _pairs(edits[np.random.default_rng(0).integers(len(edits), size=SAMPLES)])
    pages = [page for _, page in pairs]
    client.recompute()
    _await_partitions(client, pages)
    return {
        "exact top 10": latencies(lambda page: client.top(item=page), pages),
        "fast top 10": latencies(lambda page: _require_whole(client, page), pages),
        "write to visible": latencies(
            lambda pair: client.stats(after=client.add([pair]).position), pairs
        ),
    }


def _pairs(edits: EdgeBatch) -> list[tuple[str, str]]:
    return list(zip(edits.users.to_pylist(), edits.items.to_pylist(), strict=True))


def _require_whole(client: Client, page: str) -> None:
    if client.top(item=page, mode="fast").partial:
        raise Unavailable("a `fast` answer was partial, so its time would mislead")


def _await_partitions(client: Client, pages: list[str]) -> None:
    for _ in attempts("every partition to answer"):
        if not any(client.top(item=page, mode="fast").partial for page in pages):
            return
