"""What every format gives: the cells of the columns that make an edge, not yet checked."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from nearflow.schemas.arrays import Flags

SAMPLE_ROWS = 2000
"""How many rows at the top of a file decide how all of it is read."""

UNREAD_ROWS = 50

NULLS = "", "null", "NULL", "\\N"
"""How databases write a weight or a time that is missing."""

Note = Callable[[str], None]
"""Receives a sentence for the user on how a file is read."""

Unread = dict[str, list[str]]
"""The first values of each column that has no role, by its quoted name or else its number."""


class Fault(NamedTuple):
    line: int
    reason: str


@dataclass(frozen=True, slots=True)
class Cells:
    """Some rows. Row r starts on `lines[r]`; rows that could not be split are in `faults`.

    Weights and times are text or float64, or None if the file has no such column.
    A time may be null. Tags are packed.
    """

    lines: Sequence[int]
    users: pa.StringArray
    items: pa.StringArray
    weights: pa.Array | None
    times: pa.Array | None
    faults: Sequence[Fault] = ()
    user_tags: pa.StringArray | None = None
    item_tags: pa.StringArray | None = None
    fields: Mapping[str, pa.StringArray] = field(default_factory=dict)
    """The text of the columns that select or describe rows, by role."""

    def keeping(self, is_kept: Flags) -> "Cells":
        if is_kept.all():
            return self
        names = "users", "items", "weights", "times", "user_tags", "item_tags"
        columns = {name: getattr(self, name) for name in names}
        kept: dict[str, Any] = {n: c.filter(is_kept) for n, c in columns.items() if c is not None}
        fields = {role: column.filter(is_kept) for role, column in self.fields.items()}
        return replace(self, lines=np.asarray(self.lines)[is_kept].tolist(), fields=fields, **kept)


@dataclass(frozen=True, slots=True)
class Roles:
    """What the columns of a table were found to be."""

    columns: dict[str, int] = field(default_factory=dict)
    """The 0-based column of each role that has one."""
    summary: str = ""
    advice: Sequence[str] = ()
    unread: Callable[[], Unread] = dict
    is_time_guessed: bool = False
    """No flag or usual name asked for the times, so a time that cannot be read is no error."""
    is_wiki: bool = False
    """The rows are a wiki's edits."""
    title_parts: Sequence[str] = ()
    """Which of the namespace and the wiki it takes to tell two items apart."""


@dataclass(frozen=True, slots=True)
class Table:
    """A recognised file: its rows, and sentences that tell the user how they are read."""

    cells: Iterator[Cells]
    notes: list[str] = field(default_factory=list)
    unit: str = field(default="line", kw_only=True)
    """What `Cells.lines` counts."""
    is_dump: bool = field(default=False, kw_only=True)
    """The format is one that ends, and that is not written in time order."""
    roles: Roles = field(default=Roles(), kw_only=True)

    @property
    def unread(self) -> Callable[[], Unread]:
        """May be called for as long as the file is open."""
        return self.roles.unread


def sample(column: pa.Array | None) -> list[str]:
    """Return the texts at the top of a column, which show how its values are spelled."""
    if column is None or column.type != pa.string():
        return []
    return [text.strip() for text in column[:SAMPLE_ROWS].to_pylist() if text]


def each_value(column: pa.StringArray, convert: Callable[[str], Any], kind: Any) -> pa.Array:
    """Convert a column of text to the Arrow type `kind`, with one call for each distinct value."""
    encoded = column.fill_null("").dictionary_encode()
    return pa.array(map(convert, encoded.dictionary.to_pylist()), kind).take(encoded.indices)


def rows_where(column: pa.StringArray, holds: Callable[[str], bool]) -> Flags:
    return np.asarray(each_value(column, holds, pa.bool_()))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(texts: Sequence[str], most: int = 30) -> str:
    return ", ".join(map(shown, texts[:most])) + (", …" if len(texts) > most else "")


def shown(text: str) -> str:
    """Quote a piece of the file for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 40 else text[:40] + "…")
