"""A batch on its way in, with what is needed to count it once however often it is sent."""

from msgspec import Struct

from .batch import EdgeBatch


class Piece(Struct, frozen=True):
    """Says that a batch is the rows of a replay from `first_row` on."""

    replay: str
    first_row: int
    again: bool = False
    """At row 0 of a replay that has finished: count it anew, not as a repeat."""
    last: bool = False
    """The replay has finished. Only an empty batch says so, once all others are acknowledged."""
    rush: int = 0
    """The rows of the whole replay, if they are known and are sent as fast as they are taken."""


class Write(Struct, frozen=True):
    batch: EdgeBatch
    key: str | None = None
    """An Idempotency-Key: a second write with it is dropped."""
    piece: Piece | None = None
