"""The documents that nearflow answers with, the same in Python, over HTTP and under `--json`."""

from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias

from msgspec import Meta, Struct, field, to_builtins

from nearflow.schemas.tabular import Tabular, table_of

if TYPE_CHECKING:
    import pyarrow as pa

_Name: TypeAlias = Annotated[str, Meta(max_length=64)]


class Via(Struct, frozen=True):
    """A neighbour's `id`, and the `share` of a result's score that arrives through it.

    >>> graph.top(user="bob", unseen=True, explain=True).results[0].via
    [Via(id='ann', share=1.0)]
    """

    id: str
    share: float


class Result(Struct, frozen=True, omit_defaults=True, repr_omit_defaults=True):
    """A node's `id`, and as its `score` the probability of finding the walk there.

    Under a `discount`, that is divided by a power of the node's weighted degree. Under `explain`,
    `via` holds the neighbours that bring the most, largest share first. `fallback` marks a node
    that the walk does not reach, and that is listed only for being popular.

    >>> graph.top(item="Tea").results[0]
    Result(id='Coffee', score=0.2...)
    """

    id: str
    score: float
    via: list[Via] | None = None
    fallback: bool = False


class Answer(Struct, Tabular, frozen=True, omit_defaults=True, repr_omit_defaults=True):
    """The top k `results`, best first, as `mode` found them in the graph at `position`.

    `partial` is true when a partition that a `fast` query needed did not answer. Under
    `unknown="skip"`, `skipped` lists the seeds that the graph lacks. `ignored` names any options
    that had no effect, such as a misspelt one in a URL.

    >>> graph.top(item="Tea")
    Answer(results=[Result(id='Coffee', ...)], mode='exact', position=3, partial=False)
    """

    results: list[Result]
    mode: Literal["exact", "fast"]
    position: int
    partial: bool = field(default_factory=bool)  # With a factory, it is never omitted.
    skipped: list[str] | None = None
    ignored: list[str] | None = None

    def to_arrow(self) -> "pa.Table":
        """Return each result's `id` and `score`, with `via` and `fallback` if any has them."""
        return table_of(rows_of(self), ("id", "score"), ("via", "fallback"))


def rows_of(answer: Answer) -> list[dict[str, object]]:
    return [{"fallback": False, **row} for row in to_builtins(answer.results)]


class Match(Struct, frozen=True, omit_defaults=True, repr_omit_defaults=True):
    """An `id` in the graph, its `side`, and as its `degree` how many distinct neighbours it has.

    A search also gives its `tags`, if it has any.

    >>> graph.search("an").results[0]
    Match(id='ann', side='user', degree=2)
    """

    id: str
    side: Literal["user", "item"]
    degree: int
    tags: list[str] | None = None


class Matches(Struct, Tabular, frozen=True):
    """The `results` of a search, busiest first.

    >>> graph.search("t")
    Matches(results=[Match(id='Tea', side='item', degree=1)])
    """

    results: list[Match]

    def to_arrow(self) -> "pa.Table":
        """Return each match's `id`, `side` and `degree`, with `tags` if any has some."""
        return table_of(to_builtins(self.results), ("id", "side", "degree"), ("tags",))


class Neighbour(Struct, frozen=True):
    """A neighbour's `id`, and the `weight` that the edge to it has now.

    >>> graph.neighbours(user="bob").results
    [Neighbour(id='Coffee', weight=2.0)]
    """

    id: str
    weight: float


class Neighbours(Struct, Tabular, frozen=True):
    """One page of `results`, heaviest first, out of a `total`, in the graph at `position`.

    `next` is the `offset` of the next page, or None after the last.

    >>> graph.neighbours(item="Coffee", k=1)
    Neighbours(results=[Neighbour(id='bob', weight=2.0)], total=2, next=1, position=3)
    """

    results: list[Neighbour]
    total: int
    next: int | None
    position: int

    def to_arrow(self) -> "pa.Table":
        """Return each neighbour's `id` and `weight`."""
        return table_of(to_builtins(self.results), ("id", "weight"))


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
    """How many rows were `accepted`, and the `position` to pass as `after` to read them.

    >>> graph.stats(after=graph.add([("cy", "Tea")]).position).users
    3
    """

    accepted: int
    position: int


class Extent(Struct, frozen=True, forbid_unknown_fields=True):
    """The first `rows` of a log, as digests: of its `head`, of all but the last, and of the `last`.

    The digest of the last row's `pair` of ids, its `weight` and its `time` are enough to take it
    back, should its line turn out to have been incomplete.
    """

    rows: int
    head: _Name
    body: _Name
    last: _Name
    pair: _Name
    weight: float
    time: float | None


class LogSpan(Struct, frozen=True, forbid_unknown_fields=True):
    """The rows of a `log` that a `replay` sends: from `start` to the end of the `extent`.

    The log is one `part` among the replay's `parts`, which are merged by time if it `is_sorted`.
    It goes on `after` an earlier replay, unless that is empty.
    """

    log: _Name
    replay: _Name
    start: int
    extent: Extent
    is_sorted: bool
    part: int
    parts: int
    after: _Name = ""

    @property
    def rows(self) -> int:
        return self.extent.rows - self.start


class Mark(Struct, frozen=True, omit_defaults=True):
    """How many rows of a replay have been counted, and whether that was all of them.

    Under the name of a log, it has only the `span` that the last replay of that log sends.
    """

    rows: int
    finished: bool
    span: LogSpan | None = None


class Stats(Struct, frozen=True, omit_defaults=True):
    """The size of the graph. `edges` counts distinct pairs; nodes without an edge do not count.

    `weight` is the sum over the edges, and `epoch` rises with each recompute. With a `window` or
    a `half_life`, both in seconds, `now` is the event time that the graph has reached, in Unix
    seconds, `dropped` counts the rows that were too old when they came, and `ahead` counts the
    last rows that are taken as of `now` because their times are in doubt.
    `bytes_per_pair` is what the graph's arrays take for each edge, not counting room to grow.

    >>> graph.stats()
    Stats(users=2, items=2, edges=3, weight=4.0, partitions=..., epoch=..., position=3, ...)
    """

    users: int
    items: int
    edges: int
    weight: float
    partitions: int
    epoch: int
    position: int
    window: float | None = None
    half_life: float | None = None
    now: float | None = None
    dropped: int | None = None
    ahead: int | None = None
    bytes_per_pair: float | None = None
