"""Snapshots of a view, each named for its *cursor*: the place in the log to go on from.

A file is a header, a MessagePack manifest, the raw arrays that the manifest lists, and a CRC-32C
of all that. Arrays go between memory and the disk a piece at a time, so none is held twice.
"""

import logging
import os
import struct
import weakref
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import numpy as np
from crc32c import crc32c
from numpy.typing import NDArray

from nearflow.graph.state import ViewState
from nearflow.graph.stored import PIECE, LazyArray
from nearflow.schemas.errors import BadInput, Damaged, DiskFailure
from nearflow.services.storage.folder import FORMAT, Folder, Series, cause, require_format

log = logging.getLogger(__name__)

CHUNK_BYTES = 2**20
SYNC_BYTES = 2**23  # A sync of the log may have to wait for all that is not on the disk yet.

_MAGIC = b"NFSNAPSH"
_HEADER = struct.Struct("<8sIQ")  # magic, format, the manifest's bytes
_CHECKSUM = struct.Struct("<I")


class _Manifest(msgspec.Struct):
    log_id: str
    cursor: int
    arrays: list[tuple[str, int]]  # dtype, length
    state: msgspec.Raw  # a ViewState, with places in `arrays` for its arrays


class Snapshots:
    """Keeps the newest two, in case one is damaged. One caller at a time, `latest` first."""

    def __init__(self, folder: Folder, log_id: str) -> None:
        """`log_id` names the log that cursors refer to. A folder serves one log for good."""
        self._folder, self._log_id = folder, log_id
        self._files = Series(folder, ".snapshot")
        self._damaged: set[int] = set()
        self.cursor = 0
        """That of the snapshot last read or saved."""
        self.size = 0
        """Its bytes."""
        note = folder.read_note("purged") or ""
        self.purged = int(note) if note.isdecimal() else 0
        """The view's count of purges, when the last was carried out in this folder."""

    def cursors(self) -> list[int]:
        """List the cursors of all the snapshots, damaged or not, from the oldest."""
        return self._files.numbers()

    def latest(self) -> ViewState | None:
        """Return the newest sound snapshot. With None, the log must be read from its start."""
        self._claim()
        for cursor in reversed(self.cursors()):
            path = self._files.path(cursor)
            try:
                state = self._read(path, cursor)
            except (Damaged, OSError) as error:
                log.warning("passing over the damaged snapshot %s: %s", path, error)
                self._damaged.add(cursor)
            else:
                self.cursor, self.size = cursor, path.stat().st_size
                return state
        return None

    def save(self, state: ViewState, cursor: int | None = None) -> None:
        """Store a snapshot whole or not at all. The cursor is its position unless given."""
        self._claim()
        cursor = state.position if cursor is None else cursor
        path = self._files.path(cursor)
        try:
            with self._folder.replace(path.name) as file:
                _write(file, snapshot_parts(state, self._log_id, cursor))
            self.cursor, self.size = cursor, path.stat().st_size
            self._damaged.discard(cursor)
            self._prune()
        except OSError as error:
            raise DiskFailure(f"cannot write the snapshot {path}: {cause(error)}") from None

    def purge(self, count: int, remove_the_rest: Callable[[], None] = lambda: None) -> None:
        """Keep only the snapshot that was just saved. If this is cut short, it stays due."""
        try:
            for cursor in set(self.cursors()) - {self.cursor}:
                self._files.path(cursor).unlink()
            remove_the_rest()
            self._folder.write_note("purged", str(count))
        except OSError as error:
            raise DiskFailure(f"cannot clear {self._folder.path}: {cause(error)}") from None
        self.purged = count

    def _prune(self) -> None:
        cursors = self.cursors()
        sound = [cursor for cursor in cursors if cursor not in self._damaged]
        for cursor in set(cursors) - set(sound[-2:]):
            self._files.path(cursor).unlink()
        self._damaged.clear()

    def _claim(self) -> None:
        try:
            if (owner := self._folder.read_note("log-id")) is None:
                self._folder.write_note("log-id", self._log_id)
            else:
                self._require_log(self._folder.path, owner)
        except OSError as error:
            raise DiskFailure(f"cannot use {self._folder.path}: {cause(error)}") from None

    def _require_log(self, path: Path, log_id: str) -> None:
        if log_id != self._log_id:
            raise BadInput(
                f"{path} was made from another log of edges ({log_id!r}, not {self._log_id!r}); "
                "use it with that log, or use an empty folder"
            )

    def _read(self, path: Path, cursor: int) -> ViewState:
        with path.open("rb") as file:
            snapshot = SnapshotFile(file, path)
        self._require_log(path, snapshot.manifest.log_id)
        if snapshot.manifest.cursor != cursor:
            raise Damaged("it has been renamed")
        return snapshot.state()


