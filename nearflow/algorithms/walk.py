"""A query in node numbers, and the right-hand side of its linear system."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nearflow.graph.store import Graph
from nearflow.schemas.arrays import Flags, Floats, Nodes
from nearflow.schemas.query import Side, opposite


class Scores(NamedTuple):
    nodes: Nodes
    values: Floats

    @classmethod
    def join(cls, *parts: "Scores") -> "Scores":
        return cls(*map(np.concatenate, zip(NO_SCORES, *parts, strict=True)))


NO_SCORES = Scores(np.zeros(0, np.uint32), np.zeros(0))


class Solved(NamedTuple):
    """Scores of possible results, and the solution that they were read from."""

    scores: Scores
    side: Side
    x: Callable[[], Floats]  # by node of `side`: its score over its degree


class Discount(NamedTuple):
    """A score is a probability over the node's weighted degree to this `power`."""

    power: float = 0.0
    unit: float = 1.0  # what a stored weight of 1 is worth now, under a half-life

    def factors(self, degrees: Floats) -> Floats:
        return np.asarray((self.unit * degrees) ** -self.power)

    def applied(self, probabilities: Scores, degree: Floats) -> Scores:
        """`degree` is by node."""
        nodes, values = probabilities
        return Scores(nodes, values * self.factors(degree[nodes])) if self.power else probabilities


class Walk(NamedTuple):
    damping: float
    seeds: dict[Side, Scores]  # the shares of the restart, which sum to 1 over both sides
    to: Side
    k: int
    barred: Flags  # by node of side `to`: those that may not be results
    discount: Discount = Discount()
    is_filtered: bool = False  # Most of the nodes may be barred.
    allowed: Nodes | None = None  # those that are not barred, if they are few

    def restart(self, graph: Graph, side: Side) -> Scores:
        """Return b = (1 - c)(e + c Mᵀ D⁻¹ e') for the system whose unknowns are on `side`."""
        across, (others, shares) = graph.rows(opposite(side)), self.seeds[opposite(side)]
        _, neighbours, weights = across.edges(others)
        steps = np.repeat(self.damping * shares / across.degree[others], across.length[others])
        nodes = np.append(self.seeds[side].nodes, neighbours)
        flows = (1 - self.damping) * np.append(self.seeds[side].values, steps * weights)
        if len(others) + len(self.seeds[side].nodes) == 1:
            return Scores(nodes, flows)
        distinct, which = np.unique(nodes, return_inverse=True)
        return Scores(distinct, np.bincount(which, flows).astype(np.float64))
