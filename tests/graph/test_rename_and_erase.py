"""After renames and erasures, the graph is the one that the amended rows would have built."""

import numpy as np
import pytest
from dataflow import Dataflow
from oracle import Oracle, assert_promise
from states import stored

from nearflow.graph.admission import admit
from nearflow.graph.state import capture
from nearflow.operators.source import Source
from nearflow.schemas import wire
from nearflow.schemas.errors import Conflict
from nearflow.schemas.query import SIDES, NeighboursQuery, NodeId, Search
from nearflow.schemas.records import Erase, Logged, Rename, Settle, Write

SHAPES = [{}, {"window": 50}, {"half_life": 8}, {"window": 70, "half_life": 5}]


def apply(flow, *records):
    steps, outcomes = admit(
        flow.view, [Logged.of(wire.decode_record(wire.encode(r))) for r in records]
    )
    for step in steps:
        flow.deliver(flow.split.apply(step))
    return outcomes


def left_by(rows, now, window=np.inf, half_life=np.inf):
    return Oracle(
        (row["user"], row["item"], row["weight"] * 2 ** ((row["time"] - now) / half_life))
        for row in rows
        if row["time"] > now - window
    )


def edges_of(flow, user):
    page = flow.scoreacct.neighbours(NeighboursQuery(NodeId("user", user), 100))
    return {each.id: each.weight for each in page.results}


def tags_of(flow):
    return {match.id: match.tags for match in flow.scoreacct.search(Search("", "item")).results}


@pytest.mark.parametrize("partition_side", SIDES)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_answers_equal_those_of_a_graph_built_that_way(shape, partition_side):
    rng, now, rows = np.random.default_rng(len(str(shape))), 0.0, []
    flow = Dataflow(partitions=1, partition_side=partition_side, **shape)
    for _ in range(60):
        batch = [
            {"user": str(user), "item": str(item), "weight": rng.choice([1, 0.1, 7])}
            | {"time": (now := now + rng.exponential(0.7))}
            for user, item in rng.integers(14, size=(8, 2))
        ]
        side, id, to = rng.choice(SIDES).item(), *rng.integers(17, size=2).astype(str).tolist()
        rows += batch
        if rng.random() < 0.3:
            change, rows = Erase(NodeId(side, id)), [row for row in rows if row[side] != id]
        else:
            change = Rename(NodeId(side, id), to)
            rows = [row | {side: to} if row[side] == id else row for row in rows]
        apply(flow, Write(Source().from_rows(batch)), change)
        flow.settle()
        oracle, stats = left_by(rows, now, **shape), flow.scoreacct.stats()
        assert {key: getattr(stats, key) for key in oracle.stats()} == pytest.approx(oracle.stats())
        user, item = list(oracle.weights)[-1]
        own = {pair[1]: weight for pair, weight in oracle.weights.items() if pair[0] == user}
        assert edges_of(flow, user) == pytest.approx(own)
        for mode in ("exact", "fast"):
            truth = oracle.scores([("item", item)], "item")
            assert_promise(flow.top([("item", item)], mode=mode).results, truth, 10)


def test_a_merged_deletion_expires_as_if_it_had_always_been_one_edge():
    flow = Dataflow(window=10)
    flow.add(
        [("ann", "Tea", 3, 1), ("Ann", "Tea", 2, 2), ("ann", "Tea", -2, 3), ("ann", "Jam", 1, 4)]
    )
    apply(flow, Rename(NodeId("user", "Ann"), "ann"))
    assert edges_of(flow, "ann") == {"Tea": 3, "Jam": 1}
    flow.add([("bob", "Jam", 1, 11.5)])
    assert edges_of(flow, "ann") == {"Jam": 1}


def test_rows_whose_times_are_in_doubt_follow_a_rename_and_an_erasure():
    flow = Dataflow(window=100)
    flow.add([(f"u{n}", "Tea", 1, n / 10) for n in range(400)])
    flow.add([("secret", "Jam", 1, 9000), ("old", "Jam", 2, 9001)])
    assert flow.scoreacct.stats().ahead == 2
    apply(flow, Erase(NodeId("user", "secret")), Rename(NodeId("user", "old"), "new"))
    assert b"secret" not in stored(capture(flow.view))
    apply(flow, Settle())
    assert (flow.scoreacct.stats().edges, edges_of(flow, "new")) == (1, {"Jam": 2})


def test_tags_move_with_a_rename_and_go_with_an_erasure():
    flow, source = Dataflow(), Source()
    tags = {"A": ["a", "ns:2"], "B": ["b"], "absent": ["c"], "D": ["private"]}
    apply(flow, source.tagging_from_rows([{"item": id, "tags": own} for id, own in tags.items()]))
    flow.add([("u", item, 1) for item in "ABD"])
    moves = (
        Rename(NodeId("item", "A"), "B", retag=("ns:2", "ns:0")),
        Rename(NodeId("item", "absent"), "C"),
    )
    apply(flow, *moves, Erase(NodeId("item", "D")))
    assert b"private" not in stored(capture(flow.view))
    flow.add([("u", item, 1) for item in ("A", "C", "D", "absent")])
    assert tags_of(flow) == {
        "A": None,
        "B": ["a", "b", "ns:0"],
        "C": ["c"],
        "D": None,
        "absent": None,
    }


def test_a_repeat_with_the_same_key_leaves_later_edges_alone():
    flow, ann = Dataflow(), NodeId("user", "ann")
    flow.add([("ann", "Tea", 1)])
    first = apply(flow, Rename(ann, "bob", "r"), Erase(ann, "e"))
    flow.add([("ann", "Jam", 1)])
    *again, conflict = apply(flow, Rename(ann, "bob", "r"), Erase(ann, "e"), Rename(ann, "cy", "r"))
    assert again == first and isinstance(conflict, Conflict)
    assert (edges_of(flow, "ann"), edges_of(flow, "bob")) == ({"Jam": 1}, {"Tea": 1})
