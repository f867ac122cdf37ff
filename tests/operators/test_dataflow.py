"""Properties of Split, SubGraph and ScoreAcct together, under random streams."""

from collections import Counter

import numpy as np
import pytest
from dataflow import Dataflow, batch_of, random_edges
from oracle import Oracle, assert_promise
from scipy import sparse

from nearflow import Engine
from nearflow.algorithms.cores.bb_lin import bb_lin
from nearflow.graph.view import Step
from nearflow.operators.router import DEGREE_SLACK
from nearflow.operators.split import Split
from nearflow.schemas.query import opposite
from nearflow.schemas.settings import Settings

SETTINGS = [
    {"partitions": 1},
    {"partitions": 1, "partition_side": "item", "restart": 0.02},
    {"partitions": 3, "partition_side": "user"},
    {"partitions": 4, "partition_side": "item", "restart": 0.6},
    {"partition_size": 12},
]


def stream(flow, oracle, rng, steps=30, **shape):
    """Yield after each step of edges, with recomputes that edges overtake."""
    spec = None
    for _ in range(steps):
        edges = random_edges(rng, oracle, rng.choice([1, 3, 10, 80]), **shape)
        oracle.add(edges)
        flow.add(edges)
        if rng.random() < 0.25:
            if spec:
                flow.switch(spec, rng)
            spec = None if spec else flow.split.partition_spec()
        yield


def random_query(rng, oracle):
    nodes = [(side, name) for side in ("user", "item") for name in oracle.degrees(side)]
    seeds = [nodes[n] for n in rng.integers(len(nodes), size=rng.integers(1, 4))]
    return seeds, str(rng.choice(["user", "item"])), int(rng.choice([1, 5, 200]))


def assert_cores_are_current(flow, oracle):
    """Each edge is in one partition, whose core inverts the system as the formula gives it."""
    side, names = flow.view.mapping.side, flow.view.graph.names
    true_degrees, held = oracle.degrees(opposite(side)), Counter()
    for number, partition in flow.subgraph.partitions.items():
        block, damping = partition.core.block, flow.settings.damping
        shape = len(block.bridges), len(block.members)
        m = sparse.csr_array((block.weights, block.slots, block.offsets), shape).toarray()
        taken = np.flatnonzero(m.sum(axis=0))
        m = m[:, taken]
        assert np.all(flow.view.mapping.partition[block.members[taken]] == number)
        members = names[side].of(block.members[taken]).to_pylist()
        bridges = names[opposite(side)].of(block.bridges).to_pylist()
        for row, column in zip(*m.nonzero(), strict=True):
            pair = members[column], bridges[row]
            held[pair if side == "user" else pair[::-1]] += m[row, column]
        drift = block.bridge_degrees / [true_degrees[bridge] for bridge in bridges]
        assert np.all(np.abs(np.log(drift)) <= 2 * np.log(DEGREE_SLACK) + 1e-9)

        scale = np.sqrt(np.outer(block.member_degrees, block.member_degrees))
        core = partition.core.matrix * scale
        np.testing.assert_allclose(core, bb_lin(block, damping) * scale, atol=1e-8)
        system = np.diag(m.sum(axis=0)) - damping**2 * m.T @ (m / block.bridge_degrees[:, None])
        inner = np.ix_(taken, taken)
        np.testing.assert_allclose(core[inner], np.linalg.inv(system / scale[inner]), atol=1e-8)
    assert held == pytest.approx(oracle.weights, rel=1e-9, abs=0)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize(("seed", "spread"), [(0, 1), (1, 1), (2, 4), (3, 30)])
def test_every_core_equals_a_fresh_bb_lin(settings, seed, spread):
    rng, flow, oracle = np.random.default_rng(seed), Dataflow(**settings), Oracle()
    for _ in stream(flow, oracle, rng, spread=spread):
        if rng.random() < 0.7:
            flow.settle()
            assert_cores_are_current(flow, oracle)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize(("seed", "spread"), [(4, 1), (5, 4), (6, 60)])
def test_answers_agree_with_a_direct_solve(settings, seed, spread):
    rng, flow, oracle = np.random.default_rng(seed), Dataflow(**settings), Oracle()
    for _ in stream(flow, oracle, rng, spread=spread, users=rng.choice([30, 90])):
        if rng.random() < 0.5:
            flow.settle()
        stats = flow.scoreacct.stats()
        assert {key: getattr(stats, key) for key in oracle.stats()} == pytest.approx(oracle.stats())
        if not oracle.weights:
            continue
        seeds, to, k = random_query(rng, oracle)
        truth = oracle.scores(seeds, to, flow.settings.restart)
        assert_promise(flow.top(seeds, to, k).results, truth, k)
        fast = flow.top(seeds, to, k, "fast")
        assert not fast.partial
        if settings.get("partitions") == 1 and spread < 10:
            assert_promise(fast.results, truth, k)


def test_fsu_carries_the_stream_without_drifting():
    rng, flow, oracle = np.random.default_rng(7), Dataflow(partitions=2), Oracle()
    methods = Counter()
    for count in [600, *[4] * 400]:
        edges = random_edges(rng, oracle, count, users=100, items=200)
        oracle.add(edges)
        flow.add(edges)
        methods.update(flow.settle())
    assert methods["bb_lin"] <= 4
    assert methods["fsu"] > 400
    assert_cores_are_current(flow, oracle)


def test_the_graph_can_empty_and_fill_again():
    flow, oracle = Dataflow(partitions=2), Oracle()
    edges = [("a", "a", 2.0), ("a", "x", 1.0), ("b", "x", 1.0)]
    for sign in (1, -1, 1):
        signed = [(user, item, sign * weight) for user, item, weight in edges]
        oracle.add(signed)
        flow.add(signed)
        flow.settle()
        assert flow.scoreacct.stats().users == oracle.stats()["users"]
        assert_cores_are_current(flow, oracle)


def test_a_large_graph_that_was_never_cut_is_revived_without_cores(monkeypatch):
    """So it is after a crash in the middle of a first replay."""
    monkeypatch.setattr("nearflow.operators.router.SMALL_EDGES", 150)
    split = Split(Settings(partition_size=9), core_memory=2**30)
    split.suspend()
    split.apply(Step(batch_of([(f"u{n % 37}", f"p{n % 101}", 1.0) for n in range(400)]), 400))
    assert not any(len(load.entries.members) for load in split.resume())
    assert np.bincount(split.view.mapping.partition[:37]).tolist() == [9, 9, 9, 9, 1]
    assert split.outgrown()


@pytest.mark.parametrize("fast_cores", [None, True])
def test_a_large_graph_has_cores_only_if_queries_ask_them(monkeypatch, fast_cores):
    monkeypatch.setattr("nearflow.operators.router.SMALL_EDGES", 150)
    edges = [(f"u{n % 37}", f"p{n * n % 101}") for n in range(400)]
    with Engine(partition_size=9, fast_cores=fast_cores) as engine:
        held = []
        for some in (edges[:100], edges[100:300], edges[300:]):
            engine.add(some)
            assert engine.recompute().partitions > 1
            partitions = engine._runtime.subgraph.partitions.values()
            held.append(any(len(each.block.members) for each in partitions))
        fast, exact = (engine.top(item="p4", k=3, mode=mode) for mode in ("fast", "exact"))
    assert held == [True, bool(fast_cores), bool(fast_cores)]
    assert fast.results[0].id == exact.results[0].id and not fast.partial
