"""A table of results as Parquet, or as CSV that is safe to open in a spreadsheet."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import BinaryIO, Literal

import pyarrow as pa
import pyarrow.compute as pc

ROWS_AT_ONCE = 2**16

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_NEEDS_QUOTES = '[",;\t\r\n]'  # Some spreadsheets also split at semicolons and tabs.


def write_csv(table: pa.Table, out: BinaryIO) -> None:
    """Quote only where needed. Text that would run as a formula gets a leading apostrophe."""
    with table_writer(out, table.schema, "csv") as write:
        write(table)


@contextmanager
def table_writer(
    out: BinaryIO, schema: pa.Schema, format: Literal["csv", "parquet"]
) -> Iterator[Callable[[pa.Table], None]]:
    """Yield a function that appends rows."""
    if format == "parquet":
        from pyarrow import parquet

        with parquet.ParquetWriter(out, schema) as writer:
            yield writer.write_table
    else:
        _write_rows([pa.array([name]) for name in schema.names], out)
        yield partial(_append, out=out)


def _append(table: pa.Table, out: BinaryIO) -> None:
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
