"""How far the input topics of a cluster have been read.

An input has a *label*, which is "edges" or stands for a source topic, and each of its partitions
a key such as "edges/0". The position is the sum of all their offsets.
"""

from typing import TypeAlias

from msgspec import Struct

from nearflow.schemas.source_topic import SourceTopic

Offsets: TypeAlias = dict[str, int]
"""By key: the offset of the next record. A partition that is left out is at 0."""

EDGES = "edges"


class SourceInput(Struct, frozen=True):
    """All that is needed to read a source topic again, but for the registry's URL and login."""

    label: str
    topic: SourceTopic
    topic_id: str
    needs_registry: bool


def key_of(label: str, partition: int) -> str:
    return f"{label}/{partition}"


def label_of(key: str) -> str:
    return key.rpartition("/")[0]


OWN_WRITES = key_of(EDGES, 0)  # All go to one partition, which keeps them in order.


def position_of(offsets: Offsets) -> int:
    return sum(offsets.values())


def covers(offsets: Offsets, others: Offsets) -> bool:
    """Say whether every partition has been read at least as far as in `others`."""
    return all(offsets.get(key, 0) >= offset for key, offset in others.items())


def furthest(offsets: Offsets, others: Offsets) -> Offsets:
    return offsets | {key: at for key, at in others.items() if at > offsets.get(key, 0)}
