"""Weighted seeds, barred results and explanations, against the direct solve."""

import numpy as np
import pytest
from dataflow import Dataflow, random_edges
from oracle import Oracle, assert_promise

from nearflow.schemas.query import MODES, SIDES, opposite
from nearflow.schemas.query_request import query_of


def ask(flow, **keywords):
    return flow.scoreacct.top(query_of(**keywords), flow.subgraph.solve).results


def flow_of(edges, rng, **settings):
    flow = Dataflow(**settings)
    flow.add(edges)
    flow.switch(flow.split.partition_spec(), rng)
    return flow


def random_case(rng, **settings):
    oracle, edges = Oracle(), []
    for _ in range(3):
        edges += (more := random_edges(rng, oracle, 120, spread=3))
        oracle.add(more)
    seeds = {
        side: {
            str(id): 10 ** rng.uniform(-2, 2)
            for id in rng.choice(sorted(oracle.degrees(side)), rng.integers(1, 3))
        }
        for side in SIDES[rng.integers(2) :][: rng.integers(1, 3)]
    }
    return flow_of(edges, rng, **settings), oracle, seeds


def pairs(seeds):
    return {(side, id): weight for side in seeds for id, weight in seeds[side].items()}


def neighbours(oracle, side, id):
    own = side == "item"
    return {pair[not own]: weight for pair, weight in oracle.weights.items() if pair[own] == id}


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("partitions", [1, 4])
def test_weights_shape_the_scores_and_barred_nodes_give_up_their_places(seed, partitions):
    rng = np.random.default_rng(seed)
    flow, oracle, seeds = random_case(rng, partitions=partitions, partition_side=SIDES[seed % 2])
    for to, unseen in [(to, unseen) for to in SIDES for unseen in (False, True)]:
        truth = oracle.scores(pairs(seeds), to)
        exclude = [*sorted(truth, key=truth.get)[-3:], "nobody"]
        barred = set(exclude)
        for id in seeds.get(opposite(to), ()) if unseen else ():
            barred |= neighbours(oracle, opposite(to), id).keys()
        truth = {id: score for id, score in truth.items() if id not in barred}
        for mode in MODES:
            results = ask(flow, **seeds, to=to, mode=mode, exclude=exclude, unseen=unseen)
            if mode == "exact" or partitions == 1:
                assert_promise(results, truth, 10)
            assert len({result.id for result in results} & truth.keys()) == min(10, len(truth))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("mode", MODES)
def test_shares_are_the_largest_inflows_of_the_direct_solve(seed, mode):
    rng = np.random.default_rng(seed)
    flow, oracle, seeds = random_case(rng, partitions=1, partition_side=SIDES[seed % 2])
    for to in SIDES:
        across, truth = opposite(to), oracle.scores(pairs(seeds), to)
        sending, degrees = all_scores(oracle, pairs(seeds), across), oracle.degrees(across)
        for result in ask(flow, **seeds, to=to, mode=mode, explain=4):
            shares = {
                id: sending[id] * 0.85 * weight / degrees[id] / truth[result.id]
                for id, weight in neighbours(oracle, to, result.id).items()
            }
            found = [via.share for via in result.via]
            assert found == pytest.approx([shares[via.id] for via in result.via], abs=2e-3)
            assert found == pytest.approx(sorted(shares.values())[::-1][:4], abs=2e-3)


def all_scores(oracle, seeds, side):
    """The oracle leaves seeds out, so this iterates the walk itself."""
    degrees = {side: oracle.degrees(side) for side in SIDES}
    nodes = [(side, id) for side in SIDES for id in degrees[side]]
    number, step = {node: n for n, node in enumerate(nodes)}, np.zeros((len(nodes), len(nodes)))
    for (user, item), weight in oracle.weights.items():
        ends = number["user", user], number["item", item]
        step[ends] = step[ends[::-1]] = weight
    start = np.array([seeds.get(node, 0) for node in nodes]) / sum(seeds.values())
    step, scores = step / step.sum(0), start
    for _ in range(250):
        scores = 0.15 * start + 0.85 * step @ scores
    return {id: scores[number[side, id]] for id in degrees[side]}


@pytest.mark.parametrize("side", SIDES)
def test_fast_fills_k_past_a_bot(side):
    edges = [("bot", f"stub {n}", 1.0) for n in range(3000)]
    edges += [(f"u{n}", f"stub {n}", 1.0) for n in range(30)]
    edges += [(f"u{n}", f"page {n}", 1.0) for n in range(30)]
    flow = flow_of(edges, np.random.default_rng(0), partitions=8, partition_side=side)
    results = ask(flow, user="bot", mode="fast", unseen=True, k=20)
    assert [result.id[:4] for result in results] == ["page"] * 20
