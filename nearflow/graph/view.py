"""All that a query reads, and the one way in which it changes.

The nodes of the partitioned side are *members*: each belongs to one partition. Those of the
other side are *bridges*: a bridge is in every partition that holds one of its neighbours.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nearflow.graph.idempotency import IdempotencyStore
from nearflow.graph.store import NO_CHANGES, Changes, Graph
from nearflow.schemas.arrays import Floats, Partitions
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.inputs import Offsets
from nearflow.schemas.query import Side
from nearflow.schemas.records import Amendment, Erase, Purge, Rename, Settle, Tagging

UNPLACED = -1


@dataclass(slots=True)
class Mapping:
    """Only Split changes it."""

    epoch: int
    side: Side
    count: int
    partition: Partitions  # by member; may be longer than there are members


class Step(NamedTuple):
    """A change that has been admitted, and the position after it."""

    change: EdgeBatch | Settle | Amendment
    position: int
    arrivals: Floats = np.array([np.inf])  # in Unix seconds: one time, or one for each row

    @property
    def rows(self) -> int:
        return len(self.change) if isinstance(self.change, EdgeBatch) else 0


@dataclass(slots=True)
class View:
    """The graph and its mapping, with every write up to `position` applied.

    Split writes it and ScoreAcct reads it; the runtime keeps the two from overlapping.
    """

    graph: Graph
    mapping: Mapping
    position: int = 0
    idempotency: IdempotencyStore = field(default_factory=IdempotencyStore)
    offsets: Offsets = field(default_factory=dict)
    """On Kafka: how far each input partition has been applied."""
    purges: int = 0
    """How many records have asked for all that was stored before them to be removed."""

    def apply(self, step: Step) -> Changes:
        self.position = step.position
        match step.change:
            case EdgeBatch() as batch:
                return self.graph.apply(batch, step.arrivals)
            case Settle():
                return self.graph.settle(float(step.arrivals[0]))
            case Tagging(sides):
                for side, (ids, tags) in sides.items():
                    self.graph.tags[side].assign(ids, tags)
                return NO_CHANGES
            case Rename(node, to, _, retag):
                return self.graph.rename(node.side, node.id, to, dict([retag] if retag else []))
            case Erase(node):
                self.purges += 1
                return self.graph.erase(node.side, node.id)
            case Purge():
                self.purges += 1
                return NO_CHANGES
