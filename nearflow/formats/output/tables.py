"""A table as Parquet, as JSON, or as delimited text that is safe to open in a spreadsheet."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import BinaryIO

import msgspec
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.schemas.output import TableFormat

ROWS_AT_ONCE = 2**16

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
# Some spreadsheets also split at semicolons and tabs, and some readers trim bare fields.
_NEEDS_QUOTES = r'[",;\t\r\n]|^\s|\s$'

Append = Callable[[pa.Table], None]


def write_table(table: pa.Table, out: BinaryIO, format: TableFormat = "csv") -> None:
    with table_writer(out, table.schema, format) as append:
        append(table)


@contextmanager
def table_writer(out: BinaryIO, schema: pa.Schema, format: TableFormat) -> Iterator[Append]:
    """Yield a function that appends rows.

    Delimited text is quoted only where needed. There, text that would run as a formula gets a
    leading apostrophe.
    """
    if format == "parquet":
        from pyarrow import parquet

        with parquet.ParquetWriter(out, schema) as writer:
            yield writer.write_table
    elif format in ("json", "jsonl"):
        with _json_writer(out, is_array=format == "json") as append:
            yield append
    else:
        delimiter = "\t" if format == "tsv" else ","
        _write_rows([pa.array([name]) for name in schema.names], out, delimiter)
        yield partial(_append_rows, out=out, delimiter=delimiter)


def are_formulas(text: pa.Array) -> pa.BooleanArray:
    """Say which cells get an apostrophe in delimited text."""
    if pc.any(risky := pc.match_substring_regex(text, _FORMULA)).as_py():
        return pc.and_not(risky, pc.match_substring_regex(text, _NUMBER))
    return risky


@contextmanager
def _json_writer(out: BinaryIO, is_array: bool) -> Iterator[Append]:
    before, between = (b"[\n", b",\n") if is_array else (b"", b"\n")

    def append(table: pa.Table) -> None:
        nonlocal before
        for batch in filter(len, table.to_batches(ROWS_AT_ONCE)):
            out.write(before + between.join(map(msgspec.json.encode, batch.to_pylist())))
            before = between

    yield append
    if before == between:
        out.write(b"\n]\n" if is_array else b"\n")
    elif is_array:
        out.write(b"[]\n")


def _append_rows(table: pa.Table, out: BinaryIO, delimiter: str) -> None:
    for batch in filter(len, table.to_batches(ROWS_AT_ONCE)):
        _write_rows(batch.columns, out, delimiter)


def _write_rows(columns: list[pa.Array], out: BinaryIO, delimiter: str) -> None:
    rows = _joined(*map(_cells, columns), by=delimiter)
    lines = pa.LargeListArray.from_arrays([0, len(rows)], _joined(rows, "\n"))
    out.write(pc.binary_join(lines, pa.scalar("", pa.large_string()))[0].as_buffer())


def _cells(column: pa.Array) -> pa.Array:
    text = pc.fill_null(column.cast(pa.large_string()), "")
    if pa.types.is_primitive(column.type):
        return text
    if pc.any(risky := are_formulas(text)).as_py():
        text = pc.if_else(risky, _joined("'", text), text)
    if pc.any(quoted := pc.match_substring_regex(text, _NEEDS_QUOTES)).as_py():
        text = pc.if_else(quoted, _joined('"', pc.replace_substring(text, '"', '""'), '"'), text)
    return text


def _joined(*parts: pa.Array | str, by: str = "") -> pa.Array:
    pieces = (pa.scalar(p, pa.large_string()) if isinstance(p, str) else p for p in (*parts, by))
    return pc.binary_join_element_wise(*pieces)
