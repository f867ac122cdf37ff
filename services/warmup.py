"""Compile every kernel, or load it from the cache, so that no edge or query pays for that."""

from functools import cache
from itertools import product

import numpy as np

from nearflow.algorithms.lookup import suggestions
from nearflow.algorithms.partitioning.projection import pruned_projection
from nearflow.graph.state import capture, restore
from nearflow.graph.store import Graph
from nearflow.graph.view import Step
from nearflow.operators.scoreacct import ScoreAcct
from nearflow.operators.split import Split
from nearflow.operators.subgraph import SubGraph
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.query import MODES, SIDES, Query, Search, Seed
from nearflow.schemas.settings import Settings
from nearflow.schemas.subgraph_messages import Update


@cache
def warm_up() -> None:
    """Run a tiny graph through all the operators."""
    settings, memory = Settings(partitions=2), 2**20
    split, subgraph = Split(settings, memory), SubGraph(settings, memory)
    scoreacct = ScoreAcct(split.view, settings)

    def deliver(updates: list[Update]) -> None:
        for update in updates:
            subgraph.receive(update)
            subgraph.settle(update.partition)

    deliver(split.apply(Step(EdgeBatch.of(list("aabbcd"), list("wxxyyz")), 6)))
    spec, members, bridges = split.partition_input()
    pruned_projection(members, bridges, spec.nodes)
    deliver(split.switch(split.prepare(spec.plan(np.array([0, 0, 1, 1], np.int32)))))
    deliver(split.apply(Step(EdgeBatch.of(list("ad"), list("yz"), [1, -1]), 8)))
    scoreacct.top(Query((Seed("user", "a"),), k=1), subgraph.solve)
    subgraph.partitions = subgraph.stage(split.load(0) + split.load(1))  # Without their cores.
    scoreacct.top(Query((Seed("user", "a"),), mode="fast"), subgraph.solve)
    deliver(split.load(0) + split.load(1))
    restore(capture(split.view))
    Graph(window=100, half_life=1).apply(EdgeBatch.of(list("aab"), list("xyy"), None, [0, 99, 99]))
    for mode, to in product(MODES, SIDES):
        scoreacct.top(Query((Seed("item", "x"),), to, 2, mode, explain=1), subgraph.solve)
    scoreacct.top(Query((Seed("user", "a"),), mode="fast", unseen=True), subgraph.solve)
    scoreacct.search(Search("x"))
    suggestions(split.view.graph, Seed("item", "X"))
