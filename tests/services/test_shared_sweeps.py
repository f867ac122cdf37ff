"""Who shares a sweep with whom, and what waits for it."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from queue import SimpleQueue
from threading import Semaphore

import numpy as np
import pytest
from dataflow import batch_of, query, random_edges
from oracle import Oracle, assert_promise

from nearflow.operators.scoreacct import ScoreAcct, Sweeps
from nearflow.schemas.errors import Unavailable, UnknownSeed
from nearflow.schemas.records import Write
from nearflow.schemas.settings import Settings
from nearflow.services import shared_sweeps
from nearflow.services.embedded.runtime import Embedded
from nearflow.services.shared_sweeps import LANES

EDGES = [(f"u{n % 7}", f"p{n % 30}", 1.0) for n in range(100)]


def about(*pages):
    return [query([("item", f"p{page}")]) for page in pages]


class Held(Embedded):
    """It has one thread for sweeps, which waits for a permit after it has taken its queries."""

    def next_group(self):
        return self.groups.get(timeout=60)


@pytest.fixture
def held(monkeypatch):
    groups, permits, outcomes = SimpleQueue(), Semaphore(0), Sweeps.outcomes

    admitted, admit = [], ScoreAcct.admit

    def noted(scoreacct, sweeps, queries):
        admitted.append(queries)
        admit(scoreacct, sweeps, queries)

    def on_permit(sweeps, threads):
        groups.put([int(query.seeds[0].id[1:]) for query in admitted.pop()])
        permits.acquire()
        return outcomes(sweeps, threads)

    monkeypatch.setattr(shared_sweeps, "CORES", 1)
    monkeypatch.setattr(ScoreAcct, "admit", noted)
    monkeypatch.setattr(Sweeps, "outcomes", on_permit)
    with closing(Held(Settings())) as runtime:
        runtime.groups, runtime.permit = groups, permits.release
        runtime.submit(Write(batch_of(EDGES))).result()
        yield runtime
        permits.release(100)


def test_a_lone_query_starts_at_once_and_those_that_wait_meanwhile_go_together(held):
    first = held.top_together(about(0))
    assert held.next_group() == [0]
    others = [held.top_together(about(page)) for page in (1, 99, 2)]
    held.permit(2)
    assert held.next_group() == [1, 99, 2]
    outcomes = [future.result()[0] for future in (first, *others)]
    assert isinstance(outcomes.pop(2), UnknownSeed)
    for page, answer in enumerate(outcomes):
        assert_promise(answer.results, Oracle(EDGES).scores([("item", f"p{page}")], "item"), 10)


def test_a_long_batch_takes_turns_with_others_and_ends_when_it_is_cancelled(held):
    batch = held.top_together(about(*range(3 * LANES)))
    assert held.next_group() == list(range(LANES))
    lone = held.top_together(about(29))
    held.permit()
    assert held.next_group()[:3] == [LANES, 29, LANES + 1]
    assert batch.cancel()
    last = held.top_together(about(28))
    held.permit(2)
    assert held.next_group() == [28]
    assert lone.result()[0].results and last.result()[0].results


def test_no_write_and_no_fast_query_waits_for_a_sweep(held):
    before = held.top_together(about(0))
    held.next_group()
    receipt = held.submit(Write(batch_of([("u0", "new", 99.0)]))).result(timeout=60)
    assert held.top(query([("item", "p0")], mode="fast")).results[0].id == "new"
    after = held.top_together(about(0))
    held.permit(2)
    [old], [new] = before.result(), after.result()
    assert (old.position, new.position) == (len(EDGES), receipt.position)
    assert new.results[0].id == "new" and "new" not in {result.id for result in old.results}


def test_queries_that_are_waiting_at_the_end_are_refused(held):
    held.top_together(about(0))
    held.next_group()
    waiting = held.top_together(about(1))
    with ThreadPoolExecutor(1) as pool:
        closed = pool.submit(held.close)
        while not held.trouble():
            pass
        held.permit()
        closed.result()
    assert isinstance(waiting.result()[0], Unavailable)
    with pytest.raises(Unavailable):
        held.top(*about(2))


def test_under_a_stream_each_answer_is_true_of_its_own_position():
    rng, oracle = np.random.default_rng(0), Oracle(edges := [("0", "anchor", 1.0)])
    with closing(Embedded(Settings())) as runtime:
        runtime.submit(Write(batch_of(edges))).result()
        asked = []
        for _ in range(40):
            more = [e for e in random_edges(rng, oracle, 30, spread=18) if e[1] != "anchor"]
            oracle.add(more)
            edges += more
            position = runtime.submit(Write(batch_of(more))).result().position
            queries = [query([("item", "anchor")], to) for to in ("user", "item")]
            asked.append((position, runtime.top_together(queries)))
        for position, future in asked:
            for to, answer in zip(("user", "item"), future.result(), strict=True):
                assert answer.position >= position
                truth = Oracle(edges[: answer.position]).scores([("item", "anchor")], to)
                assert_promise(answer.results, truth, 10)
