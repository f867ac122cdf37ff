"""The engine's settings."""

from typing import Self

from msgspec import Struct

from nearflow.schemas.errors import BadInput
from nearflow.schemas.limits import MAX_PARTITIONS
from nearflow.schemas.query import SIDES, Side, require_discount, require_restart
from nearflow.schemas.units import spell

MIN_PRECISION = 0.8  # By default, a server recomputes when live precision falls below this.
SNAPSHOT_SECONDS = 60.0


class Settings(Struct, frozen=True, kw_only=True):
    """How the graph is walked, partitioned and renewed."""

    restart: float = 0.15
    """The probability that the walk returns to its seeds at each step."""

    discount: float = 0.0
    """Unless a query says otherwise, divide each score by the node's degree to this power."""

    partitions: int | None = None
    """A fixed number of partitions. By default it follows from `partition_size`."""

    partition_size: int = 1_000
    """The most nodes that a partition may hold, unless `partitions` is set."""

    partition_side: Side | None = None
    """The side to partition. By default each recompute takes the smaller one."""

    fast_cores: bool | None = None
    """Whether `fast` asks the core matrices of several partitions, or samples the whole walk.

    By default it asks them only if `partitions` is set. A single partition is always asked.
    """

    recompute_edges: int = 1_000_000
    """Recompute after this many edges; 0 for never."""

    recompute_seconds: float = 600.0
    """Recompute after this many seconds, if an edge has arrived; 0 for never."""

    window: float | None = None
    """Forget each row this many seconds of event time after it happened."""

    half_life: float | None = None
    """Halve each row's weight for every so many seconds of event time since it happened."""

    memory: int | None = None
    """The bytes that this process may use. By default they are the container's or the machine's."""

    def __post_init__(self) -> None:
        if self.memory is not None:
            _require_whole("memory", self.memory, least=1)
        require_restart(self.restart)
        require_discount(self.discount)
        if self.partitions is not None:
            _require_whole("partitions", self.partitions, least=1)
            if self.partitions > MAX_PARTITIONS:
                raise BadInput(
                    f"partitions must be at most {MAX_PARTITIONS:,}, not {self.partitions:,}"
                )
        _require_whole("partition_size", self.partition_size, least=2)
        _require_whole("recompute_edges", self.recompute_edges, least=0)
        if self.partition_side not in (None, *SIDES):
            raise BadInput(f"partition_side must be 'user' or 'item', not {self.partition_side!r}")
        if self.fast_cores is not None and type(self.fast_cores) is not bool:
            raise BadInput(f"fast_cores must be true or false, not {self.fast_cores!r}")
        if not isinstance(self.recompute_seconds, int | float) or not self.recompute_seconds >= 0:
            raise BadInput(f"recompute_seconds must be 0 or more, not {self.recompute_seconds!r}")
        for name, seconds in (("window", self.window), ("half_life", self.half_life)):
            if seconds is not None and not (
                isinstance(seconds, int | float) and 1e-3 <= seconds <= 1e12
            ):
                raise BadInput(f"{name} must be from 0.001 to 1e12 seconds, not {seconds!r}")

    @property
    def uses_cores(self) -> bool:
        return self.partitions is not None if self.fast_cores is None else self.fast_cores

    @property
    def damping(self) -> float:
        """`c` in the formulas: the probability that the walk goes on."""
        return 1 - self.restart


class Shape(Struct, frozen=True):
    """The settings that decide what a graph holds. They belong to it from its first write."""

    window: float | None = None
    half_life: float | None = None

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(settings.window, settings.half_life)

    def __str__(self) -> str:
        spans = {"--window": self.window, "--half-life": self.half_life}
        flags = [f"{flag} {spell(seconds)}" for flag, seconds in spans.items() if seconds]
        return " ".join(flags) or "no --window or --half-life"

    def require(self, wanted: "Shape", elsewhere: str = "an empty --data folder") -> None:
        """A graph cannot get back what it has forgotten, nor tell when its edges came."""
        if wanted != self:
            raise BadInput(
                f"the stored graph was made with {self}, and cannot go on with {wanted}; "
                f"start it as before, or replay the edges into {elsewhere}"
            )


def _require_whole(name: str, value: object, least: int) -> None:
    if type(value) is not int or value < least:
        raise BadInput(f"{name} must be a whole number of at least {least}, not {value!r}")
