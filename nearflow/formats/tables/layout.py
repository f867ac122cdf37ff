"""Work out, from the top of a delimited file, its delimiter, its header and its columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from nearflow.formats.files.text import UNDECODABLE, LineBlock, is_decoded
from nearflow.formats.tables.columns import Columns, by_name, by_position, describe, named_roles
from nearflow.formats.tables.dialect import UNCLOSED, WHITESPACE, Dialect, Row
from nearflow.formats.tables.table import SAMPLE_ROWS, UNREAD_ROWS, Unread, shown
from nearflow.formats.tables.times import is_date
from nearflow.formats.tables.weights import is_number
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions

# Of delimiters that fit equally, the first is the least likely to be part of a value.
_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
_OTHER_QUOTES = "|'"
_COMMENTS = re.compile(r"(?:[ \t]*(?:[#%].*)?\n)*+")
_DECLARED = re.compile(r'"?sep=([^\w\n])"?\n', re.ASCII)
_HEADER_ROWS = 30
_DELIMITER_ROWS = 200
_BARRED_ROWS = 10


@dataclass(frozen=True, slots=True)
class TableLayout:
    dialect: Dialect
    first_line: int
    """Where the data starts."""
    names: list[str]
    """Empty if there is no header."""
    width: int
    columns: Columns
    advice: str
    """What to tell a user whose rows do not split as expected."""
    top: Sequence[Row] = ()
    """The first rows of data."""

    def unread(self) -> Unread:
        rows = [row.fields for row in self.top if len(row.fields) >= self.width]
        return {
            shown(self.names[column]) if self.names else str(column + 1): [r[column] for r in rows]
            for column in range(self.width)
            if column not in self.columns.values()
        }

    def notes(self) -> list[str]:
        summary = (
            f"separated by {self.dialect}{', quoted with |' * (self.dialect.quote == '|')}, "
            f"{'a' if self.names else 'no'} header, "
            f"rows from line {self.first_line}: {describe(self.columns, self.names)}"
        )
        notes = [summary]
        if not self.names and len(self.columns) == 3:
            role, column = list(self.columns.items())[2]
            other = "weight" if role == "time" else "time"
            notes.append(f"if column {column + 1} is a {other}, pass --{other}-column {column + 1}")
        return [*notes, self.advice] if self.advice else notes


def find_layout(head: LineBlock, options: ReadOptions) -> TableLayout | None:
    """Return None if `head` holds nothing but comments and empty rows."""
    text, line, delimiter = head.text(), head.line, options.delimiter
    if declared := _DECLARED.match(text):
        text, line, delimiter = text[declared.end() :], line + 1, delimiter or declared[1]
    top = _COMMENTS.match(text)
    comments, body = text[: top.end() if top else 0], text[top.end() if top else 0 :]
    if delimiter is None:
        dialect = _find_dialect(body or comments, options)
    else:
        dialect = Dialect(delimiter, options.quote)
    if options.quote is None and _is_quoted_with_bars(dialect, body):
        dialect = Dialect(dialect.delimiter, "|")
    rows = _sample(dialect, body, line + comments.count("\n"), SAMPLE_ROWS)
    rows = _rows_among_comments(dialect, comments, line, rows, options) + rows
    return _lay_out(dialect, rows, options) if rows else None


def _sample(dialect: Dialect, text: str, line: int, size: int) -> list[Row]:
    return list(islice((row for row in dialect.rows(text, line) if _filled(row)), size))


def _find_dialect(text: str, options: ReadOptions) -> Dialect:
    """Take the delimiter that reveals a header, or else one that splits most of the rows."""
    dialects = [Dialect(mark, options.quote) for mark in _DELIMITERS if mark != options.quote]
    shares = []
    for dialect in dialects:
        rows = _sample(dialect, text, 1, _DELIMITER_ROWS)
        split = sum(len(row.fields) > 1 or row.unclosed for row in rows) / max(len(rows), 1)
        if split and any(_names_both_sides(row, options) for row in rows[:1]):
            return dialect
        shares.append(split)
    for dialect in dialects[:-1]:
        rows = _sample(dialect, text, 1, _HEADER_ROWS)
        if any(_names_both_sides(row, options) for row in rows):
            return dialect
    return next(d for d, share in zip(dialects, shares, strict=True) if share >= 0.6 * max(shares))


def _is_quoted_with_bars(dialect: Dialect, text: str) -> bool:
    """Tell whether bars enclose one column in every row, and leave all rows equally wide.

    No other reading explains that. Apostrophes may well be text, so they only earn advice.
    """
    if dialect.delimiter == "|" or "|" not in text:
        return False
    barred = Dialect(dialect.delimiter, "|")
    rows = [row for row in _sample(barred, text, 1, SAMPLE_ROWS) if _filled(row) > 1][1:]
    if len(rows) < _BARRED_ROWS or any(row.unclosed for row in rows):
        return False
    lines = text.split("\n", rows[-1].line)
    stop = re.escape(dialect.delimiter)
    field = rf"(?:\|(?:[^|]|\|\|)*+\||[^|{stop}]*+){stop}"
    return len({len(row.fields) for row in rows}) == 1 and any(
        all(re.match(rf"(?:{field}){{{column}}}\|", lines[row.line - 1]) for row in rows)
        for column in range(min(len(rows[0].fields), _HEADER_ROWS))
    )


def _rows_among_comments(
    dialect: Dialect, comments: str, line: int, rows: Sequence[Row], options: ReadOptions
) -> list[Row]:
    """Find, at the end of the comments, a header such as `# user item` or ids such as `#tag`."""
    if rows and _names_both_sides(rows[0], options):
        return []
    width = _usual_width(rows) if rows else None
    found: list[Row] = []
    for number, text in reversed(list(enumerate(comments.split("\n"), line))):
        if not text.strip():
            continue
        header = next(dialect.rows(text.lstrip("#% \t") + "\n", number))
        if options.header is not False and _names_both_sides(header, options):
            return [header, *found[::-1]] if width in (None, len(header.fields)) else found[::-1]
        row = next(dialect.rows(text + "\n", number))
        is_id = re.match(r"[#%]\w", text) and dialect.delimiter != WHITESPACE
        if not is_id or len(row.fields) < 2 or width not in (None, len(row.fields)):
            break
        found.append(row)
    return found[::-1]


def _lay_out(dialect: Dialect, rows: Sequence[Row], options: ReadOptions) -> TableLayout:
    at = _find_header(rows, options)
    if at is None:
        width = _usual_width(rows)
        usual = [row.fields for row in rows if len(row.fields) == width and not row.unclosed]
        if not usual:
            raise BadInput(f"line {rows[0].line}: {UNCLOSED}")
        names, first_line, columns = [], rows[0].line, by_position(usual, options)
    else:
        header, rows = rows[at], rows[at + 1 :]
        names, width = header.fields, len(header.fields)
        first_line = header.line + 1 + "".join(names).count("\n")
        columns = _header_columns(header, options)
    advice = _quote_advice(rows, options)
    return TableLayout(dialect, first_line, names, width, columns, advice, rows[:UNREAD_ROWS])


def _header_columns(header: Row, options: ReadOptions) -> Columns:
    try:
        return by_name(header.fields, options)
    except BadInput as error:
        if not is_decoded("".join(header.fields)):
            raise BadInput(f"line {header.line}: {UNDECODABLE}") from None
        raise BadInput(f"line {header.line}: {error} (--no-header if this row is data)") from None


def _find_header(rows: Sequence[Row], options: ReadOptions) -> int | None:
    """Return the index of the header. Whatever stands above it is a title."""
    if options.header is False:
        return None
    for at, row in enumerate(rows[:_HEADER_ROWS]):
        if _names_both_sides(row, options) and not _continues_data(rows, at):
            return at
    width = _usual_width(rows)
    at = next(at for at, row in enumerate(rows) if len(row.fields) == width)
    if options.header:
        return at if _filled(rows[0]) == 1 else 0
    for candidate in (0, at):
        row = rows[candidate]
        if _is_words(row) and (named_roles(row.fields, options) or _labels_values(rows, candidate)):
            return candidate
    return None


def _names_both_sides(row: Row, options: ReadOptions) -> bool:
    by_request = options.user_column in row.fields and not str(options.user_column).isdecimal()
    return {"user", "item"} <= named_roles(row.fields, options) and (by_request or _is_words(row))


def _continues_data(rows: Sequence[Row], at: int) -> bool:
    """Tell an edge from `user` to `page`, among other edges, from a header under a title."""
    unbroken = rows[at].line - rows[0].line == at
    alike = all(_filled(row) == _filled(rows[at]) for row in rows[:at])
    return at > 0 and unbroken and alike and not _labels_values(rows, at)


def _labels_values(rows: Sequence[Row], at: int) -> bool:
    """Tell whether a row of words stands over a column of numbers or dates."""
    below = [
        row.fields for row in rows[at + 1 : at + 51] if len(row.fields) == len(rows[at].fields)
    ]
    return any(
        all(map(_is_value, values)) and (column >= 2 or len(values) >= 10)
        for column, values in enumerate(zip(*below, strict=True))
    )


def _quote_advice(rows: Sequence[Row], options: ReadOptions) -> str:
    for quote in _OTHER_QUOTES if options.quote is None else "":
        wrapped = sum(
            any(len(field) > 2 and field[0] == field[-1] == quote for field in row.fields)
            for row in rows
        )
        if wrapped * 2 > len(rows):
            return f"fields seem to be quoted with {quote}; if so, pass --quote {quote!r}"
    return ""


def _is_words(row: Row) -> bool:
    return _filled(row) > 1 and not any(map(_is_value, row.fields))


def _is_value(text: str) -> bool:
    return is_number(text) or is_date(text)


def _filled(row: Row) -> int:
    return sum(bool(field.strip()) for field in row.fields) + row.unclosed


def _usual_width(rows: Sequence[Row]) -> int:
    widths = [len(row.fields) for row in rows]
    return Counter([width for width in widths if width > 1] or widths).most_common(1)[0][0]
