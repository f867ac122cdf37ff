"""A `Client` works in a forked child, and an `Engine` refuses to."""

import multiprocessing
import subprocess
import sys
from contextlib import closing, contextmanager
from threading import Barrier

import pytest
from commands import serve

from nearflow import Client, Engine, Unavailable
from nearflow.graph.kernel import CORES, in_parallel

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")

FORK = multiprocessing.get_context("fork")
PATIENCE_SECONDS = 60
EDGES = [("ann", "Tea"), ("ann", "Milk")]


@contextmanager
def forked(*calls):
    """Run each call in a child of its own. Yield a function that collects their outcomes."""

    def report(call, pipe):
        try:
            pipe.send(call())
        except Exception as error:
            pipe.send(error)

    def outcome(pipe):
        assert pipe.poll(PATIENCE_SECONDS), "the child hangs"
        return pipe.recv()

    pipes = [FORK.Pipe(duplex=False) for _ in calls]
    children = [
        FORK.Process(target=report, args=(call, pipe))
        for call, (_, pipe) in zip(calls, pipes, strict=True)
    ]
    for child in children:
        child.start()
    try:
        yield lambda: [outcome(pipe) for pipe, _ in pipes]
    finally:
        for child in children:
            child.kill()
            child.join()


def in_children(*calls):
    with forked(*calls) as outcomes:
        return outcomes()


def ids(answer):
    return [result.id for result in answer.results]


@pytest.fixture(scope="module")
def url():
    with serve() as (_, url):
        yield url


def test_children_of_a_used_client_get_their_own_answers(url):
    with Client(url, timeout=20) as client:
        client.add([(f"u{n}", f"{kind}{n}") for n in range(4) for kind in "ab"])

        def asking(n):
            return lambda: {ids(client.top(item=f"a{n}"))[0] for _ in range(50)}

        assert in_children(*map(asking, range(4))) == [{f"b{n}"} for n in range(4)]
        assert in_children(client.close) == [None]
        assert asking(0)() == {"b0"}


def test_equal_writes_from_several_children_all_count(url):
    with Client(url, timeout=20) as client:
        client.add([("bob", "Cake")])
        before = client.stats().weight
        receipts = in_children(*[lambda: client.add([("bob", "Cake")])] * 4)
        assert client.stats(after=max(each.position for each in receipts)).weight == before + 4


def test_a_child_does_not_inherit_a_held_lock(url):
    with Client(url, timeout=20) as client, client._writes.lock:
        assert in_children(lambda: client.add([("cy", "Jam")]).accepted) == [1]


def test_parent_and_child_each_go_on_with_a_watch(url):
    with Client(url, timeout=20) as client:
        client.add(EDGES)
        with closing(client.watch(item="Tea")) as answers:
            assert ids(next(answers)) == ["Milk"]
            with forked(lambda: ids(next(answers))) as outcomes:
                client.add([("ann", "Honey", 5)])
                assert ids(next(answers)) == ["Honey", "Milk"]
                assert outcomes() == [["Honey", "Milk"]]


def test_every_call_to_a_forked_engine_is_refused(tmp_path):
    (tmp_path / "edges.csv").write_text("user,item\nbob,Tea\n")
    with Engine() as engine, closing(engine.watch(item="Tea")) as begun:
        engine.add(EDGES)
        next(begun)
        calls = {
            "add": lambda: engine.add(EDGES),
            "load": lambda: engine.load(tmp_path / "edges.csv"),
            "neighbours": lambda: engine.neighbours(item="Tea"),
            "rename": lambda: engine.rename(item="Tea", to="Chai"),
            "erase": lambda: engine.erase(item="Tea"),
            "export": lambda: engine.export(tmp_path / "export.csv"),
            "backup": lambda: engine.backup(tmp_path / "backup"),
            "edges": engine.edges,
            "matrix": engine.matrix,
            "job_output": lambda: engine.job_output("a"),
            "tag": lambda: engine.tag([]),
            "top": lambda: engine.top(item="Tea"),
            "top_many": lambda: engine.top_many([{"item": "Tea"}]),
            "watch": lambda: next(engine.watch(item="Tea")),
            "search": lambda: engine.search("T"),
            "stats": engine.stats,
            "recompute": engine.recompute,
            "job": lambda: engine.job("motifs", size=3),
            "job_status": lambda: engine.job_status("a"),
            "jobs": engine.jobs,
            "remove_job": lambda: engine.remove_job("a"),
            "cancel_job": lambda: engine.cancel_job("a"),
        }
        assert {*calls, "close"} == {name for name in dir(Engine) if not name.startswith("_")}
        for error in in_children(*calls.values(), lambda: next(begun)):
            assert isinstance(error, Unavailable) and "fork" in str(error)
        assert engine.stats().weight == 2


def test_a_child_may_make_an_engine_of_its_own():
    def ask():
        with Engine() as engine:
            engine.add(EDGES)
            return ids(engine.top(item="Tea"))

    assert in_children(ask) == [ask()] == in_children(ask)


@pytest.mark.skipif(CORES < 2, reason="needs two cores")
def test_kernels_still_run_in_parallel_in_a_child():
    def meet():
        together = Barrier(2)
        return sorted(in_parallel(lambda _: together.wait(30), range(2)))

    assert [meet()] == in_children(meet) == [[0, 1]]


LEAVING = """
import os, signal, sys
from pathlib import Path
from nearflow import Engine

def files():
    return {path: path.read_bytes() for path in Path(sys.argv[1]).rglob("*") if path.is_file()}

engine = Engine(data=sys.argv[1], snapshot_seconds=3600)
engine.add([("ann", "Tea")])
for closes in (True, False):
    before = files()
    if not os.fork():
        signal.alarm(60)
        if closes:
            engine.close()
        sys.exit()
    assert os.wait()[1] == 0 and files() == before
    engine.add([("ann", "Tea")])
engine.close()
"""


def test_a_child_closes_and_exits_without_touching_the_data_folder(tmp_path):
    done = subprocess.run([sys.executable, "-c", LEAVING, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with Engine(data=tmp_path) as engine:
        assert engine.stats().weight == 3
