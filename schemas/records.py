"""The records that a graph is made from, and the form in which a log holds them.

Every record has a tag and advances the position. A reader refuses a tag or a field that it does
not know, because passing over one would give it another graph at the same position.
"""

import math
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pyarrow as pa
from msgspec import Struct

from nearflow.schemas.answers import LogSpan
from nearflow.schemas.arrays import Floats
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.query import NodeId, Side
from nearflow.schemas.tags import require_tags


class Piece(Struct, frozen=True, forbid_unknown_fields=True):
    """Says that a batch is the rows of a replay from `first_row` on."""

    replay: str
    first_row: int
    again: bool = False
    """At row 0 of a replay that has finished: count it anew, not as a repeat."""
    last: bool = False
    """The replay has finished. Only an empty batch says so, once all others are acknowledged."""
    rush: int = 0
    """The rows of the whole replay, if they are known and are sent as fast as they are taken."""
    spans: tuple[LogSpan, ...] = ()
    """On the first piece that a run sends: which rows of which logs the whole replay holds."""


class Write(Struct, frozen=True, tag="edges", forbid_unknown_fields=True):
    """A batch of edges, with what is needed to count it once however often it is sent."""

    batch: EdgeBatch
    key: str | None = None
    """An Idempotency-Key: a second write with it is dropped."""
    piece: Piece | None = None


class Settle(Struct, frozen=True, tag="settle", forbid_unknown_fields=True):
    """A file has ended, so no more rows will confirm the times that it ended with."""


class TaggedIds(NamedTuple):
    ids: pa.StringArray
    tags: pa.StringArray  # by id, packed


class Tagging(Struct, frozen=True, tag="tags", forbid_unknown_fields=True):
    """Sets the tags of some ids, whether or not they have edges. Repeating it changes nothing."""

    sides: dict[Side, TaggedIds]


class Rename(Struct, frozen=True, tag="rename", forbid_unknown_fields=True):
    """Moves a node's edges and tags to the id `to`, adding them to any that it has."""

    node: NodeId
    to: str
    key: str | None = None
    retag: tuple[str, str] | None = None
    """A tag that the move makes wrong, and the one to put in its place, which may be empty."""

    def __post_init__(self) -> None:
        NodeId(self.node.side, self.to)
        require_tags(list(filter(None, self.retag or ())))


class Erase(Struct, frozen=True, tag="erase", forbid_unknown_fields=True):
    """Removes a node's edges and tags, and has every earlier record and snapshot purged."""

    node: NodeId
    key: str | None = None


class Purge(Struct, frozen=True, tag="purge", forbid_unknown_fields=True):
    """Asks for a snapshot that replaces all earlier ones, so that the log can be trimmed."""


Amendment: TypeAlias = Tagging | Rename | Erase | Purge
Record: TypeAlias = Write | Settle | Amendment
Keyed: TypeAlias = Write | Rename | Erase


class Logged(Struct, frozen=True, forbid_unknown_fields=True):
    """A record, and all else that its effect on the graph depends on."""

    record: Record
    arrivals: Floats
    """When it arrived, in Unix seconds: one time, or one for each row."""
    position: int | None = None
    """What its receipt says, if Kafka has decided that: its offset plus 1."""

    @classmethod
    def of(cls, record: Record, arrival: float = math.inf, position: int | None = None) -> Self:
        return cls(record, np.array([arrival], np.float64), position)


def rows_in(record: Record) -> int:
    return len(record.batch) if isinstance(record, Write) else 0


def accepted_in(record: Record) -> int:
    """Return what a record's receipt counts: its edges, or the ids that it is about."""
    if isinstance(record, Tagging):
        return sum(len(tagged.ids) for tagged in record.sides.values())
    return 1 if isinstance(record, Rename | Erase) else rows_in(record)
