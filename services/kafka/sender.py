"""Writes on their way to the edges topic."""

import threading
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any

from kafka.errors import KafkaError, MessageSizeTooLargeError

from nearflow.schemas import wire
from nearflow.schemas.errors import TooLarge, Unavailable
from nearflow.schemas.kafka import MAX_MESSAGE_BYTES, KafkaSettings
from nearflow.schemas.records import Record
from nearflow.services.kafka.clients import LastingProducer
from nearflow.services.kafka.topics import ensure_topics

MAX_UNACKNOWLEDGED_BYTES = 32 * 2**20

_MAX_VALUE_BYTES = MAX_MESSAGE_BYTES - 2**10  # The rest is for the record's framing.
_TOO_LARGE = "; send smaller writes, or raise the edges topic's max.message.bytes"


class EdgeSender:
    """Appends writes to the edges topic in the order given. Any thread may call it."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self.layout = ensure_topics(kafka)
        self._kafka = kafka
        self._producer = LastingProducer(kafka)
        self._settled = threading.Condition()
        self._unacknowledged = 0
        self._failure: Unavailable | None = None

    def send(self, record: Record) -> Future[int]:
        """Promise the record's offset plus 1. Blocks while too much is unacknowledged."""
        value, client = wire.encode(record), self._producer.current()
        if len(value) > _MAX_VALUE_BYTES:
            raise TooLarge(
                f"the write has {len(value):,} bytes, and at most {_MAX_VALUE_BYTES:,} fit"
            )
        position: Future[int] = Future()
        position.set_running_or_notify_cancel()  # What is sent cannot be called back.
        with self._settled:
            self._settled.wait_for(lambda: self._unacknowledged <= MAX_UNACKNOWLEDGED_BYTES)
            self._unacknowledged += len(value)
        settle = partial(self._settle, position, len(value))
        try:
            client.send(self._kafka.topic("edges"), value, partition=0).add_both(settle)
        except KafkaError as error:
            settle(error)
        return position

    def flush(self) -> None:
        """Wait for every write, and raise if one has failed since the last flush."""
        with self._settled:
            self._settled.wait_for(lambda: not self._unacknowledged)
            failure, self._failure = self._failure, None
        if failure:
            raise failure

    def close(self) -> None:
        """Let the writes under way succeed or fail, then disconnect."""
        with suppress(Unavailable):
            self.flush()
        self._producer.close()

    def _settle(self, position: Future[int], size: int, outcome: Any) -> None:
        failure = None
        if isinstance(outcome, BaseException):
            advice = _TOO_LARGE * isinstance(outcome, MessageSizeTooLargeError)
            failure = Unavailable(
                f"Kafka at {self._kafka.servers} did not acknowledge a write, "
                f"which may or may not have arrived: {outcome}{advice}"
            )
            position.set_exception(failure)
        else:
            position.set_result(outcome.offset + 1)
        with self._settled:
            self._failure = self._failure or failure
            self._unacknowledged -= size
            self._settled.notify_all()
