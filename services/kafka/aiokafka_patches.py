"""Make aiokafka's consumer get past any record, and never create a topic.

aiokafka raises on a batch that it cannot read, and then fetches the same batch again, for ever.
A broker accepts several such batches, and a damaged disk makes more. `install` replaces the class
that cuts a fetch into batches, so that every offset yields a record:

- Sound records go through aiokafka's own compiled parser.
- Records with odd headers or wrong offsets are salvaged by a lenient one.
- Any other offset yields a record with no value, for which `unreadable` gives the reason.

A record without a timestamp has -1, as it does on the wire, where aiokafka would give None.
"""

import gzip
import io
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import crc32c
import lz4.frame
import zstandard
from aiokafka.codec import snappy_decode
from aiokafka.consumer import fetcher
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import decode_varint_py

MAX_BATCH_BYTES = 128 * 2**20
"""What a batch may expand to. A few kilobytes of zstd can stand for more than all memory."""

EXPANDED_FETCH_BYTES = 32 * 2**20
"""Once a partition's fetch has expanded to this, its other batches wait for the next fetch."""

_FRAME = struct.Struct(">qi")  # Every format starts with an offset and the length of the rest.
_HEADER = struct.Struct(">qiibIhiqqqhii")
_MAGIC_AT, _CHECKED_FROM = 16, 21
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_ABORT_KEY = bytes(4)

_CODECS: dict[int, tuple[str, Callable[[io.BytesIO], Any]]] = {
    1: ("gzip", lambda packed: gzip.GzipFile(fileobj=packed)),
    # Snappy expands about 21 times at most, so it needs no stream.
    2: ("snappy", lambda packed: io.BytesIO(snappy_decode(packed.read()))),
    3: ("lz4", lz4.frame.LZ4FrameFile),
    4: ("zstd", lambda packed: _zstd().stream_reader(packed, read_across_frames=True)),
}

_build_metadata_request = MetadataRequest.build


def install() -> None:
    """Patch aiokafka for this whole process. Calling it again changes nothing."""
    fetcher.MemoryRecords = _Fetch
    MetadataRequest.build = _build_without_creating


def unreadable(record: Any) -> str | None:
    """Say why an aiokafka record or a Faust message stands in for one that could not be read."""
    for _, value in record.headers or ():
        if isinstance(value, _Reason):
            return value.decode()
    return None


def _build_without_creating(request: Any, version: Any) -> Any:
    request._allow_auto_topic_creation = False
    return _build_metadata_request(request, version)


class _Reason(bytes):
    """The value of a stand-in's header. No producer can send one of this type."""


class _Header(NamedTuple):
    base_offset: int
    length: int
    leader_epoch: int
    magic: int
    crc: int
    attributes: int
    last_offset_delta: int
    first_timestamp: int
    max_timestamp: int
    producer_id: int
    producer_epoch: int
    base_sequence: int
    records: int


class _Record(NamedTuple):
    offset: int
    timestamp: int = -1
    timestamp_type: int = 0
    key: bytes | None = None
    value: bytes | None = None
    headers: Sequence[tuple[str, bytes | None]] = ()
    checksum: None = None


def _stand_in(offset: int, reason: str, timestamp: int = -1) -> _Record:
    header = "nearflow.unreadable", _Reason(reason.encode(errors="replace"))
    return _Record(offset, timestamp, headers=[header])


class _Fetch:
    """The batches that one fetch brought for one partition."""

    def __init__(self, data: bytes | None) -> None:
        self._rest = memoryview(data or b"")
        self._expanded = 0

    def size_in_bytes(self) -> int:
        """aiokafka asks this of a batch that was cut short, and skips an offset unless it is 0.

        A later fetch brings the batch whole, because the first batch of a fetch has no limit.
        """
        return 0

    def has_next(self) -> bool:
        if len(self._rest) < _FRAME.size or self._expanded >= EXPANDED_FETCH_BYTES:
            return False
        return bool(_FRAME.size + _FRAME.unpack_from(self._rest)[1] <= len(self._rest))

    def next_batch(self) -> "_Batch | _OldBatch":
        length = _FRAME.unpack_from(self._rest)[1]
        end = _FRAME.size + length if length > 0 else len(self._rest)
        data, self._rest = bytes(self._rest[:end]), self._rest[end:]
        if length < _HEADER.size - _FRAME.size or data[_MAGIC_AT] < 2:
            return _OldBatch(data)
        following = _FRAME.unpack_from(self._rest)[0] if len(self._rest) >= _FRAME.size else None
        batch = _Batch(data, following)
        self._expanded += batch.size
        return batch


