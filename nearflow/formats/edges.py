"""Read a file of edges in bounded memory, whatever its compression, encoding and format.

A file passes through five steps:

1. files/content.py decompresses its bytes and takes them out of their archive.
2. files/text.py decodes them into blocks of whole lines.
3. The format's reader, in tables/ or wiki/, gives the cells of the columns that have a role.
   tables/roles.py chooses those columns.
4. tables/where.py and wiki/rows.py drop the rows that are not wanted.
5. tables/values.py parses the weights and times, and gives checked batches.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import msgspec
import pyarrow as pa

from nearflow.formats.files.content import STANDARD_INPUT, Content, Progress, open_content
from nearflow.formats.files.text import LineBlock, decode, split_blocks
from nearflow.formats.files.western import recoded
from nearflow.formats.tables.adjacency import read_adjacency
from nearflow.formats.tables.arrow import read_batches
from nearflow.formats.tables.columns import requested
from nearflow.formats.tables.delimited import read_delimited
from nearflow.formats.tables.json_arrays import is_json_array, split_json_array
from nearflow.formats.tables.json_envelopes import find_envelope, read_envelope
from nearflow.formats.tables.json_objects import (
    is_json,
    is_python,
    read_json_lines,
    read_objects,
    read_python_lines,
)
from nearflow.formats.tables.konect import is_konect, read_konect
from nearflow.formats.tables.parquet import is_parquet, read_parquet
from nearflow.formats.tables.table import Note, Table
from nearflow.formats.tables.values import ValueParser
from nearflow.formats.tables.where import matching
from nearflow.formats.wiki.api import is_api, read_api
from nearflow.formats.wiki.capture import (
    TOP_EVENTS,
    is_capture,
    is_event,
    read_capture,
    read_events,
)
from nearflow.formats.wiki.dump import is_xml, read_dump
from nearflow.formats.wiki.fields import FIELD_ROLES, refuse_selection
from nearflow.formats.wiki.history import is_history, read_history
from nearflow.formats.wiki.rows import WikiRows
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions

BATCH_ROWS = 250_000

_FENCE = re.compile(rb"\s*```\w*\n")


def read_edges(
    path: str | Path,
    options: ReadOptions = ReadOptions(),  # noqa: B008 - it is frozen.
    *,
    note: Note = lambda sentence: None,
    progress: Progress = lambda consumed, total: None,
    recognised: Callable[[Table], None] = lambda table: None,
) -> Iterator[EdgeBatch]:
    """Yield the edges of a file, or of standard input for "-", in order and free of faults.

    `note` receives sentences on how the file is read, and `progress` the bytes consumed and the
    file's size, if it has one. A bad row raises BadInput, unless `options` say to skip it.
    """
    with _naming(name_of(path), note) as named_note, open_content(path, progress) as content:
        table = _open_table(content, options, named_note)
        recognised(table)
        yield from _batches(table, options, named_note)


def read_arrow(
    batches: pa.RecordBatchReader, options: ReadOptions, *, name: str, note: Note
) -> Iterator[EdgeBatch]:
    """Yield the edges of Arrow's record batches, which are read as a Parquet file's are."""
    with _naming(name, note) as named_note:
        yield from _batches(read_batches(batches, options), options, named_note)


def name_of(path: str | Path) -> str:
    """Name a file for a message."""
    name = "standard input" if path == STANDARD_INPUT else str(path)
    return name if name.isprintable() else repr(name)


@contextmanager
def _naming(name: str, note: Note) -> Iterator[Note]:
    """Put the input's name before each note and error."""
    try:
        yield lambda sentence: note(f"{name}: {sentence}")
    except BadInput as error:
        raise type(error)(f"{name}: {error}") from None


def _batches(table: Table, options: ReadOptions, note: Note) -> Iterator[EdgeBatch]:
    values = ValueParser(table, options, note)
    for sentence in table.notes:
        note(sentence)
    rows = table.cells
    if options.where and table.roles.columns:
        rows = matching(rows, options, note)
    if table.roles.is_wiki or table.roles.columns.keys() & FIELD_ROLES:
        rows = WikiRows(table, options).select(rows, note)
    for batch in values.batches(rows):
        for start in range(0, len(batch), BATCH_ROWS):
            yield batch[start : start + BATCH_ROWS]


