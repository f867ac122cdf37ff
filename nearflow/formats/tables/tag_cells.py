"""Tags in a table: a cell holds a list of them, or text with `|` between them."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.tables.columns import ROLES, side_tagged_by
from nearflow.formats.tables.table import Cells, Fault, each_value
from nearflow.schemas.query import SIDES
from nearflow.schemas.tags import SEPARATOR

BETWEEN_TAGS = "|"


def cells_of(
    lines: Sequence[int], columns: Mapping[str, pa.Array], faults: Sequence[Fault] = ()
) -> Cells:
    """Take a column for each role. Those of tags are text, or lists of text."""
    users, items, weights, times = map(columns.get, ROLES)
    user_tags, item_tags = (
        joined_tags(
            *[packed_cells(c) for role, c in columns.items() if side_tagged_by(role) == side]
        )
        for side in SIDES
    )
    fields = {r: c for r, c in columns.items() if r not in ROLES and not side_tagged_by(r)}
    return Cells(lines, users, items, weights, times, faults, user_tags, item_tags, fields)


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
    if column.type == pa.string():
        return each_value(column, lambda cell: SEPARATOR.join(tags_in(cell)), pa.string())
    tags = each_value(column.values, lambda tag: " ".join(tag.split()), pa.string())
    joined = pc.binary_join(pa.ListArray.from_arrays(column.offsets, tags), SEPARATOR)
    return _without_empty_tags(pc.if_else(column.is_valid(), joined, ""))


def joined_tags(*columns: pa.StringArray | None) -> pa.StringArray | None:
    """Give each row the packed tags that it has in any of the columns."""
    given = [column for column in columns if column is not None]
    if len(given) < 2:
        return next(iter(given), None)
    return _without_empty_tags(pc.binary_join_element_wise(*given, SEPARATOR))


def _without_empty_tags(packed: pa.StringArray) -> pa.StringArray:
    return each_value(
        packed, lambda tags: SEPARATOR.join(filter(None, tags.split(SEPARATOR))), pa.string()
    )
