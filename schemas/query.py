"""What can be asked of a graph: a top-k query, a node's neighbours, and a search for ids."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Literal, Self, TypeAlias, get_args

from msgspec import Struct

from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.limits import (
    MAX_AMONG,
    MAX_EXCLUDED,
    MAX_HOPS,
    MAX_ID_BYTES,
    MAX_K,
    MAX_QUERY_TAGS,
    MAX_SEEDS,
    MAX_VIA,
    MAX_WEIGHT,
    MIN_RESTART,
    MIN_WEIGHT,
)
from nearflow.schemas.tags import require_tags

Side: TypeAlias = Literal["user", "item"]
Mode: TypeAlias = Literal["exact", "fast"]
Unknown: TypeAlias = Literal["error", "skip"]
Fallback: TypeAlias = Literal["none", "popular"]
Matching: TypeAlias = Literal["prefix", "words", "near"]

SIDES: tuple[Side, ...] = get_args(Side)
MODES: tuple[Mode, ...] = get_args(Mode)
MATCHINGS: tuple[Matching, ...] = get_args(Matching)
UNKNOWNS: tuple[Unknown, ...] = get_args(Unknown)
FALLBACKS: tuple[Fallback, ...] = get_args(Fallback)

DEFAULT_VIA = 3


def opposite(side: Side) -> Side:
    return "item" if side == "user" else "user"


class Seed(Struct, frozen=True):
    """A node at which the walk restarts, in proportion to `weight`."""

    side: Side
    id: str
    weight: float = 1.0

    def __post_init__(self) -> None:
        _require_id(f"a seed {self.side}", self.id)
        if type(self.weight) not in (int, float) or not MIN_WEIGHT <= self.weight <= MAX_WEIGHT:
            raise BadInput(
                f"the weight of seed {self.side} {self.id!r} must be a positive number "
                f"from {MIN_WEIGHT:g} to {MAX_WEIGHT:g}, not {self.weight!r:.40}"
            )


def weighted_seeds(side: Side, ids: Sequence[str], weights: Sequence[float]) -> list[Seed]:
    """Pair ids with weights that were given apart: one for each, or none at all."""
    if weights and len(weights) != len(ids):
        raise BadInput(
            f"give one {side} weight for each seed {side}, or none: "
            f"got {len(weights):,} for {len(ids):,}"
        )
    return [Seed(side, *seed) for seed in zip(ids, weights or [1.0] * len(ids), strict=True)]


class Query(Struct, frozen=True):
    """Which `k` nodes of side `to` are closest to the seeds? A repeated seed counts once."""

    seeds: tuple[Seed, ...]
    to: Side = "item"
    k: int = 10
    mode: Mode = "exact"
    exclude: tuple[str, ...] = ()
    """Ids of side `to` that may not be results. The walk still passes through them."""
    unseen: bool = False
    """The same for the seeds' own neighbours."""
    explain: int = 0
    """How many neighbours to name for each result."""
    discount: float | None = None
    """Divide each score by the node's weighted degree to this power. None is the engine's."""
    restart: float | None = None
    """The restart probability. None is the engine's."""
    tag: tuple[str, ...] = ()
    """Results have all of these tags."""
    not_tag: tuple[str, ...] = ()
    """Results have none of these."""
    among: tuple[str, ...] | None = None
    """Only these ids may be results."""
    min_overlap: int = 0
    """A result shares this many neighbours with the seeds on its own side, if there are any."""
    unknown: Unknown = "error"
    """What to do about a seed that the graph lacks."""
    fallback: Fallback = "none"
    """What follows if the walk reaches fewer than k."""

    def __post_init__(self) -> None:
        _require_seeds(self.seeds)
        _require_side("to", self.to)
        _require_one_of("mode", self.mode, MODES)
        _require_one_of("unknown", self.unknown, UNKNOWNS)
        _require_one_of("fallback", self.fallback, FALLBACKS)
        _require_within("k", self.k, 1, MAX_K)
        _require_within("explain", self.explain, 0, MAX_VIA)
        if type(self.unseen) is not bool:
            raise BadInput(f"unseen must be true or false, not {self.unseen!r:.40}")
        if self.discount is not None:
            require_discount(self.discount)
        if self.restart is not None:
            require_restart(self.restart)
        self._check_filters()

    @property
    def needs_overlap(self) -> bool:
        return self.min_overlap > 0 and any(seed.side == self.to for seed in self.seeds)

    @property
    def is_filtered(self) -> bool:
        """Whether it may bar most of the nodes."""
        return bool(self.tag or self.not_tag or self.among is not None or self.needs_overlap)

    def _check_filters(self) -> None:
        _require_within("min_overlap", self.min_overlap, 0, 2**31 - 1)
        _require_few("exclude", self.exclude, "ids", MAX_EXCLUDED)
        for id in self.exclude:
            _require_id(f"an excluded {self.to}", id)
        _require_few("among", self.among or (), "ids", MAX_AMONG)
        for id in self.among or ():
            _require_id("an id in among", id)
        for name, tags in (("tag", self.tag), ("not_tag", self.not_tag)):
            _require_few(name, tags, "tags", MAX_QUERY_TAGS)
            require_tags(list(tags))


