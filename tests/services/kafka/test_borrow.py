import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from clusters import produce, roles

from nearflow.graph.state import restore
from nearflow.schemas.errors import Unavailable
from nearflow.services.kafka import borrow as borrowing
from nearflow.services.kafka.borrow import Patience, borrow
from nearflow.services.kafka.context import Context
from nearflow.services.kafka.post import Post
from nearflow.services.kafka.sender import EdgeSender


@pytest.fixture
def context(kafka):
    with closing(EdgeSender(kafka)) as sender, closing(Post(kafka)) as post:
        yield Context(kafka, sender.layout, post, pytest.fail)


def test_a_copy_waits_for_its_position_and_leaves_no_thread(kafka, context):
    threads, listening = set(threading.enumerate()), threading.Event()
    with roles(kafka, "source", "split"), ThreadPoolExecutor(1) as pool:
        produce(kafka, "edges", {"user": "ann", "item": "Tea"})
        assert borrow(context, Patience(1), lambda: None).position == 1

        later = pool.submit(borrow, context, Patience(2), listening.set)
        listening.wait()
        with pytest.raises(TimeoutError):
            later.result(2)
        produce(kafka, "edges", {"user": "bob", "item": "Tea"})
        assert restore(later.result(60)).graph.edge_count() == 2
    assert set(threading.enumerate()) <= threads


def test_an_absent_split_is_named(context, monkeypatch):
    monkeypatch.setattr(borrowing, "STALL_SECONDS", 0.5)
    with pytest.raises(Unavailable, match="is Split running"):
        borrow(context, Patience(0), lambda: None)
