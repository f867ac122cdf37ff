"""The whole bipartite graph: names and rows for both sides, about 45 bytes an edge.

What a batch does depends only on the batches before it, so two stores that are fed alike
stay equal, node numbers included. One writer, or any number of readers.
"""

from collections.abc import Callable
from threading import Lock
from typing import NamedTuple

import numpy as np

from ..schemas.arrays import Flags, Floats, Nodes
from ..schemas.batch import EdgeBatch
from ..schemas.limits import FAINTEST_WEIGHT, ROUNDING
from ..schemas.query import SIDES, Side, opposite
from .adjacency import Adjacency, Rows
from .columns import distinct, distinct_pairs, node_order
from .kernel import Outcome, in_parallel, kernel
from .names import Names
from .slabs import Slabs
from .timeline import Timeline
from .window import Window

PARALLEL_ROWS = 20_000  # From here on, a batch is worth a thread for each side.
MENDED_PAIRS = 50_000  # A larger batch is part of a bulk load, which mending the slabs would slow.


class Changes(NamedTuple):
    """The distinct pairs that a batch named or let expire, and their weights (0 if gone)."""

    nodes: dict[Side, Nodes]
    weights: Floats
    rows: Nodes  # how many rows of the batch named the pair
    rescaled: bool  # whether every other weight has changed as well


class Graph:
    def __init__(self, window: float | None = None, half_life: float | None = None) -> None:
        self.timeline = Timeline(window, half_life) if window or half_life else None
        self.window = Window() if window else None
        self.names = {side: Names() for side in SIDES}
        self.adjacency = {side: Adjacency() for side in SIDES}
        self.version = 0
        """Rises whenever views of the rows become stale."""
        self._slabs: dict[Side, Slabs] = {}
        self._laying_out = Lock()

    def rows(self, side: Side) -> Rows:
        return self.adjacency[side].rows

    def slabs(self, side: Side) -> Slabs:
        """Return a side's rows laid out for sweeps. They are kept current from then on."""
        with self._laying_out:
            if side not in self._slabs:
                self._slabs = {}
                self._slabs[side] = Slabs(self.rows(side), self.rows(opposite(side)))
            return self._slabs[side]

    def smaller_side(self) -> Side:
        return min(SIDES, key=lambda side: len(self.names[side]))

    def edge_count(self) -> int:
        return self.adjacency["item"].edge_count

    def weight(self) -> float:
        stored = float(self.rows(self.smaller_side()).degree.sum())
        return stored * self.timeline.scale if self.timeline else stored

    def apply(self, batch: EdgeBatch) -> Changes:
        """Add a checked batch, row by row. Nodes that end without an edge are forgotten."""
        rescale = 1.0
        if self.timeline:
            batch, rescale = self.timeline.weigh(batch)
        if rescale != 1:
            self._rescale(rescale)
        ids = {"user": batch.users, "item": batch.items}
        users, items = _on_both_sides(lambda side: self.names[side].intern(ids[side]), len(batch))
        for side in SIDES:
            self.adjacency[side].extend(self.names[side].bound)

        if self.timeline and self.window:
            rows_in = users, items, batch.weights, batch.times
            items, users, weights, rows = self.window.slide(*rows_in, self.timeline.cutoff)
        else:
            order, first = distinct_pairs(items, users)
            items, users = items[order[first]], users[order[first]]
            weights = self.adjacency["item"].weights(items, users)
            rows = _accumulate(weights, first, batch.weights[order])
        self._put(items, users, weights)
        return Changes({"user": users, "item": items}, weights, rows, rescale != 1)

    def _put(self, items: Nodes, users: Nodes, weights: Floats) -> None:
        """Set the weights of distinct pairs, sorted by item and then user."""

        def put(side: Side) -> None:
            if side == "item":
                self.adjacency[side].put(items, users, weights)
            else:
                order = node_order(users)
                self.adjacency[side].put(users[order], items[order], weights[order])

        _on_both_sides(put, len(weights))
        self._slabs = {
            side: slabs
            for side, slabs in self._slabs.items()
            if len(weights) < MENDED_PAIRS and slabs.suit(self.edge_count())
        }
        for side, slabs in self._slabs.items():
            changed = distinct(items if side == "item" else users)
            slabs.mend(self.rows(side), self.rows(opposite(side)), changed)
        if (gone := weights == 0).any():
            for side, nodes in zip(SIDES, (users, items), strict=True):
                losers = distinct(nodes[gone])
                self.names[side].release(losers[self.rows(side).length[losers] == 0])
        self.version += 1

    def _rescale(self, factor: float) -> None:
        self._slabs = {}
        items, users, weights = self.rows("item").edges(self.rows("item").nodes())
        faded = weights * factor < FAINTEST_WEIGHT
        items, users = items[faded], users[faded]
        self._put(items, users, np.zeros(len(items)))
        for adjacency in self.adjacency.values():
            adjacency.scale(factor)
        if self.window:
            self.window.rescale(factor, items, users)


def _on_both_sides(work: Callable[[Side], Outcome], rows: int) -> list[Outcome]:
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
