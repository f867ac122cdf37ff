"""Tags in a table: a cell holds a list of them, or text with `|` between them."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.tables.columns import ROLES, side_tagged_by
from nearflow.formats.tables.table import Cells, Fault
from nearflow.schemas.query import SIDES
from nearflow.schemas.tags import SEPARATOR

BETWEEN_TAGS = "|"


def cells_of(
    lines: Sequence[int], columns: Mapping[str, pa.Array], faults: Sequence[Fault] = ()
) -> Cells:
    """Take a column for each role. Those of tags are text, or lists of text."""
    users, items, weights, times = map(columns.get, ROLES)
    user_tags, item_tags = (
        _joined([packed_cells(c) for role, c in columns.items() if side_tagged_by(role) == side])
        for side in SIDES
    )
    return Cells(lines, users, items, weights, times, faults, user_tags, item_tags)


def tags_in(cell: Any) -> list[str]:
    """Read one cell of text or JSON. White space becomes single spaces between words."""
    parts = cell.split(BETWEEN_TAGS) if isinstance(cell, str) else cell
    parts = parts if isinstance(parts, list) else [parts]
    texts = (
        str(part).lower() if isinstance(part, bool) else str(part)
        for part in parts
        if part is not None
    )
    return [" ".join(words) for words in map(str.split, texts) if words]


def packed_cells(column: pa.Array) -> pa.StringArray:
    if column.type != pa.string():
        return pa.array([SEPARATOR.join(tags_in(cell)) for cell in column.to_pylist()], pa.string())
    encoded = column.fill_null("").dictionary_encode()
    texts = [SEPARATOR.join(tags_in(cell)) for cell in encoded.dictionary.to_pylist()]
    return pa.array(texts, pa.string()).take(encoded.indices)


def _joined(columns: list[pa.StringArray]) -> pa.StringArray | None:
    if len(columns) < 2:
        return next(iter(columns), None)
    joined = pc.binary_join_element_wise(*columns, SEPARATOR)
    return pc.utf8_trim(pc.replace_substring_regex(joined, f"{SEPARATOR}+", SEPARATOR), SEPARATOR)
