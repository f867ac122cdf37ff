"""Split delimited text into rows, one at a time. This defines what a row is.

Quoting follows RFC 4180. Beyond it, spaces around an unquoted field are padding, and a field
such as `"Heroes" (album)`, whose quotes do not enclose it, is taken as written. The standard
`csv` module can do neither, and does not tell where an unfinished row starts.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from nearflow.schemas.reading import DELIMITER_NAMES, DOUBLE_COLON, NO_QUOTE

WHITESPACE = " "
"""As a delimiter: any run of spaces and tabs."""

COMMENT_MARKS = "#%"
UNCLOSED = "a quote is not closed; if quotes are plain text here, pass --quote none"

_NAMES = {"\t": "tabs", " ": "spaces", ",": "commas", ";": "semicolons"}


class Row(NamedTuple):
    line: int
    fields: list[str]
    unclosed: bool = False
    """A quote opens in this row and is not properly closed."""
    cut_short: bool = False
    """The text ended inside that quote, so more text may yet close it."""


class Dialect:
    """A delimiter and a quote character."""

    def __init__(self, delimiter: str, quote: str | None) -> None:
        self.delimiter = DELIMITER_NAMES.get(delimiter, delimiter)
        self.quote = "" if quote == NO_QUOTE or self.delimiter == '"' else quote or '"'
        # Writers of tabs and spaces seldom quote, so there a lone quote is just a character.
        self._strict = quote is not None or self.delimiter not in "\t "
        mark = re.escape(self.quote or '"')
        stop = r" \t" if self.delimiter == WHITESPACE else re.escape(self.delimiter)
        inside = rf"[^{mark}]" if self._strict else rf"[^{mark}\n]"
        body = rf"{mark}((?:{inside}++|{mark}{mark})*+)"
        end = r"(?:[ \t]*+(\n)|[ \t]++)" if self.delimiter == WHITESPACE else rf" *+(?:(\n)|{stop})"
        pad = r"[ \t]*+" if self.delimiter == WHITESPACE else " *+"
        bare = r"(?:(?!::).)*+" if self.delimiter == DOUBLE_COLON else rf"[^{stop}\n]*+"
        self._field = re.compile(rf"{pad}(?:{body}{mark}|({bare})){end}")
        self._escaped = re.compile(rf"{pad}(?:{mark}((?:[^{mark}\\\n]|\\.)*+){mark}|({bare})){end}")
        self._open_to_end = re.compile(rf"{pad}{body}\Z")

    def __str__(self) -> str:
        return _NAMES.get(self.delimiter, repr(self.delimiter))

    def rows(self, text: str, line: int) -> Iterator[Row]:
        """Split whole lines, of which the first is number `line`."""
        start = 0
        while start < len(text):
            end = text.index("\n", start) + 1
            if self.quote and text.find(self.quote, start, end) >= 0:
                row, end = self._quoted_row(text, start, line)
            else:
                row = Row(line, self._plain_fields(text[start : end - 1]))
            yield row
            line += text.count("\n", start, end)
            start = end

    def _plain_fields(self, text: str) -> list[str]:
        if self.delimiter == WHITESPACE:
            return [field for field in text.replace("\t", " ").split(" ") if field]
        return [field.strip(" ") for field in text.split(self.delimiter)]

    def _quoted_row(self, text: str, position: int, line: int) -> tuple[Row, int]:
        fields, start = list[str](), position
        while match := self._field.match(text, position):
            quoted, bare, line_end = match.groups()
            if quoted is not None:
                fields.append(quoted.replace(self.quote * 2, self.quote))
            elif self._strict and self._opens_quote(bare):
                break
            else:
                fields.append(bare.rstrip(" "))
            position = match.end()
            if line_end:
                return Row(line, fields), position
        if escaped := self._escaped_row(text, start):
            return Row(line, escaped), text.index("\n", start) + 1
        cut_short = self._open_to_end.match(text, position) is not None
        return Row(line, fields, True, cut_short), text.index("\n", position) + 1

    def _escaped_row(self, text: str, position: int) -> list[str] | None:
        """Split a line that makes sense only if `\\"` is a quote within a field, as in MySQL."""
        fields = []
        if text.find("\\" + self.quote, position, text.index("\n", position)) < 0:
            return None
        while (match := self._escaped.match(text, position)) and self.quote not in (match[2] or ""):
            quoted, bare, line_end = match.groups()
            fields.append(bare.rstrip(" ") if quoted is None else re.sub(r"\\(.)", r"\1", quoted))
            if line_end:
                return fields
            position = match.end()
        return None

    def _opens_quote(self, field: str) -> bool:
        return field.startswith(self.quote) and field.count(self.quote) % 2 == 1
