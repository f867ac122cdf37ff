"""A pinned version stays as it was, whatever the writer does."""

from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest
from dataflow import Dataflow, random_edges
from oracle import Oracle, assert_promise

from nearflow.graph import versions
from nearflow.schemas.query import SIDES
from nearflow.schemas.query_request import query_of


@pytest.mark.parametrize("mended_pairs", [versions.MENDED_PAIRS, 100])
@pytest.mark.parametrize("seed", range(3))
def test_answers_are_those_of_the_moment_of_pinning(seed, mended_pairs, monkeypatch):
    """Every node goes, and its number is given to another id, before the first sweep."""
    monkeypatch.setattr(versions, "MENDED_PAIRS", mended_pairs)
    rng, flow = np.random.default_rng(seed), Dataflow()
    flow.add(edges := random_edges(rng, Oracle(), 600, spread=4))
    oracle, position = Oracle(edges), flow.view.position
    queries = [query_of(item="0", to=to, explain=2) for to in SIDES]
    expected = [flow.scoreacct.top(query, None) for query in queries]

    sweeps = flow.scoreacct.pin()
    with sweeps:
        flow.scoreacct.admit(sweeps, queries)
        for (user, item), weight in oracle.weights.items():
            flow.add([(user, item, -weight), (f"a new user for {user}", f"new {item}", 2.0)])
        flow.add(random_edges(rng, Oracle(), 300))
        outcomes = dict(sweeps.outcomes(threads=1))

    for number, query in enumerate(queries):
        answer = outcomes[number]
        assert answer.position == position
        assert_promise(answer.results, oracle.scores([("item", "0")], query.to), 10)
        vias = (
            [[via.id for via in r.via] for r in each.results] for each in (answer, expected[number])
        )
        assert next(vias) == next(vias)


def test_a_newer_version_waits_for_the_pinned_one_and_then_has_every_write():
    flow = Dataflow()
    flow.add([("ann", f"page {n}", 1.0) for n in range(9)])
    first, second = flow.scoreacct.pin(), flow.scoreacct.pin()
    assert first.version is second.version
    with first:
        with second:
            flow.add([("ann", "Tea", 5.0)])
        assert flow.scoreacct.pin() is None
    assert flow.top([("item", "page 0")], k=1).results[0].id == "Tea"


@pytest.mark.parametrize(("weight", "layouts"), [(2.0, 1), (0.1, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_writes_go_on_while_a_draft_is_laid_out(seed, weight, layouts, monkeypatch):
    """Large batches before and after it spoil nothing. A first wide weight takes a new draft."""
    monkeypatch.setattr(versions, "DRAFTED_EDGES", 0)
    monkeypatch.setattr(versions, "MENDED_PAIRS", 50)
    rng, flow, drafts = np.random.default_rng(seed), Dataflow(), []
    flow.add(edges := [(f"u{u}", f"{i}", 1.0) for u, i in rng.integers((40, 300), size=(900, 2))])

    def write(tag):
        gone = [(user, item, -9.0) for user, item, _ in edges[100 * tag + 100 :][:80]]
        rows = gone + [(f"u{n % 45}", f"{n * 7 + tag}", weight) for n in range(80)]
        flow.add(rows)
        edges.extend(rows)

    def lay_out(*rows, real=versions.SweepRows):
        drafts.append(write(len(drafts)))
        return real(*rows)

    monkeypatch.setattr(versions, "SweepRows", lay_out)
    assert flow.scoreacct.pin() is None
    flow.scoreacct.wait_to_pin()
    write(5)
    for to in SIDES:
        answer = flow.scoreacct.top(query_of(item="0", to=to), None)
        assert_promise(answer.results, Oracle(edges).scores([("item", "0")], to), 10)
    assert len(drafts) == layouts


def test_a_reader_waits_for_the_draft_that_another_lays_out_even_if_that_fails(monkeypatch):
    monkeypatch.setattr(versions, "DRAFTED_EDGES", 0)
    flow, real, others = Dataflow(), versions.SweepRows, []
    flow.add([("ann", "Tea", 1.0), ("ann", "Milk", 1.0)])

    def fail(*rows):
        monkeypatch.setattr(versions, "SweepRows", real)
        others.append(pool.submit(flow.top, [("item", "Tea")]))
        assert not wait(others, 0.1).done
        raise MemoryError

    monkeypatch.setattr(versions, "SweepRows", fail)
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(MemoryError):
            flow.top([("item", "Tea")])
        assert others[0].result().results[0].id == "Milk"
