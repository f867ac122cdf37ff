"""A short cut for blocks of nothing but whole numbers, as most large graph files are."""

import numpy as np

from nearflow.formats.files.text import LineBlock, count_lines
from nearflow.formats.tables.dialect import WHITESPACE
from nearflow.formats.tables.layout import TableLayout
from nearflow.graph.kernel import kernel
from nearflow.schemas.arrays import Bytes, Nodes

_LINE_FEED, _ZERO = ord("\n"), ord("0")


def read_numerals(block: LineBlock, layout: TableLayout) -> Nodes | None:
    """Return the block's numbers by column, or None unless they say all that its text does.

    That takes full rows, one delimiter between cells, and 32-bit numbers with no zero in front.
    """
    delimiter = layout.dialect.delimiter
    stops = b" \t" if delimiter == WHITESPACE else delimiter.encode() * 2
    if len(stops) != 2 or block.line < layout.first_line or not block.data[:1].isdigit():
        return None
    rows = count_lines(block.data)
    if not max(layout.columns.values()) < layout.width <= len(block.data) // (2 * rows):
        return None
    columns = np.empty((layout.width, rows), np.uint32)
    return (
        columns
        if _parse(np.frombuffer(block.data, np.uint8), stops[0], stops[1], columns)
        else None
    )


@kernel
def _parse(text: Bytes, stop: int, other_stop: int, columns: Nodes) -> bool:
    """`text` ends with a line feed, and has one for each row."""
    width, rows = columns.shape
    at, one = np.uint64(0), np.uint64(1)
    for row in range(rows):
        for column in range(width):
            start, number = at, 0
            while np.uint8(text[at] - _ZERO) <= 9:
                number, at = 10 * number + text[at] - _ZERO, at + one
            digits, end = np.int64(at - start), text[at]
            if not 0 < digits <= 10 or number >= 2**32 or (digits > 1 and text[start] == _ZERO):
                return False
            if end != _LINE_FEED if column == width - 1 else end != stop and end != other_stop:
                return False
            columns[column, row], at = number, at + one
    return True
