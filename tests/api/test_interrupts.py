"""Ctrl-C at any moment of any public call leaves an object that works, and a graph that is whole.

A timer's signal raises the interrupt, as the real one does: between any two steps of the main
thread. That runs in a process of its own, whose signals and threads are nobody else's.
"""

import inspect
import itertools
import random
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest
from commands import environment, serve

from nearflow import Client, Engine, UnknownJob

EDGES = [(f"u{row % 97}", f"i{row * row % 211}") for row in range(3000)]
RING = {"nodes": 20, "k": 1, "p": 0.5}
ROWS = 50
ROUNDS = 12


def first_answer(graph):
    with closing(graph.watch(item="i1")) as answers:
        return next(answers)


def calls_of(graph, folder):
    names = map("new{}".format, itertools.count())
    (log := folder / "log.csv").write_text("user,item\n" + "loader,loaded\n" * 2000)
    done = graph.job("smallworld", RING).id
    spare = graph.job("smallworld", RING, wait=False).id

    def remove_job():
        with suppress(UnknownJob):
            graph.remove_job(spare)

    return {
        "top": lambda: graph.top(item="i1", explain=True),
        "top fast": lambda: graph.top(user="u1", mode="fast"),
        "top_many": lambda: graph.top_many([{"item": "i1"}, {"user": "u2", "mode": "fast"}]),
        "watch": lambda: first_answer(graph),
        "search": lambda: graph.search("i"),
        "neighbours": lambda: graph.neighbours(item="i1"),
        "stats": graph.stats,
        "add": lambda: graph.add([("whole", f"w{row}") for row in range(ROWS)]),
        "load": lambda: graph.load(log),
        "tag": lambda: graph.tag([{"item": "i4", "tags": [next(names)]}]),
        "rename": lambda: graph.rename(item="loaded", to=next(names)),
        "edges": graph.edges,
        "matrix": graph.matrix,
        "export": lambda: graph.export(folder / "edges.csv"),
        "backup": lambda: graph.backup(folder / next(names)),
        "recompute": graph.recompute,
        "job": lambda: graph.job("smallworld", RING, id=done, out=folder / "ring.txt"),
        "job_output": lambda: graph.job_output(done),
        "job_status": lambda: graph.job_status(done),
        "jobs": graph.jobs,
        "cancel_job": lambda: graph.cancel_job(spare),
        "remove_job": remove_job,
        "erase": lambda: graph.erase(user="loader"),
    }


def interrupt(call, rng, rounds=ROUNDS, tidy=lambda: None):
    """Return how many of the calls were cut short. Any other exception ends the process."""
    started = time.monotonic()
    call()
    seconds, cut = time.monotonic() - started, 0
    for _ in range(rounds):
        tidy()
        with suppress(KeyboardInterrupt):
            cut += 1
            try:
                signal.setitimer(signal.ITIMER_REAL, max(seconds * rng.random() ** 3, 1e-6))
                call()
                cut -= 1
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)
    return cut


def exercise(make, folder, seed):
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    rng, graph = random.Random(seed), make()
    graph.add(EDGES)
    before, cut = graph.top(item="i1"), 0
    calls = calls_of(graph, folder)
    assert {*calls, "close"} - {"top fast"} == {n for n in dir(graph) if not n.startswith("_")}
    for call in calls.values():
        cut += interrupt(call, rng)
        call()
    assert cut > len(calls)
    assert len({edge.weight for edge in graph.neighbours(user="whole", k=ROWS).results}) == 1
    assert [r.id for r in graph.top(item="i1").results] == [r.id for r in before.results]

    edges, opened = graph.stats().edges, [graph]

    def tidy():
        while opened:
            opened.pop().close()

    tidy()
    interrupt(lambda: (opened.append(make()), opened[-1].close()), rng, tidy=tidy)
    tidy()
    with make() as graph:
        assert graph.stats().edges == edges
    assert not list(folder.glob(".*"))


def run_apart(target, folder):
    paths = {"PYTHONPATH": ":".join(sys.path)}
    done = subprocess.run(
        [sys.executable, __file__, str(target), str(folder)],
        env=environment(**paths),
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr


def test_an_engine_outlives_interrupts(tmp_path):
    run_apart(tmp_path / "data", tmp_path)


def test_a_client_outlives_interrupts(tmp_path):
    with serve() as (_, url):
        run_apart(url, tmp_path)


@pytest.mark.parametrize("kind", [Engine, Client])
def test_every_call_takes_a_timeout(kind):
    methods = {name: getattr(kind, name) for name in dir(kind) if not name.startswith("_")}
    lacking = [n for n, m in methods.items() if "timeout" not in inspect.signature(m).parameters]
    assert lacking == ["close"]


if __name__ == "__main__":
    target, folder, *seed = sys.argv[1:]
    make = (lambda: Client(target)) if "://" in target else (lambda: Engine(data=target))
    exercise(make, Path(folder), int(*seed))
