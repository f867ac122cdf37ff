"""What every graph format is read into, and how cells become nodes and lengths."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nearflow.formats.files.text import UNDECODABLE, LineBlock
from nearflow.formats.tables.delimited import read_cells
from nearflow.formats.tables.dialect import UNCLOSED
from nearflow.formats.tables.layout import TableLayout
from nearflow.formats.tables.numbers import decimal_mark_of, parse_numbers
from nearflow.formats.tables.table import sample, shown
from nearflow.schemas.arrays import Flags, Floats, Ints, Nodes
from nearflow.schemas.batch import utf8
from nearflow.schemas.errors import BadInput

_MOST_DIGITS = 18
_NOT_UTF8 = "is not UTF-8; save the file in that encoding"
# The usual wording advises flags that a job does not have.
_REWORDED = {UNDECODABLE: f"the text {_NOT_UTF8}", UNCLOSED: "a quote is not closed"}


class EdgeList(NamedTuple):
    """The edges as the file lists them, before they are sorted."""

    kind: str  # the format, as a note names it
    ids: pa.LargeStringArray
    sources: Nodes
    targets: Nodes
    lengths: Floats | None = None
    directed: bool = False
    users: int | None = None  # In a bipartite graph, this many of the ids come first, as one side.


def lines_of(blocks: Sequence[LineBlock], most: int = 10_000) -> Iterator[tuple[int, str]]:
    """Yield the first lines that are not blank, stripped, each with its number."""
    lines = islice(blocks[0].data.split(b"\n", most), most)
    for number, line in enumerate(lines, blocks[0].line):
        if text := line.decode(errors="replace").strip():
            yield number, text


def joined(parts: Iterable[NDArray[Any]], dtype: type = np.uint32) -> NDArray[Any]:
    return np.concatenate([np.zeros(0, dtype), *parts], dtype=dtype, casting="unsafe")


class Column(NamedTuple):
    """Some cells, and the line that each is on."""

    text: pa.Array
    lines: Sequence[int] | Ints

    def refuse(self, wrong: Flags, complaint: str) -> None:
        if wrong.any():
            at = int(wrong.argmax())
            cell = self.text[at].as_buffer().to_pybytes().decode(errors="replace")
            raise BadInput(f"line {self.lines[at]}: {shown(cell)} {complaint}")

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

    def integers(self) -> Ints | None:
        """Return None unless every cell is digits alone, with no zero in front."""
        offsets, text = utf8(self.text)
        sizes, digits = np.diff(offsets), text - np.uint8(ord("0"))
        if digits.max(initial=0) > 9 or not sizes.all() or sizes.max(initial=0) > _MOST_DIGITS:
            return None
        is_padded = (text.take(offsets[:-1]) == ord("0")) & (sizes > 1)
        return None if is_padded.any() else np.asarray(self.text.view(pa.string()).cast(pa.int64()))

    def numbers(self, decimal_mark: str | None = None) -> Floats:
        numbers, refused = parse_numbers(self.decoded(), decimal_mark)
        if refused:
            self.refuse(np.arange(len(numbers)) == min(refused), "is not a number")
        return numbers

    def lengths(self, decimal_mark: str | None = None) -> Floats:
        lengths = self.numbers(decimal_mark)
        self.refuse(~np.isfinite(lengths), "is not a finite length")
        self.refuse(lengths < 0, "is a negative length")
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


def read_columns(
    blocks: Sequence[LineBlock], layout: TableLayout, arcs: bool
) -> Iterator[tuple[Column, Column, Floats]]:
    """Yield each block's sources, targets and lengths. There are lengths only with `arcs`."""
    roles = ("user", "item", "weight") if arcs else ("user", "item")
    layout = replace(layout, columns={r: c for r, c in layout.columns.items() if r in roles})
    mark = None
    for cells in read_cells(blocks, layout, in_threads=len(blocks) > 1):
        for line, reason in cells.faults:
            raise BadInput(f"line {line}: {_REWORDED.get(reason, reason)}")
        lengths = np.zeros(0)
        if cells.weights is not None:
            if mark is None and ord(",") in utf8(cells.weights)[1]:
                commas = sample(cells.weights.filter(pc.match_substring(cells.weights, ",")))
                mark = decimal_mark_of(commas) or ("," if layout.dialect.delimiter == ";" else None)
            lengths = Column(cells.weights, cells.lines).lengths(mark)
        yield Column(cells.users, cells.lines), Column(cells.items, cells.lines), lengths
