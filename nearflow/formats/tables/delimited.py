"""Delimited text: CSV, TSV and columns separated by spaces.

A block with one regular row on each line goes through Arrow's parser. Any other block is split
by `Dialect`, which is ten times slower, knows each row's line, and gives the same cells.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from nearflow.formats.files.prefetch import prefetched
from nearflow.formats.files.text import (
    UNDECODABLE,
    LineBlock,
    count_lines,
    is_decoded,
    row_too_long,
)
from nearflow.formats.tables.dialect import UNCLOSED, WHITESPACE, Dialect, Row
from nearflow.formats.tables.guards import unguarded
from nearflow.formats.tables.layout import TableLayout, find_layout
from nearflow.formats.tables.table import Cells, Fault, Table, shown
from nearflow.formats.tables.tag_cells import cells_of
from nearflow.schemas.batch import utf8
from nearflow.schemas.reading import DOUBLE_COLON, MAX_ROW_BYTES, ReadOptions


def read_delimited(
    head: LineBlock, rest: Iterator[LineBlock], options: ReadOptions, *, may_pause: bool
) -> Table:
    """Unless the blocks `may_pause`, as a pipe's do, several are split at once."""
    for block in chain([head], rest):
        if layout := find_layout(block, options):
            cells = read_cells(chain([block], rest), layout, in_threads=not may_pause)
            return Table(cells, layout.notes(), roles=layout.roles)
    return Table(iter(()))


def read_cells(
    blocks: Iterable[LineBlock], layout: TableLayout, *, in_threads: bool
) -> Iterator[Cells]:
    """Yield the cells of each block, from the layout's first line on."""
    body = (_body(block, layout) for block in blocks)
    split = partial(split_regular, layout=layout)
    unfinished = None
    for block, cells in prefetched(split, body) if in_threads else ((b, split(b)) for b in body):
        if unfinished:  # The block began inside a quote, so it was split wrongly.
            if len(unfinished.data) > MAX_ROW_BYTES:
                raise row_too_long(unfinished.line, f": {UNCLOSED}")
            block, unfinished = LineBlock(unfinished.line, unfinished.data + block.data), None
            cells = split(block)
        if cells is None:
            cells, unfinished = split_any(block, layout, is_last=False)
        yield cells
    if unfinished:
        yield split_any(unfinished, layout, is_last=True)[0]


def _body(block: LineBlock, layout: TableLayout) -> LineBlock:
    """Drop the lines above the data, and leave an empty line for each comment."""
    if block.line < layout.first_line:
        block = block.from_line(layout.first_line)
    if not any(mark in block.data for mark in layout.comments.encode()):
        return block
    stop = re.escape(layout.dialect.delimiter)
    # In CSV, `#tag,post` is a row: a comment has a space after its mark, or only one field.
    rest = (
        ".*" if layout.dialect.delimiter == WHITESPACE else rf"(?: .*|[^{stop}\n]*+{stop}*+(?!.))"
    )
    comment = rf"\n[ \t]*+[{layout.comments}]{rest}".encode()
    return LineBlock(block.line, re.sub(comment, b"\n", b"\n" + block.data)[1:])


def split_regular(block: LineBlock, layout: TableLayout) -> Cells | None:
    """Split a block with Arrow, or return None if Arrow might not read it as `Dialect` does."""
    dialect, data = layout.dialect, block.data
    is_spaced = dialect.delimiter == WHITESPACE
    if is_spaced:
        data = single_spaces(data)
    has_quotes = bool(dialect.quote) and dialect.quote.encode() in data
    if dialect.delimiter == DOUBLE_COLON:  # Arrow takes only a delimiter of one byte.
        if has_quotes or b"\t" in data:
            return None
        dialect, data = Dialect("\t", None), data.replace(b"::", b"\t")
        layout = replace(layout, dialect=dialect)
    if has_quotes and not _quotes_are_regular(data, dialect):
        return None
    cells = written = _parse(data, layout, layout.width)
    if written is None and layout.is_ragged and not has_quotes:
        width = max(layout.columns.values()) + 1
        cells = written = _parse(_first_fields(data, dialect, width), layout, width)
    if cells is None:
        return None
    if not is_spaced and b" " in data:
        cells = {role: pc.ascii_trim(column, " ") for role, column in cells.items()}
    # Blank ids may be an empty row, and spaces that were trimmed may have been inside quotes.
    has_blanks = _has_blank(cells["user"]) and _has_blank(cells.get("item", cells["user"]))
    if has_blanks or (has_quotes and cells != written):
        return None
    lines: Sequence[int] = range(block.line, block.line + count_lines(data))
    if len(lines) != len(cells["user"]):
        lines = [line for line, text in zip(lines, data.split(b"\n"), strict=False) if text]
    return cells_of(lines, unguarded(cells, layout.columns, layout.names))


