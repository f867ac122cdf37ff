"""The records that a graph is made from, and the form in which a log holds them.

Every record has a tag and advances the position. A reader refuses a tag or a field that it does
not know, because passing over one would give it another graph at the same position.
"""

import math
from typing import Self, TypeAlias

import numpy as np
from msgspec import Struct

from nearflow.schemas.arrays import Floats
from nearflow.schemas.batch import EdgeBatch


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


class Write(Struct, frozen=True, tag="edges", forbid_unknown_fields=True):
    """A batch of edges, with what is needed to count it once however often it is sent."""

    batch: EdgeBatch
    key: str | None = None
    """An Idempotency-Key: a second write with it is dropped."""
    piece: Piece | None = None


class Settle(Struct, frozen=True, tag="settle", forbid_unknown_fields=True):
    """A file has ended, so no more rows will confirm the times that it ended with."""


Record: TypeAlias = Write | Settle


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
