import numpy as np
import pytest
from dataflow import Dataflow

from nearflow.operators.router import SECOND_LOOK
from nearflow.schemas.errors import TooLarge


def home(flow, user):
    return flow.view.mapping.partition[flow.view.graph.names["user"].find(user)]


@pytest.fixture
def two_camps():
    flow = Dataflow(partitions=2, partition_side="user")
    flow.add([(f"{camp}{n}", f"{camp} page", 1.0) for camp in ("red", "blue") for n in range(5)])
    assert home(flow, "red0") == home(flow, "red4") != home(flow, "blue0") == home(flow, "blue4")
    return flow


def test_a_new_member_joins_its_neighbours_at_once(two_camps):
    two_camps.add([("new", "blue page", 1.0)])
    assert home(two_camps, "new") == home(two_camps, "blue0")


def test_a_member_is_reconsidered_at_its_thirtieth_edge_only(two_camps):
    two_camps.add([("new", "blue page", 1.0)])
    two_camps.add([("new", "red page", 1.0)] * (SECOND_LOOK - 2))
    assert home(two_camps, "new") == home(two_camps, "blue0")
    two_camps.add([("new", "red page", 1.0)])
    assert home(two_camps, "new") == home(two_camps, "red0")
    two_camps.add([("new", "blue page", 1.0)] * 500)
    assert home(two_camps, "new") == home(two_camps, "red0")


def test_outgrowing_the_cap_calls_for_a_recompute():
    flow = Dataflow(partition_size=10, partition_side="user")
    flow.add([(f"u{n}", "page", 1.0) for n in range(10)])
    assert not flow.split.outgrown()
    flow.add([(f"u{n}", "page", 1.0) for n in range(10, 35)])
    assert flow.split.outgrown()
    flow.switch(flow.split.partition_spec(), np.random.default_rng(0))
    flow.settle()
    assert flow.view.mapping.count == 11
    assert max(len(held.block.directory) for held in flow.subgraph.partitions.values()) <= 10


def test_the_smaller_side_is_partitioned():
    flow = Dataflow()
    flow.add([(f"u{n}", f"p{n % 3}", 1.0) for n in range(10)])
    assert flow.split.partition_spec().side == "item"


def test_partitions_that_cannot_fit_are_refused_with_their_size():
    with pytest.raises(TooLarge, match=r"320\.0 GB"):
        Dataflow(partition_size=200_000)
    flow = Dataflow(core_memory=10**9, partitions=1, partition_side="user")
    flow.add([(f"u{n}", f"p{n % 2}", 1.0) for n in range(20_000)] + [("u0", "p1", 1.0)])
    with pytest.raises(TooLarge, match=r"3\.2 GB"):
        flow.split.partition_spec()
    assert flow.settle() == [None]
    fast, exact = (flow.top([("item", "p0")], mode=mode).results for mode in ("fast", "exact"))
    assert fast[0].score == pytest.approx(exact[0].score, rel=1e-3)


def test_subgraphs_that_outlive_a_suspension_take_the_loads_of_the_same_epoch(two_camps):
    two_camps.split.suspend()
    two_camps.add([("new", "blue page", 1.0), ("red0", "red page", -1.0)])
    two_camps.deliver(two_camps.split.resume())
    assert home(two_camps, "new") == home(two_camps, "blue0")
    assert two_camps.view.mapping.epoch == 0 and not two_camps.split.outgrown()
    blocks = [partition.fold()[0] for partition in two_camps.subgraph.partitions.values()]
    assert sorted(len(block.weights) for block in blocks) == [4, 6]
