"""The documents that nearflow answers with, the same in Python, over HTTP and under `--json`."""

from typing import Literal

from msgspec import Struct


class Via(Struct, frozen=True):
    """A neighbour of a result, and the share of the result's score that arrives through it."""

    id: str
    share: float


class Result(Struct, frozen=True, omit_defaults=True, repr_omit_defaults=True):
    """A node and the probability of finding the walk there."""

    id: str
    score: float
    via: list[Via] | None = None
    """Only under `explain`: the neighbours that bring the most, largest share first."""


class Answer(Struct, frozen=True):
    """The top k, best first, on the graph as it was at `position`."""

    results: list[Result]
    mode: Literal["exact", "fast"]
    position: int
    partial: bool = False
    """True when a partition that a `fast` query needed did not answer."""


class Match(Struct, frozen=True):
    """An id in the graph, and how many distinct neighbours it has."""

    id: str
    side: Literal["user", "item"]
    degree: int


class Matches(Struct, frozen=True):
    """What a search found, busiest first."""

    results: list[Match]


class Problem(Struct, frozen=True, omit_defaults=True):
    """A stable `code` and a `message` for people. An unknown seed also has `suggestions`."""

    code: str
    message: str
    suggestions: list[Match] | None = None


class Refusal(Struct, frozen=True):
    """The error document."""

    error: Problem


class Status(Struct, frozen=True):
    """The answer of a route that has nothing more to say."""

    status: Literal["ok", "ready", "accepted"]


class Receipt(Struct, frozen=True):
    """How many edges a write held, and the position to pass as `after` to read them."""

    accepted: int
    position: int


class Mark(Struct, frozen=True):
    """How many rows of a replay have been counted, and whether that was all of them."""

    rows: int
    finished: bool


class Stats(Struct, frozen=True, omit_defaults=True):
    """The size of the graph. `edges` counts distinct pairs; nodes without an edge do not count."""

    users: int
    items: int
    edges: int
    weight: float
    partitions: int
    epoch: int
    position: int
    window: float | None = None
    """In seconds, like `half_life`."""
    half_life: float | None = None
    now: float | None = None
    """With either of those: the event time that the graph has reached, in Unix seconds."""
    dropped: int | None = None
    """With either: how many rows were too old to count when they came."""
    ahead: int | None = None
    """With either: how many of the last rows count as of `now`, since their times are in doubt."""
