"""What the roles say to each other on Kafka.

Apart from the log, these topics are disposable. Each message shows its place in a sequence, and a
role that finds a gap gets what it lacks from the one before it: Split from the input topics, the
others from Split. A `run` names one life of Split; nothing that was heard in another run is kept.
"""

from typing import TypeAlias

from msgspec import Struct

from nearflow.schemas.arrays import Nodes, Partitions
from nearflow.schemas.control import Outcome
from nearflow.schemas.inputs import Offsets, SourceInput, position_of
from nearflow.schemas.query import Side
from nearflow.schemas.records import Logged
from nearflow.schemas.settings import Settings
from nearflow.schemas.subgraph_messages import Solution, Solve, Update


class LogEntry(Struct, frozen=True, tag=True, forbid_unknown_fields=True):
    """Source to Split: all that is good in the inputs between two sets of offsets, in order.

    The log holds these, so this is a stored format.
    """

    graph: str
    """The id of the edges topic."""
    source: SourceInput | None
    before: Offsets
    after: Offsets
    records: list[Logged]
    written: float | None = None
    """When the first of them reached its topic, in Unix time."""

    def moved(self) -> list[str]:
        return [key for key, offset in self.after.items() if offset > self.before.get(key, 0)]


class ResendRequest(Struct, frozen=True, tag=True):
    """To Split: the beat `beat` showed that `partitions` are lacking; or, if None, the view."""

    run: str
    beat: int
    partitions: list[int] | None


class CopyPiece(Struct, frozen=True, tag=True):
    """From Split: the bytes from `offset` of a snapshot of the view after the change `sequence`."""

    copy: str
    offset: int
    data: bytes
    is_last: bool
    run: str
    sequence: int
    settings: Settings


class LaneUpdates(Struct, frozen=True, tag=True):
    """Split to one lane of SubGraphs."""

    run: str
    settings: Settings
    updates: list[Update]
    beat: int = 0
    sequences: dict[int, tuple[int, int]] | None = None
    """With a beat: the epoch and sequence of the last update to each partition of the lane."""
    written: float | None = None


class SolveRequest(Struct, frozen=True, tag=True):
    """ScoreAcct to one lane of SubGraphs. It follows the updates on which it depends."""

    run: str
    client: str
    number: int
    solve: Solve


class SolveReply(Struct, frozen=True, tag=True):
    client: str
    number: int
    lane: int
    epoch: int  # the newest that the lane has seen
    solution: Solution


class Moves(Struct, frozen=True):
    """The mapping's new head, and the entries in which it differs from the one before."""

    epoch: int
    side: Side
    count: int
    size: int
    members: Nodes
    partitions: Partitions


class ViewChange(Struct, frozen=True, tag=True):
    """Split to every ScoreAcct: do to your view what I did to mine."""

    run: str
    sequence: int
    beat: int
    records: list[Logged]
    offsets: Offsets
    moves: Moves
    outcomes: list[Outcome]
    written: float | None = None

    @property
    def position(self) -> int:
        return position_of(self.offsets)


ToSubGraph: TypeAlias = LaneUpdates | SolveRequest
