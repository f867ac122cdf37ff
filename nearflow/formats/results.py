"""A job's table as CSV that is safe to open in a spreadsheet."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

ROWS_AT_ONCE = 2**16

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_NEEDS_QUOTES = '[",;\t\r\n]'  # Some spreadsheets also split at semicolons and tabs.


def write_csv(table: pa.Table, out: BinaryIO) -> None:
    """Quote only where needed. Text that would run as a formula gets a leading apostrophe."""
    _write_rows([pa.array([name]) for name in table.column_names], out)
    for batch in table.to_batches(ROWS_AT_ONCE):
        if batch.num_rows:
            _write_rows(batch.columns, out)


def _write_rows(columns: list[pa.Array], out: BinaryIO) -> None:
    rows = _joined(*map(_cells, columns), by=",")
    lines = pa.LargeListArray.from_arrays([0, len(rows)], _joined(rows, "\n"))
    out.write(pc.binary_join(lines, pa.scalar("", pa.large_string()))[0].as_buffer())


def _cells(column: pa.Array) -> pa.Array:
    text = pc.fill_null(column.cast(pa.large_string()), "")
    if pa.types.is_primitive(column.type):
        return text
    if pc.any(risky := pc.match_substring_regex(text, _FORMULA)).as_py():
        risky = pc.and_not(risky, pc.match_substring_regex(text, _NUMBER))
        text = pc.if_else(risky, _joined("'", text), text)
    if pc.any(quoted := pc.match_substring_regex(text, _NEEDS_QUOTES)).as_py():
        text = pc.if_else(quoted, _joined('"', pc.replace_substring(text, '"', '""'), '"'), text)
    return text


def _joined(*parts: pa.Array | str, by: str = "") -> pa.Array:
    pieces = (pa.scalar(p, pa.large_string()) if isinstance(p, str) else p for p in (*parts, by))
    return pc.binary_join_element_wise(*pieces)
