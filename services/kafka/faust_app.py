"""A Faust app that loses nothing. All that touches the private parts of Faust is in this file.

- We own the offsets. Faust would commit past a message that failed, and it clears its queues
  and seeks back at every rebalance, so it asks `start_of` where to go.
- One fetch is one event, whose value is the list of records. Faust costs 0.1 ms an event, and
  this way a queue of two events also bounds memory.
- A full queue blocks the fetcher. Faust would pause the partition, which stalls for a second.
"""

import dataclasses
import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal, Protocol, TypeAlias

import faust
import mode
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from faust.transport.drivers import aiokafka as driver

from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka.aiokafka_patches import install
from nearflow.services.kafka.clients import faust_credentials

Start: TypeAlias = int | Literal["committed", "end"]

SESSION_SECONDS = 6.0  # The least that a broker allows by default; failover takes this long.
FETCH_BYTES = 4 * 2**20

# A broker that is starting may leave a topic out of its metadata. A group whose leader heard that
# is assigned nothing until the leader asks again.
METADATA_SECONDS = 5

# Faust's services log under the module of their class: every start, stop and retry.
logging.getLogger(__name__).setLevel(logging.CRITICAL)

install()


class Message(Protocol):
    partition: int
    offset: int
    timestamp: int
    timestamp_type: int
    headers: Sequence[tuple[str, bytes]]
    value: bytes | None


class _Thread(driver.AIOKafkaConsumerThread):  # type: ignore[misc]
    def _create_worker_consumer(self, transport: Any) -> Any:
        consumer = super()._create_worker_consumer(transport)
        consumer._isolation_level = "read_committed"
        consumer._fetch_max_wait_ms = 250  # A seek or a new partition waits for the open fetch.
        return consumer


class _Consumer(driver.Consumer):  # type: ignore[misc]
    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def seek_to_committed(self) -> Mapping[Any, int]:
        offsets: Mapping[Any, int] = await self._thread.call_thread(self._seek_to_starts)
        return offsets

    async def _seek_to_starts(self) -> dict[Any, int]:
        consumer, offsets = self._thread._ensure_consumer(), {}
        for tp in consumer.assignment():
            start = self.app.start_of(tp.partition)
            end = (await consumer.end_offsets([tp]))[tp]
            if start == "end":
                start = end
            elif start == "committed":
                start = await consumer.committed(tp) or 0
            if start > end:  # That offset was of a topic that has since been made anew.
                start = 0
            consumer.seek(tp, start)
            offsets[tp] = start
        self.app.on_seek({tp.partition: offset for tp, offset in offsets.items()})
        return offsets

    async def _getmany(self, active_partitions: Any, timeout: float) -> dict[Any, list[Any]]:
        fetched = await super()._getmany(active_partitions, timeout)
        return {
            tp: [dataclasses.replace(records[-1], key=None, value=records)]
            for tp, records in fetched.items()
            if records
        }

    def on_buffer_full(self, tp: Any) -> None:
        pass

    def verify_event_path(self, now: float, tp: Any) -> None:
        """Faust's watchdog takes a topic that it does not commit for a stuck one."""


class _Transport(driver.Transport):  # type: ignore[misc]
    Consumer = _Consumer


class _Records(faust.Schema):  # type: ignore[misc]
    def loads_value(self, app: Any, message: Any, **_: Any) -> Any:
        return message.value


class App(faust.App):  # type: ignore[misc]
    """Consumes as a member of `group`. It opens no port and has no producer: kafka-python sends."""

    class BootStrategy(faust.App.BootStrategy):  # type: ignore[misc]
        enable_kafka_producer = False

    def __init__(
        self,
        kafka: KafkaSettings,
        group: str,
        start_of: Callable[[int], Start],
        on_seek: Callable[[dict[int, int]], None],
    ) -> None:
        super().__init__(
            group,
            broker=[f"kafka://{server}" for server in kafka.addresses],
            broker_credentials=faust_credentials(kafka),
            broker_session_timeout=SESSION_SECONDS,
            broker_heartbeat_interval=1.0,
            broker_request_timeout=30.0,
            broker_max_poll_records=50_000,
            consumer_max_fetch_size=FETCH_BYTES,
            consumer_metadata_max_age_ms=1000 * METADATA_SECONDS,
            consumer_auto_offset_reset="earliest",
            agent_supervisor=mode.CrashingSupervisor,
            stream_buffer_maxsize=2,
            stream_recovery_delay=0.0,
            stream_wait_empty=False,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
        )
        self.start_of, self.on_seek = start_of, on_seek

    def records(self, topic: str) -> Any:
        """Return a channel whose values are lists of one partition's records."""
        return self.topic(topic, schema=_Records(), acks=False)

    async def commit_offsets(self, topic: str, offsets: Mapping[int, int]) -> bool:
        """Commit, or say that it failed. Faust's own commit would crash the app."""
        thread = self.consumer._thread
        named = {TopicPartition(topic, partition): at for partition, at in offsets.items()}
        with suppress(KafkaError):
            await thread.call_thread(thread._ensure_consumer().commit, named)
            return True
        return False

    async def lag(self, topic: str, offsets: Mapping[int, int]) -> int:
        """Return how many messages lie beyond these offsets."""
        if not offsets:
            return 0
        thread, named = self.consumer._thread, [TopicPartition(topic, n) for n in offsets]
        ends = await thread.call_thread(thread._ensure_consumer().end_offsets, named)
        return sum(max(end - offsets[tp.partition], 0) for tp, end in ends.items())

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self, loop=self.loop)

    def _create_directories(self) -> None:
        """Faust's folders are for its tables, which we do not use."""

    async def _producer_flush(self, logger: Any) -> None:
        pass
