import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from clusters import context_of, eventually, produce, roles, running, stats
from servers import get, post

from nearflow.graph.state import restore
from nearflow.schemas.errors import Unavailable
from nearflow.services.kafka.replication import copies
from nearflow.services.kafka.replication.copies import CatchUp, fetch_copy


@pytest.fixture
def context(kafka):
    with context_of(kafka) as context:
        yield context


def test_a_copy_waits_for_its_position_and_leaves_no_thread(kafka, context):
    threads, listening = set(threading.enumerate()), threading.Event()
    with roles(kafka, "source", "split"), ThreadPoolExecutor(1) as pool:
        produce(kafka, "edges", {"user": "ann", "item": "Tea"})
        assert fetch_copy(context, CatchUp({"edges/0": 1}), lambda: None).state.position == 1

        later = pool.submit(fetch_copy, context, CatchUp({"edges/0": 2}), listening.set)
        listening.wait()
        with pytest.raises(TimeoutError):
            later.result(2)
        produce(kafka, "edges", {"user": "bob", "item": "Tea"})
        copy = later.result(60)
    assert set(threading.enumerate()) <= threads
    assert restore(copy.state).graph.edge_count() == 2  # This may start the kernels' own thread.


def test_an_absent_split_is_named(context, monkeypatch):
    monkeypatch.setattr(copies, "STALL_SECONDS", 0.5)
    monkeypatch.setattr(copies, "SILENCE_SECONDS", 0.5)
    with pytest.raises(Unavailable, match="is Split running"):
        fetch_copy(context, CatchUp({}), lambda: None)


def test_a_new_replica_gets_a_copy_in_many_pieces_while_writes_go_on(kafka, monkeypatch):
    def write(first):
        rows = [{"user": n % 70, "item": n % 900} for n in range(first, first + 3000)]
        return post(url, "/v1/edges", rows)[1]["position"]

    def held_up(*arguments):
        for part in snapshot_parts(*arguments):
            yield part
            begun.set()
            assert go_on.wait(60)

    begun, go_on, snapshot_parts = threading.Event(), threading.Event(), copies.snapshot_parts
    with running(kafka) as url:
        eventually(lambda: stats(url))
        stats(url, write(0))
        monkeypatch.setattr(copies, "FRAGMENT_BYTES", 100)
        monkeypatch.setattr(copies, "snapshot_parts", held_up)
        with running(kafka, "scoreacct") as replica:
            assert begun.wait(60)
            assert stats(url, position := write(3000))["weight"] == 6000
            go_on.set()
            assert eventually(lambda: stats(replica, position))["weight"] == 6000
            asked = "/v1/neighbours?user=7&k=100"
            assert get(replica, asked) == get(url, asked)
