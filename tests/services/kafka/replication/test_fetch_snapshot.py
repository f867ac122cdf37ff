import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from clusters import context_of, produce, roles

from nearflow.graph.state import restore
from nearflow.schemas.errors import Unavailable
from nearflow.services.kafka.replication import fetch_snapshot as borrowing
from nearflow.services.kafka.replication.fetch_snapshot import CatchUp, fetch_snapshot


@pytest.fixture
def context(kafka):
    with context_of(kafka) as context:
        yield context


def test_a_copy_waits_for_its_position_and_leaves_no_thread(kafka, context):
    threads, listening = set(threading.enumerate()), threading.Event()
    with roles(kafka, "source", "split"), ThreadPoolExecutor(1) as pool:
        produce(kafka, "edges", {"user": "ann", "item": "Tea"})
        assert fetch_snapshot(context, CatchUp({"edges/0": 1}), lambda: None).state.position == 1

        later = pool.submit(fetch_snapshot, context, CatchUp({"edges/0": 2}), listening.set)
        listening.wait()
        with pytest.raises(TimeoutError):
            later.result(2)
        produce(kafka, "edges", {"user": "bob", "item": "Tea"})
        assert restore(later.result(60).state).graph.edge_count() == 2
    assert set(threading.enumerate()) <= threads


def test_an_absent_split_is_named(context, monkeypatch):
    monkeypatch.setattr(borrowing, "STALL_SECONDS", 0.5)
    with pytest.raises(Unavailable, match="is Split running"):
        fetch_snapshot(context, CatchUp({}), lambda: None)
