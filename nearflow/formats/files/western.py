"""Windows-1252, in which Western spreadsheets save CSV, where UTF-8 was expected.

Western text has a few accented letters among plain ones. Other code pages have long runs of bytes
above 127, and damaged UTF-8 has more good characters than bad. Both are left to be refused.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from nearflow.formats.files.text import LineBlock

_NOTE = "the text is not UTF-8, so it is read as Windows-1252; if that is wrong, set --encoding"
_NON_ASCII_LINE = re.compile(rb"^[^\x80-\xff\n]*+[\x80-\xff].*", re.MULTILINE)
_HIGH_BYTES = bytes(range(128, 256))
_PROOF_BYTES = 1000  # This many bytes of good UTF-8 settle it.


def recoded(blocks: Iterable[LineBlock], note: Callable[[str], None]) -> Iterator[LineBlock]:
    """Yield the blocks in UTF-8. The first accent may come anywhere in a file."""
    good, is_western = 0, False
    for block in blocks:
        if not (is_western or good >= _PROOF_BYTES or block.data.isascii()):
            good += _count_high(block.data.decode(errors="ignore").encode())
            if is_western := _seems_western(block, good):
                note(_NOTE)
        yield (
            LineBlock(block.line, _NON_ASCII_LINE.sub(_as_utf8, block.data))
            if is_western
            else block
        )


def _seems_western(block: LineBlock, good: int) -> bool:
    bad = len(block.data) - len(block.data.decode(errors="ignore").encode())
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", block.data))) if bad > good else 0
    return bad > good and 4 * in_runs < bad


def _count_high(data: bytes) -> int:
    return len(data) - len(data.translate(None, _HIGH_BYTES))


def _as_utf8(line: re.Match[bytes]) -> bytes:
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return line[0].decode(encoding).encode()
    return line[0].decode("latin-1").encode()  # It has the five bytes that cp1252 leaves out.
