"""A window and a half-life leave the graph that the rows' times say they should."""

import numpy as np
import pytest
from dataflow import Dataflow, batch_of
from oracle import Oracle, assert_promise
from states import reopened

from nearflow import BadInput, Engine
from nearflow.graph.store import Graph
from nearflow.schemas.units import to_seconds

DAY = 86400.0
TIMES = [{"window": 50}, {"half_life": 8}, {"window": 70, "half_life": 5}]


def left_by(rows, window=np.inf, half_life=np.inf):
    now = max(time for *_, time in rows)
    return Oracle(
        (user, item, weight * 2 ** ((time - now) / half_life))
        for user, item, weight, time in rows
        if time > now - window
    )


def batches(rng, late, deletes, steps=45):
    """Yield batches of a stream that now and then leaps further than any window here.

    Enough rows follow each leap at once for it to be believed.
    """
    now = 1.7e9
    for _ in range(steps):
        rows = []
        for _ in range(rng.choice([1, 2, 30])):
            if leap := rng.random() < 0.003:
                now += 400
            for _ in range(1 + 10 * leap):
                now += rng.exponential(1.0)
                lateness = rng.exponential(30) if late and not leap and rng.random() < 0.2 else 0
                weight = rng.choice([1, 0.1, 7, -1.5] if deletes else [1, 0.1, 1e9])
                user, item = int(12 * rng.random() ** 2), int(25 * rng.random() ** 2)
                rows.append((str(user), str(item), weight, now - lateness))
        yield rows


@pytest.mark.parametrize("times", TIMES, ids=str)
@pytest.mark.parametrize(("seed", "late", "deletes"), [(0, 1, 0), (1, 1, 0), (2, 0, 1), (3, 0, 1)])
def test_answers_equal_a_direct_solve_on_what_should_be_left(times, seed, late, deletes):
    rng, flow, rows = np.random.default_rng(seed), Dataflow(partitions=1, **times), []
    for batch in batches(rng, late, deletes):
        rows += batch
        cut = rng.integers(len(batch))
        for part in filter(None, (batch[:cut], batch[cut:])):
            flow.add(part)
        flow.settle()
        oracle, stats = left_by(rows, **times), flow.scoreacct.stats()
        assert {key: getattr(stats, key) for key in oracle.stats()} == pytest.approx(oracle.stats())
        if oracle.weights:
            seeds = [("item", list(oracle.weights)[-1][1])]
            truth = oracle.scores(seeds, "item")
            assert_promise(flow.top(seeds).results, truth, 10)
            if fast := flow.top(seeds, k=1, mode="fast").results:
                assert fast[0].score == pytest.approx(max(truth.values()), rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("times", TIMES, ids=str)
def test_a_restored_graph_goes_on_like_its_original(times):
    flow, twin = Dataflow(**times), Dataflow(**times).view
    for batch in batches(np.random.default_rng(5), late=True, deletes=True):
        for part in filter(None, (batch[:1], batch[1:])):
            twin = reopened(twin)
            twin.graph.apply(batch_of(part))
            flow.add(part)
    assert twin.graph.timeline == flow.view.graph.timeline
    both = (graph.rows("item") for graph in (twin.graph, flow.view.graph))
    for ours, theirs in zip(*((*r.edges(r.nodes()), r.degree) for r in both), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_memory_stays_flat_on_an_endless_stream():
    graph, sizes = Graph(window=10), []
    for day in range(300):
        graph.apply(batch_of([(f"u{day}.{n}", f"p{day}.{n % 7}", 1.0, day) for n in range(100)]))
        parts = graph.rows("user"), graph.rows("item"), graph.window.log, graph.window.newest.rows
        sizes.append(sum(column.nbytes for part in parts for column in part))
    assert len(graph.names["user"]) == 1000
    assert max(sizes[150:]) <= 1.1 * max(sizes[:50])


@pytest.mark.parametrize("times", [{"window": "30d"}, {"half_life": "7d"}], ids=str)
@pytest.mark.parametrize("place", [0, 1, 5, 10])
@pytest.mark.parametrize("future", [4e9, 1e300])
@pytest.mark.parametrize("together", [True, False])
def test_one_edge_from_the_future_wipes_nothing(times, place, future, together):
    rows = [(f"u{n}", "page", 1, 1.7e9 + n) for n in range(10)]
    rows.insert(place, ("oracle", "page", 1, future))
    with Engine(**times) as engine:
        for part in [rows] if together else [[row] for row in rows]:
            engine.add(part)
        stats = engine.stats()
        assert (stats.users, stats.now) == (11, 1.7e9 + 9)
        assert stats.weight == pytest.approx(11, rel=1e-3)


def test_an_edge_from_the_future_expires_like_the_edges_beside_it():
    days = [0, 1, 9000, 2, 20, 40]
    with Engine(window="30d") as engine:
        engine.add([(f"u{day}", "page", 1, day * DAY) for day in days])
        assert [result.id for result in engine.top(item="page", to="user").results] == [
            "u20",
            "u40",
        ]


def test_edges_that_have_faded_to_nothing_are_freed():
    with Engine(half_life=1) as engine:
        engine.add([("old", "old", 1, 0)])
        for time in range(10, 1000, 10):
            engine.add([("new", "new", 1, time)])
        assert (engine.stats().users, engine.stats().weight) == (1, pytest.approx(1, rel=1e-2))


def test_a_window_survives_a_restart_and_cannot_be_changed_by_one(tmp_path):
    with Engine(data=tmp_path, window="2d", half_life="1d") as engine:
        engine.add([("a", "x", 1, 0), ("b", "x", 1, DAY)])
    with pytest.raises(BadInput, match="made with --window 2d --half-life 1d"):
        Engine(data=tmp_path)
    with Engine(data=tmp_path, window="48h", half_life=DAY) as engine:
        engine.add([("c", "x", 1, 2 * DAY)])
        assert (engine.stats().users, engine.stats().weight) == (2, 1.5)


def test_durations_are_read_as_people_write_them():
    spelled = ["90", "90s", "1.5m", "1m30s", " 1m 30s "]
    assert {to_seconds("window", text) for text in spelled} == {90}
    for text in ["", "d", "-1d", "3 months", "1e3"]:
        with pytest.raises(BadInput, match="window must be like 30d"):
            to_seconds("window", text)
