"""Lists of edges whose nodes are whatever ids occur in them: plain, CSV, SNAP and KONECT."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.cells import BLANKS, NUMBER, LineCells, LineRows, rows_of
from nearflow.formats.graphs.listing import (
    Listing,
    after,
    id_column,
    interned,
    is_count,
    joined,
    lines_of,
    numbered,
    require_count,
    require_room,
)
from nearflow.schemas.errors import BadInput

SAMPLE_LINES = 200
MOST_TITLES = 5  # More rows of words above rows of numbers are edges too.
SNAP_COUNTS = re.compile(r"#\s*Nodes:\s*(\d{1,18})\s+Edges:\s*(\d{1,18})")

_SOURCE = re.compile(r"(source|src|from|start|tail|origin)(node)?(id)?|(node|vertex|id|user)[1a]|u")
_TARGET = re.compile(
    r"(target|dst|dest(ination)?|to|end|head)(node)?(id)?|(node|vertex|id|user)[2b]|v"
)
_LENGTH = re.compile(r"(length|dist|weight|cost).*|w|value")
_BIPARTITE = re.compile(r"(user|editor)(id|name)? (item|page)(id|title)?")


class ListLayout(NamedTuple):
    preamble: int = 0  # lines
    delimiter: str = BLANKS
    source: int = 0
    target: int = 1
    length: int | None = None
    bipartite: bool = False


def read_edges(blocks: Sequence[LineBlock], arcs: bool) -> Listing:
    layout = _layout(blocks)
    kind = "an edge list"
    if layout.preamble:
        kind += f" from line {layout.preamble + 1} on"
    return _read(kind, rows_of(after(blocks, layout.preamble), layout.delimiter), layout, arcs)


def read_snap(blocks: Sequence[LineBlock], arcs: bool) -> Listing:
    listing = read_edges(blocks, arcs)
    comments = [(line, text) for line, text in lines_of(blocks, SAMPLE_LINES) if text[0] == "#"]
    for line, text in comments:
        # Some files count an edge once and list it in both directions.
        if (counts := SNAP_COUNTS.match(text)) and 2 * int(counts[2]) != len(listing.sources):
            require_count(line, "edges", int(counts[2]), len(listing.sources))
    directed = any(re.match(r"#\s*Directed\b", text) for _, text in comments)
    return listing._replace(kind="SNAP", directed=directed)


def read_konect(blocks: Sequence[LineBlock], arcs: bool) -> Listing:
    (_, banner), (line, second), *_ = *lines_of(blocks, SAMPLE_LINES), (0, "")
    marks = set(re.split(r"[%\s]+", banner))
    if "dynamic" in marks:
        raise BadInput("line 1: a `dynamic` network is a log of changes; replay it into a server")
    weighted = not marks & {"unweighted", "positive"}
    layout = _layout(blocks)
    layout = ListLayout(length=layout.length if weighted else None, bipartite="bip" in marks)
    listing = _read("KONECT", rows_of(blocks), layout, arcs)._replace(directed="asym" in marks)
    counts = second[1:].split() if second.startswith("%") else []
    if len(counts) != 3 or not all(map(is_count, counts)):
        return listing
    edges, left, right = map(int, counts)
    require_count(line, "edges", edges, len(listing.sources))
    return _with_isolated(listing, line, left, right)


def _with_isolated(listing: Listing, line: int, left: int, right: int) -> Listing:
    """Add the declared nodes that have no edge, if the ids are numbers in the declared range."""
    require_room(line, left + right)
    if not pc.all(pc.match_substring_regex(listing.ids, r"^[1-9]\d{0,9}$")).as_py():
        return listing
    numbers = np.asarray(listing.ids.cast(pa.int64())) - 1
    sources, targets = numbers[listing.sources], numbers[listing.targets]
    if sources.max() >= left or targets.max() >= right:
        return listing
    if listing.users is None:
        listing = listing._replace(ids=numbered(1, max(left, right)))
    else:
        listing, targets = (
            listing._replace(ids=numbered(1, left, right), users=left),
            targets + left,
        )
    return listing._replace(sources=joined([sources]), targets=joined([targets]))


def _read(kind: str, body: Iterable[LineRows], layout: ListLayout, arcs: bool) -> Listing:
    sources, targets, lengths = [], [], []
    for rows in body:
        sources.append(id_column(rows, layout.source))
        targets.append(id_column(rows, layout.target))
        if arcs and layout.length is not None:
            text, lines = rows.column(layout.length)
            if layout.delimiter == ";":  # Where the comma is the decimal mark.
                text = pc.replace_substring(text, ",", ".")
            lengths.append(LineCells(text, lines).lengths())
    measured = joined(lengths, float) if lengths else None
    if layout.bipartite:
        (users, tails), (items, heads) = interned(sources), interned(targets)
        ids = pa.concat_arrays([users, items])
        return Listing(kind, ids, tails, heads + len(users), measured, users=len(users))
    ids, ends = interned(sources + targets)
    return Listing(kind, ids, ends[: len(ends) // 2], ends[len(ends) // 2 :], measured)


def _layout(blocks: Sequence[LineBlock]) -> ListLayout:
    """Find the delimiter, the line where the edges begin, and their columns."""
    sample = [(line, text) for line, text in lines_of(blocks) if text[0] not in "#%"][:SAMPLE_LINES]
    delimiter = _delimiter([text for _, text in sample[len(sample) // 2 :]])
    table = [(line, cells) for line, text in sample if any(cells := _split(text, delimiter))]
    body = [cells for _, cells in table[len(table) // 2 :]]
    if not body:
        return ListLayout()
    numeric = [all(_is_number(cells, column) for cells in body) for column in range(3)]
    layout = ListLayout(
        delimiter=delimiter, length=2 if any(_is_number(c, 2) for c in body) else None
    )
    plain = layout
    for line, cells in table[:-1] or table:
        names = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
        if named := _named(names, layout):
            return named._replace(preamble=line)
        words = [not _is_number(cells, column) and len(cells) > column for column in range(3)]
        if len(table) > 1 and (all(numeric[:2] + words[:2]) or (numeric[2] and all(words))):
            if len(cells) == len(body[0]):  # A header of unknown names.
                _require_two_ends(line, names)
                layout = layout._replace(length=_find(_LENGTH, names))
        elif len(list(filter(None, cells))) > 1 or _is_number(cells, 0) or len(table) == 1:
            break
        layout = layout._replace(preamble=line)
    return layout if sum(line <= layout.preamble for line, _ in table) <= MOST_TITLES else plain


def _named(names: list[str], layout: ListLayout) -> ListLayout | None:
    source, target, length = (_find(name, names) for name in (_SOURCE, _TARGET, _LENGTH))
    if source is not None and target is not None and (names[source] != "u" or length is not None):
        return layout._replace(source=source, target=target, length=length)
    if _BIPARTITE.fullmatch(" ".join(names[:2])):
        return layout._replace(length=length, bipartite=True)
    return None


def _require_two_ends(line: int, names: list[str]) -> None:
    if measures := {"weight", "length"} & set(names[:2]):
        raise BadInput(
            f"line {line}: the column {min(measures)!r} stands where a node should; "
            "name two columns `source` and `target`"
        )


def _find(pattern: re.Pattern[str], names: list[str]) -> int | None:
    return next((column for column, name in enumerate(names) if pattern.fullmatch(name)), None)


def _is_number(cells: list[str], column: int) -> bool:
    pattern = f"(?i){NUMBER}|^[+-]?(inf|nan)$"
    return column < len(cells) and bool(re.match(pattern, cells[column].replace(",", ".")))


def _delimiter(lines: list[str]) -> str:
    if all(re.fullmatch(r"[-+.\deE\s]+", line) for line in lines):
        return BLANKS
    unquoted = [re.sub(r'"[^"]*"|\{.*\}', "", line) for line in lines]
    common = (mark for mark in "\t;,|" if 2 * sum(mark in line for line in unquoted) > len(lines))
    return next(common, BLANKS)


def _split(line: str, delimiter: str) -> list[str]:
    line = line[:10_000].replace("\t", " ") if delimiter == BLANKS else line[:10_000]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]
