"""`fast` on generated graphs that METIS has cut, against solves that share no code with it."""

from threading import Event

import numpy as np
import pytest
from dataflow import Dataflow
from oracle import Oracle, precision

from nearflow.algorithms.exact import sweep
from nearflow.loadgen import wiki
from nearflow.services.recompute import make_plan

PARTITIONS = 6


def clustered(users=480, items=900, edits=5000):
    """One community for each partition. A tenth of the edits go to any community."""
    rng = np.random.default_rng(0)
    editors = rng.integers(users, size=edits)
    strays = rng.random(edits) < 0.1
    communities = np.where(strays, rng.integers(PARTITIONS, size=edits), editors % PARTITIONS)
    pages = communities + PARTITIONS * rng.integers(items // PARTITIONS, size=edits)
    weights = rng.integers(1, 6, edits)
    return [(f"u{u}", f"p{p}", float(w)) for u, p, w in zip(editors, pages, weights, strict=True)]


def irregular():
    """An edit log with bots, a few busy editors and many who come only once."""
    return [
        (user.as_py(), item.as_py(), 1.0)
        for batch in wiki.generate(users=480, items=900, edits=6000, seed=0)
        for user, item in zip(batch.users, batch.items, strict=True)
    ]


def cut_by_metis(edges):
    flow = Dataflow(partitions=PARTITIONS, partition_side="user")
    flow.add(edges)
    plan = make_plan(flow.split.partition_input, Event())
    flow.deliver(flow.split.switch(flow.split.prepare(plan)))
    assert flow.settle() == ["bb_lin"] * PARTITIONS
    return flow


@pytest.fixture(autouse=True)
def no_sweep(monkeypatch):
    """`fast` must not pass these tests by handing its queries to `exact`."""
    monkeypatch.delattr(sweep.System, "multiplier")


@pytest.mark.parametrize(("graph", "mean_error"), [(clustered, 0.012), (irregular, 0.04)])
def test_most_of_the_true_top_ten_is_found_and_scored_closely(graph, mean_error):
    edges, rng = graph(), np.random.default_rng(0)
    flow, oracle = cut_by_metis(edges), Oracle(edges)
    seeds = [
        (side, str(name))
        for side in ("user", "item")
        for name in rng.choice(sorted(oracle.degrees(side)), 12, replace=False)
    ]
    for to in ("item", "user"):
        shares, errors = [], []
        for seed in seeds:
            answer, truth = flow.top([seed], to, mode="fast"), oracle.scores([seed], to)
            scores = [result.score for result in answer.results]
            assert not answer.partial and scores == sorted(scores, reverse=True)
            shares.append(precision(answer.results, truth, 10))
            errors += [abs(result.score / truth[result.id] - 1) for result in answer.results]
        assert np.mean(shares) >= 0.93, to
        assert np.mean(errors) <= mean_error, to


def test_where_no_budget_binds_the_scores_are_three_rounds_of_block_jacobi():
    """The last round moves the top ten too little for a test of precision to miss it."""
    edges = clustered(users=42, items=60, edits=600)
    flow, damping = cut_by_metis(edges), 0.85
    weights = np.zeros((42, 60))
    for user, item, weight in edges:
        weights[int(user[1:]), int(item[1:])] += weight
    degrees = weights.sum(axis=1)
    system = np.diag(degrees) - damping**2 * (weights / weights.sum(axis=0)) @ weights.T
    homes = flow.view.mapping.partition[
        [flow.view.graph.names["user"].find(f"u{n}") for n in range(42)]
    ]
    blocks = system * (homes[:, None] == homes)

    restart, x = (1 - damping) * np.eye(42)[0], np.zeros(42)
    for _ in range(3):
        x += np.linalg.solve(blocks, restart - system @ x)
    x += (1 / (1 + damping) - degrees @ x) / degrees.sum()  # The walks that have gone far.

    for to, prefix, scores in [("user", "u", degrees * x), ("item", "p", damping * x @ weights)]:
        expected = {f"{prefix}{n}": score for n, score in enumerate(scores)}
        expected.pop("u0", None)
        best = sorted(expected, key=expected.get, reverse=True)[:20]
        results = flow.top([("user", "u0")], to, k=20, mode="fast").results
        assert [result.id for result in results] == best
        assert [result.score for result in results] == pytest.approx([expected[id] for id in best])
