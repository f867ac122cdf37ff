"""Which partition holds each node.

The nodes of the partitioned side are *members*: each belongs to one partition. Those of the
other side are *bridges*: a bridge is in every partition that holds one of its neighbours.
"""

from dataclasses import dataclass

from nearflow.schemas.arrays import Partitions
from nearflow.schemas.query import Side

UNPLACED = -1


@dataclass(slots=True)
class Mapping:
    """Only Split changes it."""

    epoch: int
    side: Side
    count: int
    partition: Partitions  # by member; may be longer than there are members
