"""The first rows of a delimited graph file, and the delimiter that splits them.

Graph tools are less strict than those that write tables: rows may differ in width, and comments
may stand among them.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

from nearflow.formats.files.text import LineBlock
from nearflow.formats.graphs.edge_list import text_of
from nearflow.formats.graphs.measures import is_numeric, is_time_name, length_among, place_of
from nearflow.formats.tables.columns import graph_ends
from nearflow.formats.tables.dialect import COMMENT_MARKS, UNCLOSED, WHITESPACE, Dialect, Row
from nearflow.formats.tables.opening import DELIMITERS, Opening, first_rows
from nearflow.formats.tables.times import is_date
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import GraphOptions
from nearflow.schemas.reading import NO_COLUMN

TOP_ROWS = 200
HEADER_ROWS = 30

_TWO_NUMBERS = re.compile(r"\d+ +\d+( .*)?")
_TOP_BYTES = 2**15
_TOP_LINES = 10_000
_BARRED_ROWS = 10


class GraphTop(NamedTuple):
    dialect: Dialect
    first_line: int
    rows: list[Row]  # without comments and empty rows
    quoted: set[int]  # the lines that begin with a quote

    @property
    def is_whole(self) -> bool:
        return len(self.rows) < TOP_ROWS


def find_top(blocks: Sequence[LineBlock], options: GraphOptions) -> GraphTop:
    """Look in the first block that has any rows. If none does, the top has none."""
    for block in blocks:
        if (top := _top_of(block, options)).rows:
            break
    return top


def all_rows(blocks: Iterable[LineBlock], dialect: Dialect, first_line: int) -> Iterator[Row]:
    """Yield every row from `first_line` on that is neither empty nor a comment."""
    for block in blocks:
        text = re.sub(r"(?m)^[ \t]*[#%].*", "", text_of(block))
        for row in dialect.rows(text, block.line):
            if row.unclosed:
                raise BadInput(f"line {row.line}: {UNCLOSED}")
            if row.line >= first_line and any(row.fields):
                yield row


def names_ends(row: Row) -> bool:
    if graph_ends(row.fields) is None:
        return False
    return not any(is_numeric(field) or is_date(field) for field in row.fields)


def has_requested_names(row: Row, options: GraphOptions) -> bool:
    names = [n for n in options.requested().values() if n != NO_COLUMN and not n.isdecimal()]
    return bool(names) and all(place_of(name, row.fields) is not None for name in names)


def _top_of(head: LineBlock, options: GraphOptions) -> GraphTop:
    opening = Opening.of(_start_of(head), head.line, options.delimiter)
    line, delimiter, comments, body = opening
    dialect = _dialect_of(body or comments, delimiter, options.quote)
    is_header = partial(_is_header_in_comment, options=options)
    rows = opening.rows(dialect, TOP_ROWS + HEADER_ROWS, is_header, options.header is not False)
    if not rows:
        return GraphTop(dialect, line, [], set())
    if rows[0].unclosed:
        raise BadInput(f"line {rows[0].line}: {UNCLOSED}")
    rows = [row for row in rows if not row.unclosed]  # The reader will refuse them.
    lines = (comments + body).split("\n", rows[-1].line - line + 1)
    quoted = {row.line for row in rows if lines[row.line - line].startswith('"')}
    kept = [
        r for r in rows if r.line in quoted or "".join(r.fields)[:1] not in tuple(COMMENT_MARKS)
    ]
    return GraphTop(dialect, rows[0].line, (kept or rows)[:TOP_ROWS], quoted)


def _start_of(head: LineBlock) -> str:
    """Leave the rest of a block of short lines, unless the rows begin only there."""
    start = LineBlock(head.line, head.data[: head.data.find(b"\n", _TOP_BYTES) + 1]).text()
    is_enough = len(re.findall(r"(?m)^[^#%\s]", start)) > 4 * TOP_ROWS
    return start if is_enough else head.text()


def _sample(dialect: Dialect, text: str) -> list[Row]:
    return first_rows(dialect, text, 1, TOP_ROWS)


def _dialect_of(text: str, delimiter: str | None, quote: str | None) -> Dialect:
    lines = (line[:_TOP_LINES] for line in text.split("\n", _TOP_LINES)[:_TOP_LINES])
    top = list(islice((line for line in lines if line.strip()[:1] not in COMMENT_MARKS), TOP_ROWS))
    delimiter = delimiter or _between_numbers(top) or _between_words(top or [text], quote)
    dialect = Dialect(delimiter, quote)
    return Dialect(delimiter, "|") if quote is None and _has_bars(dialect, top) else dialect


def _between_numbers(top: Sequence[str]) -> str | None:
    """Between numbers, tabs and spaces are alike, unless they form a table under a header."""
    below = [line.strip() for line in top[len(top) // 2 :]]
    are_numbers = re.fullmatch(r"[-+.\deE\s]+", "".join(below))
    if not below or not (are_numbers or all(map(_TWO_NUMBERS.fullmatch, below))):
        return None
    if any("\t" in line and re.search(r"(?i)[a-z] [a-z]", line) for line in top):
        return None
    tabs = {line.count("\t") for line in top}
    has_header = re.search(r"^\t|[A-DF-Za-df-z]", top[0]) and all(top[0].split("\t")[1:])
    is_table = has_header and len(tabs) == 1 and " " not in "".join(top) and top[-1][0] != "\t"
    return "\t" if is_table else WHITESPACE


def _between_words(top: Sequence[str], quote: str | None) -> str:
    """Take the delimiter that reveals a header, or else one that splits most of the rows."""
    text = "".join(f"{line.strip()}\n" for line in top)
    samples = {mark: _sample(Dialect(mark, quote), text) for mark in DELIMITERS if mark != quote}
    for depth, marks in ((1, list(samples)), (HEADER_ROWS, list(samples)[:-1])):
        for mark in marks:
            if any(map(names_ends, samples[mark][:depth])):
                return mark
    shares = {
        mark: sum(len(row.fields) > 1 and not row.unclosed for row in rows) / max(len(rows), 1)
        for mark, rows in samples.items()
    }
    if not any(shares.values()) and all(":" in line for line in top):
        return ":"
    return next(mark for mark, share in shares.items() if share >= 0.6 * max(shares.values()))


def _has_bars(dialect: Dialect, top: Sequence[str]) -> bool:
    """Tell whether bars enclose a field in every row, and leave all rows equally wide."""
    stop = re.escape(dialect.delimiter)
    barred = re.compile(rf"(?:^|{stop})\|.*\|(?:{stop}|$)")
    if dialect.delimiter == "|" or len(top) <= _BARRED_ROWS or not all(map(barred.search, top[1:])):
        return False
    rows = _sample(Dialect(dialect.delimiter, "|"), "\n".join(top[1:]) + "\n")
    return len({len(row.fields) for row in rows}) == 1 and not any(row.unclosed for row in rows)


def _is_header_in_comment(row: Row, options: GraphOptions) -> bool:
    """Prose may hold `from` and `to` as well, so the other words have to be names too."""
    if has_requested_names(row, options):
        return True
    if (ends := graph_ends(row.fields)) is None:
        return False
    others = [name for at, name in enumerate(row.fields) if at not in ends[:2]]
    known = [length_among([name]) is not None or is_time_name(name) for name in others]
    return all(known) or (ends[:2] == (0, 1) and length_among(others) is not None)
