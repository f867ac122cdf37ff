"""Versions of the graph that a reader can pin, and then read while the writer goes on.

A version is the sweep rows, the degrees of their neighbours, and the ids. Pinning copies no edge.
Instead the writer leaves the sweep rows alone while they are pinned, and keeps a list of the rows
to mend afterwards. So the writer never waits for a pinned version. A reader who wants a newer
one waits until the old one is free.

The sweep rows of a large graph take seconds to lay out. A reader does that from a *draft*, a pinned
copy of the rows, while the writer goes on and keeps the same list.
"""

from collections.abc import Mapping
from threading import Condition

import numpy as np

from nearflow.graph.adjacency import Adjacency
from nearflow.graph.columns import distinct, node_order
from nearflow.graph.names import Names
from nearflow.graph.rows import Rows
from nearflow.graph.sweep_rows import SweepRows, sweep_bytes
from nearflow.schemas.arrays import Floats, Nodes
from nearflow.schemas.query import Side, opposite

MENDED_PAIRS = 50_000  # A larger batch is part of a bulk load, which mending the slabs would slow.
DRAFTED_EDGES = 1_000_000  # Fewer are laid out at once.
SPARED_BATCHES = 4  # New sweep rows outlast so many large batches, so that their reader gets them.


class Version:
    """The graph at one moment, for as long as it is pinned. Any number of threads may read it."""

    def __init__(
        self, near: Side, degree: Floats, sweep_rows: SweepRows, names: Mapping[Side, Names]
    ) -> None:
        self.near, self.degree = near, degree.copy()
        """The side whose nodes are the neighbours in the sweep rows, and their degrees."""
        self.sweep_rows = sweep_rows
        self.names = {side: table.pinned() for side, table in names.items()}
        self.pins = 0

    def rows_of(self, side: Side, nodes: Nodes) -> Rows:
        """Return rows in which at least distinct `nodes` have their edges, in no set order."""
        if side == self.near:
            neighbours, owners, weights = self.sweep_rows.edges_of_neighbours(nodes)
        else:
            owners, neighbours, weights = self.sweep_rows.edges_of_nodes(nodes)
        order, lengths = node_order(owners), np.bincount(owners, minlength=self.names[side].bound)
        return Rows.of_edges(lengths.astype(np.uint32), neighbours[order], weights[order])


class _Draft:
    def __init__(self, far: Adjacency, near: Adjacency) -> None:
        rows, self._pin = far.pinned()
        self.rows = rows._replace(degree=rows.degree.copy())
        self.across = near.rows._replace(length=near.rows.length.copy())
        self.is_taken = False


class Versions:
    """`note` and `forget` are for the graph's writer, and `pin` for its readers. Any thread may
    call `unpin` and `wait` at any time."""

    def __init__(self, names: Mapping[Side, Names], adjacency: Mapping[Side, Adjacency]) -> None:
        self._names, self._adjacency = names, adjacency
        self._near: Side = "user"
        self._sweep_rows: SweepRows | None = None
        self._draft: _Draft | None = None
        self._spared = 0
        self._latest: Version | None = None
        self._changed: list[Nodes] = []
        self._freed = Condition()

    def pin(self, near: Side) -> Version | None:
        """Pin the graph as it is now. Return None if the caller has to `wait` first."""
        with self._freed:
            if self._is_blocked():
                return None
            if near != self._near or not (self._draft or self._suits()):
                self.forget()
                self._near, far = near, self._adjacency[opposite(near)]
                if far.edge_count < DRAFTED_EDGES:
                    self._sweep_rows = SweepRows(*self._rows())
                else:
                    self._draft = _Draft(far, self._adjacency[near])
            if self._sweep_rows is None:
                return None
            self._spared = 0
            self._mend()
            if self._latest is None:
                degree = self._adjacency[near].rows.degree
                self._latest = Version(near, degree, self._sweep_rows, self._names)
            self._latest.pins += 1
            return self._latest

    def unpin(self, version: Version) -> None:
        with self._freed:
            version.pins -= 1
            self._freed.notify_all()

    def wait(self) -> None:
        """Return once `pin` is worth another try. The first caller lays out the draft."""
        with self._freed:
            self._freed.wait_for(lambda: not self._is_blocked())
            if (draft := self._draft) is None:
                return
            draft.is_taken = True
        sweep_rows = None
        try:
            sweep_rows = SweepRows(draft.rows, draft.across)
        finally:
            with self._freed:
                if self._draft is draft:
                    self._sweep_rows, self._draft, self._spared = sweep_rows, None, SPARED_BATCHES
                self._freed.notify_all()

    def nbytes(self) -> int:
        """Return what the sweep rows take once they are laid out."""
        edges, nodes = self._adjacency[self._near], max(map(len, self._names.values()))
        return sweep_bytes(edges.edge_count, nodes, edges.is_wide)

    def unbuilt_bytes(self) -> int:
        return 0 if self._sweep_rows or self._draft else self.nbytes()

    def note(self, pairs: Mapping[Side, Nodes]) -> None:
        """Follow a change to these pairs."""
        changed = pairs[opposite(self._near)]
        with self._freed:
            self._changed.append(changed)
            if self._draft:
                return
            is_large = len(changed) >= MENDED_PAIRS
            if not self._suits() or (is_large and not self._spared):
                self.forget()
            elif is_large:
                self._spared -= 1
            elif not self._is_blocked():
                self._mend()

    def forget(self) -> None:
        """Have the sweep rows laid out anew. Those who have pinned the old ones keep them."""
        with self._freed:
            self._sweep_rows, self._draft, self._latest, self._changed = None, None, None, []
            self._freed.notify_all()

    def _is_blocked(self) -> bool:
        if self._draft:
            return self._draft.is_taken
        return bool(self._changed and self._latest and self._latest.pins)

    def _suits(self) -> bool:
        far = self._adjacency[opposite(self._near)]
        return bool(self._sweep_rows and self._sweep_rows.suit(far.edge_count, far.is_wide))

    def _mend(self) -> None:
        if self._changed and self._sweep_rows:
            self._sweep_rows.mend(*self._rows(), distinct(np.concatenate(self._changed)))
            self._latest, self._changed = None, []

    def _rows(self) -> tuple[Rows, Rows]:
        return self._adjacency[opposite(self._near)].rows, self._adjacency[self._near].rows
