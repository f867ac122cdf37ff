"""Split owns the ids, the whole graph and the mapping, and feeds the SubGraphs.

A recompute is four steps, so that the slow ones can run elsewhere while edges keep coming:

1. `partition_spec` says what is to be cut.
2. The runtime projects the graph a few members at a time, and cuts that with METIS.
3. `prepare` fits that cut to the graph as it is by then, and loads each new partition from it.
4. `switch` makes it the mapping.

The loads in step 3 come from the same graph that later batches go on from, so there is no
backlog to replay at the switch and no way to lose or double an edge. No batch may come between 3
and 4, unless Split was told to `overlap` the two epochs. It then routes each batch for both, so
the new partitions can be loaded and given their core matrices while the old ones still serve.
"""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

import numpy as np

from nearflow.algorithms.cores.bb_lin import core_bytes
from nearflow.graph.store import Graph
from nearflow.graph.view import UNPLACED, Mapping, Step, View
from nearflow.operators.router import Router, keeps_cores
from nearflow.schemas.arrays import Nodes, Partitions
from nearflow.schemas.errors import TooLarge
from nearflow.schemas.query import Side
from nearflow.schemas.settings import Settings, Shape
from nearflow.schemas.subgraph_messages import Update

# A recompute fills partitions to this share of the cap. That leaves room to grow, and FSU's work
# falls with the square of a partition's size.
FILL = 1 / 3
CROWDED = 0.05  # Once this share of the members has been turned away, a recompute is due.


class PartitionSpec(NamedTuple):
    """The `nodes` of one side, which are to be cut into `partitions`."""

    side: Side
    partitions: int
    nodes: Nodes
    has_cores: bool = True

    def plan(self, cut: Partitions) -> Mapping:
        partition = np.full(int(self.nodes.max(initial=0)) + 1, UNPLACED, np.int32)
        partition[self.nodes] = cut
        return Mapping(0, self.side, self.partitions, partition)


class Epoch(NamedTuple):
    router: Router
    loads: Iterator[Update]  # made one at a time, since together they copy the graph
    planned: int  # With more partitions than this, a recompute is due.