class NodeId(Struct, frozen=True):
    """One user or one item."""

    side: Side
    id: str

    def __post_init__(self) -> None:
        _require_id(f"the {self.side}", self.id)

    @classmethod
    def of(cls, item: object, user: object) -> Self:
        """Take whichever of the two is given. An integer stands for its digits."""
        if (item is None) == (user is None):
            raise BadInput("give either an item or a user")
        id: Any = user if item is None else item
        is_whole = isinstance(id, Integral) and not isinstance(id, bool)
        return cls("user" if item is None else "item", str(id) if is_whole else id)


class NeighboursQuery(Struct, frozen=True):
    """Which are a node's heaviest `k` neighbours, after the first `offset`?"""

    node: NodeId
    k: int = 10
    offset: int = 0

    def __post_init__(self) -> None:
        _require_within("k", self.k, 1, MAX_K)
        _require_within("offset", self.offset, 0, 2**32)


class Excerpt(Struct, frozen=True):
    """The edges among the nodes within `hops` of the seeds. With no seed, it is the whole graph."""

    seeds: tuple[Seed, ...] = ()
    hops: int = 2

    def __post_init__(self) -> None:
        if self.seeds:
            _require_seeds(self.seeds)
        _require_within("hops", self.hops, 1, MAX_HOPS)


class Search(Struct, frozen=True):
    """Which `k` ids that `match` the text `q` have the most neighbours? No `side` means both."""

    q: str
    side: Side | None = None
    k: int = 10
    match: Matching = "prefix"

    def __post_init__(self) -> None:
        if self.match not in MATCHINGS:
            raise BadInput(f"match must be one of {', '.join(MATCHINGS)}, not {self.match!r:.40}")
        if self.q != "":
            _require_id("the text to search for", self.q)
        if self.side is not None:
            _require_side("side", self.side)
        _require_within("k", self.k, 1, MAX_K)


def require_restart(restart: object) -> None:
    if not isinstance(restart, int | float) or not MIN_RESTART <= restart < 1:
        raise BadInput(f"restart must be from {MIN_RESTART} to below 1, not {restart!r:.40}")


def require_discount(discount: object) -> None:
    if (
        isinstance(discount, bool)
        or not isinstance(discount, int | float)
        or not 0 <= discount <= 1
    ):
        raise BadInput(f"discount must be from 0 to 1, not {discount!r:.40}")


def _require_seeds(seeds: tuple[Seed, ...]) -> None:
    if not seeds:
        raise BadInput("a query needs at least one item or user to start from")
    if len(seeds) > MAX_SEEDS:
        raise TooLarge(f"the query has {len(seeds):,} seeds; the limit is {MAX_SEEDS:,}")
    weights: dict[tuple[Side, str], float] = {}
    for seed in seeds:
        if weights.setdefault((seed.side, seed.id), seed.weight) != seed.weight:
            raise BadInput(f"seed {seed.side} {seed.id!r} is given twice, with different weights")


def _require_id(what: str, id: object) -> None:
    if not isinstance(id, str) or not id:
        raise BadInput(f"{what} must be a non-empty string, not {id!r}")
    try:
        size = len(id.encode())
    except UnicodeEncodeError:
        raise BadInput(f"{what}, {id!r}, is not valid Unicode") from None
    if size > MAX_ID_BYTES:
        raise TooLarge(f"{what} has {size:,} bytes; the limit is {MAX_ID_BYTES:,}")


def _require_side(name: str, side: object) -> None:
    if side not in SIDES:
        raise BadInput(f"{name} must be 'item' or 'user', not {side!r}")


def _require_one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise BadInput(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r:.40}")


def _require_few(name: str, values: Sequence[str], noun: str, most: int) -> None:
    if len(values) > most:
        raise TooLarge(f"{name} has {len(values):,} {noun}; the limit is {most:,}")


def _require_within(name: str, value: object, least: int, most: int) -> None:
    if type(value) is not int or not least <= value <= most:
        raise BadInput(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
