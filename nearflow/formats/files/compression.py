"""Undo gzip, bzip2, xz, LZMA and Zstandard, chunk by chunk.

A file may be several streams end to end. `bz2.open` and `lzma.open` take a damaged later stream
for trailing garbage and stop in silence, which would give a shorter graph.
"""

import bz2
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

from nearflow.schemas.errors import BadInput

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_STEP_BYTES = 2**20


class Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...

    @property
    def unused_data(self) -> bytes: ...

    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


_CODECS: dict[bytes, Callable[[], Decompressor]] = {
    rb"\x1f\x8b": lambda: zlib.decompressobj(16 + zlib.MAX_WBITS),
    rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)": bz2.BZ2Decompressor,
    rb"\xfd7zXZ\x00": lzma.LZMADecompressor,
    rb"\x5d\x00\x00": lzma.LZMADecompressor,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": zstd.ZstdDecompressor,
}


def codec_of(head: bytes) -> Callable[[], Decompressor] | None:
    return next((codec for magic, codec in _CODECS.items() if re.match(magic, head)), None)


def decompress(chunks: Iterable[bytes], codec: Callable[[], Decompressor]) -> Iterator[bytes]:
    """Yield the content of every stream. An empty chunk is passed on."""
    stream = None
    for data in chunks:
        if not data:
            yield data
        while data := data if stream else data.lstrip(b"\0"):  # Zeros may pad a stream.
            stream = stream or codec()
            yield from _drain(stream, data)
            data, stream = (stream.unused_data, None) if stream.eof else (b"", stream)
    if stream:
        raise BadInput("the compressed data is truncated")


def _drain(stream: Decompressor, data: bytes) -> Iterator[bytes]:
    try:
        while not stream.eof and (content := stream.decompress(data, _STEP_BYTES)):
            yield content
            data = getattr(stream, "unconsumed_tail", b"")  # Only zlib hands input back.
    except (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
        raise BadInput(f"the compressed data is damaged ({error})") from None
