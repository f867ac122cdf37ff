"""What opens any delimited file: a declared delimiter, comments, and the first rows."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple, Self

from nearflow.formats.tables.dialect import WHITESPACE, Dialect, Row

# Of delimiters that fit equally, the first is the least likely to be part of a value.
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)

_COMMENTS = re.compile(r"(?:[ \t]*(?:[#%].*)?\n)*+")
_DECLARED = re.compile(r'"?sep=([^\w\n])"?\n', re.ASCII)


class Opening(NamedTuple):
    line: int
    """That of the first comment."""
    delimiter: str | None
    comments: str
    body: str

    @classmethod
    def of(cls, text: str, line: int, delimiter: str | None) -> Self:
        if declared := _DECLARED.match(text):
            text, line, delimiter = text[declared.end() :], line + 1, delimiter or declared[1]
        end = found.end() if (found := _COMMENTS.match(text)) else 0
        return cls(line, delimiter, text[:end], text[end:])

    def rows(
        self, dialect: Dialect, size: int, is_header: Callable[[Row], bool], has_header: bool
    ) -> list[Row]:
        """The comments may end in a header such as `# user item`, or in ids such as `#tag`."""
        rows = first_rows(dialect, self.body, self.line + self.comments.count("\n"), size)
        if rows and is_header(rows[0]):
            return rows
        width = usual_width(rows) if rows else None
        for number, text in reversed(list(enumerate(self.comments.split("\n"), self.line))):
            if not text.strip():
                continue
            header = next(dialect.rows(text.lstrip("#% \t") + "\n", number))
            if has_header and is_header(header):
                return [header, *rows] if width in (None, len(header.fields)) else rows
            row = next(dialect.rows(text + "\n", number))
            is_id = re.match(r"[#%]\w", text) and dialect.delimiter != WHITESPACE
            if not is_id or len(row.fields) < 2 or width not in (None, len(row.fields)):
                break
            rows.insert(0, row)
        return rows


def first_rows(dialect: Dialect, text: str, line: int, size: int) -> list[Row]:
    return list(islice((r for r in dialect.rows(text, line) if r.unclosed or filled(r)), size))


def filled(row: Row) -> int:
    return sum(bool(field.strip()) for field in row.fields)


def usual_width(rows: Sequence[Row]) -> int:
    widths = [len(row.fields) for row in rows]
    return Counter([width for width in widths if width > 1] or widths).most_common(1)[0][0]
