"""Undo the apostrophes that keep a spreadsheet from running an export's text as formulas.

An id may begin with an apostrophe of its own, so the text alone cannot show which were added. An
export's last column lists, for each row, the columns that got one.
"""

import re
from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

GUARDED = "apostrophe_added"
"""The name of that column, and its role. A file that has it quotes strictly by RFC 4180."""

_EXPORT_HEADER = re.compile(rf"user([\t,])item\1weight\1(?:\w+\1)*{GUARDED}\n")


def is_marked_export(text: str) -> bool:
    return _EXPORT_HEADER.match(text) is not None


def unguarded(
    cells: Mapping[str, pa.StringArray], columns: Mapping[str, int], names: Sequence[str]
) -> Mapping[str, pa.StringArray]:
    """Take the cells and the column of each role, and return the cells as they were meant."""
    if GUARDED not in cells:
        return cells
    lists = pc.binary_join_element_wise(" ", cells[GUARDED], " ", "")
    meant = {}
    for role in (role for role in cells if role != GUARDED):
        text, is_listed = cells[role], pc.match_substring(lists, f" {names[columns[role]]} ")
        is_guarded = pc.and_(is_listed, pc.starts_with(text, "'"))
        meant[role] = pc.if_else(is_guarded, pc.utf8_slice_codeunits(text, 1), text)
    return meant
