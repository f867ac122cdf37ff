"""What every format gives: the cells of the columns that make an edge, not yet checked."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa

SAMPLE_ROWS = 2000
"""How many rows at the top of a file decide how all of it is read."""

UNREAD_ROWS = 50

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


@dataclass(frozen=True, slots=True)
class Table:
    """A recognised file: its rows, and sentences that tell the user how they are read."""

    cells: Iterator[Cells]
    notes: list[str] = field(default_factory=list)
    unit: str = field(default="line", kw_only=True)
    """What `Cells.lines` counts."""
    is_dump: bool = field(default=False, kw_only=True)
    """The format is one that ends, and that is not written in time order."""
    unread: Callable[[], Unread] = field(default=dict, kw_only=True)
    """May be called for as long as the file is open."""


def sample(column: pa.Array | None) -> list[str]:
    """Return the texts at the top of a column, which show how its values are spelled."""
    if column is None or column.type != pa.string():
        return []
    return [text.strip() for text in column[:SAMPLE_ROWS].to_pylist() if text]


def listed(texts: Sequence[str], most: int = 30) -> str:
    return ", ".join(map(shown, texts[:most])) + (", …" if len(texts) > most else "")


def shown(text: str) -> str:
    """Quote a piece of the file for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 40 else text[:40] + "…")
