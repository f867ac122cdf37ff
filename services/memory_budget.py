"""Refuse writes while there is still memory left to answer with."""

import time

import psutil

from nearflow.graph.store import Graph
from nearflow.schemas.errors import MemoryFull
from nearflow.schemas.records import Record, Tagging, Write
from nearflow.services.resources import give_back_memory, total_memory

USABLE = 0.8  # The rest is for snapshots, recomputes and arrays that are being enlarged.
TRIM_SECONDS = 5.0


class MemoryBudget:
    def __init__(self, limit: int | None) -> None:
        self.limit = limit or total_memory()
        self._trim_after = 0.0

    def used(self, graph: Graph | None) -> float:
        """Return the share of the usable memory that this process holds, or will once asked."""
        owed = graph.versions.unbuilt_bytes() if graph else 0
        return float((psutil.Process().memory_info().rss + owed) / (USABLE * self.limit))

    def refusal(self, record: Record, graph: Graph | None) -> MemoryFull | None:
        """Whatever only makes the graph smaller is always taken."""
        if not _may_grow(record) or self.used(graph) < 1:
            return None
        if time.monotonic() > self._trim_after:
            self._trim_after = time.monotonic() + TRIM_SECONDS
            give_back_memory()
        if self.used(graph) < 1:
            return None
        return MemoryFull(
            f"the graph has filled {USABLE:.0%} of the memory budget of {self.limit / 1e6:,.0f} "
            "MB, so nothing was added; queries still work. Start again with a larger --memory"
        )


def _may_grow(record: Record) -> bool:
    if isinstance(record, Write):
        return bool((record.batch.weights > 0).any())
    return isinstance(record, Tagging)
