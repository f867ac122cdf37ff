"""A query in node numbers, and the right-hand side of its linear system."""

from typing import NamedTuple

import numpy as np

from nearflow.graph.store import Graph
from nearflow.schemas.arrays import Flags, Floats, Nodes
from nearflow.schemas.query import Side, opposite


class Scores(NamedTuple):
    nodes: Nodes
    values: Floats


class Solved(NamedTuple):
    """Scores of possible results, and the solution that they were read from."""

    scores: Scores
    side: Side
    x: Floats  # by node of `side`: its score over its degree


class Walk(NamedTuple):
    graph: Graph
    damping: float
    seeds: dict[Side, Scores]  # the shares of the restart, which sum to 1 over both sides
    to: Side
    k: int
    barred: Flags  # by node of side `to`: those that may not be results

    def restart(self, side: Side) -> Scores:
        """Return b = (1 - c)(e + c Mᵀ D⁻¹ e') for the system whose unknowns are on `side`."""
        across, (others, shares) = self.graph.rows(opposite(side)), self.seeds[opposite(side)]
        _, neighbours, weights = across.edges(others)
        steps = np.repeat(self.damping * shares / across.degree[others], across.length[others])
        nodes = np.append(self.seeds[side].nodes, neighbours)
        flows = (1 - self.damping) * np.append(self.seeds[side].values, steps * weights)
        if len(others) + len(self.seeds[side].nodes) == 1:
            return Scores(nodes, flows)
        distinct, which = np.unique(nodes, return_inverse=True)
        return Scores(distinct, np.bincount(which, flows).astype(np.float64))
