"""What the broker holds right now. One thread asks every second, for all the roles of a process.

That is how a process learns that the broker has gone silent, that a topic has grown, and that a
topic was deleted, in which case it makes the topic anew.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from threading import Event, RLock, Thread
from typing import NamedTuple

from kafka import IsolationLevel, KafkaAdminClient, OffsetAndMetadata, OffsetSpec, TopicPartition
from kafka.errors import (
    InvalidTopicError,
    NoError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
    for_code,
)

from nearflow.schemas.errors import NearflowError, Unavailable
from nearflow.schemas.inputs import EDGES, Offsets, SourceInput, key_of
from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka.claims import Claims, read_claims
from nearflow.services.kafka.clients import Unreachable, admin, reaching
from nearflow.services.kafka.topics import NAMES, TopicLayout, ensure_topics

log = logging.getLogger(__name__)

LOOK_SECONDS = 1.0
SILENCE_SECONDS = 5.0

_ABSENT = UnknownTopicOrPartitionError, InvalidTopicError, TopicAuthorizationFailedError


class Topic(NamedTuple):
    id: str
    partitions: int


class Span(NamedTuple):
    first: int
    end: int


class Topology:
    """Attributes hold what the last look found. Any thread may call any method."""

    def __init__(
        self,
        kafka: KafkaSettings,
        layout: TopicLayout,
        source_name: str | None,
        renewed: Callable[[], None],
        fail: Callable[[Exception], None],
    ) -> None:
        """`renewed` hears that a topic is not the one that it was."""
        self.layout = layout
        self.topics: dict[str, Topic] = {}
        self.claims = Claims()
        self.source: SourceInput | None = None
        """The source topic that this process reads, if that has not been claimed."""
        self.log = Span(0, 0)
        self.ends: Offsets = {}
        self._kafka, self._source_names = kafka, set[str]()
        self._renewed, self._fail = renewed, fail
        self._claims_read: tuple[Topic, Span] | None = None
        self._client: KafkaAdminClient | None = None
        self._lock, self._stop = RLock(), Event()
        self._heard, self._error = time.monotonic(), ""
        try:
            self.look(source_name)
        except BaseException:
            self._disconnect()
            raise
        self._thread = Thread(target=self._run, name="nearflow-topology", daemon=True)
        self._thread.start()

    def trouble(self) -> str | None:
        if (silence := time.monotonic() - self._heard) < SILENCE_SECONDS:
            return None
        return f"Kafka at {self._kafka.servers} has not answered for {silence:.0f} s{self._error}"

    def look(self, source_name: str | None = None) -> None:
        """Bring the attributes up to date. A source topic that is named is watched from now on."""
        with self._lock:
            self._source_names.update([source_name] if source_name else [])
            self._look_at_topics()
            own = [TopicPartition(self._kafka.topic(name), 0) for name in ("log", "settings")]
            self.log, settings = self.spans(own).values()
            if self._claims_read != (version := (self.topics[own[1].topic], settings)):
                self.claims = read_claims(self._kafka, self.layout.log_id, *settings)
                self._claims_read = version
                self._look_at_topics()  # The claims may name one more.
            self.measure()
            self._heard, self._error = time.monotonic(), ""

    def inputs(self, source: SourceInput | None = None) -> dict[str, TopicPartition]:
        """Return the partitions of the edges topic and of a source topic that is still there."""
        topics, names = self.topics, {EDGES: self._kafka.topic("edges")}
        source = source or self.source or self.claims.source
        if source and (found := topics.get(source.topic.name)) and found.id == source.topic_id:
            names[source.label] = source.topic.name
        return {
            key_of(label, partition): TopicPartition(name, partition)
            for label, name in names.items()
            for partition in range(topics[name].partitions)
        }

    def measure(self) -> Offsets:
        """Return where the inputs end now."""
        inputs = self.inputs()
        ends = self._offsets(list(inputs.values()), OffsetSpec.LATEST)
        self.ends = measured = {key: ends[partition] for key, partition in inputs.items()}
        return measured

    def spans(self, partitions: list[TopicPartition]) -> dict[TopicPartition, Span]:
        firsts = self._offsets(partitions, OffsetSpec.EARLIEST)
        ends = self._offsets(partitions, OffsetSpec.LATEST)
        return {partition: Span(firsts[partition], ends[partition]) for partition in partitions}

    def describe(self, names: list[str]) -> dict[str, Topic]:
        """Return those of the topics that exist."""
        with self._admin() as client:
            described = client.describe_topics(names)
            for topic in described:
                error = for_code(topic["error_code"])
                if error not in (NoError, *_ABSENT):
                    raise error(topic["name"])
        return {
            topic["name"]: Topic(str(topic.get("topic_id") or topic["name"]), len(partitions))
            for topic in described
            if (partitions := topic["partitions"])
        }

    def committed(self, group: str) -> dict[TopicPartition, int]:
        with self._admin() as client:
            offsets = client.list_group_offsets(group)[group]
        return {partition: max(at.offset, 0) for partition, at in offsets.items()}

    def commit(self, group: str, offsets: Mapping[TopicPartition, int]) -> None:
        with self._admin() as client:
            client.alter_group_offsets(
                group,
                {partition: OffsetAndMetadata(at, "", -1) for partition, at in offsets.items()},
            )

    def close(self) -> None:
        self._stop.set()
        self._thread.join(LOOK_SECONDS)
        self._disconnect()

    def _run(self) -> None:
        while not self._stop.wait(LOOK_SECONDS):
            try:
                self.look()
            except Unavailable as error:
                if not self._error and not self._stop.is_set():
                    log.warning("%s; waiting for it", error)
                self._error = f": {error}"
            except Exception as error:
                if not self._stop.is_set():
                    self._fail(error)
                return

    def _look_at_topics(self) -> None:
        own, claimed = [self._kafka.topic(name) for name in NAMES], self.claims.source
        names = list({*own, *self._source_names, *([claimed.topic.name] if claimed else [])})
        topics = self.describe(names)
        if not topics.keys() >= set(own):
            time.sleep(LOOK_SECONDS)  # A broker that has just started may know of no topic yet.
            topics = self.describe(names)
        edges = self._kafka.topic("edges")
        if edges not in topics or topics[edges].id != self.layout.log_id:
            raise NearflowError(
                f"{edges} has been deleted, and the graph's edges with it; for a new graph, "
                "start every role again, and Split with an empty --data folder"
            )
        before = self.topics
        if missing := sorted(set(own) - topics.keys()):
            log.warning("making %s anew, after a deletion", ", ".join(missing))
            ensure_topics(self._kafka, self.layout.lanes)
            topics = self.describe(names)
            if not topics.keys() >= set(own):
                raise Unreachable(f"{missing[0]} has not appeared yet")
        self.topics = topics
        self.layout = self.layout._replace(lanes=topics[self._kafka.topic("subgraph")].partitions)
        if before and any(before[name] != topics[name] for name in own):
            self._renewed()

    def _offsets(self, partitions: list[TopicPartition], which: int) -> dict[TopicPartition, int]:
        with self._admin() as client:
            found = client.list_partition_offsets(
                dict.fromkeys(partitions, which), IsolationLevel.READ_COMMITTED
            )
        return {partition: int(found[partition].offset) for partition in partitions}

    @contextmanager
    def _admin(self) -> Iterator[KafkaAdminClient]:
        """A client that has failed may be bound to a broker that is gone, so it is replaced."""
        with self._lock:
            if self._stop.is_set():
                raise Unavailable("this process is stopping")
            self._client = self._client or admin(self._kafka)
            try:
                with reaching(self._kafka):
                    yield self._client
            except Unavailable:
                self._disconnect()
                raise

    def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(Exception):
                client.close()
