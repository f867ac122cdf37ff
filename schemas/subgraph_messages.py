"""What Split and ScoreAcct say to a SubGraph, and what it says back."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from msgspec import Struct

from nearflow.schemas.arrays import Floats, Ints, Nodes, Partitions


class Entries(Struct, frozen=True):
    """Edges with their present weights (0 if gone) and the whole-graph degrees of their bridges.

    Where a pair or a bridge comes twice, the later entry holds.
    """

    bridges: Nodes
    members: Nodes
    weights: Floats
    degrees: Floats


class Update(Struct, frozen=True):
    """The changes to one partition, up to `position`. With `reset`, it replaces all that was held.

    `sequence` counts the partition's updates, which shows a repeat or a gap.
    """

    partition: int
    epoch: int
    sequence: int
    position: int
    reset: bool
    entries: Entries


class Solve(Struct, frozen=True):
    """Multiply core matrices by sparse vectors.

    The vector for `partitions[p]` is `members` and `values` from `offsets[p]` to
    `offsets[p + 1]`. The cores must reflect every update up to `position`.
    """

    epoch: int
    position: int
    partitions: Partitions
    offsets: Ints
    members: Nodes
    values: Floats

    def only(self, places: list[int]) -> "Solve":
        """Return the request for `partitions[places]` alone."""
        chosen = np.zeros(len(self.partitions), np.bool_)
        chosen[places] = True
        sizes = np.diff(self.offsets)
        entries, offsets = np.repeat(chosen, sizes), np.append(0, np.cumsum(sizes[chosen]))
        members, values = self.members[entries], self.values[entries]
        return Solve(self.epoch, self.position, self.partitions[chosen], offsets, members, values)


class Solution(Struct, frozen=True):
    """The products for those `partitions` that the SubGraph holds in the epoch asked for."""

    partitions: list[int]
    members: Nodes
    values: Floats

    @classmethod
    def join(cls, solutions: Sequence[Self]) -> Self:
        return cls(
            [partition for solution in solutions for partition in solution.partitions],
            np.concatenate([np.zeros(0, np.uint32), *(solution.members for solution in solutions)]),
            np.concatenate([np.zeros(0), *(solution.values for solution in solutions)]),
        )
