"""One partition inside a SubGraph: its pending updates, its adjacency and its core matrix."""

from collections import deque
from threading import Lock
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from msgspec.structs import astuple

from nearflow.algorithms.cores.bb_lin import solve_without_core
from nearflow.algorithms.cores.block import Block
from nearflow.algorithms.cores.core import Core
from nearflow.algorithms.walk import Scores
from nearflow.schemas.arrays import Floats, Nodes
from nearflow.schemas.subgraph_messages import Entries, Update

Method: TypeAlias = Literal["fsu", "bb_lin"]

MOST_PENDING = 4096  # entries, beyond the size of the block, before they are folded in at once
CORE_PATIENCE = 0.05  # seconds that a query waits for a core that is being updated


class Trace(NamedTuple):
    position: int
    bridges: Nodes


class Partition:
    """Updates wait, so that many of them make one blocked FSU step.

    One thread may `receive`, one may `settle`, and any number may `solve`, all at once.
    """

    def __init__(self, epoch: int, damping: float) -> None:
        self.epoch = epoch
        self.sequence = -1
        self.block = Block.empty()
        self.core: Core | None = None
        self._damping = damping
        self._pending: list[Entries] = []
        self._pending_entries = 0
        self._unsettled: deque[Trace] = deque()  # of the updates that the core lacks
        self._block_lock, self._core_lock = Lock(), Lock()

    def behind(self) -> bool:
        return bool(self._unsettled)

    def receive(self, update: Update) -> None:
        with self._block_lock:
            self.sequence = update.sequence
            self._pending.append(update.entries)
            self._unsettled.append(Trace(update.position, update.entries.bridges))
            self._pending_entries += len(update.entries.weights)
            full = self._pending_entries > len(self.block.weights) + MOST_PENDING
        if full and not update.reset:
            self.fold()

    def fold(self) -> tuple[Block, int]:
        """Bring the adjacency up to date. Return it, and how many unsettled updates it holds."""
        with self._block_lock:
            if self._pending:
                columns = zip(*map(astuple, self._pending), strict=True)
                self.block = self.block.updated(Entries(*map(np.concatenate, columns)))
                self._pending, self._pending_entries = [], 0
            return self.block, len(self._unsettled)

    def settle(self) -> Method:
        """Bring the core matrix up to date, and say how."""
        with self._core_lock:
            if self._follow():
                return "fsu"
            self.core = None
            block, updates = self.fold()
            self.core = Core(block, self._damping)
            self._mark_settled(updates)
            return "bb_lin"

    def forgo_core(self) -> None:
        """Keep only the adjacency, for lack of memory."""
        with self._core_lock:
            self.core = None
            self._mark_settled(self.fold()[1])

    def solve(self, members: Nodes, values: Floats, position: int) -> Scores:
        """Multiply the core, as of `position` or later, by a sparse vector. Never runs BB_LIN."""
        if self.core and self._core_lock.acquire(timeout=CORE_PATIENCE):
            try:
                current = not self._unsettled or self._unsettled[0].position > position
                if self.core and (current or self._follow()):
                    block = self.core.block
                    return Scores(block.members, self.core.solve(block.by_slot(members, values)))
            finally:
                self._core_lock.release()
        block, _ = self.fold()
        vector = block.by_slot(members, values)
        return Scores(block.members, solve_without_core(block, self._damping, vector))

    def _follow(self) -> bool:
        block, updates = self.fold()
        traces = (self._unsettled[place] for place in range(updates))
        named = [block.bridges[:0], *(trace.bridges for trace in traces)]
        if not self.core or not self.core.follow(block, np.concatenate(named)):
            if self.core and self.core.has_drifted:
                self.core = None
            return False
        self._mark_settled(updates)
        return True

    def _mark_settled(self, updates: int) -> None:
        for _ in range(updates):
            self._unsettled.popleft()
