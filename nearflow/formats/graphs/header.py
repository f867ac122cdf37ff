"""Whether a list of edges has a header, and whether R or pandas numbered its rows."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from nearflow.formats.graphs.measures import is_numeric, length_among, words_of
from nearflow.formats.graphs.top import (
    HEADER_ROWS,
    GraphTop,
    has_requested_names,
    names_ends,
)
from nearflow.formats.tables.columns import graph_ends
from nearflow.formats.tables.dialect import Row
from nearflow.formats.tables.opening import filled, usual_width
from nearflow.formats.tables.times import is_date
from nearflow.schemas.jobs import GraphOptions

_MOST_TITLES = 5  # More rows of words than this, above rows of numbers, are edges too.
_INDEX_NAME = re.compile(r"(unnamed \d+)?")
_COUNTER_NAME = re.compile(r"index|x|1|row( ?(id|names?|number))?|level 0")
_EDGE_IDS = "id", "edge", "edge id"
_UNNAMED = re.compile(r"(?:(?:v|x|c|col|column|var) )?(\d+)")
# The words of two names that make a pair, with a bar between them.
_PAIR = re.compile(
    r"(.+) (?:1\|\1 2|a\|\1 b|i\|\1 j)"
    r"|(?:from|source|src|start|origin) (.+)\|(?:to|target|dst|dest|destination|end) \2"
    r"|(.+) (?:from|source|src)\|\3 (?:to|target|dst)"
    r"|parent\|child|sender\|(?:receiver|recipient)|follower\|follow(?:ee|ed)"
    r"|ego\|alter|citing\|cited|caller\|callee|node\|neighbou?r"
)


class GraphHeader(NamedTuple):
    names: list[str]  # empty if there is no header
    first_line: int  # where the edges start
    rows: list[Row]  # the first of them
    index_width: int = 0  # how many columns at the left only number the rows
    line: int = 0  # where the names are

    @property
    def width(self) -> int:
        return usual_width(self.rows) if self.rows else len(self.names)

    def values(self, column: int) -> list[str]:
        return [row.fields[column] for row in self.rows if column < len(row.fields)]

    def is_unnamed(self) -> bool:
        """R and pandas call the columns of an array V1, V2, V3 or 0, 1, 2."""
        return are_positions(self.names[self.index_width :])


def find_header(top: GraphTop, options: GraphOptions) -> GraphHeader:
    count = 0 if options.header is False else _count_titles(top, options)
    titles, rows = top.rows[:count], top.rows[count:]
    header = next((row for row in titles[::-1] if _fits(row, rows, top, options)), Row(0, []))
    last = titles[-1] if titles else None
    first_line = last.line + 1 + "".join(last.fields).count("\n") if last else top.first_line
    names = [""] * _lacks_row_names(header, rows, top) + header.fields
    found = GraphHeader(names, first_line, rows, line=header.line)
    return found._replace(index_width=_count_index_columns(found, top))


def is_pair(names: Sequence[str]) -> bool:
    """Tell whether the first two names belong together, as `gene1` and `gene2` do."""
    words = [words_of(name[:100]) for name in names[:2]]
    return any(_PAIR.fullmatch("|".join(order)) for order in (words, words[::-1]))


def are_positions(names: Sequence[str]) -> bool:
    numbers = [found[1] if (found := _UNNAMED.fullmatch(words_of(n))) else "" for n in names]
    return not names or is_counter(numbers)


def is_counter(values: Sequence[str]) -> bool:
    """Tell whether these are 0, 1, 2 and so on, or 1, 2, 3."""
    first = int(values[:1] != ["0"])
    return bool(values) and all(value == str(n) for n, value in enumerate(values, first))


def is_chain(rows: Sequence[Row]) -> bool:
    """In a path, the first column counts up as an index does, and the second is one step ahead."""
    return all(a.fields[1:2] == b.fields[:1] for a, b in pairwise(rows))


def _count_titles(top: GraphTop, options: GraphOptions) -> int:
    """Count the rows above the first edge. A header is one of them."""
    rows = top.rows
    for at, row in enumerate(rows[:HEADER_ROWS]):
        if has_requested_names(row, options):
            return at + 1
    count = _count_words_over_numbers(rows)
    for at, row in enumerate(rows[: count + 1]):
        if graph_ends(row.fields) or _is_unusual_header(row, rows[at + 1 :]):
            return at + 1
    if named := _named_header(rows):
        return named + 1
    count = count if count <= _MOST_TITLES else 0
    has_header = any(_fits(row, rows[count:], top, options) for row in rows[:count])
    if not has_header and _lacks_row_names(rows[count], rows[count + 1 :], top):
        return count + 1
    return count + bool(options.header and not has_header)


def _count_words_over_numbers(rows: Sequence[Row]) -> int:
    below = [row.fields for row in rows[len(rows) // 2 :]]
    numeric = [all(len(f) > c and is_numeric(f[c]) for f in below) for c in range(3)]

    def is_title(row: Row) -> bool:
        words = [c < len(row.fields) and not is_numeric(row.fields[c]) for c in range(3)]
        is_over_numbers = all(numeric[:2] + words[:2]) or (
            numeric[2] and all(words) and row.fields[2] != ""
        )
        return is_over_numbers or (filled(row) == 1 and words[0])

    return len(list(takewhile(is_title, rows[:-1])))


def _named_header(rows: Sequence[Row]) -> int | None:
    """Find a header under titles. Under rows of its own width, `start end` is one more edge."""
    for at, row in enumerate(rows[:HEADER_ROWS]):
        if names_ends(row):
            alike = sum(filled(above) == filled(row) for above in rows[:at])
            is_unbroken = row.line - rows[0].line == at == alike
            if not is_unbroken or _is_over_values(row, rows[at + 1 :]):
                return at if alike < 2 else None
    return None


def _is_over_values(row: Row, below: Sequence[Row]) -> bool:
    fitting = [each.fields for each in below[:50] if len(each.fields) == len(row.fields)]
    return any(
        all(is_numeric(v) or is_date(v) for v in values) and (column >= 2 or len(values) >= 10)
        for column, values in enumerate(zip(*fitting, strict=True))
    )


def _is_unusual_header(row: Row, below: Sequence[Row]) -> bool:
    """Tell a header that does not name the ends: one with an index, `0,1`, or `gene1,gene2`."""
    names, ids = row.fields, {id for each in below for id in each.fields[:2]}
    if not below or filled(row) < 2:
        return False
    if _INDEX_NAME.fullmatch(names[0].casefold().replace(":", "")):
        return len(names) > 2 and 2 * sum(bool(each.fields[0]) for each in below) > len(below)
    if names[0] == "0" and is_counter(names):
        return len(below) > 2 and not any(map(is_numeric, ids))
    names = names[words_of(names[0]) in _EDGE_IDS :]
    if not is_pair(names) or any(is_pair(each.fields) for each in below):
        return False
    stems = {words_of(id[:100]).rpartition(" ")[0] or id for id in ids}
    return not stems & {*names[:2], words_of(names[0]).rpartition(" ")[0]}


def _fits(title: Row, rows: Sequence[Row], top: GraphTop, options: GraphOptions) -> bool:
    """Tell whether a row above the edges is their header."""
    return filled(title) > 1 and (
        len(title.fields) == usual_width(rows or [title])
        or graph_ends(title.fields) is not None
        or has_requested_names(title, options)
        or _lacks_row_names(title, rows, top)
    )


def _lacks_row_names(header: Row, rows: Sequence[Row], top: GraphTop) -> bool:
    """R's `write.table` begins each row with its number, and gives that column no name."""
    names, firsts = header.fields, [row.fields[0] for row in rows]
    if len(names) < 2 or {len(row.fields) for row in rows} != {len(names) + 1}:
        return False
    if any(map(is_numeric, names)) or not all(map(str.isdecimal, firsts)):
        return False
    if {header.line, rows[0].line} <= top.quoted:
        return len(set(firsts)) == len(firsts)
    return is_counter(firsts) and (length_among(names) is not None or not is_chain(rows))


def _count_index_columns(header: GraphHeader, top: GraphTop) -> int:
    def is_index(column: int) -> bool:
        name, counts = words_of(header.names[column]), is_counter(header.values(column))
        if name in _EDGE_IDS:
            return is_pair(header.names[column + 1 :])
        if _COUNTER_NAME.fullmatch(name):
            return counts and length_among(header.names[column + 1 : column + 3]) is None
        return bool(_INDEX_NAME.fullmatch(name))

    if header.names:
        return len(list(takewhile(is_index, range(len(header.names) - 2))))
    if header.width < 3 or len(header.rows) < 3 or not is_counter(header.values(0)):
        return 0
    are_names = not any(map(is_numeric, header.values(1) + header.values(2)))
    is_quoted = header.rows[0].line in top.quoted and not is_chain(header.rows)
    return int(is_quoted or (are_names and bool({*header.values(1)} & {*header.values(2)})))
