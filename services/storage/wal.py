"""The write-ahead log: numbered, checksummed records in segments named for their first record.

Each record is synced before the next is begun, so a crash can tear only the last one. After the
sync comes an empty *seal*, which the next record overwrites. A bad record with a later header
behind it had therefore been synced: that is damage, and without one it is a torn tail.

A segment is never appended to after a restart, and the next segment's name says how many of its
records count. The note `log-head` names the newest segment, so that its loss is seen too.
"""

import logging
import mmap
import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from crc32c import crc32c

from nearflow.schemas.errors import Damaged, DiskFailure
from nearflow.services.storage.folder import Folder, Series, cause, require_same

log = logging.getLogger(__name__)

_MAGIC = b"\xffWAL"
_FIELDS = struct.Struct("<4sQQI")  # magic, number, the payload's bytes, the payload's CRC-32C
_HEADER_BYTES = _FIELDS.size + 4  # with the CRC-32C of the fields


class Wal:
    """`read` to the end first. Then one thread may append and rotate, and another may trim."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._segments = folder, Series(folder, ".wal")
        self._file: BinaryIO | None = None
        self._head: tuple[Path, os.stat_result] | None = None
        self._end = 0
        self.cursor = 0
        """The number of the next record."""
        self.volume = 0
        """The bytes read and appended so far."""

    def exists(self) -> bool:
        return bool(self._segments.numbers()) or self._folder.read_note("log-head") is not None

    def read(self, cursor: int) -> Iterator[bytes]:
        """Yield the records from `cursor`, where the log was once rotated, to the end."""
        firsts = [first for first in self._segments.numbers() if first >= cursor]
        self._require_ends(cursor, firsts)
        self.cursor = cursor
        for first, following in zip(firsts, [*firsts[1:], None], strict=True):
            yield from self._read_segment(self._segments.path(first), following)

    def append(self, payload: bytes) -> None:
        """Return once a non-empty record is on the disk, or raise and leave the log as it was."""
        file = self._file or self._begin_segment()
        try:
            _write_at(file, self._end, _header(self.cursor, payload))
            _write_at(file, self._end + _HEADER_BYTES, payload)
            os.fsync(file.fileno())
            self.require_intact()  # An open file takes writes even when it has been deleted.
        except OSError as error:
            raise self._failure(error, undone=self._undo(file)) from None
        self.cursor += 1
        self._end += _HEADER_BYTES + len(payload)
        self.volume += _HEADER_BYTES + len(payload)
        self._seal(file)

    def require_intact(self) -> None:
        """Raise OSError unless a restart would find the segment that is being written."""
        self._folder.require_intact()
        if head := self._head:
            require_same(*head, f"the segment {head[0].name}")

    def rotate(self) -> None:
        """Make `cursor` the start of a segment."""
        if self._file is None or self._end:
            self._begin_segment()

    def trim(self, cursor: int) -> None:
        """Drop the records before `cursor`, where the log was once rotated."""
        for first in self._segments.numbers():
            if first < cursor:
                self._segments.path(first).unlink()

    def close(self) -> None:
        file, self._file, self._head = self._file, None, None
        if file:
            file.close()

    def _begin_segment(self) -> BinaryIO:
        self.close()  # If this fails half-way, the next append must finish it.
        path = self._segments.path(self.cursor)
        try:
            with self._folder.replace(path.name):
                pass
            self._folder.write_note("log-head", path.name)
            self._file, self._end = path.open("r+b", buffering=0), 0
            self._head = path, os.fstat(self._file.fileno())
        except OSError as error:
            raise self._failure(error) from None
        return self._file

    def _seal(self, file: BinaryIO) -> None:
        with suppress(OSError):  # The record stands without it.
            _write_at(file, self._end, _header(self.cursor, b""))

    def _undo(self, file: BinaryIO) -> bool:
        try:
            file.truncate(self._end)
            os.fsync(file.fileno())
        except OSError:
            return False
        self._seal(file)
        return True

    def _failure(self, error: OSError, undone: bool = True) -> DiskFailure:
        outcome = "nothing was changed" if undone else "the write may yet count after a restart"
        return DiskFailure(
            f"cannot write to the log in {self._folder.path}: {cause(error)}; {outcome}"
        )

    def _require_ends(self, cursor: int, firsts: list[int]) -> None:
        if cursor not in firsts:
            raise Damaged(
                f"the log segment {self._segments.path(cursor)} is missing, "
                "and no sound snapshot covers it"
            )
        head = self._folder.read_note("log-head") or ""
        if head > self._segments.path(firsts[-1]).name:
            raise Damaged(f"the newest log segment, {head!r} in {self._folder.path}, is missing")

    def _read_segment(self, path: Path, following: int | None) -> Iterator[bytes]:
        with path.open("rb") as file:
            os.fsync(file.fileno())  # Its writer may have died before it could.
            end = 0
            while self.cursor != following and (payload := _read_record(file, self.cursor)):
                self.cursor += 1
                self.volume += _HEADER_BYTES + len(payload)
                end = file.tell()
                yield payload
            if following is None:
                _check_tail(path, file, end, self.cursor)
            elif self.cursor != following:
                raise Damaged(
                    f"records {self.cursor:,} to {following - 1:,} of the log cannot be read: "
                    f"{path} is damaged at byte {end:,}, or the segment after it is missing"
                )


def _header(number: int, payload: bytes) -> bytes:
    fields = _FIELDS.pack(_MAGIC, number, len(payload), crc32c(payload))
    return fields + crc32c(fields).to_bytes(4, "little")


def _parse(header: bytes) -> tuple[int, int, int] | None:
    """Return (number, bytes, checksum) if the header is sound."""
    fields, checksum = header[: _FIELDS.size], header[_FIELDS.size :]
    if checksum != crc32c(fields).to_bytes(4, "little"):
        return None
    return _FIELDS.unpack(fields)[1:]


def _read_record(file: BinaryIO, number: int) -> bytes | None:
    header = _parse(file.read(_HEADER_BYTES))
    if header is None or header[0] != number:
        return None
    payload = file.read(header[1])
    return payload if (len(payload), crc32c(payload)) == header[1:] else None


def _check_tail(path: Path, file: BinaryIO, end: int, number: int) -> None:
    """Judge what follows the last sound record, where record `number` should be."""
    file.seek(end)
    if file.read(_HEADER_BYTES + 1) in (b"", _header(number, b"")):
        return
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        at = end - 1
        while (at := data.find(_MAGIC, at + 1)) >= 0:
            header = _parse(data[at : at + _HEADER_BYTES])
            if header and header[0] > number:
                raise Damaged(f"{path} is damaged at byte {end:,}, among acknowledged writes")
        log.warning("dropping a torn tail of %d bytes from the log %s", len(data) - end, path)


def _write_at(file: BinaryIO, offset: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        written = os.pwrite(file.fileno(), rest, offset)
        rest, offset = rest[written:], offset + written
