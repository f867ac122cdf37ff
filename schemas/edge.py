"""The edge as users write it in JSON."""

from msgspec import Struct


class Edge(Struct, gc=False):
    """Adds `weight` to the edge between `user` and `item`. Other fields are ignored.

    An integer id stands for its decimal text. `time` is ISO 8601, in UTC unless it gives an
    offset, or a Unix time whose size shows its unit, from seconds to nanoseconds. A null weight or
    time is the same as none.
    """

    user: str | int
    item: str | int
    weight: float | None = 1.0
    time: float | str | None = None
