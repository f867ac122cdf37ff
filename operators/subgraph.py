"""A SubGraph holds partitions and keeps the core matrix of each current.

Its state is disposable: whatever it lacks, it can ask Split to load again.
"""

from collections.abc import Iterable
from itertools import pairwise

from nearflow.algorithms.cores.bb_lin import core_bytes
from nearflow.operators.partition import Method, Partition
from nearflow.schemas.settings import Settings
from nearflow.schemas.subgraph_messages import Solution, Solve, Update


class SubGraph:
    """One thread may `receive` and `drop`, one may `settle`, and any number may `solve`."""

    def __init__(self, settings: Settings, core_memory: int) -> None:
        self.partitions: dict[int, Partition] = {}
        self.settings = settings
        """Applies to the partitions that are loaded from now on."""
        self._core_memory = core_memory

    def receive(self, update: Update) -> bool:
        """Take an update, or drop a repeat. Return False if the partition must be loaded again."""
        held = self.partitions.get(update.partition)
        if held and (update.epoch, update.sequence) <= (held.epoch, held.sequence):
            return True
        if update.reset:
            held = Partition(update.epoch, self.settings.damping)
        elif not held or (update.epoch, update.sequence) != (held.epoch, held.sequence + 1):
            self.drop(update.partition)
            return False
        held.receive(update)
        self.partitions[update.partition] = held
        return True

    def stage(self, loads: Iterable[Update]) -> dict[int, Partition]:
        """Return an epoch's partitions, ready to answer, for the caller to put in `partitions`."""
        staged = {}
        for load in loads:
            staged[load.partition] = Partition(load.epoch, self.settings.damping)
            staged[load.partition].receive(load)
            staged[load.partition].fold()
        return staged

    def drop(self, partition: int) -> None:
        self.partitions.pop(partition, None)

    def behind(self) -> list[int]:
        """Return the partitions that have updates to settle."""
        return [number for number, held in self.partitions.copy().items() if held.behind()]

    def settle(self, partition: int) -> Method | None:
        """Bring one core matrix up to date and say how; None if there was nothing to do.

        A partition that grows too large for memory goes on answering from its adjacency.
        """
        held = self.partitions.get(partition)
        if held is None or not held.behind():
            return None
        if self._outgrows_memory(held):
            held.forgo_core()
            return None
        return held.settle()

    def core_bytes(self) -> int:
        cores = (held.core for held in self.partitions.copy().values())
        return sum(core.matrix.nbytes for core in cores if core)

    def _outgrows_memory(self, held: Partition) -> bool:
        core = held.core
        growth = core_bytes(len(held.fold()[0].members)) - (core.matrix.nbytes if core else 0)
        return growth > 0 and self.core_bytes() + growth > self._core_memory

    def solve(self, request: Solve) -> Solution:
        solutions = []
        spans = pairwise(request.offsets.tolist())
        for partition, (start, end) in zip(request.partitions.tolist(), spans, strict=True):
            held = self.partitions.get(partition)
            if held and held.epoch == request.epoch:
                at = slice(start, end)
                x = held.solve(request.members[at], request.values[at], request.position)
                solutions.append(Solution([partition], *x))
        whole = Solution.join(solutions)
        reached = whole.values > 0
        return Solution(whole.partitions, whole.members[reached], whole.values[reached])
