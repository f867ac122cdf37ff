"""`fast` on real graphs and on awkward shapes, and what it promises on any."""

from functools import partial

import numpy as np
import pytest
from dataflow import Dataflow, batch_of, random_edges
from oracle import Oracle, precision
from tools import SAMPLES

from nearflow.formats.edges import read_edges
from nearflow.graph.state import capture, restore
from nearflow.graph.view import Step
from nearflow.loadgen import wiki
from nearflow.loadgen.bench import logs
from nearflow.loadgen.bench.rig import Rig
from nearflow.operators.scoreacct import ScoreAcct
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.query_request import query_of
from nearflow.schemas.settings import Settings
from nearflow.schemas.subgraph_messages import Solution

WIKI = [
    (user.as_py(), item.as_py(), 1.0)
    for batch in wiki.generate(users=300, items=2000, edits=8000, seed=0)
    for user, item in zip(batch.users, batch.items, strict=True)
]
GATE = WIKI[0][1]
SHAPES = {
    "crowd": [(f"e{n}", "s0", 1.0) for n in range(60_000)] + [("e9", GATE, 1.0)],
    "bot": [("b", f"s{n}", 1.0 + (n % 9000 == 7) * n / 1e3) for n in range(120_000)],
    "flood": [(f"v{n}", WIKI[n % len(WIKI)][1], 1.0) for n in range(20_000)] + [("v0", "s0", 1.0)],
    "chain": [(f"e{(n + 1) // 2}", f"s{n // 2}", 1.0) for n in range(400)],
}


def partitioned(edges, **settings):
    flow = Dataflow(**{"partition_size": 100, **settings})
    flow.split.suspend()
    flow.split.apply(Step(batch_of(edges), len(edges)))
    flow.switch(flow.split.partition_spec(), np.random.default_rng(0))
    return flow


@pytest.mark.parametrize("name", ["gowalla-train", "online-retail", "citeulike-train"])
def test_it_finds_the_top_ten_on_real_graphs(name):
    if not (path := SAMPLES / f"recommend/{name}.csv.gz").exists():
        pytest.skip(f"needs {path.name}")
    rig = Rig(log := EdgeBatch.join(list(read_edges(path))), Settings())
    rig.partition()
    assert rig.precision(rig.top, logs.seeds(log, 100)) >= 0.975


@pytest.mark.parametrize("shape", SHAPES)
def test_it_finds_the_top_ten_on_awkward_shapes(shape):
    flow, seeds = partitioned(WIKI + SHAPES[shape], partition_size=1000), [("item", "s0")]
    truth = {result.id: result.score for result in flow.top(seeds, k=3000).results}
    results = flow.top(seeds, mode="fast").results
    assert flow.view.mapping.count > 1 or shape in ("bot", "chain")
    flow.subgraph.partitions = {}
    for found in (results, flow.top(seeds, mode="fast").results):
        assert precision(found, truth, 10) >= 0.9
        assert found[0].score == pytest.approx(truth[found[0].id], rel=0.1)


def test_one_graph_and_one_query_give_one_answer():
    """Neither the partitions, nor a restart, nor earlier queries, nor the seeds' order matter."""
    flow, other = partitioned(WIKI), partitioned(WIKI, partition_size=40)
    restored = ScoreAcct(restore(capture(flow.view)), flow.settings)
    seeds = [WIKI[0][1], WIKI[-1][1], WIKI[99][1]]
    for each in (flow.scoreacct, other.scoreacct, restored):
        each.fast_solver.effort = 0.02
    first = flow.scoreacct.top(query_of(item=seeds, mode="fast"), None)
    for each in (flow.scoreacct, other.scoreacct, restored):
        each.top(query_of(user=WIKI[5][0], mode="fast", to="user"), None)
        assert each.top(query_of(item=seeds[::-1], mode="fast"), None) == first


def test_the_order_of_the_replies_does_not_matter():
    flow, query = partitioned(WIKI, partitions=4), query_of(item=GATE, mode="fast")

    def backwards(request):
        return Solution.join([flow.subgraph.solve(request.only([n])) for n in (3, 2, 1, 0)])

    assert flow.scoreacct.top(query, backwards) == flow.scoreacct.top(query, flow.subgraph.solve)


def test_ties_go_by_id():
    flow = partitioned([("ann", f"p{n}", 1.0) for n in range(12, 0, -1)] + WIKI)
    assert [r.id for r in flow.top([("item", "p5")], k=3, mode="fast").results] == [
        "p1",
        "p10",
        "p11",
    ]


@pytest.mark.parametrize("answering", [0, 2, 4])
def test_the_cores_are_asked_once_and_what_they_leave_is_sampled(answering):
    flow, oracle, asked = partitioned(WIKI, partitions=4), Oracle(WIKI), []

    def ask(request):
        asked.append(request)
        return flow.subgraph.solve(request.only(list(range(answering))))

    answer = flow.scoreacct.top(query_of(item=GATE, mode="fast"), ask)
    truth = oracle.scores([("item", GATE)], "item")
    assert [len(request.partitions) for request in asked] == [4]
    assert answer.partial == (answering < 4)
    assert [r.score for r in answer.results] == pytest.approx(
        [truth[r.id] for r in answer.results], rel=0.04
    )
    assert precision(answer.results, truth, 10) >= 0.9


@pytest.mark.parametrize(
    ("settings", "asks"),
    [
        ({}, False),
        ({"fast_cores": True, "partition_size": 200}, True),
        ({"partitions": 4, "fast_cores": False}, False),
        ({"partitions": 1, "fast_cores": False}, True),
    ],
)
def test_the_settings_say_whether_the_cores_are_asked(settings, asks):
    top = partial(partitioned(WIKI, **settings).scoreacct.top, query_of(item=GATE, mode="fast"))
    assert top(lambda request: Solution.join([])).partial == asks


@pytest.mark.parametrize("spread", [1, 18, 90])
@pytest.mark.parametrize("cores", [False, True])
def test_it_names_only_what_can_be_reached_and_as_much_of_that_as_is_asked(cores, spread):
    rng = np.random.default_rng(spread)
    edges = random_edges(rng, Oracle(), 900, users=150, items=200, spread=spread)
    flow, oracle = partitioned(edges, partitions=3, fast_cores=cores), Oracle(edges)
    for side in ("user", "item"):
        for id in rng.choice(sorted(oracle.degrees(side)), 6).tolist():
            to, k = str(rng.choice(["user", "item"])), int(rng.choice([1, 10, 500]))
            results, truth = (
                flow.top([(side, id)], to, k, "fast").results,
                oracle.scores([(side, id)], to),
            )
            assert (
                len({result.id for result in results} & truth.keys())
                == len(results)
                == min(k, len(truth))
            )
            assert all(0 < result.score < 1 for result in results)
