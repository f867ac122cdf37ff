"""Discounts, restarts, filters and fallbacks, against a direct solve that is filtered by hand."""

import numpy as np
import pytest
from dataflow import Dataflow, random_edges
from oracle import Oracle, assert_promise, precision

from nearflow.algorithms.exact import solver
from nearflow.algorithms.fast import solver as fast_solver
from nearflow.graph.view import Step
from nearflow.loadgen import wiki
from nearflow.operators import scoreacct
from nearflow.operators.offline import Offline
from nearflow.operators.source import Source
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import UnknownSeed
from nearflow.schemas.query import SIDES, opposite
from nearflow.schemas.query_request import query_of
from nearflow.schemas.settings import Settings

SHARES = {"common": 0.6, "some": 0.2, "rare": 0.03}
SHOP = [
    ("ann", "Tea", 1),
    ("ann", "Jam", 2),
    ("bob", "Jam", 1),
    ("cy", "Soap", 5),
    ("cy", "Mop", 5),
]


class Tagged:
    """A graph with random tags, and the truth about it."""

    def __init__(self, edges, rng, **settings):
        self.flow, self.oracle, self.rng = Dataflow(**settings), Oracle(edges), rng
        self.flow.add(edges)
        self.ids = {side: sorted(self.oracle.degrees(side)) for side in SIDES}
        self.tags = {
            (side, id): {tag for tag, share in SHARES.items() if rng.random() < share}
            for side in SIDES
            for id in self.ids[side]
        }
        entries = [{side: id, "tags": tags} for (side, id), tags in self.tags.items()]
        self.flow.split.apply(Step(Source().tagging_from_rows(entries), self.flow.view.position))

    def pick(self, side, count):
        return self.rng.choice(self.ids[side], count).tolist()

    def random_query(self, **fixed):
        rng, (side, to) = self.rng, self.rng.choice(SIDES, 2).tolist()
        options = {
            "discount": rng.choice([0.2, 0.5, 1]),
            "restart": rng.choice([0.03, 0.4, 0.9]),
            "tag": rng.choice(list(SHARES), rng.integers(1, 3)).tolist(),
            "not_tag": "some",
            "among": ["nobody", *self.pick(to, rng.choice([1, 40]))],
            "min_overlap": rng.integers(1, 3),
            "unseen": True,
        }
        chosen = {name: value for name, value in options.items() if rng.random() < 0.35}
        seeds = {side: self.pick(side, rng.integers(1, 3))}
        return query_of(**seeds, to=to, **{"k": rng.choice([1, 5, 12])} | chosen | fixed)

    def neighbours(self, side, ids):
        own = side == "item"
        return {pair[not own] for pair in self.oracle.weights if pair[own] in ids}

    def truth(self, query):
        to, seeds = query.to, [(seed.side, seed.id) for seed in query.seeds]
        own, others = ({id for its, id in seeds if its == side} for side in (to, opposite(to)))
        seen = self.neighbours(opposite(to), others) if query.unseen else ()
        shared = self.neighbours(to, own)

        def is_allowed(id):
            tags = self.tags[to, id]
            return (
                tags >= set(query.tag)
                and not tags & set(query.not_tag)
                and (query.among is None or id in query.among)
                and id not in seen
                and not (
                    own
                    and query.min_overlap
                    and len(self.neighbours(to, {id}) & shared) < query.min_overlap
                )
            )

        scores, degrees = (
            self.oracle.scores(seeds, to, query.restart or 0.15),
            self.oracle.degrees(to),
        )
        return {
            id: p / degrees[id] ** (query.discount or 0)
            for id, p in scores.items()
            if is_allowed(id)
        }

    def top(self, query):
        return self.flow.scoreacct.top(query, self.flow.subgraph.solve).results


def top(flow, **keywords):
    return flow.scoreacct.top(query_of(**keywords), flow.subgraph.solve)


@pytest.mark.parametrize(("seed", "spread"), [(0, 1), (1, 1), (2, 5), (3, 5)])
def test_exact_proves_the_top_k_of_the_discounted_and_filtered_score(seed, spread, monkeypatch):
    if seed % 2:  # As on a large graph: in float32, and with no short list of allowed nodes.
        monkeypatch.setattr(solver, "LARGE", 0)
        monkeypatch.setattr(scoreacct, "FEW", 0)
    rng = np.random.default_rng(seed)
    graph = Tagged(random_edges(rng, Oracle(), 1500, 120, 300, spread), rng)
    queries = [graph.random_query() for _ in range(60)]
    together = Offline(graph.flow.settings, graph.flow.view).top_each(queries)
    for query, answer in zip(queries, together, strict=True):
        truth = graph.truth(query)
        assert_promise(answer.results, truth, query.k)
        assert_promise(graph.top(query), truth, query.k)


