"""The top of a table as text, whatever its format. The roles of its columns are judged by it."""

import re
import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from typing import Self

from nearflow.formats.tables.table import UNREAD_ROWS, Unread, shown


class Sample:
    """`read` gives a column's first values, with "" for a null. It is called only on demand."""

    def __init__(self, names: Sequence[str], width: int, read: Callable[[int], list[str]]) -> None:
        self.names = names
        """Empty if there is no header."""
        self.width = width
        self.values = cache(read)

    @classmethod
    def of_rows(cls, names: Sequence[str], width: int, rows: Sequence[Sequence[str]]) -> Self:
        whole = [row for row in rows if len(row) >= width]
        return cls(names, width, lambda column: [row[column] for row in whole])

    def filled(self, column: int) -> list[str]:
        return list(filter(None, self.values(column)))

    def matches(self, column: int, pattern: str) -> bool:
        """Tell whether a column has values, and each of them matches."""
        values = self.filled(column)
        return bool(values) and all(map(re.compile(pattern).fullmatch, values))

    def mostly(self, column: int, holds: Callable[[str], object]) -> bool:
        """Tell whether more than half of a column's first values pass a slow test."""
        values = self.filled(column)[:UNREAD_ROWS]
        return 2 * sum(bool(holds(value)) for value in values) > len(values)

    def label(self, column: int) -> str:
        return shown(self.names[column]) if self._is_named(column) else f"column {column + 1}"

    def flags(self, columns: Mapping[str, int]) -> str:
        """Spell the flags that give these roles, as a shell takes them."""
        return " ".join(f"--{role}-column {self._request(at)}" for role, at in columns.items())

    def first_row(self) -> str:
        firsts = [self.values(column)[:1] for column in range(min(self.width, 12))]
        row = ", ".join(shown(first[0]) for first in firsts if first)
        return row + ", …" * (self.width > len(firsts))

    def unread(self, taken: Collection[int]) -> Unread:
        return {
            self.label(column).removeprefix("column "): self.values(column)[:UNREAD_ROWS]
            for column in range(self.width)
            if column not in taken
        }

    def _is_named(self, column: int) -> bool:
        return bool(self.names and self.names[column])

    def _request(self, column: int) -> str:
        is_typable = self._is_named(column) and self.names[column].isprintable()
        return shlex.quote(self.names[column]) if is_typable else str(column + 1)