def _has_blank(cells: pa.StringArray) -> bool:
    """Only a cell that is empty, or begins outside printable ASCII, needs a closer look."""
    offsets, text = utf8(cells)
    if not np.diff(offsets).all():
        return True
    first = text[offsets[:-1]]
    doubtful = cells.filter((first <= ord(" ")) | (first > ord("~")))
    return bool(pc.any(pc.equal(pc.utf8_trim_whitespace(doubtful), "")).as_py())


def split_any(
    block: LineBlock, layout: TableLayout, *, is_last: bool
) -> tuple[Cells, LineBlock | None]:
    """Split a block row by row. Also return the rest of it, if it ends inside a quote."""
    lines, faults, unfinished = [], [], None
    cells: dict[str, list[str]] = {role: [] for role in layout.columns}
    for row in layout.dialect.rows(block.text(), block.line):
        if row.cut_short and not is_last:
            unfinished = block.from_line(row.line)
            break
        if not row.unclosed and not "".join(row.fields).strip():
            continue
        if reason := _fault(row, layout):
            faults.append(Fault(row.line, reason))
            continue
        lines.append(row.line)
        for role, column in layout.columns.items():
            cells[role].append(row.fields[column])
    arrays = {role: pa.array(texts, pa.string()) for role, texts in cells.items()}
    return cells_of(lines, unguarded(arrays, layout.columns, layout.names), faults), unfinished


def _fault(row: Row, layout: TableLayout) -> str | None:
    fields = row.fields
    if row.unclosed:
        return UNCLOSED
    if layout.is_ragged:
        if len(fields) <= (last := max(layout.columns.values())):
            return f"expected at least {last + 1} values, found {len(fields)}"
    elif len(fields) != layout.width and not _differs_by_empty_fields(fields, layout):
        advice = layout.advice or "check --delimiter and --quote"
        if len(fields) < layout.width:
            missing = [role for role, column in layout.columns.items() if column >= len(fields)]
            advice = f"the {missing[0] if missing else 'last field'} is missing"
        found = f"{len(fields)} in {shown(layout.dialect.delimiter.join(fields))}"
        return f"expected {layout.width} fields but found {found}; {advice}"
    if not is_decoded("".join([fields[column] for column in layout.columns.values()])):
        return UNDECODABLE
    return None


def _differs_by_empty_fields(fields: list[str], layout: TableLayout) -> bool:
    """Allow for a delimiter at the end of the row, or at the end of the header."""
    if len(fields) > layout.width:
        return not any(fields[layout.width :])
    has_every_role = len(fields) > max(layout.columns.values())
    return has_every_role and bool(layout.names) and not any(layout.names[len(fields) :])


def _parse(data: bytes, layout: TableLayout, width: int) -> dict[str, pa.StringArray] | None:
    """Return None unless every row has `width` fields, and those that are read are UTF-8."""
    dialect = layout.dialect
    wanted = {role: str(column) for role, column in layout.columns.items()}
    names = [str(column) for column in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(b"\n" + data),  # The empty line keeps Arrow from dropping a U+FEFF.
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 2),
            csv.ParseOptions(delimiter=dialect.delimiter, quote_char=dialect.quote or False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(wanted.values(), pa.string()),
                include_columns=list(dict.fromkeys(wanted.values())),
            ),
        )
    except (pa.ArrowInvalid, pa.ArrowKeyError):
        return None
    return {role: table[name].combine_chunks() for role, name in wanted.items()}


def _first_fields(data: bytes, dialect: Dialect, width: int) -> bytes:
    """Cut each line short after `width` fields."""
    text = np.frombuffer(data, np.uint8)
    passed = np.cumsum(text == ord(dialect.delimiter), dtype=np.int32)
    passed -= np.maximum.accumulate(passed * (text == ord("\n")))
    return bytes(text[passed < width])


def _quotes_are_regular(data: bytes, dialect: Dialect) -> bool:
    """Tell whether every field that starts with a quote is enclosed by it, on one line."""
    quote, stop = (rf"\x{ord(mark):02x}" for mark in (dialect.quote, dialect.delimiter))
    space = " " * (dialect.delimiter == WHITESPACE)  # Inside quotes, it may have been a tab.
    quoted = rf"{quote}(?:[^{quote}{space}\n]|{quote}{quote})*{quote}"
    bare = rf" *(?:[^ {quote}{stop}\n][^{stop}\n]*)?"
    pattern = rf"\A(?:(?:{quoted}|{bare})[{stop}\n])*\z"
    return bool(pc.match_substring_regex(pa.scalar(data), pattern).as_py())


def single_spaces(data: bytes) -> bytes:
    """Leave one space between the fields of each line, and none around them."""
    text = np.frombuffer(data, np.uint8)
    text = text + (text == ord("\t")) * np.uint8(ord(" ") - ord("\t"))
    spaces, ends = text == ord(" "), text == ord("\n")
    if (needless := spaces & np.append(spaces[1:] | ends[1:], True)).any():
        text, spaces, ends = text[~needless], spaces[~needless], ends[~needless]
    leading = spaces & np.append(True, ends[:-1])
    return bytes(text[~leading] if leading.any() else text)