def test_with_one_partition_fast_is_exact_whatever_the_options():
    rng = np.random.default_rng(4)
    graph = Tagged(random_edges(rng, Oracle(), 500), rng)
    graph.flow.settle()
    for query in (graph.random_query(mode="fast") for _ in range(60)):
        assert_promise(graph.top(query), graph.truth(query), query.k)


@pytest.mark.parametrize("fast_cores", [False, True])
def test_fast_finds_nearly_all_of_them(fast_cores, monkeypatch):
    rng = np.random.default_rng(5)
    log = EdgeBatch.join(list(wiki.generate(users=400, items=900, edits=6000, seed=1)))
    edges = [(u, i, 1.0) for u, i in zip(log.users.to_pylist(), log.items.to_pylist(), strict=True)]
    graph = Tagged(edges, rng, partitions=5, fast_cores=fast_cores)
    graph.flow.settle()
    monkeypatch.setattr(fast_solver, "ALWAYS_AFFORDABLE", 100_000)
    queries = [graph.random_query(mode="fast", k=10) for _ in range(60)]
    shares = []
    for query in queries:
        results, truth = graph.top(query), graph.truth(query)
        assert len(results) == min(10, len(truth))
        shares.append(precision(results, truth, 10))
    assert np.mean(shares) >= 0.95
    assert sum(graph.flow.scoreacct.sampled(query) is not None for query in queries) > 30


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_unit_of_the_weights_does_not_change_a_discounted_ranking(scale):
    edges = random_edges(np.random.default_rng(6), Oracle(), 600)
    plain, scaled = Dataflow(), Dataflow()
    plain.add(edges)
    scaled.add([(user, item, scale * weight) for user, item, weight in edges])
    for to in SIDES:
        wanted, found = (top(flow, item="0", to=to, discount=1).results for flow in (plain, scaled))
        assert [r.score * scale for r in found] == pytest.approx([r.score for r in wanted], 2e-3)


@pytest.mark.parametrize("mode", ["exact", "fast"])
def test_under_a_half_life_the_discount_takes_degrees_as_they_are_now(mode):
    rng, engine = np.random.default_rng(7), Offline(Settings(half_life=10, discount=0.7))
    pairs, times = rng.integers(40, size=(2, 400)).astype(str).tolist(), np.linspace(0, 150, 400)
    engine.load([EdgeBatch.of(*pairs, None, times)])
    oracle = Oracle(zip(*pairs, 2 ** ((times - 150) / 10), strict=True))
    degrees = oracle.degrees("item")
    truth = {id: p / degrees[id] ** 0.7 for id, p in oracle.scores([("item", "3")], "item").items()}
    assert_promise(engine.top(query_of(item="3", mode=mode)).results, truth, 10)


def test_shares_are_those_of_the_querys_own_restart_and_a_discount_leaves_them_alone():
    rng = np.random.default_rng(8)
    graph = Tagged(random_edges(rng, Oracle(), 500), rng)
    users, degrees = graph.oracle.scores([("item", "0")], "user", 0.6), graph.oracle.degrees("user")
    items = graph.oracle.scores([("item", "0")], "item", 0.6)
    results = graph.top(query_of(item="0", restart=0.6, discount=1, tag="common", explain=2))
    assert len(results) == 10
    for result in results:
        for via in result.via:
            inflow = 0.4 * users[via.id] * graph.oracle.weights[via.id, result.id] / degrees[via.id]
            assert via.share == pytest.approx(inflow / items[result.id], abs=2e-3)


@pytest.mark.parametrize("partitions", [1, 2])
@pytest.mark.parametrize("mode", ["exact", "fast"])
def test_unknown_seeds_are_skipped_and_popular_nodes_fill_the_rest(mode, partitions):
    flow = Dataflow(partitions=partitions)
    flow.add(SHOP)

    def listed(**keywords):
        answer = top(flow, mode=mode, unknown="skip", **keywords)
        return answer.skipped, [(result.id, result.fallback) for result in answer.results]

    assert listed(item=["New", "Tea"], user="zoe") == (["New", "zoe"], [("Jam", False)])
    assert listed(item="New") == (["New"], [])
    filled = [("Jam", False), ("Mop", True), ("Soap", True)]
    assert listed(item="Tea", fallback="popular") == ([], filled)
    assert listed(item="Tea", fallback="popular", k=2, explain=True) == ([], filled[:2])
    assert listed(item="Tea", fallback="popular", min_overlap=1) == ([], filled[:1])
    assert listed(item="Tea", fallback="popular", among=["Soap", "Tea"]) == ([], filled[2:])
    assert listed(item="Tea", fallback="popular", among=[]) == ([], [])
    everything = [("Soap", True), ("Jam", True), ("Tea", True)]
    assert listed(user="zoe", fallback="popular", exclude="Mop") == (["zoe"], everything)
    with pytest.raises(UnknownSeed):
        top(flow, item="New", mode=mode, fallback="popular")
