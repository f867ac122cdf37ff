"""`fast` on generated graphs that METIS has cut, against solves that share no code with it."""

from contextlib import nullcontext
from threading import Event

import numpy as np
import pytest
from dataflow import Dataflow
from oracle import Oracle, precision

from nearflow.algorithms.exact import sweep
from nearflow.loadgen import wiki
from nearflow.schemas.query_request import query_of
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


def cut_by_metis(edges, **settings):
    flow = Dataflow(partitions=PARTITIONS, partition_side="user", **settings)
    flow.add(edges)
    plan = make_plan(lambda: nullcontext(flow.split), Event())
    flow.deliver(flow.split.switch(flow.split.prepare(plan)))
    assert flow.settle() == ["bb_lin"] * PARTITIONS
    return flow


@pytest.fixture(autouse=True)
def no_sweep(monkeypatch):
    """`fast` must not pass these tests by handing its queries to `exact`."""
    monkeypatch.delattr(sweep.System, "spread")


@pytest.mark.parametrize("cores", [False, True])
@pytest.mark.parametrize(("graph", "mean_error"), [(clustered, 0.012), (irregular, 0.02)])
def test_most_of_the_true_top_ten_is_found_and_scored_closely(graph, mean_error, cores):
    edges, rng = graph(), np.random.default_rng(0)
    flow, oracle = cut_by_metis(edges, fast_cores=cores), Oracle(edges)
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
        assert np.mean(shares) >= 0.97, to
        assert np.mean(errors) <= mean_error, to


def test_where_the_cores_hold_every_walk_the_scores_are_exact():
    """Sampling alone stops after a few rounds, and so cannot pass this."""
    edges = [(f"u{n % 24}", f"p{n % 24 % PARTITIONS} {n % 5}", 1.0 + n % 7) for n in range(99)]
    flow, truth = cut_by_metis(edges), Oracle(edges).scores([("user", "u0")], "item")
    results = flow.top([("user", "u0")], mode="fast").results
    assert {result.id: result.score for result in results} == pytest.approx(truth, rel=1e-7)


def test_explanations_follow_the_true_shares():
    flow = cut_by_metis(edges := irregular())
    degrees, seed = Oracle(edges).degrees("user"), edges[0][1]
    sending, weights = Oracle(edges).scores([("item", seed)], "user"), Oracle(edges).weights
    query = query_of(item=seed, mode="fast", explain=2)
    for result in flow.scoreacct.top(query, flow.subgraph.solve).results:
        for via in result.via:
            inflow = 0.85 * sending[via.id] * weights[via.id, result.id] / degrees[via.id]
            assert via.share == pytest.approx(inflow / result.score, rel=0.1)
