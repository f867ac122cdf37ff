"""A pinned version stays as it was, whatever the writer does."""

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
