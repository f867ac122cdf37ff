"""Read partitions directly, outside any group, with aiokafka, which no record can wedge."""

import asyncio
import time
from collections.abc import Awaitable, Iterator, Mapping
from contextlib import closing, suppress
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka.aiokafka_patches import install
from nearflow.services.kafka.clients import REQUEST_SECONDS, Unreachable, security
from nearflow.services.kafka.faust_app import FETCH_BYTES, Message

T = TypeVar("T")

POLL_MILLISECONDS = 100
POLL_RECORDS = 50_000


class Consumer:
    """Blocking calls, for the one thread that made it. Only committed transactions are read."""

    def __init__(self, kafka: KafkaSettings, starts: Mapping[TopicPartition, int]) -> None:
        install()
        self._kafka, self._loop = kafka, asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda *_: None)  # What matters is raised by a call.
        self._client: Any = None
        try:
            self._run(self._start(starts))
        except BaseException:
            self.close()
            raise

    def poll(self) -> dict[TopicPartition, list[Message]]:
        """Return what has come, waiting a moment if that is nothing."""
        fetch = self._client.getmany(timeout_ms=POLL_MILLISECONDS, max_records=POLL_RECORDS)
        return dict(self._run(fetch))

    def positions(self) -> dict[TopicPartition, int]:
        """Return the offsets after all that was polled, and after any markers that followed it."""

        async def positions() -> dict[TopicPartition, int]:
            return {each: await self._client.position(each) for each in self._client.assignment()}

        return self._run(positions())

    def end(self, partition: TopicPartition) -> int | None:
        """Return where a partition ended at its last fetch."""
        end: int | None = self._client.last_stable_offset(partition)
        return end

    def pause(self, partition: TopicPartition, paused: bool) -> None:
        if paused != (partition in self._client.paused()):
            self._run(self._pause(partition, paused))

    def close(self) -> None:
        if self._client:
            with suppress(Exception, asyncio.CancelledError):
                self._loop.run_until_complete(asyncio.wait_for(self._client.stop(), 1))
        if tasks := asyncio.all_tasks(self._loop):
            for task in tasks:
                task.cancel()
            self._loop.run_until_complete(asyncio.wait(tasks, timeout=1))
        self._loop.close()

    async def _start(self, starts: Mapping[TopicPartition, int]) -> None:
        self._client = AIOKafkaConsumer(
            bootstrap_servers=self._kafka.addresses,
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            request_timeout_ms=1000 * REQUEST_SECONDS,
            fetch_max_wait_ms=POLL_MILLISECONDS,
            fetch_max_bytes=4 * FETCH_BYTES,
            max_partition_fetch_bytes=FETCH_BYTES if len(starts) == 1 else FETCH_BYTES // 4,
            **{name: value for name, value in security(self._kafka).items() if value},
        )
        await self._client.start()
        self._client.assign([TopicPartition(*each) for each in starts])
        for partition, offset in starts.items():
            self._client.seek(TopicPartition(*partition), offset)

    async def _pause(self, partition: TopicPartition, paused: bool) -> None:
        (self._client.pause if paused else self._client.resume)(partition)

    def _run(self, work: Awaitable[T]) -> T:
        try:
            return self._loop.run_until_complete(asyncio.wait_for(work, 2 * REQUEST_SECONDS))
        except (KafkaError, OSError) as error:
            raise Unreachable(
                f"cannot read from Kafka at {self._kafka.servers}: {error!r}"
            ) from None


def read_range(kafka: KafkaSettings, name: str, first: int, end: int) -> Iterator[Message]:
    """Yield the records between two offsets of one of our topics."""
    if first >= end:
        return
    partition, heard = TopicPartition(kafka.topic(name), 0), time.monotonic()
    with closing(Consumer(kafka, {partition: first})) as consumer:
        while consumer.positions()[partition] < end:
            if records := consumer.poll().get(partition):
                heard = time.monotonic()
                yield from (record for record in records if record.offset < end)
            elif time.monotonic() > heard + REQUEST_SECONDS:
                raise Unreachable(f"cannot read {partition.topic} up to offset {end:,}")