class _Batch:
    """A batch of format 2, with the attributes that aiokafka's fetcher reads."""

    def __init__(self, data: bytes, following: int | None) -> None:
        self._data = data
        self._header = header = _Header._make(_HEADER.unpack_from(data))
        self.base_offset, self.producer_id = header.base_offset, header.producer_id
        self.next_offset = header.base_offset + max(header.last_offset_delta, 0) + 1
        if following is not None and self.base_offset < following < self.next_offset:
            self.next_offset = following  # A damaged header must not hide the batches after it.
        self.is_transactional = bool(header.attributes & _TRANSACTIONAL)
        self.is_control_batch = bool(header.attributes & _CONTROL)
        self._body, self._fault = b"", ""
        try:
            if crc32c.crc32c(data[_CHECKED_FROM:]) != header.crc:
                raise ValueError("fails its checksum")
            self._body = _expand(header.attributes & _CODEC, data[_HEADER.size :])
        except ValueError as error:
            self._fault = f"the record's batch {error}"
        self.size = len(self._body)

    def validate_crc(self) -> bool:
        return True

    def __next__(self) -> Any:
        """The marker in a control batch, which compaction may have emptied.

        Taking a lost one for an abort is safe: that only ends the skipping of a transaction
        which the broker has listed as aborted.
        """
        marker = next(iter(self), None)
        if marker is None or len(marker.key or b"") < len(_ABORT_KEY):
            return _Record(self.base_offset, key=_ABORT_KEY)
        return marker

    def __iter__(self) -> Iterator[Any]:
        header, offset = self._header, self.base_offset
        if self._fault:
            yield from self._stand_ins(offset, self._fault)
            return
        plain = self._data
        if header.attributes & _CODEC:
            plain = _HEADER.pack(*header._replace(attributes=header.attributes & ~_CODEC))
            plain += self._body
        with suppress(Exception):  # The parser's errors are of many kinds.
            for record in DefaultRecordBatch(plain):
                if not offset == record.offset < self.next_offset or record.timestamp is None:
                    break
                yield record
                offset += 1
            else:
                return
        yield from (record for record in self._salvage() if record.offset >= offset)

    def _salvage(self) -> Iterator[_Record]:
        """Read each record by its own length, so that a bad one does not take the rest with it."""
        body, offset = _Cursor(self._body), self.base_offset
        # A broker does not check the offsets inside a batch. Only compaction leaves gaps in them.
        gapless = self._header.records == self.next_offset - self.base_offset
        for _ in range(min(self._header.records, self.next_offset - self.base_offset)):
            try:
                fields = _Cursor(body.field() or b"")
            except ValueError:
                yield from self._stand_ins(offset, "the record's batch cannot be parsed")
                return
            try:
                record = self._parse(fields)
            except ValueError:
                record = _stand_in(
                    offset, "the record cannot be parsed", self._header.max_timestamp
                )
            if gapless or not offset <= record.offset < self.next_offset:
                record = record._replace(offset=offset)
            yield record
            if (offset := record.offset + 1) == self.next_offset:
                return

    def _parse(self, fields: "_Cursor") -> _Record:
        header = self._header
        fields.take(1)  # Attributes, which are unused.
        timestamp = header.first_timestamp + fields.number()
        if appended := bool(header.attributes & _APPEND_TIME):
            timestamp = header.max_timestamp
        offset, key, value = header.base_offset + fields.number(), fields.field(), fields.field()
        headers = []
        with suppress(ValueError):
            for _ in range(fields.number()):
                headers.append(((fields.field() or b"").decode(errors="replace"), fields.field()))
        return _Record(offset, timestamp, int(appended), key, value, headers)

    def _stand_ins(self, start: int, reason: str) -> Iterator[_Record]:
        for offset in range(start, self.next_offset):
            yield _stand_in(offset, reason, self._header.max_timestamp)


class _OldBatch:
    """A message of format 0 or 1, which a topic from before Kafka 0.11 may still hold."""

    producer_id = None
    is_control_batch = False

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.next_offset = _FRAME.unpack_from(data)[0] + 1  # These give their last offset.

    def validate_crc(self) -> bool:
        return True

    def __iter__(self) -> Iterator[_Record]:
        with suppress(Exception):
            batch = MemoryRecords(self._data).next_batch()
            if batch.validate_crc():
                for old in batch:
                    time = -1 if old.timestamp is None else old.timestamp
                    yield _Record(old.offset, time, old.timestamp_type or 0, old.key, old.value)
                return
        yield _stand_in(self.next_offset - 1, "the record's batch cannot be parsed")


class _Cursor:
    """Reads the fields of format 2, and raises ValueError at any that is malformed."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def number(self) -> int:
        try:
            number, self._at = decode_varint_py(self._data, self._at)
        except IndexError:
            raise ValueError("a number is cut short") from None
        return int(number)

    def field(self) -> bytes | None:
        size = self.number()
        return None if size < 0 else self.take(size)

    def take(self, size: int) -> bytes:
        start, self._at = self._at, self._at + size
        if self._at > len(self._data):
            raise ValueError("a field is cut short")
        return self._data[start : self._at]


def _zstd() -> zstandard.ZstdDecompressor:
    return zstandard.ZstdDecompressor(max_window_size=MAX_BATCH_BYTES)


def _expand(codec: int, packed: bytes) -> bytes:
    if not codec:
        return packed
    if codec not in _CODECS:
        raise ValueError(f"is compressed with the unknown codec {codec}")
    name, reader = _CODECS[codec]
    chunks, size = [], 0
    try:
        with reader(io.BytesIO(packed)) as stream:
            while size <= MAX_BATCH_BYTES and (chunk := stream.read(2**16)):
                chunks.append(chunk)
                size += len(chunk)
    except Exception as error:  # Each library has errors of its own.
        raise ValueError(f"cannot be decompressed as {name}: {error}") from None
    if size > MAX_BATCH_BYTES:
        raise ValueError(f"expands to more than {MAX_BATCH_BYTES:,} bytes")
    return b"".join(chunks)
