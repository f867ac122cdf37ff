"""Read the input topics, merge their partitions, and judge each record.

Source reads them without end, to write the log. Split reads a stretch of them, to make up for
what the log lacks. Each record's fate depends on that record alone.
"""

import logging
import time
from collections import deque
from collections.abc import Generator
from contextlib import closing
from typing import NamedTuple

import numpy as np
from kafka import TopicPartition
from msgspec.structs import replace

from nearflow.operators.merge import Queue, merge_order, steadied
from nearflow.operators.source import Source
from nearflow.schemas.control import Rejected, excerpt
from nearflow.schemas.errors import BadInput, NearflowError, Unavailable
from nearflow.schemas.inputs import EDGES, Offsets, SourceInput, covers, furthest, label_of
from nearflow.schemas.kafka_messages import LogEntry
from nearflow.services.kafka.aiokafka_patches import unreadable
from nearflow.services.kafka.consumer import Consumer
from nearflow.services.kafka.context import Context
from nearflow.services.kafka.faust_app import Message
from nearflow.services.kafka.inputs.translator import Translator
from nearflow.services.kafka.stall import STALL_SECONDS
from nearflow.services.kafka.topology import Span
from nearflow.services.monitoring import metrics

log = logging.getLogger(__name__)

LINGER_SECONDS = 0.5  # How long a record waits for earlier ones that a producer may be sending.
LIVE_SECONDS = 5.0  # A record about the present has none to wait for.
PATIENCE_SECONDS = 5.0  # After this, a backlog that cannot be fetched holds no other back.

QUEUE_RECORDS, QUEUE_BYTES = 20_000, 2**22
ENTRY_RECORDS, ENTRY_BYTES = 50_000, 2**23
LOG_APPEND_TIME = 1  # The type of a timestamp that the broker has set.


class MergedBatch(NamedTuple):
    entry: LogEntry
    rejections: list[Rejected]
    counts_source: bool  # whether a record of the source topic was taken


class _Fetched(NamedTuple):
    record: Message
    body: bytes  # in the form that the edges topic takes
    fault: str | None
    arrival: float


class _Partition:
    """The records of one partition that have been fetched and not yet merged."""

    def __init__(self, key: str, name: TopicPartition, offset: int, end: int) -> None:
        self.key, self.name = key, name
        self.waiting: deque[_Fetched] = deque()
        self.times = np.zeros(0)
        self.size = 0
        self.fetched = offset
        self.heard = time.monotonic()
        self._ends = deque([(-np.inf, end)])  # when each end was first seen
        self._sightings = deque([(time.time(), end)])  # the same, for as long as records wait

    @property
    def offset(self) -> int:
        return self.waiting[0].record.offset if self.waiting else self.fetched

    def saw_end(self, end: int) -> None:
        now = time.monotonic()
        if self.waiting or self.fetched >= self._ends[-1][1]:
            self.heard = now
        if end > self._ends[-1][1]:
            self._ends.append((now, end))
            self._sightings.append((time.time(), end))
        while len(self._ends) > 1 and self._ends[1][0] < now - LINGER_SECONDS:
            self._ends.popleft()

    def written(self, record: Message) -> float:
        """Return when a record reached the broker, or failing that, when it was first seen there.

        Its timestamp is usually the producer's, which may be any time. Ask in order of offsets.
        """
        while self._sightings and self._sightings[0][1] <= record.offset:
            self._sightings.popleft()
        if record.timestamp_type == LOG_APPEND_TIME:
            return record.timestamp / 1000
        return self._sightings[0][0] if self._sightings else time.time()

    def queue(self) -> Queue:
        ripe = self._ends[0][1] - self.offset  # Gaps in the offsets only shorten the wait.
        live = np.flatnonzero(self.times > time.time() - LIVE_SECONDS)
        due = max(min(ripe, len(self.times)), int(live.max(initial=-1)) + 1)
        awaited = time.monotonic() < self.heard + PATIENCE_SECONDS
        return Queue(self.times, due, awaited and self.fetched < self._ends[-1][1])


