"""From bytes in any encoding to numbered blocks of whole UTF-8 lines, each ending in a line feed.

Bytes that do not decode are passed on as invalid UTF-8, so that they fault only their own row.
"""

import codecs
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, dropwhile, islice

import numpy as np

from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.reading import MAX_ROW_BYTES

UNDECODABLE = "the text does not decode; name its encoding, such as --encoding cp1252"

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_KEEP_INVALID = "nearflow.keep_invalid"
codecs.register_error(_KEEP_INVALID, lambda error: ("\udcff", getattr(error, "end", 0)))


@dataclass(frozen=True, slots=True)
class LineBlock:
    """Whole lines, of which the first is number `line` in the file."""

    line: int
    data: bytes

    def text(self) -> str:
        return self.data.decode(errors="surrogateescape")

    def lines(self) -> list[tuple[int, bytes]]:
        """Return each line's number and its bytes, without the line feed."""
        return list(enumerate(self.data.split(b"\n")[:-1], self.line))

    def from_line(self, line: int) -> "LineBlock":
        """Drop the lines before number `line`."""
        *dropped, rest = self.data.split(b"\n", line - self.line)
        return LineBlock(self.line + len(dropped), rest)


def read_blocks(chunks: Iterator[bytes], encoding: str | None) -> Iterator[LineBlock]:
    return split_blocks(decode(chunks, encoding))


def split_blocks(text: Iterable[bytes]) -> Iterator[LineBlock]:
    return _long_first(_whole_lines(text))


def decode(chunks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-8. Lines end in LF."""
    head = next(chunks, b"")
    mark = next((mark for mark in _MARKS if head.startswith(mark)), b"")
    encoding = codecs.lookup(_MARKS.get(mark) or encoding or _unmarked_encoding(head)).name
    if encoding in ("utf-16", "utf-32"):
        encoding += "-be" if head.startswith(b"\0") else "-le"
    chunks = chain([head[len(mark) :]], chunks)
    if encoding != "utf-8":
        chunks = _transcode(chunks, encoding)
    return _line_feeds(chunks)


def count_lines(data: bytes | memoryview) -> int:
    """Several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def is_decoded(text: str) -> bool:
    """Tell whether part of `LineBlock.text()` is free of bytes that did not decode."""
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True


def row_too_long(line: int, advice: str = "") -> TooLarge:
    return TooLarge(f"line {line}: the row is over the limit of {MAX_ROW_BYTES:,} bytes{advice}")


def _unmarked_encoding(head: bytes) -> str:
    """Recognise UTF-16 by the zero in every other byte of its ASCII characters."""
    head = head[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if even + odd <= len(head) // 8:
        return "utf-8"
    if min(even, odd) * 4 > max(even, odd):
        raise BadInput("this is not text; if it is, name its encoding with --encoding")
    return "utf-16-be" if even > odd else "utf-16-le"


def _transcode(chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)(_KEEP_INVALID)
    try:
        for chunk in chunks:
            yield decoder.decode(chunk).encode(errors="surrogatepass")
        if rest := decoder.decode(b"", final=True):
            yield rest.encode(errors="surrogatepass")
    except UnicodeError:
        raise BadInput(UNDECODABLE) from None


def _line_feeds(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Turn CRLF and CR into LF, also where a chunk ends between the two."""
    after_return = False
    for chunk in chunks:
        data = chunk.removeprefix(b"\n") if after_return else chunk
        after_return = chunk.endswith(b"\r") if chunk else after_return
        yield data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _whole_lines(chunks: Iterable[bytes]) -> Iterator[LineBlock]:
    line, rest = 1, b""
    for chunk in chunks:
        data = rest + chunk
        end = 0
        while found := data.rfind(b"\n", end, end + MAX_ROW_BYTES + 1) + 1:
            end = found
        following = line + count_lines(memoryview(data)[:end])
        rest = data[end:]
        if len(rest) > MAX_ROW_BYTES:
            raise row_too_long(following)
        if end or not chunk:
            yield LineBlock(line, data[:end])
        line = following
    if rest:
        yield LineBlock(line, rest + b"\n")


def _long_first(blocks: Iterator[LineBlock]) -> Iterator[LineBlock]:
    """Join the first two blocks, so that the first holds all of a small file.

    An empty block, from a pipe that has paused, spares the wait for a second one.
    """
    blocks = dropwhile(lambda block: not block.data, blocks)
    if head := b"".join(block.data for block in islice(blocks, 2)):
        yield LineBlock(1, head)
    yield from (block for block in blocks if block.data)
