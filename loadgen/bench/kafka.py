"""The Kafka runtime, a process for each role, beside the durable embedded one.

A rate counts until the last edge can be queried. That of a replay is the whole command's, with
its start and its check of the file. NEARFLOW_BENCH_FAST_CORES has both run with `--fast-cores`.
"""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import msgspec
import numpy as np

from nearflow.client import Client
from nearflow.graph.kernel import CORES
from nearflow.loadgen.bench.measure import Figure, Terms, beside, in_turns, percentiles, seconds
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
SETTLING_SECONDS = 5  # for the core matrices to be built

ON_KAFKA = Terms("Kafka", CORES, "shared by a broker and five roles")
EMBEDDED = Terms("embedded", CORES, "the same answers, as durable")


def run() -> Iterator[Figure]:
    flags = ["--fast-cores"] if os.environ.get("NEARFLOW_BENCH_FAST_CORES") else []
    sample = EdgeBatch.join(list(generate(USERS, PAGES, EDITS, seed=1)))[-MESSAGES:]
    with tempfile.TemporaryDirectory(prefix="nearflow-bench-") as scratch, ExitStack() as running:
        folder, log = Path(scratch), f"{scratch}/edits.csv"
        broker = running.enter_context(Broker(data=folder / "broker"))
        sizes = f"--users={USERS}", f"--items={PAGES}", f"--edits={EDITS}"
        command("generate", *sizes, "--seed=1", f"--out={log}")

        url = running.enter_context(server("--data", f"{folder}/embedded", *flags))
        embedded = running.enter_context(Client(url))
        their_rate = _replay_rate(embedded, log, "--url", url)
        client = running.enter_context(
            Client(running.enter_context(cluster(broker.address, folder, *flags)))
        )
        rate = _replay_rate(client, log, "--kafka", broker.address)
        yield beside("Kafka: batched replay", rate, "edges/s", ON_KAFKA, EMBEDDED, their_rate)
        yield from _latencies([client, embedded], sample)
        message_rate = _backlog_rate(client, KafkaSettings(broker.address), sample)
        yield Figure("Kafka: one JSON edge a message", message_rate, "edges/s")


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


def _latencies(clients: list[Client], edits: EdgeBatch) -> Iterator[Figure]:
    pairs = _pairs(edits[np.random.default_rng(0).integers(len(edits), size=SAMPLES)])
    for client in clients:
        client.recompute()
        _await_partitions(client, [page for _, page in pairs])
    time.sleep(SETTLING_SECONDS)
    works: dict[str, Callable[[Client, tuple[str, str]], object]] = {
        "exact top 10": lambda client, pair: client.top(item=pair[1]),
        "fast top 10": lambda client, pair: _require_whole(client, pair[1]),
        "write to visible": lambda client, pair: client.stats(after=client.add([pair]).position),
    }
    for what, work in works.items():
        own, theirs = map(percentiles, in_turns([partial(work, c) for c in clients], pairs))
        for rank, value in own.items():
            yield beside(f"Kafka: {what}, {rank}", value, "ms", ON_KAFKA, EMBEDDED, theirs[rank])


def _pairs(edits: EdgeBatch) -> list[tuple[str, str]]:
    return list(zip(edits.users.to_pylist(), edits.items.to_pylist(), strict=True))


def _require_whole(client: Client, page: str) -> None:
    if client.top(item=page, mode="fast").partial:
        raise Unavailable("a `fast` answer was partial, so its time would mislead")


def _await_partitions(client: Client, pages: list[str]) -> None:
    for _ in attempts("every partition to answer"):
        if not any(client.top(item=page, mode="fast").partial for page in pages):
            return
