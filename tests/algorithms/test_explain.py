"""The kernel that explains results, against ranking each result's neighbours on its own."""

import tracemalloc

import numpy as np
import pytest

from nearflow.algorithms.explain import explained
from nearflow.algorithms.ranking import rank
from nearflow.algorithms.walk import Scores, Solved, Walk
from nearflow.graph.store import Graph
from nearflow.schemas.answers import Result, Via
from nearflow.schemas.batch import EdgeBatch

STEMS = ["a", "ab", "B", "é", "z", "\uffff", "😀", "a\0"]


def explain(graph, scores, x, k, count):
    results = rank(scores, graph.names["item"], k)
    walk = Walk(0.85, {}, "item", k, np.zeros(0, np.bool_))
    return explained(results, walk, graph, Solved(scores, "user", lambda: x), count)


def one_by_one(graph, scores, x, k, count):
    for result in rank(scores, graph.names["item"], k):
        neighbours, weights = graph.rows("item").of(graph.names["item"].find(result.id))
        flows = weights * x[neighbours]
        shares = Scores(neighbours[flows > 0], flows[flows > 0] / flows[flows > 0].sum())
        via = [Via(best.id, best.score) for best in rank(shares, graph.names["user"], count)]
        yield Result(result.id, result.score, via)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("k", "count"), [(1, 1), (5, 3), (1000, 10)])
def test_neighbours_are_ranked_as_results_are(seed, k, count):
    random = np.random.default_rng(seed)
    users = [STEMS[n % 8] + "1" * (n // 8) for n in random.integers(0, 200, 1500)]
    items = [f"item{n}" for n in random.zipf(1.4, 1500)]
    graph = Graph()
    graph.apply(EdgeBatch.of(users, items, random.choice([1, 1, 1, 0.1, 1e6], 1500)))
    graph.apply(EdgeBatch.of(users[:200], items[:200], np.full(200, -1e9)))
    x = random.choice([0, -1e-9, 1e-200, 0.3, 0.1 + 0.2, 0.7], graph.names["user"].bound)
    nodes = graph.rows("item").nodes()
    scores = Scores(nodes, random.choice([0.1, 0.2, 0.3, 0.1 + 0.2], len(nodes)))
    found = explain(graph, scores, x, k, count)
    assert len(found) == min(k, len(nodes))
    assert found == list(one_by_one(graph, scores, x, k, count))


def test_the_tied_neighbours_of_a_hub_take_no_memory():
    size, graph = 100_000, Graph()
    graph.apply(EdgeBatch.of([f"{n:06}" for n in reversed(range(size))], ["hub"] * size))
    question = graph, Scores(np.zeros(1, np.uint32), np.ones(1)), np.full(size, 0.1), 1, 3
    explain(*question)  # Compiling takes memory.
    tracemalloc.start()
    try:
        [hub] = explain(*question)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert [via.id for via in hub.via] == ["000000", "000001", "000002"]
    assert [via.share for via in hub.via] == pytest.approx([1 / size] * 3)
    assert peak < size