class SnapshotFile:
    """A snapshot whose checksum is right. It stays open for as long as a state may read it."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        _verify(file, size)
        file.seek(0)
        _, version, manifest_bytes = _HEADER.unpack(file.read(_HEADER.size))
        require_format(path, version)
        self.manifest = msgspec.msgpack.decode(file.read(manifest_bytes), type=_Manifest)
        self._first, self._descriptor = file.tell(), os.dup(file.fileno())
        weakref.finalize(self, os.close, self._descriptor)

    def state(self) -> ViewState:
        columns, offset = [], self._first
        for code, size in self.manifest.arrays:
            dtype = np.dtype(code)
            columns.append(LazyArray(dtype, size, partial(self._pieces, offset, dtype, size)))
            offset += size * dtype.itemsize

        def found(kind: type, place: int) -> object:
            return columns[place] if kind is LazyArray else columns[place].whole()

        return msgspec.msgpack.decode(self.manifest.state, type=ViewState, dec_hook=found)

    def _pieces(self, offset: int, dtype: np.dtype[Any], size: int) -> Iterator[NDArray[Any]]:
        for first in range(0, size, PIECE):
            count, at = min(PIECE, size - first), offset + first * dtype.itemsize
            try:
                data = os.pread(self._descriptor, count * dtype.itemsize, at)
            except OSError as error:
                raise DiskFailure(f"cannot read a snapshot: {cause(error)}") from None
            yield np.frombuffer(data, dtype, count)


def snapshot_parts(state: ViewState, log_id: str, cursor: int) -> Iterator[bytes | memoryview]:
    """Yield the bytes of a snapshot's file."""
    checksum = 0
    for part in _content(state, log_id, cursor):
        yield part
        checksum = crc32c(part, checksum)
    yield _CHECKSUM.pack(checksum)


def _content(state: ViewState, log_id: str, cursor: int) -> Iterator[bytes | memoryview]:
    columns: list[LazyArray] = []

    def set_aside(array: LazyArray | NDArray[Any]) -> int:
        columns.append(array if isinstance(array, LazyArray) else LazyArray.of(array))
        return len(columns) - 1

    skeleton = msgspec.Raw(msgspec.msgpack.encode(state, enc_hook=set_aside))
    layout = [(column.dtype.newbyteorder("<").str, column.size) for column in columns]
    manifest = msgspec.msgpack.encode(_Manifest(log_id, cursor, layout, skeleton))
    yield _HEADER.pack(_MAGIC, FORMAT, len(manifest)) + manifest
    for column, (code, _) in zip(columns, layout, strict=True):
        for piece in filter(len, column.pieces()):
            yield np.ascontiguousarray(piece, code).view(np.uint8).data


def _write(file: BinaryIO, parts: Iterator[bytes | memoryview]) -> None:
    unsynced = 0
    for part in parts:
        if (unsynced := unsynced + file.write(part)) >= SYNC_BYTES:
            os.fsync(file.fileno())
            unsynced = 0


def _verify(file: BinaryIO, size: int) -> None:
    end, checksum = size - _CHECKSUM.size, 0
    if end < _HEADER.size:
        raise Damaged("it is cut short")
    for start in range(0, end, CHUNK_BYTES):
        checksum = crc32c(file.read(min(CHUNK_BYTES, end - start)), checksum)
    if file.read() != _CHECKSUM.pack(checksum):
        raise Damaged("its checksum is wrong")
