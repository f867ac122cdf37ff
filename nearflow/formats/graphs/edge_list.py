"""What every graph format is read into, and how cells become nodes and lengths."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nearflow.formats.files.prefetch import prefetched
from nearflow.formats.files.text import UNDECODABLE, LineBlock, count_lines
from nearflow.formats.graphs.numerals import read_numerals
from nearflow.formats.tables.delimited import read_cells
from nearflow.formats.tables.dialect import COMMENT_MARKS, WHITESPACE, Dialect
from nearflow.formats.tables.layout import TableLayout
from nearflow.formats.tables.numbers import decimal_mark_of, parse_numbers
from nearflow.formats.tables.table import Cells, sample, shown
from nearflow.formats.tables.tag_cells import cells_of
from nearflow.schemas.arrays import Flags, Floats, Ints, Lengths, Nodes
from nearflow.schemas.batch import utf8
from nearflow.schemas.errors import BadInput

_MOST_DIGITS = 18
_WIDEST_SEARCHED = 100  # The pattern grows with the width, and so wide a row has its note already.
_NOT_UTF8 = "is not UTF-8; name the file's encoding, such as --encoding cp1252"
_WITHOUT_LENGTHS = "; --weight-column none reads the graph without lengths"
# A table has four roles, and its reader passes on the text of each as it stands.
_TABLE_ROLES = {"source": "user", "target": "item", "length": "weight", "direction": "time"}


class EdgeList(NamedTuple):
    """The edges as the file lists them, before they are sorted."""

    kind: str  # the format, as a note names it
    ids: pa.LargeStringArray
    sources: Nodes
    targets: Nodes
    lengths: Lengths | None = None
    directed: bool = False
    users: int | None = None  # In a bipartite graph, this many of the ids come first, as one side.
    two_way: Flags | None = None  # by edge: those that are undirected, in a directed graph
    labels: pa.LargeStringArray | None = None  # by node
    notes: Sequence[str] = ()  # what was read as what, and what was left out


def lines_of(blocks: Sequence[LineBlock], most: int = 10_000) -> Iterator[tuple[int, str]]:
    """Yield the first lines that are not blank, stripped, each with its number."""
    lines = islice(blocks[0].data.split(b"\n", most), most)
    for number, line in enumerate(lines, blocks[0].line):
        if text := line.decode(errors="replace").strip():
            yield number, text


def text_of(block: LineBlock) -> str:
    try:
        return block.data.decode()
    except UnicodeDecodeError as error:
        line = block.line + block.data.count(b"\n", 0, error.start)
        raise BadInput(f"line {line}: the text {_NOT_UTF8}") from None


def all_lines(blocks: Iterable[LineBlock], comments: str = "") -> Iterator[tuple[int, str]]:
    """Yield every line that is neither blank nor a comment, stripped, with its number."""
    for block in blocks:
        for number, line in enumerate(text_of(block).split("\n"), block.line):
            if (text := line.strip()) and text[0] not in comments:
                yield number, text


def joined_lengths(parts: Sequence[Lengths]) -> Lengths:
    return joined(parts, np.float32 if all(part.itemsize == 4 for part in parts) else float)


def joined(parts: Iterable[NDArray[Any]], dtype: type = np.uint32) -> NDArray[Any]:
    return np.concatenate([np.zeros(0, dtype), *parts], dtype=dtype, casting="unsafe")


class Column(NamedTuple):
    """Some cells, and the line that each is on. Numerals may have become numbers already."""

    text: pa.Array
    lines: Sequence[int] | Ints
    unit: str = "line"  # what `lines` counts

    @classmethod
    def of(cls, cells: Sequence[str], lines: Sequence[int] | Ints, unit: str = "line") -> "Column":
        return cls(pa.array(cells, pa.string()), lines, unit)

    @property
    def _is_parsed(self) -> bool:
        return bool(self.text.type == pa.uint32())

    def refuse(self, wrong: Flags, complaint: str) -> None:
        if wrong.any():
            at = int(wrong.argmax())
            text = self.text.cast(pa.string()) if self._is_parsed else self.text
            cell = text[at].as_buffer().to_pybytes().decode(errors="replace")
            raise BadInput(f"{self.unit} {self.lines[at]}: {shown(cell)} {complaint}")

    def decoded(self) -> pa.StringArray:
        try:
            return self.text.cast(pa.string())
        except pa.ArrowInvalid:
            cells = self.text.to_pylist()
            self.refuse(
                np.array([c.decode(errors="ignore").encode() != c for c in cells]), _NOT_UTF8
            )
            raise

    def ids(self) -> pa.LargeStringArray:
        ids = pc.ascii_trim(self.decoded(), "\t")
        self.refuse(np.asarray(pc.binary_length(ids)) == 0, "is an empty id")
        return ids.cast(pa.large_string())

    def integers(self) -> Ints | Nodes | None:
        """Return None unless every cell is digits alone, with no zero in front."""
        if self._is_parsed:
            return np.asarray(self.text)
        offsets, text = utf8(self.text)
        sizes, digits = np.diff(offsets), text - np.uint8(ord("0"))
        if digits.max(initial=0) > 9 or not sizes.all() or sizes.max(initial=0) > _MOST_DIGITS:
            return None
        is_padded = (text.take(offsets[:-1]) == ord("0")) & (sizes > 1)
        return None if is_padded.any() else np.asarray(self.text.view(pa.string()).cast(pa.int64()))

    def numbers(self, decimal_mark: str | None = None, advice: str = "") -> Floats:
        numbers, refused = parse_numbers(self.decoded(), decimal_mark)
        if refused:
            if "--decimal-mark" in refused[min(refused)]:
                advice = "; say which mark is the decimal one with --decimal-mark"
            self.refuse(np.arange(len(numbers)) == min(refused), f"is not a number{advice}")
        return numbers

    def lengths(self, decimal_mark: str | None = None) -> Lengths:
        if self._is_parsed and (whole := np.asarray(self.text)).max() <= 2**24:
            return whole.astype(np.float32)
        lengths = self.numbers(decimal_mark, _WITHOUT_LENGTHS)
        self.refuse(~np.isfinite(lengths), f"is not a finite length{_WITHOUT_LENGTHS}")
        self.refuse(lengths < 0, f"is a negative length{_WITHOUT_LENGTHS}")
        return lengths

    def nodes(self, first: int, count: int) -> Nodes:
        """Read nodes of which `count` are numbered from `first`, and number them from 0."""
        nodes = self.integers()
        if nodes is None:  # Such as 007 or 7.0.
            numbers = self.numbers()
            usable = (np.abs(numbers) < 2**53) & (numbers == np.floor(numbers))
            nodes = np.where(usable, numbers, -1).astype(np.int64)
        outside = (nodes < first) | (nodes >= first + count)
        self.refuse(outside, f"is not among the declared nodes, {first} to {first + count - 1}")
        return (nodes - first).astype(np.uint32)


class EdgeColumns(NamedTuple):
    """The rows of one block."""

    sources: Column
    targets: Column
    lengths: Lengths
    directions: Column | None


def read_columns(
    blocks: Sequence[LineBlock], layout: TableLayout, mark: str | None = None
) -> Iterator[EdgeColumns]:
    """`layout` is from `edge_layout`. Without a decimal `mark`, the first comma settles it."""
    for cells in _cells(blocks, layout):
        for line, reason in cells.faults:
            raise BadInput(f"line {line}: {_explained(reason)}")
        lengths: Lengths = np.zeros(0)
        if cells.weights is not None:
            is_text = cells.weights.type != pa.uint32()
            if mark is None and is_text and ord(",") in utf8(cells.weights)[1]:
                commas = sample(cells.weights.filter(pc.match_substring(cells.weights, ",")))
                mark = decimal_mark_of(commas) or ("," if layout.dialect.delimiter == ";" else None)
            lengths = Column(cells.weights, cells.lines).lengths(mark)
        sources, targets = Column(cells.users, cells.lines), Column(cells.items, cells.lines)
        directions = None if cells.times is None else Column(cells.times, cells.lines)
        yield EdgeColumns(sources, targets, lengths, directions)


def _cells(blocks: Sequence[LineBlock], layout: TableLayout) -> Iterator[Cells]:
    if len(blocks) == 1:  # The short cut would save less than it takes to load.
        yield from read_cells(blocks, layout, in_threads=False)
        return
    tried = prefetched(partial(read_numerals, layout=layout), blocks)
    for is_text, run in groupby(tried, lambda each: each[1] is None):
        if is_text:
            yield from read_cells((block for block, _ in run), layout, in_threads=True)
            continue
        for block, columns in run:
            assert columns is not None
            cells = {role: pa.array(columns[at]) for role, at in layout.columns.items()}
            yield cells_of(range(block.line, block.line + columns.shape[1]), cells)


def edge_layout(
    dialect: Dialect,
    first_line: int,
    width: int,
    columns: Mapping[str, int],
    comments: str = COMMENT_MARKS,
) -> TableLayout:
    """Lay out rows of any width, given the columns of source, target, length and direction."""
    roles = {_TABLE_ROLES[role]: columns[role] for role in _TABLE_ROLES if role in columns}
    return TableLayout(dialect, first_line, [], width, roles, comments=comments, is_ragged=True)


def further_columns(blocks: Sequence[LineBlock], layout: TableLayout, width: int) -> list[str]:
    """Return a note if any row has a value after `width` columns, which the first rows may hide."""
    delimiter = layout.dialect.delimiter
    stops = b" \t" if delimiter == WHITESPACE else delimiter.encode()
    for block in blocks if width <= _WIDEST_SEARCHED else ():
        body = block.from_line(layout.first_line) if block.line < layout.first_line else block
        text = np.frombuffer(body.data, np.uint8)
        found = sum(np.count_nonzero(text == stop) for stop in stops)
        if found == (width - 1) * count_lines(body.data):
            continue  # Counting is much quicker than searching, and clears most blocks.
        at = pc.find_substring_regex(pa.scalar(body.data), _wider_row(layout, width)).as_py()
        if at >= 0:
            line = body.line + body.data.count(b"\n", 0, at)
            return [f"Not read: what follows column {width}, first on line {line}"]
    return []


def _wider_row(layout: TableLayout, width: int) -> str:
    """Return a pattern for a line that is no comment, and has a value after `width` columns."""
    dialect, marks = layout.dialect, re.escape(layout.comments)
    is_spaced = dialect.delimiter == WHITESPACE
    stop = r" \t" if is_spaced else rf"\x{ord(dialect.delimiter):02x}"
    quote = rf"\x{ord(dialect.quote):02x}" if dialect.quote else ""
    quoted = rf"(?:{quote}[^{quote}\n]*{quote})+ *|" * bool(quote)
    first, other = (rf"(?:{quoted}[^ {bad}{quote}{stop}\n][^{stop}\n]*)" for bad in (marks, ""))
    start, end = (f"[{stop}]*", f"[{stop}]+") if is_spaced else (" *", f"?{stop} *")
    others = rf"(?:{other}{end}){{{width - 1}}}"
    return rf"(?m)^{start}{first}{end}{others}[ {stop}]*[^#\s{stop}]"


def _explained(reason: str) -> str:
    if reason == UNDECODABLE:
        return f"the text {_NOT_UTF8}"
    if reason.startswith("expected at least"):
        return f"{reason}; see --delimiter, --weight-column none and --graph-format adjacency"
    return reason
