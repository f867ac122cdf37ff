"""Read a file of edges in bounded memory, whatever its compression, encoding and format.

source.py     bytes, decompressed and out of their archive
text.py       blocks of whole UTF-8 lines
a format      the cells of four columns (delimited.py, jsonlines.py), chosen by columns.py
this file     checked batches, with values from weights.py and times.py
"""

from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from nearflow.formats.files.content import STANDARD_INPUT, Content, Progress, open_content
from nearflow.formats.files.text import LineBlock, decode, split_blocks
from nearflow.formats.tables.delimited import read_delimited
from nearflow.formats.tables.jsonarray import is_json_array, read_json_array
from nearflow.formats.tables.jsonlines import is_json, read_json_lines
from nearflow.formats.tables.konect import is_konect, read_konect
from nearflow.formats.tables.parquet import is_parquet, read_parquet
from nearflow.formats.tables.table import Cells, Fault, Table, sample
from nearflow.formats.tables.times import Calendar, look_like_days
from nearflow.formats.tables.weights import decimal_mark_of, parse_weights
from nearflow.formats.wiki.dump import is_xml, read_dump
from nearflow.formats.wiki.keys import refuse_selection
from nearflow.formats.wiki.recognition import read_wiki_lines
from nearflow.formats.wiki.selection import Note
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions

BATCH_ROWS = 250_000


def read_edges(
    path: str | Path,
    options: ReadOptions = ReadOptions(),  # noqa: B008 - it is frozen.
    *,
    note: Callable[[str], None] = lambda sentence: None,
    progress: Progress = lambda consumed, total: None,
    recognised: Callable[[Table], None] = lambda table: None,
) -> Iterator[EdgeBatch]:
    """Yield the edges of a file, or of standard input for "-", in order and free of faults.

    `note` receives sentences on how the file is read, and `progress` the bytes consumed and the
    file's size, if it has one. A bad row raises BadInput, unless `options` say to skip it.
    """
    name = name_of(path)
    try:
        with open_content(path, progress) as content:
            table = _open_table(content, options, lambda sentence: note(f"{name}: {sentence}"))
            recognised(table)
            for sentence in table.notes:
                note(f"{name}: {sentence}")
            yield from _batches(table, options, lambda sentence: note(f"{name}: {sentence}"))
    except BadInput as error:
        raise type(error)(f"{name}: {error}") from None


def name_of(path: str | Path) -> str:
    """Name a file for a message."""
    name = "standard input" if path == STANDARD_INPUT else str(path)
    return name if name.isprintable() else repr(name)


def _open_table(content: Content, options: ReadOptions, note: Note) -> Table:
    """Recognise the formats that are not made of lines, and leave the rest to `_recognise`."""
    if is_parquet(content.head):
        refuse_selection(options)
        return read_parquet(content.seekable(), options)
    if options.delimiter is None and is_xml(content.head):
        return read_dump(content.head, content.chunks, options, note)
    text = decode(content.chunks, options.encoding)
    head = next(filter(None, text), b"")
    text = chain([head], text)
    if options.delimiter is None and is_json_array(head):
        refuse_selection(options)
        return read_json_array(text, options)
    return _recognise(split_blocks(text), options, content, note)


def _recognise(
    blocks: Iterator[LineBlock], options: ReadOptions, content: Content, note: Note
) -> Table:
    head = next((block for block in blocks if not block.data.isspace()), None)
    if head is None:
        return Table(iter(()))
    if table := read_wiki_lines(head, blocks, options, note):
        return table
    if options.delimiter is None and is_json(head):
        return read_json_lines(head, blocks, options)
    refuse_selection(options)
    if options.delimiter is None and is_konect(head):
        return read_konect(head, blocks, options, content)
    return read_delimited(head, blocks, options, may_pause=content.may_pause)


def _batches(
    table: Table, options: ReadOptions, note: Callable[[str], None]
) -> Iterator[EdgeBatch]:
    values = _Values(options, note)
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


class _Values:
    """Turns cells into edges. The first weights and times settle how the rest are spelled."""

    def __init__(self, options: ReadOptions, note: Note) -> None:
        self._date_order, self._note = options.date_order, note
        self._decimal_mark: str | None = options.decimal_mark
        self._calendar: Calendar | None = None

    def convert(self, cells: Cells) -> tuple[EdgeBatch, list[Fault]]:
        """Return the good rows, and a fault for each of the others."""
        rows = len(cells.lines)
        if rows and self._calendar is None:
            self._settle(cells)
        weights, times = np.ones(rows), np.full(rows, np.nan)
        reasons: dict[int, str] = {}
        if cells.times is not None and self._calendar is not None:
            times, refused = self._calendar.parse(cells.times)
            reasons |= {row: f"time {reason}" for row, reason in refused.items()}
        if cells.weights is not None:
            weights, refused = parse_weights(cells.weights, self._decimal_mark)
            reasons |= {row: f"weight {reason}" for row, reason in refused.items()}
        batch = EdgeBatch(cells.users, cells.items, weights, times)
        reasons.update(batch.faults())
        if reasons:
            batch = batch[np.delete(np.arange(rows), list(reasons))]
        return batch, [*cells.faults, *(Fault(cells.lines[r], why) for r, why in reasons.items())]

    def _settle(self, cells: Cells) -> None:
        times = sample(cells.times)
        self._decimal_mark = self._decimal_mark or decimal_mark_of(sample(cells.weights) + times)
        self._calendar = Calendar(times, self._date_order, self._decimal_mark)
        if look_like_days(times):
            self._note(
                f"times such as {times[0]} are read as seconds; "
                "if they are a spreadsheet's dates, save that column in a date format"
            )
