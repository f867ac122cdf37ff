"""Send messages of any size, and put them together again on the other side."""

import logging
import secrets
import struct
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import pyarrow as pa
from kafka.errors import KafkaError

from nearflow.schemas import wire
from nearflow.schemas.errors import BadInput, Unavailable
from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka.clients import LastingProducer
from nearflow.services.kafka.faust_app import Message

log = logging.getLogger(__name__)

FRAGMENT_BYTES = 900_000  # Brokers take about 1 MB by default.
# Batches of edges shrink to 40%, for less than carrying the rest would cost.
COMPRESSED_BYTES = range(2**16, 2**26)
FRAGMENTS_IN_FLIGHT = 16
UNFINISHED = 8  # Messages kept half-received: a sender that died never finishes its own.

_FRAGMENT = struct.Struct("<QII")  # message, index, count
_UNPACKED = struct.Struct("<Q")  # the bytes of a message that was compressed
_LZ4 = pa.Codec("lz4_raw")


class Transport:
    """A producer for all the roles of a process."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka
        self._producer = LastingProducer(kafka, linger_ms=0)

    def renew(self) -> None:
        """Start afresh. A topic that was made anew would refuse the old sequence numbers."""
        self._producer.current(renew=True)

    def send(self, topic: str, messages: Sequence[tuple[int, object]], wait: bool = True) -> None:
        """Send (partition, message) pairs on an internal topic, in order."""
        parts = (
            {"partition": partition, **fragment}
            for partition, message in messages
            for fragment in fragments(wire.encode(message))
        )
        self.produce(topic, parts, wait)

    def publish(self, topic: str, documents: Sequence[object], partition: int = 0) -> None:
        """Send JSON documents."""
        values = map(msgspec.json.encode, documents)
        self.produce(topic, ({"value": value, "partition": partition} for value in values))

    def produce(self, topic: str, records: Iterator[dict[str, Any]], wait: bool = True) -> int:
        """Send records as they are. With `wait`, return the offset of the last."""
        name, client = self._kafka.topic(topic), self._producer.current()
        in_flight, offset = deque[Any](), -1
        try:
            for record in records:
                in_flight.append(client.send(name, **record))
                if wait and len(in_flight) > FRAGMENTS_IN_FLIGHT:
                    in_flight.popleft().get()
            while wait and in_flight:
                offset = in_flight.popleft().get().offset
        except (KafkaError, ValueError) as error:  # The second is for a partition that is gone.
            raise Unavailable(f"cannot write to {name}: {error}") from None
        return offset

    def close(self) -> None:
        self._producer.close()


def fragments(data: bytes) -> Iterator[dict[str, Any]]:
    headers = []
    if len(data) in COMPRESSED_BYTES:
        headers.append(("lz4", _UNPACKED.pack(len(data))))
        data = _LZ4.compress(data, asbytes=True)
    if len(data) <= FRAGMENT_BYTES:
        yield {"value": data, "headers": headers}
        return
    message, starts = secrets.randbits(64), range(0, len(data), FRAGMENT_BYTES)
    for index, start in enumerate(starts):
        header = "fragment", _FRAGMENT.pack(message, index, len(starts))
        yield {"value": data[start : start + FRAGMENT_BYTES], "headers": [*headers, header]}


def _unpacked(data: bytes, record: Message) -> bytes:
    if (header := dict(record.headers).get("lz4")) is None:
        return data
    (size,) = _UNPACKED.unpack(header)
    if size not in COMPRESSED_BYTES:
        raise BadInput(f"no message of {size:,} bytes is compressed")
    return bytes(_LZ4.decompress(data, size, asbytes=True))


def _skip(record: Message, error: Exception) -> None:
    log.warning("skipped an internal message at offset %d: %s", record.offset, error)


class Reassembler:
    """Turns the records of an internal topic back into messages of one type or union."""

    def __init__(self, kind: Any) -> None:
        self._kind = kind
        self._unfinished: dict[int, list[bytes]] = {}

    def open(self, records: Sequence[Message]) -> Iterator[Any]:
        """Yield the whole messages. What cannot be read is skipped, and shows as a gap."""
        for record, data in self.join(records):
            try:
                yield wire.decode(data, self._kind)
            except BadInput as error:
                _skip(record, error)

    def join(self, records: Sequence[Message]) -> Iterator[tuple[Message, bytes]]:
        """Yield each whole message undecoded, with its last record."""
        for record in records:
            try:
                if data := self._whole(record):
                    yield record, _unpacked(data, record)
            except (BadInput, OSError, struct.error) as error:
                _skip(record, error)

    def _whole(self, record: Message) -> bytes | None:
        header = dict(record.headers).get("fragment")
        if header is None:
            return record.value
        message, index, count = _FRAGMENT.unpack(header)
        parts = self._unfinished.pop(message, [])
        if index != len(parts):
            return None
        parts.append(record.value or b"")
        if len(parts) == count:
            return b"".join(parts)
        self._unfinished[message] = parts
        if len(self._unfinished) > UNFINISHED:
            del self._unfinished[next(iter(self._unfinished))]
        return None
