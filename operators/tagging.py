"""Source's checks on a write that sets tags."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearflow.schemas.batch import id_fault, tag_faults, utf8
from nearflow.schemas.edge import TagEntry, id_bytes
from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.query import SIDES, Side
from nearflow.schemas.records import TaggedIds, Tagging
from nearflow.schemas.tags import packed


class CheckedEntry(NamedTuple):
    side: Side
    id: bytes
    tags: str  # packed


def tag_entry(row: object) -> CheckedEntry:
    """Check a `TagEntry` that came as a mapping."""
    if not isinstance(row, Mapping):
        raise BadInput(f"expected a dict with item or user, and tags, not {reprlib.repr(row)}")
    if unknown := [key for key in row if key not in TagEntry.__struct_fields__]:
        raise BadInput(f"there is no field {reprlib.repr(unknown[0])}, only item, user and tags")
    sides = [side for side in SIDES if row.get(side) is not None]
    if len(sides) != 1:
        raise BadInput("give either item or user")
    if row.get("tags") is None:
        raise BadInput("tags is missing; an empty list removes them all")
    id = id_bytes(sides[0], row[sides[0]])
    _require_id(sides[0], len(id))
    return CheckedEntry(sides[0], id, packed(row["tags"]))


def tagging_of(entries: Sequence[CheckedEntry]) -> Tagging:
    sides = {}
    for side in SIDES:
        if own := [entry for entry in entries if entry.side == side]:
            _, ids, tags = zip(*own, strict=True)
            sides[side] = TaggedIds(pa.array(ids, pa.string()), pa.array(tags, pa.string()))
    return Tagging(sides)


def checked_tagging(tagging: Tagging) -> Tagging:
    """Check one that came in binary."""
    for side, (ids, tags) in tagging.sides.items():
        for size in np.unique(np.diff(utf8(ids)[0])).tolist():
            _require_id(side, size)
        for error in tag_faults(tags).values():
            raise error
    return tagging


def _require_id(side: Side, size: int) -> None:
    if fault := id_fault(side, size):
        raise (TooLarge if size else BadInput)(fault)
