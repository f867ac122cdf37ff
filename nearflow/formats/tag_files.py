"""Read a file that says which tags some ids have: JSON, delimited text or Parquet.

A table has a header, a column of items or of users, and one or more columns of tags. An id may
have several rows. All of the file is held in memory.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from nearflow.formats.edges import name_of
from nearflow.formats.files.content import Content, open_content
from nearflow.formats.files.text import UNDECODABLE, LineBlock, decode, is_decoded, split_blocks
from nearflow.formats.tables.columns import tag_file_columns
from nearflow.formats.tables.dialect import UNCLOSED, Dialect, Row
from nearflow.formats.tables.json_arrays import is_json_array, split_json_array
from nearflow.formats.tables.json_objects import JSON_ERRORS, is_json, json_fault
from nearflow.formats.tables.parquet import is_parquet, parquet_rows
from nearflow.formats.tables.tag_cells import tags_in
from nearflow.schemas.errors import BadInput
from nearflow.schemas.query import Side
from nearflow.schemas.reading import ReadOptions

_DELIMITERS = ",\t;"
_HEADER_ROWS = 30


class FileEntry(NamedTuple):
    """A `TagEntry` that is yet to be checked, and where in its file it begins."""

    place: str
    fields: dict[str, Any]


def read_tags(path: str | Path, options: ReadOptions) -> list[FileEntry]:
    try:
        with open_content(path, lambda consumed, total: None) as content:
            return list(_entries(content, options))
    except BadInput as error:
        raise type(error)(f"{name_of(path)}: {error}") from None


def _entries(content: Content, options: ReadOptions) -> Iterable[FileEntry]:
    if is_parquet(content.head):
        names, rows = parquet_rows(content.seekable())
        placed = ((f"row {number}", row) for number, row in enumerate(rows, 1))
        return _gathered(placed, *tag_file_columns(names, options))
    data = b"".join(decode(content.chunks, options.encoding))
    if is_json_array(data):
        first, rest, unit = split_json_array(iter([data]))
        return _objects(chain(first, *rest), unit, options)
    whole = LineBlock(1, b"".join(block.data for block in split_blocks([data])))
    if is_json(whole):
        return _objects(whole.lines(), "line", options)
    return _delimited(whole.text(), options) if data.strip() else ()


def _objects(
    objects: Iterable[tuple[int, bytes]], unit: str, options: ReadOptions
) -> Iterator[FileEntry]:
    """Without a column flag, each object is a `TagEntry` as it stands."""
    entries = [
        FileEntry(f"{unit} {place}", _object(data, f"{unit} {place}"))
        for place, data in objects
        if data.strip() and not data.lstrip().startswith((b"#", b"%", b"//"))
    ]
    if not (options.item_column or options.user_column or options.tag_column):
        return iter(entries)
    names = list(dict.fromkeys(key for entry in entries for key in entry.fields))
    rows = ((place, [fields.get(name) for name in names]) for place, fields in entries)
    return _gathered(rows, *tag_file_columns(names, options))


def _object(data: bytes, place: str) -> dict[str, Any]:
    try:
        return msgspec.json.decode(data, type=dict[str, Any])
    except JSON_ERRORS as error:
        raise BadInput(f"{place}: {json_fault(data, error)}") from None


def _delimited(text: str, options: ReadOptions) -> Iterator[FileEntry]:
    """The header is the first row near the top that names the columns, under any delimiter."""
    failures = []
    for mark in [options.delimiter] if options.delimiter else _DELIMITERS:
        rows = (
            r for r in Dialect(mark, options.quote).rows(text, 1) if any(r.fields) or r.unclosed
        )
        for header in islice(rows, _HEADER_ROWS):
            try:
                columns = tag_file_columns(header.fields, options)
            except BadInput as error:
                failures.append((header.line, -len(header.fields), str(error)))
            else:
                least = 1 + max(columns[1], *columns[2])
                return _gathered((_cells(row, least, len(header.fields)) for row in rows), *columns)
    line, _, reason = min(failures, default=(1, 0, "there is no header"))
    raise BadInput(f"line {line}: {reason}")


def _cells(row: Row, least: int, width: int) -> tuple[str, list[str]]:
    if row.unclosed or not is_decoded("".join(row.fields)):
        raise BadInput(f"line {row.line}: {UNCLOSED if row.unclosed else UNDECODABLE}")
    if len(row.fields) < least or any(row.fields[width:]):
        advice = "; put | between the tags of one cell" * (len(row.fields) > width)
        raise BadInput(
            f"line {row.line}: expected {width} fields but found {len(row.fields)}{advice}"
        )
    return f"line {row.line}", row.fields


def _gathered(
    rows: Iterable[tuple[str, Sequence[Any]]], side: Side, id_column: int, tag_columns: list[int]
) -> Iterator[FileEntry]:
    entries: dict[str, FileEntry] = {}
    for place, row in rows:
        id = row[id_column]
        entry = entries.setdefault(str(id), FileEntry(place, {side: id, "tags": {}}))
        entry.fields["tags"] |= dict.fromkeys(t for at in tag_columns for t in tags_in(row[at]))
    for place, fields in entries.values():
        yield FileEntry(place, fields | {"tags": list(fields["tags"])})
