"""Edges and other writes, as users spell them in JSON."""

import reprlib
from numbers import Integral

from msgspec import Struct

from nearflow.schemas.errors import BadInput


class Edge(Struct, gc=False):
    """Adds `weight` to the edge between `user` and `item`. Other fields are ignored.

    An integer id stands for its decimal text. `time` is ISO 8601, in UTC unless it gives an
    offset, or a Unix time whose size shows its unit, from seconds to nanoseconds. A null weight or
    time is the same as none. `user_tags` and `item_tags` are added to the tags of the two ids.
    """

    user: str | int
    item: str | int
    weight: float | None = 1.0
    time: float | str | None = None
    user_tags: list[str | int] | str | int | None = None
    item_tags: list[str | int] | str | int | None = None


class TagEntry(Struct, forbid_unknown_fields=True):
    """Sets the `tags` of either an `item` or a `user`. An empty list removes them all."""

    tags: list[str | int] | str | int
    item: str | int | None = None
    user: str | int | None = None


class EraseRequest(Struct, forbid_unknown_fields=True):
    """Names either an `item` or a `user`."""

    item: str | int | None = None
    user: str | int | None = None


class RenameRequest(Struct, forbid_unknown_fields=True):
    """Gives either an `item` or a `user` the id `to`. If that exists, the two are merged."""

    to: str | int
    item: str | int | None = None
    user: str | int | None = None


def id_bytes(side: str, value: object) -> bytes:
    if isinstance(value, (int, Integral)) and not isinstance(value, bool):
        value = str(int(value))
    if not isinstance(value, str):
        raise BadInput(f"{side} must be a string or an integer, not {reprlib.repr(value)}")
    try:
        return value.encode()
    except UnicodeEncodeError:
        raise BadInput(f"{side} {reprlib.repr(value)} is not valid Unicode") from None
