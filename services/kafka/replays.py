"""What `replay --kafka` has sent, which it keeps in the settings topic as it has nobody to ask.

A replay announces its spans before its first row, and its end once the brokers have every row.
The roles pass over these messages.
"""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cached_property

import msgspec
from kafka import OffsetSpec, TopicPartition
from msgspec import Struct

from nearflow.schemas.answers import LogSpan, Mark
from nearflow.schemas.errors import Unavailable
from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka.clients import admin, close_producer, producer, reaching
from nearflow.services.kafka.consumer import read_range

log = logging.getLogger(__name__)


class ReplayEntry(Struct, frozen=True, tag="replay"):
    graph: str
    """The id of the edges topic."""
    replay: str
    spans: tuple[LogSpan, ...] = ()
    finished_at: int | None = None


class ReplayHistory:
    """Knows that a replay has finished, but not how far an interrupted one has come."""

    def __init__(self, kafka: KafkaSettings, graph: str) -> None:
        self._kafka, self._graph, self._topic = kafka, graph, kafka.topic("settings")
        self._is_allowed = True

    def mark(self, name: str) -> Mark:
        return self._marks.get(name, Mark(0, finished=False))

    def begin(self, replay: str, spans: tuple[LogSpan, ...]) -> None:
        self._append(ReplayEntry(self._graph, replay, spans))

    def finish(self, replay: str, rows: int) -> None:
        self._append(ReplayEntry(self._graph, replay, finished_at=rows))

    @cached_property
    def _marks(self) -> dict[str, Mark]:
        marks: dict[str, Mark] = {}
        with self._if_allowed():
            for record in read_range(self._kafka, "settings", *self._offsets()):
                with suppress(msgspec.DecodeError, ValueError, RecursionError):
                    entry = msgspec.json.decode(record.value or b"", type=ReplayEntry)
                    marks |= _marks_of(entry) if entry.graph == self._graph else {}
        return marks

    def _offsets(self) -> list[int]:
        partition = TopicPartition(self._topic, 0)
        with closing(admin(self._kafka)) as client, reaching(self._kafka):
            ends = OffsetSpec.EARLIEST, OffsetSpec.LATEST
            return [client.list_partition_offsets({partition: e})[partition].offset for e in ends]

    def _append(self, entry: ReplayEntry) -> None:
        self._marks.update(_marks_of(entry))
        if self._is_allowed:
            client = producer(self._kafka, compression_type="gzip")
            try:
                with self._if_allowed(), reaching(self._kafka):
                    client.send(self._topic, msgspec.json.encode(entry), partition=0).get()
            finally:
                close_producer(client, 2)

    @contextmanager
    def _if_allowed(self) -> Iterator[None]:
        """A login that may only write edges can still replay whole files."""
        try:
            yield
        except Unavailable as error:
            if "TopicAuthorizationFailed" not in str(error):
                raise
            self._is_allowed = False
            log.warning(
                "this login may not read and write the topic %s, so a file that has grown "
                "will count as new, even with --resume",
                self._topic,
            )


def _marks_of(entry: ReplayEntry) -> dict[str, Mark]:
    marks = {span.log: Mark(0, finished=False, span=span) for span in entry.spans}
    return marks | {entry.replay: Mark(entry.finished_at or 0, entry.finished_at is not None)}
