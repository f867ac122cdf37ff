"""`exact` on the shapes that are hard for an iterative method."""

import numpy as np
import pytest
from dataflow import Dataflow, random_edges, sweep_rows_of
from oracle import Oracle, assert_promise

from nearflow.algorithms.exact import sweep

SHAPES = {
    "chain": [(f"u{n}", f"p{n + step}", 1.0) for n in range(300) for step in (0, 1)],
    "one bot": [("bot", f"p{n}", 1.0) for n in range(3000)],
    "one page": [(f"u{n}", "p0", 1.0) for n in range(3000)] + [("u7", "p1", 1.0)],
    "single edge": [("u", "p0", 1.0), ("v", "q", 1.0)],
    "heavy neighbour": [("a", "p0", 1e-9), ("a", "b", 1e9), ("c", "b", 1.0), ("c", "d", 1e-9)],
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("to", ["item", "user"])
@pytest.mark.parametrize("k", [1, 10, 100])
def test_the_promise_holds(shape, to, k):
    flow = Dataflow()
    flow.add(SHAPES[shape])
    results = flow.top([("item", "p0")], to, k).results
    assert_promise(results, Oracle(SHAPES[shape]).scores([("item", "p0")], to), k)
    assert all(result.score > 0 for result in results)


def test_ties_go_by_id():
    flow = Dataflow()
    flow.add(SHAPES["one bot"])
    assert [result.id for result in flow.top([("item", "p0")], k=3).results] == [
        "p1",
        "p10",
        "p100",
    ]


@pytest.mark.parametrize("restart", [0.001, 0.15, 0.999])
def test_sweeps_shared_among_threads_agree(monkeypatch, restart):
    monkeypatch.setattr(sweep, "ENTRIES_PER_THREAD", 50)
    monkeypatch.setattr(sweep, "RUN_ENTRIES", 20)
    monkeypatch.setattr("nearflow.operators.scoreacct.CORES", 3)
    edges = random_edges(np.random.default_rng(1), Oracle(), 3000, users=300, items=900)
    flow = Dataflow(restart=restart)
    flow.add(edges)
    for to in ("user", "item"):
        truth = Oracle(edges).scores([("user", "0")], to, restart)
        assert_promise(flow.top([("user", "0")], to).results, truth, 10)


def test_answers_follow_a_stream_without_the_rows_being_laid_out_again():
    rng, flow = np.random.default_rng(2), Dataflow()
    edges = random_edges(rng, Oracle(), 3000, users=60, items=600, spread=6)
    flow.add(edges)
    oracle = Oracle(edges)
    sweep_rows = sweep_rows_of(flow.view.graph)
    for _ in range(20):
        edges = random_edges(rng, oracle, 40, users=70, items=700, spread=6)
        flow.add(edges)
        oracle.add(edges)
        seeds = [("item", str(rng.choice(list(oracle.degrees("item")))))]
        assert_promise(flow.top(seeds).results, oracle.scores(seeds, "item"), 10)
    assert sweep_rows_of(flow.view.graph) is sweep_rows
