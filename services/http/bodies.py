"""Read request bodies within a bound on each and on all together."""

import asyncio
import gzip
import io
import zlib
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from aiohttp import HttpVersion11, web
from aiohttp.http import HttpProcessingError

from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.limits import MAX_BODY_BYTES
from nearflow.services.http.errors import refusal

SMALL_BODY_BYTES = 64 * 2**10  # No more than a connection buffers anyway.
LARGE_BODIES = 8
STALL_SECONDS = 30.0


class Bodies:
    """Lets a few large bodies in at a time. The rest wait unread, and small ones never wait."""

    def __init__(self) -> None:
        self._places = asyncio.Semaphore(LARGE_BODIES)

    @asynccontextmanager
    async def read(self, request: web.Request) -> AsyncIterator[bytes]:
        """Yield the body, decompressed. A large one keeps its place until the block ends."""
        _require_within_limit(request.content_length or 0)
        encoding = _encoding(request)
        small = 0 if encoding else SMALL_BODY_BYTES  # A compressed body may turn out any size.
        chunks, size = [], 0
        async with AsyncExitStack() as held:
            while chunk := await _next_chunk(request):
                _require_within_limit(size + len(chunk))
                if size <= small < size + len(chunk):
                    await held.enter_async_context(self._places)
                chunks.append(chunk)
                size += len(chunk)
            body = b"".join(chunks)
            chunks.clear()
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


async def _next_chunk(request: web.Request) -> bytes:
    if request.content.at_eof():
        return b""
    try:
        async with asyncio.timeout(STALL_SECONDS):
            return await request.content.readany()
    except TimeoutError:
        raise web.HTTPRequestTimeout(text=f"the body stalled for {STALL_SECONDS:g} s") from None
    except (web.RequestPayloadError, HttpProcessingError, ConnectionError):
        raise BadInput("the body is cut short, or its chunks are malformed") from None
