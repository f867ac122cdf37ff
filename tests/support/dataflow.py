"""The operators wired by hand, with no thread or clock, and random streams to feed them."""

import numpy as np

from nearflow.graph.view import Step
from nearflow.operators.scoreacct import ScoreAcct
from nearflow.operators.split import Split
from nearflow.operators.subgraph import SubGraph
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.query import Query, Seed
from nearflow.schemas.settings import Settings


def batch_of(edges):
    return EdgeBatch.of(*zip(*edges, strict=True))


def query(seeds, to="item", k=10, mode="exact"):
    return Query(tuple(Seed(*seed) for seed in seeds), to, k, mode)


def sweep_rows_of(graph):
    """Return the items' sweep rows, which writes keep current from then on."""
    version = graph.versions.pin("user")
    graph.versions.unpin(version)
    return version.sweep_rows


class Dataflow:
    def __init__(self, core_memory=2**30, **settings):
        self.settings = Settings(**settings)
        self.split = Split(self.settings, core_memory)
        self.subgraph = SubGraph(self.settings, core_memory)
        self.view = self.split.view
        self.scoreacct = ScoreAcct(self.view, self.settings)

    def add(self, edges):
        self.deliver(self.split.apply(Step(batch_of(edges), self.view.position + len(edges))))

    def deliver(self, updates):
        for update in updates:
            assert self.subgraph.receive(update)

    def settle(self):
        return [self.subgraph.settle(partition) for partition in self.subgraph.behind()]

    def switch(self, spec, rng):
        """End a recompute with a random cut: every cut must be right, however poor."""
        cut = rng.integers(spec.partitions, size=len(spec.nodes), dtype=np.int32)
        self.deliver(self.split.switch(self.split.prepare(spec.plan(cut))))

    def top(self, *arguments, **options):
        return self.scoreacct.top(query(*arguments, **options), self.subgraph.solve)


def random_edges(rng, oracle, count, users=40, items=60, spread=1.0):
    """Inserts, reweights, deletes and reinserts over skewed ids that both sides share.

    Ids are drawn within one of three islands, so the graph is disconnected. Weights span
    `spread` orders of magnitude.
    """
    edges, held = [], list(oracle.weights.items())
    for _ in range(count):
        if held and rng.random() < 0.35:
            (user, item), weight = held[rng.integers(len(held))]
            edges.append((user, item, -weight * rng.choice([0.5, 1, 1, 3])))
            if rng.random() < 0.2:
                edges.append((user, item, 1.0))
        else:
            island = rng.choice(["", "", "", "", "b", "é"])
            user, item = (f"{island}{int(n * rng.random() ** 2)}" for n in (users, items))
            edges.append((user, item, rng.choice([1.0, 10 ** (spread * (rng.random() - 0.5))])))
    return edges
