"""How to read a file of edges. Whatever is left unset is recognised from the file's content."""

import codecs
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from difflib import get_close_matches
from typing import Any, Literal, Self

import msgspec

from nearflow.schemas.errors import BadInput

MAX_ROW_BYTES = 2**20

NO_COLUMN = "none"
"""As the weight or time column: read none, even if the file seems to have one."""

NO_QUOTE = "none"
"""As the quote: no character is special."""

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}

DOUBLE_COLON = "::"
"""The one delimiter of more than one character. MovieLens has it."""

FORMATS = (
    *("csv", "tsv", "json", "jsonl", "parquet", "adjacency", "konect"),
    *("xml", "mediawiki_history", "events"),
)

DateOrder = Literal["dmy", "mdy"]


class UnknownOption(BadInput, TypeError):
    """A keyword is not one of the input options."""


class ReadOptions(msgspec.Struct, frozen=True, kw_only=True):
    """Columns are given by name, or by number counted from 1."""

    user_column: str | None = None
    item_column: str | None = None
    weight_column: str | None = None
    time_column: str | None = None
    quote: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header: bool | None = None
    decimal_mark: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    skip_bad_rows: bool = False
    namespaces: tuple[int, ...] = ()
    wikis: tuple[str, ...] = ()
    no_bots: bool = False
    no_anonymous: bool = False
    tag_column: str | tuple[str, ...] = ()
    """One or several columns whose values are tags of the row's item."""
    user_tag_column: str | tuple[str, ...] = ()
    format: str | None = None
    where: tuple[str, ...] = ()
    """Each is COLUMN=VALUE. A row is kept if each such column has one of its values."""
    since: str | None = None
    """The earliest time that is kept, in any spelling that a file may have."""
    until: str | None = None
    """The earliest time that is too late."""

    @classmethod
    def of(cls, **keywords: Any) -> Self:
        """Take the options under their names on the command line, in Python's own forms.

        >>> ReadOptions.of(namespace=0, where={"event": ["view", "buy"]}).where
        ('event=view', 'event=buy')
        """
        fields: dict[str, Any] = {}
        for keyword, value in keywords.items():
            field = _FIELD_OF_FLAG.get(keyword, keyword)
            if field not in cls.__struct_fields__:
                raise _unknown(keyword, [*cls.__struct_fields__, *_FIELD_OF_FLAG])
            if value is None or (keyword == "no_header" and not value):
                continue
            if field in fields:
                raise BadInput(f"{field} is given twice, once as {keyword}")
            fields[field] = False if keyword == "no_header" else _as_field(field, value)
        try:
            return msgspec.convert(fields, cls, strict=False)
        except msgspec.ValidationError as error:
            raise BadInput(str(error)) from None

    def wanted(self) -> dict[str, list[str]]:
        """Return the values that `where` allows in each of its columns."""
        values: dict[str, list[str]] = {}
        for condition in self.where:
            column, _, value = condition.partition("=")
            values.setdefault(column.strip(), []).append(value.strip())
        return values

    def __post_init__(self) -> None:
        if self.format not in (None, *FORMATS):
            raise BadInput(f"--format takes one of {', '.join(FORMATS)}; got {self.format!r}")
        for condition in self.where:
            if not re.fullmatch(r"[^=]*[^=!<>\s]\s*=(?!=).*", condition, re.DOTALL):
                raise BadInput(f"--where takes COLUMN=VALUE; got {condition!r}")
        if self.quote not in (None, NO_QUOTE):
            _require_character("--quote", self.quote, NO_QUOTE)
        if self.delimiter is not None and self.delimiter not in (*DELIMITER_NAMES, DOUBLE_COLON):
            _require_character("--delimiter", self.delimiter, "tab, space or ::")
        if self.quote is not None and self.quote == self.delimiter:
            raise BadInput("--quote and --delimiter must differ")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise BadInput(f"--encoding {self.encoding!r} is not a text encoding") from None


_FIELD_OF_FLAG = {"namespace": "namespaces", "wiki": "wikis", "no_header": "header"}


def _unknown(keyword: str, known: Sequence[str]) -> UnknownOption:
    close = get_close_matches(keyword, known, 1)
    advice = f"did you mean {close[0]!r}?" if close else f"they are {', '.join(sorted(known))}"
    return UnknownOption(f"{keyword!r} is not an input option; {advice}")


def _as_field(field: str, value: Any) -> Any:
    if field == "where" and isinstance(value, Mapping):
        return [f"{column}={one}" for column, values in value.items() for one in _texts(values)]
    if field in ("namespaces", "wikis", "where", "tag_column", "user_tag_column"):
        return _texts(value)
    if isinstance(value, date):
        return value.isoformat()
    return str(value) if field in ("since", "until") or field.endswith("_column") else value


def _texts(value: object) -> tuple[str, ...]:
    """Take one value or several. None is an empty cell."""
    values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple("" if one is None else str(one) for one in values)


def _require_character(flag: str, value: str, words: str) -> None:
    if len(value) != 1 or not value.isascii() or value in "\r\n\0":
        raise BadInput(f"{flag} takes one ASCII character, or {words}; got {value!r}")
