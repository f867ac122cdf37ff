"""The state of the dataflow, as the page shows it."""

from msgspec import Struct

from nearflow.schemas.answers import Stats
from nearflow.schemas.query import Side


class Partitioning(Struct, frozen=True):
    """How the members, which are the nodes of `side`, are shared out."""

    side: Side
    sizes: list[int]
    """The members of each partition."""
    cut: float
    """The share of two-step paths between members that leave their partition, from a sample."""


class Precision(Struct, frozen=True):
    """The share of the true top 10 that `fast` found on the pages sampled last."""

    time: float
    epoch: int
    share: float


class Flow(Struct, frozen=True):
    """Counts are this process's since it started; two of them, with their times, give a rate."""

    time: float
    kafka: bool
    stats: Stats
    partitioning: Partitioning
    edges: int
    rejected: int
    queries: int
    core_updates: int | None
    """None where the SubGraphs are in other processes."""
    precision: list[Precision]
    """From the oldest, and at most 600."""
    precision_threshold: float
    restart: float
    discount: float
    """These two apply to a query that gives none."""
    tags: dict[Side, list[str]]
    """The commonest of each side, from a sample."""
