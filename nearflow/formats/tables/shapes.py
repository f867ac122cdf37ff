"""Shapes of delimited text that its delimiter and its header alone would get wrong."""

import re
from collections import Counter
from collections.abc import Sequence

from nearflow.formats.tables.numbers import is_number

_DOUBLE_COLONS = re.compile(r"[^\s,;|:]+::[^\t,;|:]+::|[^\s,;|:]+::[^\s,;|:]+$")
_NUMBERS = re.compile(r"-?[0-9.]+(?: +-?[0-9.]+)+")
_EPOCH = re.compile(r"1[0-9]{9}(?:\.[0-9]+|[0-9]{3})?")


def has_double_colons(lines: Sequence[str]) -> bool:
    """Tell `1::1193::5` from an IPv6 address, or a name in C++, that stands in a table."""
    return 2 * sum(bool(_DOUBLE_COLONS.match(line)) for line in lines) > len(lines)


def is_spaced(lines: Sequence[str]) -> bool:
    """Tell whether spaces separate fields as well as tabs, as in `11 501 1<tab>1700000000`."""
    rows = [[field.strip() for field in line.strip().split("\t")] for line in lines]
    if len({len(line.split()) for line in lines}) != 1:
        return False
    if all(len(row) == 2 and " " in row[0] and _EPOCH.fullmatch(row[1]) for row in rows):
        return True
    return 2 * sum(map(_has_run_of_numbers, rows)) > len(rows)


def are_lists(rows: Sequence[Sequence[str]]) -> bool:
    """Tell adjacency lists, whose rows have all widths, from a table with some bad rows."""
    widths = Counter(sum(map(bool, row)) for row in rows)
    is_padded = len({len(row) for row in rows}) == 1 and not all(
        field.isdecimal() for row in rows for field in row if field
    )
    is_ragged = len(widths) > 2 and 4 * max(widths.values()) < 3 * len(rows)
    is_each_once = len({row[0] for row in rows}) == len(rows)
    return is_ragged and not is_padded and (max(widths) > 4 or (1 in widths and is_each_once))


def padded_header(
    names: list[str], rows: Sequence[Sequence[str]], *, starts_quoted: bool
) -> list[str]:
    """Add empty names, if every row is wider than the header for one of two known reasons.

    JODIE has one name for all of its features, and R has none for the names of the rows.
    """
    widths = {len(row) for row in rows}
    if len(widths) != 1 or (surplus := widths.pop() - len(names)) <= 0:
        return names
    is_tail = surplus > 1 or re.search("(?i)feat|list|vector|embedding", names[-1])
    if is_tail and all(is_number(field) for row in rows[:5] for field in row[len(names) - 1 :]):
        return names + [""] * surplus
    row_names = {row[0] for row in rows if row[0].isdecimal() and row[-1]}
    return ["", *names] if surplus == 1 and starts_quoted and len(row_names) == len(rows) else names


def _has_run_of_numbers(row: Sequence[str]) -> bool:
    """After the two ids, a space may also group the digits of one number."""
    are_numbers = all(map(is_number, " ".join(row).split()))
    return are_numbers and any(
        _NUMBERS.fullmatch(field) and (column < 2 or not is_number(field))
        for column, field in enumerate(row)
    )
