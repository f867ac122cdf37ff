"""Read request bodies within a bound on each and on all together.

A body that is still arriving waits for nothing and keeps nobody waiting: it is kept in memory or,
if many are arriving, in a temporary file. Only once it is whole does a large one take its turn.
"""

import asyncio
import gzip
import io
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from tempfile import TemporaryFile
from typing import BinaryIO

from aiohttp import HttpVersion11, web
from aiohttp.http import HttpProcessingError

from nearflow.schemas.errors import BadInput, Overloaded, TooLarge
from nearflow.schemas.limits import MAX_BODY_BYTES
from nearflow.services.http.connections import LEAST_RATE, Caller, Pace
from nearflow.services.http.errors import refusal

SMALL_BODY_BYTES = 64 * 2**10  # No more than a connection buffers anyway.
LARGE_BODIES = 8
MEMORY_BYTES = 4 * MAX_BODY_BYTES
FILE_BYTES = 2**32
STALL_SECONDS = 30.0


class Room:
    """How many more bytes of bodies may be kept in memory, and in files."""

    def __init__(self) -> None:
        self.memory, self.files = MEMORY_BYTES, FILE_BYTES


class Upload:
    """A body on its way in. Its start is in memory, and any rest in a file without a name."""

    def __init__(self, room: Room) -> None:
        self.size = 0
        self._room, self._chunks, self._filed = room, list[bytes](), 0
        self._file: BinaryIO | None = None

    def add(self, chunk: bytes) -> None:
        size, room = len(chunk), self._room
        _require_within_limit(self.size + size)
        if not self._file and (size <= room.memory or self.size + size <= SMALL_BODY_BYTES):
            self._chunks.append(chunk)
            room.memory -= size
        elif size <= room.files and self._write(chunk):
            self._filed += size
            room.files -= size
        else:
            raise Overloaded("there is no room for more uploads just now; try again shortly")
        self.size += size

    def take(self) -> bytes:
        """Return the whole body, and give its room back."""
        if self._file:
            self._file.seek(0)
            self._chunks.append(self._file.read())
        with closing(self):
            return b"".join(self._chunks)

    def close(self) -> None:
        self._room.memory += self.size - self._filed
        self._room.files += self._filed
        self.size, self._chunks, self._filed = 0, [], 0
        if self._file:
            self._file.close()

    def _write(self, chunk: bytes) -> bool:
        try:
            self._file = self._file or TemporaryFile(buffering=0)  # noqa: SIM115 - see `close`.
            return self._file.write(chunk) == len(chunk)
        except OSError:
            return False


class Bodies:
    """Lets a few large bodies be worked on at a time. Small ones never wait."""

    def __init__(self) -> None:
        self._places, self._room = asyncio.Semaphore(LARGE_BODIES), Room()

    @asynccontextmanager
    async def read(self, request: web.Request) -> AsyncIterator[bytes]:
        """Yield the body, decompressed. A large one keeps its place until the block ends."""
        _require_within_limit(request.content_length or 0)
        encoding = _encoding(request)
        with closing(Upload(self._room)) as upload:
            with Caller.of(request).uploading(pace := Pace(STALL_SECONDS)):
                while chunk := await _next_chunk(request, pace):
                    upload.add(chunk)
            if upload.size <= SMALL_BODY_BYTES and not encoding:  # Compressed, it may be any size.
                yield upload.take()
                return
            async with self._places:
                body = upload.take()
                yield await asyncio.to_thread(_decompress, body, encoding) if encoding else body


async def invite_body(request: web.Request) -> web.Response | None:
    """Answer `Expect: 100-continue`, so that a body past the limit is never sent."""
    try:
        _require_within_limit(request.content_length or 0)
    except TooLarge as error:
        response = refusal(error)
        response.force_close()
        return response
    expected = request.headers["Expect"].lower() == "100-continue"
    if expected and request.version == HttpVersion11 and request.transport:
        request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
    return None


def _require_within_limit(size: int) -> None:
    if size > MAX_BODY_BYTES:
        raise TooLarge(
            f"the body is over the limit of {MAX_BODY_BYTES:,} bytes; send it in several requests"
        )


def _encoding(request: web.Request) -> str | None:
    encoding = request.headers.get("Content-Encoding", "").lower()
    if encoding not in ("", "identity", "gzip", "deflate"):
        raise BadInput(f"Content-Encoding must be gzip or deflate, not {encoding[:40]!r}")
    return None if encoding in ("", "identity") else encoding


def _decompress(packed: bytes, encoding: str) -> bytes:
    """Done here because aiohttp would do it on the event loop, and accept a truncated gzip."""
    try:
        if encoding == "gzip":
            with gzip.open(io.BytesIO(packed)) as file:
                body, whole = file.read(MAX_BODY_BYTES + 1), True
        else:
            stream = zlib.decompressobj()
            body = stream.decompress(packed, MAX_BODY_BYTES + 1)
            whole = stream.eof and not stream.unused_data
    except (OSError, EOFError, zlib.error):
        body, whole = b"", False
    _require_within_limit(len(body))
    if not whole:
        raise BadInput(f"the body is cut short, or is not valid {encoding}")
    return body


async def _next_chunk(request: web.Request, pace: Pace) -> bytes:
    if request.content.at_eof():
        return b""
    try:
        async with asyncio.timeout(pace.left()):
            return await request.content.readany()
    except TimeoutError:
        raise web.HTTPRequestTimeout(
            text=f"the body stalled, or fell {STALL_SECONDS:g} s behind the least rate of "
            f"{LEAST_RATE:,} bytes a second"
        ) from None
    except (web.RequestPayloadError, HttpProcessingError, ConnectionError):
        raise BadInput("the body is cut short, or its chunks are malformed") from None
