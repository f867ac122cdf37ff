"""The whole bipartite graph: names and rows for both sides, about 22 bytes an edge.

The graph depends only on the rows, not on how they were grouped into batches. Two stores that are
fed the same batches also number their nodes alike. One writer, or any number of readers.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from nearflow.graph.adjacency import Adjacency
from nearflow.graph.columns import distinct, distinct_pairs, node_order, sort_order
from nearflow.graph.event_time.timeline import Timeline, Weighed
from nearflow.graph.event_time.window import Pairs, Window
from nearflow.graph.kernel import T, in_parallel, kernel
from nearflow.graph.names import Names
from nearflow.graph.rows import Rows
from nearflow.graph.stored import runs_of
from nearflow.graph.tags import Tags
from nearflow.graph.versions import Versions
from nearflow.schemas.arrays import Flags, Floats, Nodes
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.limits import FAINTEST_WEIGHT, ROUNDING
from nearflow.schemas.query import SIDES, Side

PARALLEL_ROWS = 20_000  # From here on, a batch is worth a thread for each side.


class Changes(NamedTuple):
    """The distinct pairs that a batch named or let expire, and their weights (0 if gone)."""

    nodes: dict[Side, Nodes]
    weights: Floats
    rows: Nodes  # how many rows of the batch named the pair
    rescaled: bool  # If so, any weight may have changed, and none is listed.


_NOBODY = np.zeros(0, np.uint32)
NO_CHANGES = Changes(dict.fromkeys(SIDES, _NOBODY), np.zeros(0), _NOBODY, rescaled=False)


class Graph:
    def __init__(self, window: float | None = None, half_life: float | None = None) -> None:
        self.timeline = Timeline(window, half_life) if window or half_life else None
        self.window = Window() if window else None
        self.names = {side: Names() for side in SIDES}
        self.adjacency = {side: Adjacency() for side in SIDES}
        self.tags = {side: Tags(self.names[side]) for side in SIDES}
        self.version = 0
        """Rises whenever views of the rows become stale."""
        self.versions = Versions(self.names, self.adjacency)

    def rows(self, side: Side) -> Rows:
        return self.adjacency[side].rows

    def rows_of(self, side: Side, nodes: Nodes) -> Rows:
        """As a `Version` has it."""
        return self.rows(side)

    def smaller_side(self) -> Side:
        return min(SIDES, key=lambda side: len(self.names[side]))

    def edge_count(self) -> int:
        return self.adjacency["item"].edge_count

    def weight(self) -> float:
        return self.unit() * float(self.rows(self.smaller_side()).degree.sum())

    def nbytes(self) -> int:
        """Return the bytes of the arrays and of the sweep rows, not counting room to grow."""
        nodes = [len(names) for names in self.names.values()]
        size = sum(names.nbytes() for names in self.names.values()) + self.versions.nbytes()
        size += sum(map(Adjacency.nbytes, self.adjacency.values(), nodes))
        return size + (self.window.nbytes(len(self.names["item"])) if self.window else 0)

    def unit(self) -> float:
        """Return what a stored weight of 1 is worth now."""
        return self.timeline.scale if self.timeline else 1.0

    def apply(self, batch: EdgeBatch, arrivals: Floats | float = math.inf) -> Changes:
        """Add a checked batch, row by row. Nodes that end without an edge are forgotten.

        `arrivals` say when the rows reached the log, in Unix seconds.
        """
        if not len(batch):
            return NO_CHANGES
        if self.timeline:
            changes = self._follow(self.timeline.weigh(batch, arrivals))
        else:
            changes = self._add(batch)
        for side in SIDES:
            if (tags := batch.tags(side)) is not None:
                self.tags[side].add(batch.ids(side), tags)
        return changes

    def settle(self, arrival: float) -> Changes:
        """Believe the suspect rows that the log ends with."""
        return self._follow(self.timeline.settle(arrival) if self.timeline else [])

    def rename(self, side: Side, id: str, to: str, retag: Mapping[str, str] = {}) -> Changes:
        """Move an id's edges and tags to another, which may have some. O(their rows)."""
        if id == to:
            return NO_CHANGES
        if self.timeline:
            self.timeline.rename(side, id, to)
        self.tags[side].move(id, to, retag)
        if (node := self.names[side].find(id)) is None:
            return NO_CHANGES
        heir = self._intern(side, pa.array([to], pa.string()))
        own, others, weights = self.rows(side).edges(np.array([node], np.uint32))
        heirs = np.repeat(heir, len(own))
        if self.window:
            weights = self.window.merge(_pairs(side, own, others), _pairs(side, heirs, others))
        else:
            weights += self.adjacency[side].weights(heirs, others)
        moved = _pairs(side, np.append(own, heirs), np.tile(others, 2))
        return self._replace(moved, np.append(np.zeros(len(own)), weights))

    def erase(self, side: Side, id: str) -> Changes:
        """Remove an id's edges and tags."""
        if self.timeline:
            self.timeline.rename(side, id, None)
        self.tags[side].erase(id)
        if (node := self.names[side].find(id)) is None:
            return NO_CHANGES
        own, others, _ = self.rows(side).edges(np.array([node], np.uint32))
        if self.window:
            self.window.drop(*_pairs(side, own, others))
        return self._replace(_pairs(side, own, others), np.zeros(len(own)))

    def compact(self) -> bool:
        """Do a step of the compaction that writes would do. Return whether there was one."""
        return any(adjacency.compact() for adjacency in self.adjacency.values())

    def _replace(self, pairs: Pairs, weights: Floats) -> Changes:
        """Set the weights of distinct pairs in any order."""
        order = sort_order(*pairs)
        items, users, weights = pairs.items[order], pairs.users[order], weights[order]
        self._put(items, users, weights)
        rows = (weights > 0).astype(np.uint32)
        return Changes({"user": users, "item": items}, weights, rows, rescaled=False)

    def _intern(self, side: Side, ids: pa.StringArray) -> Nodes:
        nodes = self.names[side].intern(ids)
        self.adjacency[side].extend(self.names[side].bound)
        if self.tags[side]:
            self.tags[side].arrive(nodes[self.rows(side).length[nodes] == 0])
        return nodes

    def _follow(self, stretches: list[Weighed]) -> Changes:
        changes = NO_CHANGES
        for weighed in stretches:
            if weighed.rescale != 1:
                self._rescale(weighed.rescale)
            if weighed.turned_back and self.window:
                self.window.turn_back(*weighed.turned_back)
            changes = self._add(weighed.batch, weighed)
        if len(stretches) > 1 or any(weighed.rescale != 1 for weighed in stretches):
            return NO_CHANGES._replace(rescaled=True)
        return changes

    def _add(self, batch: EdgeBatch, weighed: Weighed | None = None) -> Changes:
        users, items = _on_both_sides(lambda side: self._intern(side, batch.ids(side)), len(batch))
        if weighed and self.window:
            items, users, weights, rows = self.window.slide(users, items, weighed)
        else:
            order, first = distinct_pairs(items, users)
            items, users = items[order[first]], users[order[first]]
            weights = self.adjacency["item"].weights(items, users)
            rows = _accumulate(weights, first, batch.weights[order])
        self._put(items, users, weights)
        return Changes({"user": users, "item": items}, weights, rows, rescaled=False)

    def _put(self, items: Nodes, users: Nodes, weights: Floats) -> None:
        """Set the weights of distinct pairs, sorted by item and then user."""

        def put(side: Side) -> None:
            if side == "item":
                self.adjacency[side].put(items, users, weights)
            else:
                order = node_order(users)
                self.adjacency[side].put(users[order], items[order], weights[order])

        _on_both_sides(put, len(weights))
        self.versions.note({"user": users, "item": items})
        if (gone := weights == 0).any():
            for side, nodes in zip(SIDES, (users, items), strict=True):
                losers = distinct(nodes[gone])
                bare = losers[self.rows(side).length[losers] == 0]
                self.tags[side].leave(bare)
                self.names[side].release(bare)
        self.version += 1

    def _rescale(self, factor: float) -> None:
        self.versions.forget()
        faded, rows = [(_NOBODY, _NOBODY)], self.rows("item")
        for items, users, weights in map(rows.edges, runs_of(rows.length)):
            is_faded = weights * factor < FAINTEST_WEIGHT
            faded.append((items[is_faded], users[is_faded]))
        items, users = map(np.concatenate, zip(*faded, strict=True))
        self._put(items, users, np.zeros(len(items)))
        for adjacency in self.adjacency.values():
            adjacency.scale(factor)
        if self.window:
            self.window.rescale(factor, items, users)


def _pairs(side: Side, own: Nodes, others: Nodes) -> Pairs:
    return Pairs(own, others) if side == "item" else Pairs(others, own)


def _on_both_sides(work: Callable[[Side], T], rows: int) -> list[T]:
    return in_parallel(work, SIDES) if rows >= PARALLEL_ROWS else [work(side) for side in SIDES]


@kernel
def _accumulate(weights: Floats, first: Flags, deltas: Floats) -> Nodes:
    """Add each pair's run of deltas to its weight, never below 0. Return the runs' lengths."""
    rows = np.zeros(len(weights), np.uint32)
    pair = -1
    for row, delta in enumerate(deltas):
        pair += first[row]
        weight = weights[pair] + delta
        weights[pair] = weight if weight > -delta * ROUNDING else 0.0
        rows[pair] += 1
    return rows