class InputReader:
    """For one thread. After an error, make a new one from the last entry's `after`."""

    def __init__(
        self,
        context: Context,
        source: SourceInput | None,
        translator: Translator | None,
        start: Offsets,
        until: Offsets | None = None,
    ) -> None:
        """Without `until`, what the edges topic has lost is passed over, for Split to find."""
        self._context, self._source, self._translator = context, source, translator
        self._until = until
        self.inputs = context.topology.inputs(source)
        if until is not None:
            self.inputs = {key: self.inputs[key] for key in until}
        spans = context.topology.spans(list(self.inputs.values()))
        self._partitions: list[_Partition] = []
        starts = {}
        for key, name in self.inputs.items():
            starts[name] = offset = self._first_to_read(key, name, spans[name], start.get(key, 0))
            end = spans[name].end if until is None else until[key]
            self._partitions.append(_Partition(key, name, min(offset, end), end))
        self.offsets = furthest(start, {each.key: each.offset for each in self._partitions})
        self._consumer = Consumer(context.kafka, starts)
        self._has_more = False

    def read(self) -> MergedBatch | None:
        """Return the next records in order, if any can go within a moment."""
        if not self._has_more:
            self._fetch()
        taken = self._take()
        before = self.offsets
        self.offsets = furthest(before, {each.key: each.offset for each in self._partitions})
        return None if self.offsets == before else self._judge(taken, before)

    def close(self) -> None:
        self._consumer.close()

    def _first_to_read(self, key: str, name: TopicPartition, span: Span, offset: int) -> int:
        place = f"{name.topic} (partition {name.partition})"
        if span.end < offset:
            raise NearflowError(
                f"{place} ends at offset {span.end:,}, but the graph already holds it up to offset "
                f"{offset:,}, so the topic has lost messages; restore it, or start a new graph "
                "with a new --kafka-prefix"
            )
        if span.first > offset and self._until is not None:
            loss = (
                f"{place} has been trimmed to offset {span.first:,}, but the graph is known only "
                f"up to offset {offset:,}, so the edges between them are lost"
            )
            if label_of(key) == EDGES:
                raise NearflowError(
                    f"{loss}; start with a --data folder whose snapshot is recent enough, or with "
                    "a new --kafka-prefix for a new graph"
                )
            log.warning("%s; going on without them", loss)
            if offset:  # No topic is expected to go back to its very first message.
                metrics.MESSAGES_LOST.inc(span.first - offset)
        return max(offset, span.first)

    def _fetch(self) -> None:
        for each in self._partitions:
            is_full = len(each.waiting) > QUEUE_RECORDS or each.size > QUEUE_BYTES
            self._consumer.pause(each.name, is_full or each.fetched >= self._limit(each))
        polled, positions = self._consumer.poll(), self._consumer.positions()
        for each in self._partitions:
            limit = self._limit(each)
            if records := [r for r in polled.get(each.name, ()) if r.offset < limit]:
                self._keep(each, records)
            each.saw_end(0 if self._until else self._consumer.end(each.name) or 0)
            each.fetched = min(positions[each.name], limit)

    def _limit(self, partition: _Partition) -> int:
        return 2**63 if self._until is None else self._until[partition.key]

    def _keep(self, partition: _Partition, records: list[Message]) -> None:
        translator = None if label_of(partition.key) == EDGES else self._translator
        fetched, now = [], time.time()
        for record in records:
            body, fault = record.value or b"", unreadable(record)
            if translator and not fault:
                try:
                    body = translator.translate(record.value)
                except BadInput as error:
                    fault = str(error)
            # The producer sets the timestamp, which may be missing or in the future.
            arrival = min(record.timestamp / 1000, now) if record.timestamp > 0 else now
            fetched.append(_Fetched(record, b"" if fault else body, fault, arrival))
        partition.waiting.extend(fetched)
        partition.size += sum(len(each.body) for each in fetched)
        if len(self._partitions) > 1:
            times = Source().first_times([each.body for each in fetched])
            times = steadied(times, np.array([each.arrival for each in fetched]))
            partition.times = np.append(partition.times, times)

    def _take(self) -> list[tuple[_Partition, _Fetched]]:
        partitions = self._partitions
        if len(partitions) == 1:
            order = [0] * len(partitions[0].waiting)
        else:
            order = merge_order([each.queue() for each in partitions]).tolist()
        taken, size = [], 0
        for owner in order[:ENTRY_RECORDS]:
            partition = partitions[owner]
            taken.append((partition, fetched := partition.waiting.popleft()))
            partition.size -= len(fetched.body)
            if (size := size + len(fetched.body)) > ENTRY_BYTES:
                break
        for each in partitions:
            each.times = each.times[len(each.times) - len(each.waiting) :]
        self._has_more = len(taken) < len(order)
        return taken

    def _judge(self, taken: list[tuple[_Partition, _Fetched]], before: Offsets) -> MergedBatch:
        sound = [at for at, (_, fetched) in enumerate(taken) if not fetched.fault]
        arrivals = np.array([taken[at][1].arrival for at in sound])
        logged, refused = Source().from_messages([taken[at][1].body for at in sound], arrivals)
        faults = {at: fetched.fault for at, (_, fetched) in enumerate(taken) if fetched.fault}
        faults |= {sound[at]: reason for at, reason in refused}
        records = [
            replace(each, position=taken[sound[last]][1].record.offset + 1) for last, each in logged
        ]
        oldest = {each: fetched.record for each, fetched in reversed(taken)}
        written = min((each.written(record) for each, record in oldest.items()), default=None)
        graph = self._context.layout.log_id
        return MergedBatch(
            LogEntry(graph, self._source, before, self.offsets, records, written),
            [_rejection(*taken[at], faults[at]) for at in sorted(faults)],
            any(label_of(taken[at][0].key) != EDGES for at in sound if at not in faults),
        )