def _open_table(content: Content, options: ReadOptions, note: Note) -> Table:
    """Recognise the format, among those that the flags allow."""
    if options.format in ("events", "mediawiki_history") and any(requested(options).values()):
        raise BadInput(f"--format {options.format} fixes the columns; leave out the column flags")
    if is_parquet(content.head) and options.format in (None, "parquet"):
        return read_parquet(content.seekable(), options)
    if options.format == "xml" or (_allows(options, "xml") and is_xml(content.head)):
        return read_dump(content.head, content.chunks, options, note)
    if is_parquet(content.head):
        raise BadInput(f"this is Parquet; leave out --format {options.format}")
    text = decode(content.chunks, options.encoding)
    start = next(filter(None, text), b"")
    text = chain([start], text)
    if _allows(options, "json", "events") and (table := _open_json(start, text, options, note)):
        return table
    blocks = split_blocks(text)
    head = next((block for block in blocks if not block.data.isspace()), None)
    if head is None:
        return Table(iter(()))
    return _open_records(head, blocks, options, note) or _open_text(
        chain([head], blocks), content, options, note
    )


def _open_json(
    start: bytes, text: Iterator[bytes], options: ReadOptions, note: Note
) -> Table | None:
    """Open the kinds of JSON whose rows are not lines."""
    if is_api(start):
        return read_api(text, options, note)
    if not is_json_array(start):
        envelope = find_envelope(start, options)
        return read_envelope(envelope, text, options) if envelope else None
    first, rest, unit = split_json_array(text)
    if _may_be_wiki(options, "events") and any(is_event(data) for _, data in first[:TOP_EVENTS]):
        return read_events(chain([first], rest), options, note, unit)
    return read_objects("a JSON array", first, rest, options, unit) if first else Table(iter(()))


def _open_records(
    head: LineBlock, rest: Iterator[LineBlock], options: ReadOptions, note: Note
) -> Table | None:
    """Open the formats that have a record of their own kind on each line."""
    if _may_be_wiki(options, "mediawiki_history") and is_history(head):
        return read_history(head, rest, options, note)
    if options.format == "events" or (_may_be_wiki(options, "events") and is_capture(head)):
        return read_capture(head, rest, options, note)
    if _allows(options, "json", "jsonl") and is_python(head):
        return read_python_lines(head, rest, options)
    if _allows(options, "json", "jsonl") and is_json(head):
        return read_json_lines(head, rest, options)
    return None


def _open_text(
    blocks: Iterator[LineBlock], content: Content, options: ReadOptions, note: Note
) -> Table:
    blocks = blocks if options.encoding else recoded(blocks, note)
    head = next(blocks)
    if _FENCE.match(head.data) and not options.skip_bad_rows:
        raise BadInput("this is a Markdown code block; remove the lines that start with ```")
    if options.format == "adjacency":
        refuse_selection(options)
        return read_adjacency(head, blocks, options)
    if options.format == "konect" or (_allows(options, "konect") and is_konect(head)):
        return read_konect(head, blocks, options, content)
    if options.format not in (None, "csv", "tsv"):
        raise BadInput(f"the content is not what --format {options.format} says; leave it out")
    if options.format == "tsv":
        options = msgspec.structs.replace(options, delimiter=options.delimiter or "tab")
    return read_delimited(head, blocks, options, may_pause=content.may_pause)


def _allows(options: ReadOptions, *formats: str) -> bool:
    """Without --format, --delimiter asks for delimited text."""
    return options.format in formats if options.format else options.delimiter is None


def _may_be_wiki(options: ReadOptions, format: str) -> bool:
    """Without --format, a column flag asks for an ordinary table."""
    return options.format == format if options.format else not any(requested(options).values())