class Split:
    """One caller at a time. Only `apply`, `switch`, `suspend` and `resume` change the view."""

    def __init__(self, settings: Settings, core_memory: int, view: View | None = None) -> None:
        """Given a view, Split starts suspended."""
        self._settings, self._core_memory = settings, core_memory
        if settings.partitions is None:
            self._check_memory(1, settings.partition_size, "lower partition_size")
        side, nobody = settings.partition_side or "user", np.zeros(0, np.int32)
        graph = Graph(settings.window, settings.half_life)
        if view and _shape_of(view.graph) != Shape.of(settings):
            if view.position:
                _shape_of(view.graph).require(Shape.of(settings))
            view.graph = graph
        self.view = view or View(graph, Mapping(0, side, settings.partitions or 1, nobody))
        self._router: Router | None = None
        self.coming: Epoch | None = None
        """The epoch that overlaps this one."""
        self._planned = self._kept = self.view.mapping.count
        self._widest = 0  # The SubGraphs may hold the partitions below this.
        self._sequences: dict[int, int] = {}
        if view:
            view.mapping.count = 0
        else:
            self._router = Router(self.view.graph, self.view.mapping, settings)

    def apply(self, step: Step) -> list[Update]:
        changes = self.view.apply(step)
        if changes.rescaled and self._router:
            self.suspend()
            return self.resume()
        routers = self._router, self.coming.router if self.coming else None
        return [
            each for router in routers if router for each in router.route(changes, step.position)
        ]

    def load(self, partition: int) -> list[Update]:
        """Serve a SubGraph that has lost a partition or has just been given it."""
        return [self._router.load(partition, self.view.position)] if self._router else []

    def suspend(self) -> None:
        """Stop keeping partitions until `resume` or a switch, which makes a bulk load quicker."""
        self.coming = None
        if self._router:
            self._kept, self._sequences = self.view.mapping.count, self._router.sequences
            self._widest = self._held()
            self._router, self.view.mapping.count = None, 0

    def is_suspended(self) -> bool:
        return self._router is None

    def resume(self) -> list[Update]:
        """Keep partitions again, and return the loads."""
        return [] if self._router else self.switch(self.revive())

    def revive(self) -> Epoch:
        """Prepare to go on in the same epoch, from the mapping that was kept.

        If that mapping is of no use, the members are placed afresh and Split will be outgrown.
        """
        graph, kept, settings = self.view.graph, self.view.mapping, self._settings
        if self._can_keep_mapping():
            mapping, planned = (
                Mapping(kept.epoch, kept.side, self._kept, kept.partition),
                self._planned,
            )
        else:
            side, nobody = settings.partition_side or graph.smaller_side(), np.zeros(0, np.int32)
            mapping, planned = Mapping(kept.epoch, side, settings.partitions or 1, nobody), 0
        router = Router(graph, mapping, settings, self._sequences)
        return Epoch(router, self._loads(router), planned)

    def outgrown(self) -> bool:
        """Say whether the partitions have run out of room, or there are none."""
        if self._router is None or self.view.mapping.count > self._planned:
            return True
        return self._router.turned_away > CROWDED * int(self._router.sizes.sum())

    def partition_spec(self) -> PartitionSpec:
        graph, settings = self.view.graph, self._settings
        side = settings.partition_side or graph.smaller_side()
        nodes = graph.rows(side).nodes()
        if settings.partitions:
            count, remedy = settings.partitions, "raise partitions"
        else:
            fitting = len(nodes) <= settings.partition_size
            count = 1 if fitting else ceil(len(nodes) / (FILL * settings.partition_size))
            remedy = "lower partition_size"
        if has_cores := keeps_cores(graph, side, count, settings):
            self._check_memory(count, ceil(len(nodes) / count), remedy)
        return PartitionSpec(side, count, nodes, has_cores)

    def prepare(self, plan: Mapping) -> Epoch:
        mapping = Mapping(self.view.mapping.epoch + 1, plan.side, plan.count, plan.partition)
        router = Router(self.view.graph, mapping, self._settings)
        return Epoch(router, self._loads(router), mapping.count)

    def overlap(self, epoch: Epoch) -> None:
        """Route batches for a prepared epoch too, until the switch or until Split is suspended."""
        self.coming = epoch

    def switch(self, epoch: Epoch) -> list[Update]:
        """Return the loads that have not been taken yet."""
        self.coming = None
        self._router, self.view.mapping = epoch.router, epoch.router.mapping
        self._widest, self._planned = 0, epoch.planned
        return list(epoch.loads)

    def _loads(self, router: Router) -> Iterator[Update]:
        # Partitions that no longer exist get an empty load, which frees what they held.
        stale_or_new = range(max(router.mapping.count if router.feeds else 0, self._held()))
        return (router.load(partition, self.view.position) for partition in stale_or_new)

    def _held(self) -> int:
        return self.view.mapping.count if self._router and self._router.feeds else self._widest

    def _can_keep_mapping(self) -> bool:
        mapping, settings = self.view.mapping, self._settings
        few = len(self.view.graph.names[mapping.side]) <= settings.partition_size
        return (
            self._kept > 0
            and settings.partitions in (None, self._kept)
            and settings.partition_side in (None, mapping.side)
            and (few or bool((mapping.partition != UNPLACED).any()))
        )

    def _check_memory(self, count: int, size: int, remedy: str) -> None:
        needed = count * core_bytes(size)
        if needed > self._core_memory:
            raise TooLarge(
                f"core matrices for {count:,} × {size:,} nodes would need {needed / 1e9:,.1f} GB "
                f"of memory, and {self._core_memory / 1e9:,.1f} GB is available for them; {remedy}"
            )


def _shape_of(graph: Graph) -> Shape:
    return Shape(graph.timeline.window, graph.timeline.half_life) if graph.timeline else Shape()