def _rejection(partition: _Partition, fetched: _Fetched, reason: str) -> Rejected:
    return Rejected(
        topic=partition.name.topic,
        partition=partition.name.partition,
        offset=fetched.record.offset,
        reason=reason,
        message=excerpt(fetched.record.value),
    )


def read_between(
    context: Context, source: SourceInput | None, start: Offsets, until: Offsets
) -> Generator[LogEntry, None, None]:
    """Yield entries that lead from `start` to `until`, without whatever a source topic has lost."""
    context.topology.look(source.topic.name if source else None)
    inputs = context.topology.inputs(source)
    labels = set(map(label_of, inputs))
    readable = {k: at for k, at in until.items() if label_of(k) in labels and at > start.get(k, 0)}
    if unknown := readable.keys() - inputs.keys():
        raise Unavailable(f"the broker does not show the input partition {min(unknown)} yet")
    if readable:
        is_foreign = set(map(label_of, readable)) != {EDGES}
        translator = _translator(context, source) if source and is_foreign else None
        with closing(InputReader(context, source, translator, start, readable)) as reader:
            moved = time.monotonic()
            while not covers(reader.offsets, readable):
                if merged := reader.read():
                    yield merged.entry
                    moved = time.monotonic()
                elif time.monotonic() > moved + 2 * STALL_SECONDS:
                    raise Unavailable(f"cannot read the input topics beyond {reader.offsets}")
            start = reader.offsets
    if not covers(start, until):
        log.warning("part of a source topic that is no longer read is missing from the log")
    yield LogEntry(context.layout.log_id, source, start, furthest(start, until), [])


def _translator(context: Context, source: SourceInput) -> Translator:
    url = context.source.registry_url if context.source else None
    if source.needs_registry and not url:
        raise BadInput(
            f"the log lacks part of {source.topic.name}, which Split must read itself; "
            "start it with the same --source-topic and --schema-registry as Source"
        )
    return Translator(replace(source.topic, registry_url=url))
