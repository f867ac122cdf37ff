"""Read a file of edges in bounded memory, whatever its compression, encoding and format.

A file passes through four steps:

1. files/content.py decompresses its bytes and takes them out of their archive.
2. files/text.py decodes them into blocks of whole lines.
3. The format's reader, in tables/ or wiki/, gives the cells of the columns of an edge.
4. This module parses the weights and times, and yields checked batches.
"""

from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from nearflow.formats.files.content import STANDARD_INPUT, Content, Progress, open_content
from nearflow.formats.files.text import decode, split_blocks
from nearflow.formats.tables.columns import requested
from nearflow.formats.tables.delimited import read_delimited
from nearflow.formats.tables.json_objects import (
    is_json,
    is_json_array,
    read_json_lines,
    read_objects,
    split_json_array,
)
from nearflow.formats.tables.konect import is_konect, read_konect
from nearflow.formats.tables.numbers import decimal_mark_of, parse_numbers
from nearflow.formats.tables.parquet import is_parquet, read_batches, read_parquet
from nearflow.formats.tables.table import Cells, Fault, Note, Table, sample
from nearflow.formats.tables.times import TimeParser, look_like_days
from nearflow.formats.wiki.capture import (
    TOP_EVENTS,
    is_capture,
    is_event,
    read_capture,
    read_events,
)
from nearflow.formats.wiki.dump import is_xml, read_dump
from nearflow.formats.wiki.history import is_history, read_history
from nearflow.formats.wiki.json_filter import refuse_selection
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions

BATCH_ROWS = 250_000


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
    name = name_of(path)

    def named_note(sentence: str) -> None:
        note(f"{name}: {sentence}")

    try:
        with open_content(path, progress) as content:
            table = _open_table(content, options, named_note)
            recognised(table)
            for sentence in table.notes:
                named_note(sentence)
            yield from _batches(table, options, named_note)
    except BadInput as error:
        raise type(error)(f"{name}: {error}") from None


def read_arrow(
    batches: pa.RecordBatchReader, options: ReadOptions, *, name: str, note: Note
) -> Iterator[EdgeBatch]:
    """Yield the edges of Arrow's record batches, which are read as a Parquet file's are."""

    def named_note(sentence: str) -> None:
        note(f"{name}: {sentence}")

    try:
        table = read_batches(batches, options)
        for sentence in table.notes:
            named_note(sentence)
        yield from _batches(table, options, named_note)
    except BadInput as error:
        raise type(error)(f"{name}: {error}") from None


def name_of(path: str | Path) -> str:
    """Name a file for a message."""
    name = "standard input" if path == STANDARD_INPUT else str(path)
    return name if name.isprintable() else repr(name)


def _open_table(content: Content, options: ReadOptions, note: Note) -> Table:
    """Recognise the format. --delimiter asks for delimited text, and a column flag for a table."""
    may_guess, may_be_wiki = options.delimiter is None, not any(requested(options).values())
    if is_parquet(content.head):
        refuse_selection(options)
        return read_parquet(content.seekable(), options)
    if may_guess and is_xml(content.head):
        return read_dump(content.head, content.chunks, options, note)
    text = decode(content.chunks, options.encoding)
    start = next(filter(None, text), b"")
    text = chain([start], text)
    if may_guess and is_json_array(start):
        first, rest, unit = split_json_array(text)
        if may_be_wiki and any(is_event(data) for _, data in first[:TOP_EVENTS]):
            return read_events(chain([first], rest), options, note, unit)
        if not first:
            return Table(iter(()))
        refuse_selection(options)
        return read_objects("a JSON array", first, rest, options, unit)
    blocks = split_blocks(text)
    head = next((block for block in blocks if not block.data.isspace()), None)
    if head is None:
        return Table(iter(()))
    if may_be_wiki and is_history(head):
        return read_history(head, blocks, options, note)
    if may_be_wiki and is_capture(head):
        return read_capture(head, blocks, options, note)
    if may_guess and is_json(head):
        return read_json_lines(head, blocks, options)
    refuse_selection(options)
    if may_guess and is_konect(head):
        return read_konect(head, blocks, options, content)
    return read_delimited(head, blocks, options, may_pause=content.may_pause)


def _batches(table: Table, options: ReadOptions, note: Note) -> Iterator[EdgeBatch]:
    values = _ValueParser(options, note)
    skipped, first_fault = 0, ""
    for cells in table.cells:
        batch, faults = values.convert(cells)
        if faults and not first_fault:
            first_fault = "{} {}: {}".format(table.unit, *min(faults))
            if not options.skip_bad_rows:
                raise BadInput(first_fault)
        skipped += len(faults)
        for start in range(0, len(batch), BATCH_ROWS):
            yield batch[start : start + BATCH_ROWS]
    if skipped:
        note(f"skipped {skipped:,} bad row{'s' * (skipped > 1)}; the first is {first_fault}")


class _ValueParser:
    """Turns cells into edges. The first weights and times settle how the rest are spelled."""

    def __init__(self, options: ReadOptions, note: Note) -> None:
        self._date_order, self._note = options.date_order, note
        self._decimal_mark: str | None = options.decimal_mark
        self._times: TimeParser | None = None

    def convert(self, cells: Cells) -> tuple[EdgeBatch, list[Fault]]:
        """Return the good rows, and a fault for each of the others."""
        rows = len(cells.lines)
        if rows and self._times is None:
            self._settle(cells)
        weights, times = np.ones(rows), np.full(rows, np.nan)
        reasons: dict[int, str] = {}
        if cells.times is not None and self._times is not None:
            times, refused = self._times.parse(cells.times)
            reasons |= {row: f"time {reason}" for row, reason in refused.items()}
        if cells.weights is not None:
            weights, refused = parse_numbers(cells.weights, self._decimal_mark)
            reasons |= {row: f"weight {reason}" for row, reason in refused.items()}
        batch = EdgeBatch(
            cells.users, cells.items, weights, times, cells.user_tags, cells.item_tags
        )
        reasons.update(batch.faults())
        if reasons:
            batch = batch[np.delete(np.arange(rows), list(reasons))]
        return batch, [*cells.faults, *(Fault(cells.lines[r], why) for r, why in reasons.items())]

    def _settle(self, cells: Cells) -> None:
        times = sample(cells.times)
        self._decimal_mark = self._decimal_mark or decimal_mark_of(sample(cells.weights) + times)
        self._times = TimeParser(times, self._date_order, self._decimal_mark)
        if look_like_days(times):
            self._note(
                f"times such as {times[0]} are read as seconds; "
                "if they are a spreadsheet's dates, save that column in a date format"
            )
