"""The bytes of a file or pipe, decompressed and taken out of their archive.

Chunks have one size, however a pipe delivers them, unless the pipe is slow. Then what has come is
passed on, followed by an empty chunk, which tells a reader not to wait for more.
"""

import io
import os
import select
import stat
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

from nearflow.formats.files.archives import Member, Members, data_file, lister_of
from nearflow.formats.files.compression import codec_of, decompress
from nearflow.schemas.errors import BadInput, DiskFailure

STANDARD_INPUT = "-"
CHUNK_BYTES = 2 * 2**20
PIPE_WAIT_SECONDS = 0.5
MAX_LAYERS = 4

Progress = Callable[[int, int | None], None]

_MAGIC_BYTES = 10


class Content:
    """The data file, after every layer around it. Take either `chunks` or `seekable()`."""

    def __init__(self, file: BinaryIO, progress: Progress, resources: ExitStack) -> None:
        self.siblings: Members = {}
        """The other files of its archive."""
        self.may_pause = False
        self._size: int | None = None
        with suppress(io.UnsupportedOperation):
            status = os.fstat(file.fileno())
            self._size = status.st_size if stat.S_ISREG(status.st_mode) else None
            # Windows cannot wait on a pipe with a timeout, and reads it as a file.
            self.may_pause = os.name == "posix" and self._size is None
        self._resources = resources
        self._progress = progress
        self._on_disk = file if self._size and not file.tell() else None
        self._start(self._reported(_pipe_chunks(file) if self.may_pause else _file_chunks(file)))
        for _ in range(MAX_LAYERS + 1):
            if not self._unwrap():
                return
        raise BadInput(f"it is compressed or archived more than {MAX_LAYERS} times over")

    def seekable(self) -> BinaryIO:
        """Return the file itself if it is on disk as it stands, or else a temporary copy."""
        file = self._on_disk or self._resources.enter_context(_spooled(self.chunks))
        file.seek(0)
        return file

    def _start(self, pieces: Iterable[bytes]) -> None:
        chunks = _even_chunks(pieces)
        self.head = next(chunks, b"")
        self.chunks: Iterator[bytes] = chain([self.head], chunks)

    def _unwrap(self) -> bool:
        if codec := codec_of(self.head):
            pieces = decompress(self.chunks, codec)
        elif lister := lister_of(self.head):
            self.siblings = lister(self.seekable())
            member = self.siblings.pop(data_file(self.siblings))
            pieces = self._extracted(member, self._on_disk)
        else:
            return False
        self._on_disk = None
        self._start(pieces)
        return True

    def _reported(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        consumed = 0
        for piece in pieces:
            consumed += len(piece)
            self._progress(consumed, self._size)
            yield piece

    def _extracted(self, member: Member, archive: BinaryIO | None) -> Iterator[bytes]:
        for piece in self._resources.enter_context(closing(member())):
            if archive:
                self._progress(archive.tell(), self._size)
            yield piece


@contextmanager
def open_content(path: str | Path, progress: Progress) -> Iterator[Content]:
    try:
        with ExitStack() as resources:
            file: Any = sys.stdin.buffer if path == STANDARD_INPUT else None
            file = file or resources.enter_context(Path(path).open("rb"))
            yield Content(file, progress, resources)
    except OSError as error:
        raise BadInput(f"cannot be read: {error.strerror or error}") from None


@contextmanager
def scratch_space() -> Iterator[None]:
    """Blame a failure on the temporary folder, not on the input."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise DiskFailure(f"cannot use a temporary file: {cause}; set TMPDIR") from None


@contextmanager
def _spooled(chunks: Iterable[bytes]) -> Iterator[BinaryIO]:
    with ExitStack() as resources:
        with scratch_space():
            file = resources.enter_context(tempfile.TemporaryFile())
            file.writelines(chunks)
            file.flush()
        yield file


def _file_chunks(file: BinaryIO) -> Iterator[bytes]:
    while chunk := file.read(CHUNK_BYTES):
        yield chunk


def _pipe_chunks(pipe: BinaryIO) -> Iterator[bytes]:
    """Yield a chunk once it is full, or once its first byte has waited long enough."""
    while data := bytearray(os.read(pipe.fileno(), CHUNK_BYTES)):
        deadline = time.monotonic() + PIPE_WAIT_SECONDS
        while len(data) < CHUNK_BYTES and _is_ready(pipe, deadline):
            more = os.read(pipe.fileno(), CHUNK_BYTES - len(data))
            if not more:
                yield bytes(data)
                return
            data += more
        yield bytes(data)
        if len(data) < CHUNK_BYTES or not _is_ready(pipe, time.monotonic() + PIPE_WAIT_SECONDS):
            yield b""


def _is_ready(pipe: BinaryIO, deadline: float) -> bool:
    wait = deadline - time.monotonic()
    return wait > 0 and bool(select.select([pipe], [], [], wait)[0])


def _even_chunks(pieces: Iterable[bytes]) -> Iterator[bytes]:
    held, seen = bytearray(), 0
    for piece in pieces:
        seen += len(piece)
        if len(piece) == CHUNK_BYTES and not held:
            yield piece
            continue
        held += piece
        while len(held) >= CHUNK_BYTES:
            yield bytes(held[:CHUNK_BYTES])
            del held[:CHUNK_BYTES]
        if not piece and (seen >= _MAGIC_BYTES or b"\n" in held):
            yield from (bytes(held), b"") if held else (b"",)
            held.clear()
    if held:
        yield bytes(held)
