"""A top-k query, and a search for ids."""

from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args

from msgspec import Struct

from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.limits import (
    MAX_EXCLUDED,
    MAX_ID_BYTES,
    MAX_K,
    MAX_SEEDS,
    MAX_VIA,
    MAX_WEIGHT,
    MIN_WEIGHT,
)

Side: TypeAlias = Literal["user", "item"]
Mode: TypeAlias = Literal["exact", "fast"]

SIDES: tuple[Side, ...] = get_args(Side)
MODES: tuple[Mode, ...] = get_args(Mode)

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

    def __post_init__(self) -> None:
        _require_seeds(self.seeds)
        _require_side("to", self.to)
        if self.mode not in MODES:
            raise BadInput(f"mode must be 'exact' or 'fast', not {self.mode!r}")
        _require_within("k", self.k, 1, MAX_K)
        _require_within("explain", self.explain, 0, MAX_VIA)
        if type(self.unseen) is not bool:
            raise BadInput(f"unseen must be true or false, not {self.unseen!r:.40}")
        if len(self.exclude) > MAX_EXCLUDED:
            raise TooLarge(f"exclude has {len(self.exclude):,} ids; the limit is {MAX_EXCLUDED:,}")
        for id in self.exclude:
            _require_id(f"an excluded {self.to}", id)


class Search(Struct, frozen=True):
    """Which `k` ids that begin with `q` have the most neighbours? No `side` means both."""

    q: str
    side: Side | None = None
    k: int = 10

    def __post_init__(self) -> None:
        if self.q != "":
            _require_id("the text to search for", self.q)
        if self.side is not None:
            _require_side("side", self.side)
        _require_within("k", self.k, 1, MAX_K)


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


def _require_within(name: str, value: object, least: int, most: int) -> None:
    if type(value) is not int or not least <= value <= most:
        raise BadInput(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
