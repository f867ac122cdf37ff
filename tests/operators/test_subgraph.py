import pytest
from dataflow import Dataflow, batch_of

from nearflow.graph.view import Step


@pytest.fixture
def flow():
    flow = Dataflow(partitions=1)
    flow.add([("a", "x", 1.0), ("a", "y", 1.0)])
    return flow


def test_a_repeated_update_is_dropped(flow):
    first, second = (flow.split.apply(Step(batch_of([("a", "y", 1.0)]), n))[0] for n in (3, 4))
    flow.deliver([first, second, first])
    flow.settle()
    assert flow.subgraph.partitions[0].block.weights.tolist() == [1, 3]


def test_after_a_gap_answers_are_partial_until_the_partition_is_loaded_again(flow):
    flow.split.apply(Step(batch_of([("b", "y", 1.0)]), 3))
    assert not flow.subgraph.receive(*flow.split.apply(Step(batch_of([("b", "z", 1.0)]), 4)))
    assert flow.top([("item", "x")], mode="fast").partial
    flow.deliver(flow.split.load(0))
    answer = flow.top([("item", "x")], mode="fast")
    assert not answer.partial
    assert [result.id for result in answer.results] == ["y", "z"]


def test_a_core_may_lag_unless_the_position_is_required():
    flow = Dataflow(partitions=2)
    flow.add([("a", "x", 1.0), ("a", "y", 1.0)])
    flow.settle()
    flow.add([("a", "z", 1.0)])
    flow.top([("item", "x")], mode="fast")
    assert flow.subgraph.behind()
    flow.scoreacct.require(flow.view.position)
    flow.top([("item", "x")], mode="fast")
    assert not flow.subgraph.behind()


def test_a_subgraph_that_is_ahead_of_the_view_can_be_asked(flow):
    ahead = Dataflow(partitions=1)
    ahead.add([("a", "x", 1.0), ("a", "y", 1.0), ("b", "y", 1.0)])
    flow.subgraph = ahead.subgraph
    assert [result.id for result in flow.top([("item", "x")], "user", mode="fast").results] == ["a"]
