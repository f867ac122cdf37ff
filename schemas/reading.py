"""How to read a file of edges. Whatever is left unset is recognised from the file's content."""

import codecs
from collections.abc import Sequence
from typing import Literal

import msgspec

from nearflow.schemas.errors import BadInput

MAX_ROW_BYTES = 2**20

NO_COLUMN = "none"
"""As the weight or time column: read none, even if the file seems to have one."""

NO_QUOTE = "none"
"""As the quote: no character is special."""

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}

DateOrder = Literal["dmy", "mdy"]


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
    tag_column: str | Sequence[str] = ()
    """One or several columns whose values are tags of the row's item."""
    user_tag_column: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.quote not in (None, NO_QUOTE):
            _require_character("--quote", self.quote, NO_QUOTE)
        if self.delimiter is not None and self.delimiter not in DELIMITER_NAMES:
            _require_character("--delimiter", self.delimiter, "tab or space")
        if self.quote is not None and self.quote == self.delimiter:
            raise BadInput("--quote and --delimiter must differ")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise BadInput(f"--encoding {self.encoding!r} is not a text encoding") from None


def _require_character(flag: str, value: str, words: str) -> None:
    if len(value) != 1 or not value.isascii() or value in "\r\n\0":
        raise BadInput(f"{flag} takes one ASCII character, or {words}; got {value!r}")
