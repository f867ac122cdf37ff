"""Cut JSON into the elements of an array as it streams by, whatever its line breaks."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count

import numpy as np

from nearflow.formats.files.text import row_too_long
from nearflow.schemas.arrays import Bytes, Ints
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import MAX_ROW_BYTES

Objects = list[tuple[int, bytes]]
"""The texts of some objects, each with its place in the file."""

PREAMBLE = re.compile(rb"(?:\s|(?:#|%|//).*\n)*+")
_ARRAY = re.compile(PREAMBLE.pattern + rb'\[\s*(?:\{\s*(?:["}]|\Z)|\]\s*\Z|\Z)')
_NESTING = np.zeros(256, np.int8)
_NESTING[list(b"[{")], _NESTING[list(b"]}")] = 1, -1
_IS_MARK = _NESTING.astype(bool)
_IS_MARK[list(b'",')] = True


def is_json_array(head: bytes) -> bool:
    return bool(_ARRAY.match(head))


def split_json_array(
    chunks: Iterator[bytes],
    opening: int | None = None,
    may_follow: Callable[[bytes], bool] = lambda rest: not rest,
) -> tuple[Objects, Iterator[Objects], str]:
    """Return the first elements, the rest in groups, and the unit in which their places count.

    An array within a document has its `opening` bracket in the first chunk, and `may_follow`
    judges what comes after the closing one.
    """
    groups = filter(None, _elements(chunks, opening, may_follow))
    head = next(groups, [])
    if len({line for line, _ in head}) == len(head):
        return head, groups, "line"
    numbers = count(1)  # Where objects share a line, its number would not help.
    numbered = ([(next(numbers), data) for _, data in group] for group in chain([head], groups))
    return next(numbered), numbered, "object"


def nesting(data: bytes) -> tuple[Ints, Bytes, Ints]:
    """Return the places of the brackets and commas outside strings, those marks, and the depths.

    `data` starts outside a string, and a depth is that after its mark.
    """
    text = np.frombuffer(data.replace(b"\\\\", b"__").replace(b'\\"', b"__"), np.uint8)
    places = np.flatnonzero(_IS_MARK[text])
    places = places[~np.logical_xor.accumulate(text[places] == ord('"'))]
    return places, text[places], np.cumsum(_NESTING[text[places]], dtype=np.int64)


def _elements(
    chunks: Iterator[bytes], opening: int | None, may_follow: Callable[[bytes], bool]
) -> Iterator[Objects]:
    head = next(chunks)
    if opening is None:
        opening = preamble.end() if (preamble := PREAMBLE.match(head)) else 0
    line, rest = 1 + head.count(b"\n", 0, opening), head[opening + 1 :]
    for chunk in chain([b""], chunks):
        rest += chunk
        ends, is_closed = _ends(rest)
        group, start = [], 0
        for end in ends.tolist():
            padded, start = rest[start:end], end + 1
            line += padded.count(b"\n")
            if element := padded.lstrip():
                group.append((line - element.count(b"\n"), element))
                if len(element) > MAX_ROW_BYTES:
                    raise row_too_long(group[-1][0])
        yield group
        if is_closed:
            if not may_follow(_remainder(chain([rest[start - 1 :].removeprefix(b"]")], chunks))):
                raise BadInput(f"line {line}: the JSON array ends here, but the file goes on")
            return
        rest = rest[start:]
        if len(rest) > MAX_ROW_BYTES:
            raise row_too_long(line)
    raise BadInput(f"line {line}: the JSON array is truncated, or a quote or bracket is left open")


def _ends(data: bytes) -> tuple[Ints, bool]:
    """Find the comma after each element, and last the array's closing bracket if it is there.

    `data` starts between two elements.
    """
    places, marks, depths = nesting(data)
    commas = places[(depths == 0) & (marks == ord(","))]
    closing = places[depths < 0][:1]
    if len(closing):
        return np.append(commas[commas < closing[0]], closing), True
    return commas, False


def _remainder(chunks: Iterable[bytes]) -> bytes:
    """Return the rest of the file without the white space around it, cut short if it is long."""
    rest = b""
    for chunk in chunks:
        rest = (rest + chunk).lstrip()
        if len(rest) > MAX_ROW_BYTES:
            break
    return rest.rstrip()
