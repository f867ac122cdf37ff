"""Lines of text cut into cells. Unlike CSV, rows may differ in width and be cut at any blanks."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.files.text import LineBlock
from nearflow.graph.kernel import kernel
from nearflow.schemas.arrays import Bytes, Flags, Floats, Ints
from nearflow.schemas.errors import BadInput

BLANKS = " "
NOT_WHOLE = -1
NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"

_TAB, _LINE_FEED, _SPACE, _QUOTE, _HASH, _PERCENT, _ZERO = b'\t\n "#%0'
_MOST_DIGITS = 18


class LineCells(NamedTuple):
    """Some cells, and the line that each is on."""

    text: pa.LargeBinaryArray
    lines: Ints

    def refuse(self, wrong: Flags, complaint: str) -> None:
        if wrong.any():
            at = int(wrong.argmax())
            cell = self.text[at].as_py()[:40].decode(errors="replace")
            raise BadInput(f"line {self.lines[at]}: {cell!r} {complaint}")

    def matching(self, pattern: str) -> Flags:
        return np.asarray(pc.match_substring_regex(self.text, pattern))

    def numbers(self) -> Floats:
        try:
            return np.asarray(self.text.view(pa.large_string()).cast(pa.float64()))
        except pa.ArrowInvalid:
            self.refuse(~self.matching(NUMBER), "is not a number")
            raise

    def lengths(self) -> Floats:
        lengths = self.numbers()
        self.refuse(~np.isfinite(lengths), "is not a finite length")
        self.refuse(lengths < 0, "is a negative length")
        return lengths

    def names(self) -> pa.LargeStringArray:
        self.refuse(np.asarray(pc.binary_length(self.text)) == 0, "is an empty id")
        try:
            return self.text.cast(pa.large_string())
        except pa.ArrowInvalid:
            cells = self.text.to_pylist()
            broken = np.array([cell.decode(errors="ignore").encode() != cell for cell in cells])
            self.refuse(broken, "is not UTF-8; save the file in that encoding")
            raise


class LineRows(NamedTuple):
    """Row r has `widths[r]` cells from place `starts[r]` on. A comment is no row."""

    text: pa.LargeBinaryArray  # by place
    wholes: Ints  # by place: the whole number that the cell spells in the usual way, or NOT_WHOLE
    starts: Ints
    widths: Ints
    lines: Ints

    def where(self, kept: Flags | slice) -> "LineRows":
        return LineRows(
            self.text, self.wholes, self.starts[kept], self.widths[kept], self.lines[kept]
        )

    def column(self, column: int) -> LineCells:
        return LineCells(self.text.take(self._places(column)), self.lines)

    def whole_column(self, column: int) -> Ints:
        return self.wholes[self._places(column)]

    def nodes(self, column: int, first: int, count: int) -> Ints:
        """Read a column of `count` nodes that are numbered from `first`, and number them from 0."""
        nodes = self.whole_column(column)
        if (nodes == NOT_WHOLE).any():  # Such as 007 or 7.0.
            numbers = self.column(column).numbers()
            usable = (np.abs(numbers) < 2**53) & (numbers == np.floor(numbers))
            nodes = np.where(usable, numbers, NOT_WHOLE).astype(np.int64)
        if (outside := (nodes < first) | (nodes >= first + count)).any():
            declared = f"{first} to {first + count - 1}"
            self.column(column).refuse(outside, f"is not among the declared nodes, {declared}")
        return nodes - first

    def _places(self, column: int) -> Ints:
        if (short := self.widths <= column).any():
            row = short.argmax()
            raise BadInput(
                f"line {self.lines[row]}: expected at least {column + 1} values, "
                f"found {self.widths[row]}"
            )
        return self.starts + column


def rows_of(
    blocks: Iterable[LineBlock], delimiter: str = BLANKS, blank: bool = False
) -> Iterator[LineRows]:
    """Yield the rows of each block; with `blank`, also those that have no cell."""
    for block in blocks:
        data = np.frombuffer(block.data, np.uint8)
        text, offsets, wholes, starts, widths = _cut(data, ord(delimiter), block.data.count(b"\n"))
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
        cells = pa.Array.from_buffers(pa.large_binary(), len(wholes), buffers)
        rows = LineRows(cells, wholes, starts, widths, block.line + np.arange(len(starts)))
        yield rows.where(widths >= (0 if blank else 1))


@kernel
def _cut(data: Bytes, delimiter: int, lines: int) -> tuple[Bytes, Ints, Ints, Ints, Ints]:
    """Return the cells' text, offsets and values, and each line's start and width (-1: comment)."""
    text, offsets = np.empty(len(data), np.uint8), np.empty(len(data) + 1, np.int64)
    wholes = np.empty(len(data), np.int64)
    starts, widths = np.empty(lines, np.int64), np.empty(lines, np.int64)
    by_blanks = delimiter == _SPACE
    at = cell = offsets[0] = 0
    for line in range(lines):
        starts[line] = cell
        at = _past_blanks(data, at, delimiter)
        marked = data[at] == _HASH or data[at] == _PERCENT
        while data[at] != _LINE_FEED:
            at, offsets[cell + 1] = _copy_cell(data, at, delimiter, text, offsets[cell])
            wholes[cell] = _whole(text, offsets[cell], offsets[cell + 1])
            cell += 1
            at = _past_blanks(data, at + (data[at] != _LINE_FEED), delimiter)
        at += 1
        widths[line] = cell - starts[line] if offsets[cell] > offsets[starts[line]] else 0
        if marked and (by_blanks or widths[line] == 1):  # In CSV, "#tag,post" is an edge.
            widths[line] = -1
    return text, offsets[: cell + 1], wholes[:cell], starts, widths


@kernel
def _past_blanks(data: Bytes, at: int, delimiter: int) -> int:
    while data[at] == _SPACE or (data[at] == _TAB and delimiter != _TAB):
        at += 1
    return at


@kernel
def _copy_cell(data: Bytes, at: int, delimiter: int, text: Bytes, end: int) -> tuple[int, int]:
    """Append the cell at `at` without its quotes and padding. Return both new positions."""
    if data[at] == _QUOTE:
        at += 1
        while data[at] != _LINE_FEED:
            if data[at] == _QUOTE:
                at += 1
                if data[at] != _QUOTE:
                    break
            text[end] = data[at]
            at, end = at + 1, end + 1
    kept = end
    also = _TAB if delimiter == _SPACE else delimiter
    while data[at] != delimiter and data[at] != also and data[at] != _LINE_FEED:
        text[end] = data[at]
        at, end = at + 1, end + 1
    while end > kept and (text[end - 1] == _SPACE or text[end - 1] == _TAB):
        end -= 1
    return at, end


@kernel
def _whole(text: Bytes, start: int, end: int) -> int:
    if not 0 < end - start <= _MOST_DIGITS or (text[start] == _ZERO and end - start > 1):
        return NOT_WHOLE
    value = 0
    for at in range(start, end):
        digit = int(text[at]) - _ZERO
        if not 0 <= digit <= 9:
            return NOT_WHOLE
        value = value * 10 + digit
    return value
