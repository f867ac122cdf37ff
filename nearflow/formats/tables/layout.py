"""Work out, from the top of a delimited file, its delimiter, its header and its columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import msgspec

from nearflow.formats.files.text import UNDECODABLE, LineBlock, is_decoded
from nearflow.formats.tables import columns as roles
from nearflow.formats.tables.dialect import UNCLOSED, WHITESPACE, Dialect, Row
from nearflow.formats.tables.guards import GUARDED, is_marked_export
from nearflow.formats.tables.numbers import is_number
from nearflow.formats.tables.opening import DELIMITERS, Opening, filled, first_rows, usual_width
from nearflow.formats.tables.roles import choose_roles
from nearflow.formats.tables.sample import Sample
from nearflow.formats.tables.shapes import are_lists, has_double_colons, is_spaced, padded_header
from nearflow.formats.tables.table import SAMPLE_ROWS, Roles
from nearflow.formats.tables.times import is_date
from nearflow.formats.tables.unnamed import ADJACENCY_ADVICE
from nearflow.formats.tables.unread_times import is_clear_date
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import DOUBLE_COLON, ReadOptions

_OTHER_QUOTES = "|'"
_ID_NAME = re.compile(r"[A-Za-z]+_(?:id|Id|ID)|[A-Za-z]*[a-z] ?I[dD]")
_HEADER_ROWS = 30
_DELIMITER_ROWS = 200
_BARRED_ROWS = 10

_IsHeader = Callable[[Row], bool]


@dataclass(frozen=True, slots=True)
class TableLayout:
    """How to split the rows of one file, and which of their fields to read."""

    dialect: Dialect
    first_line: int
    """Where the data starts."""
    names: list[str]
    """Empty if there is no header."""
    width: int
    columns: roles.Columns
    advice: str = ""
    """What to tell a user whose rows do not split as expected."""
    comments: str = ""
    """The characters that begin a comment among the rows."""
    is_ragged: bool = False
    """A row may have any width, so long as it has the columns that are read."""
    roles: Roles = Roles()  # noqa: RUF009 - it is frozen.

    def notes(self) -> list[str]:
        summary = (
            f"separated by {self.dialect}{', quoted with |' * (self.dialect.quote == '|')}, "
            f"{'a' if self.names else 'no'} header, "
            f"rows from line {self.first_line}: {self.roles.summary}"
        )
        return [summary, *self.roles.advice, *filter(None, [self.advice])]


def find_layout(head: LineBlock, options: ReadOptions) -> TableLayout | None:
    """Lay out a file of edges. Return None if `head` holds only comments and empty rows."""
    if options.quote is None and is_marked_export(head.data[:200].decode(errors="replace")):
        options = msgspec.structs.replace(options, quote='"')
    is_header = partial(_names_both_sides, options=options)
    dialect, rows = _top_rows(head, options, is_header)
    if not rows:
        return None
    at = _find_header(rows, options, is_header)
    if at is None:
        first_line, sample = rows[0].line, _unnamed_sample(rows, options)
        found = choose_roles(sample, options)
    else:
        header, rows = rows[at], rows[at + 1 :]
        first_line, sample = _line_after(header), _named_sample(header, rows, head)
        found = _header_roles(header, sample, options)
    names, advice = list(sample.names), _quote_advice(rows, options)
    columns = found.columns | ({GUARDED: names.index(GUARDED)} if GUARDED in names else {})
    return TableLayout(dialect, first_line, names, sample.width, columns, advice, roles=found)


def _top_rows(
    head: LineBlock, options: ReadOptions, is_header_in_comment: _IsHeader
) -> tuple[Dialect, list[Row]]:
    """Return the dialect, and the first rows that are not empty."""
    opening = Opening.of(head.text(), head.line, options.delimiter)
    if opening.delimiter is None:
        text = opening.body or opening.comments
        dialect = _find_edge_dialect(text, options, is_header_in_comment)
    else:
        dialect = Dialect(opening.delimiter, options.quote)
    if options.quote is None and _is_quoted_with_bars(dialect, opening.body):
        dialect = Dialect(dialect.delimiter, "|")
    has_header = options.header is not False
    return dialect, opening.rows(dialect, SAMPLE_ROWS, is_header_in_comment, has_header)


def _find_edge_dialect(text: str, options: ReadOptions, is_header: _IsHeader) -> Dialect:
    lines = list(filter(str.strip, text.split("\n", _DELIMITER_ROWS)[:_DELIMITER_ROWS]))
    if has_double_colons(lines):
        return Dialect(DOUBLE_COLON, options.quote)
    dialect = _find_dialect(text, options, is_header)
    is_mixed = dialect.delimiter == "\t" and is_spaced(lines)
    return Dialect(WHITESPACE, options.quote) if is_mixed else dialect


def _find_dialect(text: str, options: ReadOptions, is_header: _IsHeader) -> Dialect:
    """Take the delimiter that reveals a header, or else one that splits most of the rows."""
    dialects = [Dialect(mark, options.quote) for mark in DELIMITERS if mark != options.quote]
    shares = []
    for dialect in dialects:
        rows = first_rows(dialect, text, 1, _DELIMITER_ROWS)
        split = sum(len(row.fields) > 1 or row.unclosed for row in rows) / max(len(rows), 1)
        if split and any(map(is_header, rows[:1])):
            return dialect
        shares.append(split)
    for dialect in dialects[:-1]:
        if any(map(is_header, first_rows(dialect, text, 1, _HEADER_ROWS))):
            return dialect
    return next(d for d, share in zip(dialects, shares, strict=True) if share >= 0.6 * max(shares))


def _is_quoted_with_bars(dialect: Dialect, text: str) -> bool:
    """Tell whether bars enclose one column in every row, and leave all rows equally wide.

    No other reading explains that. Apostrophes may well be text, so they only earn advice.
    """
    if dialect.delimiter == "|" or "|" not in text:
        return False
    barred = Dialect(dialect.delimiter, "|")
    rows = [row for row in first_rows(barred, text, 1, SAMPLE_ROWS) if _filled(row) > 1][1:]
    if len(rows) < _BARRED_ROWS or any(row.unclosed for row in rows):
        return False
    lines = text.split("\n", rows[-1].line)
    stop = re.escape(dialect.delimiter)
    field = rf"(?:\|(?:[^|]|\|\|)*+\||[^|{stop}]*+){stop}"
    return len({len(row.fields) for row in rows}) == 1 and any(
        all(re.match(rf"(?:{field}){{{column}}}\|", lines[row.line - 1]) for row in rows)
        for column in range(min(len(rows[0].fields), _HEADER_ROWS))
    )


def _unnamed_sample(rows: Sequence[Row], options: ReadOptions) -> Sample:
    width = usual_width(rows)
    usual = [row.fields for row in rows if len(row.fields) == width and not row.unclosed]
    if not usual:
        raise BadInput(f"line {rows[0].line}: {UNCLOSED}")
    widths = {_filled(row) for row in rows}
    if are_lists([row.fields for row in rows]) and not options.user_column:
        raise BadInput(
            f"the lines have from {min(widths)} to {max(widths)} fields; {ADJACENCY_ADVICE}, "
            "or else check --delimiter"
        )
    return Sample.of_rows([], width, usual)


def _named_sample(header: Row, rows: Sequence[Row], head: LineBlock) -> Sample:
    below = [row.fields for row in rows if not row.unclosed]
    first = head.from_line(rows[0].line).data[:1] if rows else b""
    names = padded_header(header.fields, below, starts_quoted=first == b'"')
    return Sample.of_rows(
        names, len(names), [row + [""] * (len(names) - len(row)) for row in below]
    )


def _header_roles(header: Row, sample: Sample, options: ReadOptions) -> Roles:
    try:
        return choose_roles(sample, options)
    except BadInput as error:
        if not is_decoded("".join(header.fields)):
            raise BadInput(f"line {header.line}: {UNDECODABLE}") from None
        advice = "" if _names_both_sides(header, options) else " (--no-header if this row is data)"
        raise BadInput(f"line {header.line}: {error}{advice}") from None


def _find_header(rows: Sequence[Row], options: ReadOptions, is_header: _IsHeader) -> int | None:
    """Return the index of the header. Whatever stands above it is a title."""
    if options.header is False:
        return None
    if (at := _named_header(rows, is_header)) is not None:
        return at
    width = usual_width(rows)
    at = next(at for at, row in enumerate(rows) if len(row.fields) == width)
    if options.header:
        return at if _filled(rows[0]) == 1 else 0
    for candidate in (0, at):
        row = rows[candidate]
        is_named = roles.named_roles(row.fields, options)
        is_label = _labels_values(rows, candidate) or _labels_ids_or_dates(rows, candidate)
        if _is_words(row) and (is_named or is_label):
            return candidate
    return None


def _named_header(rows: Sequence[Row], is_header: _IsHeader) -> int | None:
    top = enumerate(rows[:_HEADER_ROWS])
    return next((at for at, row in top if is_header(row) and not _continues_data(rows, at)), None)


def _names_both_sides(row: Row, options: ReadOptions) -> bool:
    by_request = options.user_column in row.fields and not str(options.user_column).isdecimal()
    named = roles.named_roles(row.fields, options)
    return {"user", "item"} <= named and (by_request or _is_words(row))


def _line_after(row: Row) -> int:
    return row.line + 1 + "".join(row.fields).count("\n")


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


def _labels_ids_or_dates(rows: Sequence[Row], at: int) -> bool:
    """Tell whether a name such as `card_id` stands over an id, or any word over a date."""
    below = next(iter(rows[at + 1 :]), rows[at])
    return any(
        is_clear_date(value) or (_ID_NAME.fullmatch(name) and not _ID_NAME.fullmatch(value))
        for name, value in zip(rows[at].fields, below.fields, strict=False)
        if name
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
    return filled(row) + row.unclosed
