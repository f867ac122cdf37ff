import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from threading import Event

import numpy as np
import pytest
from clusters import eventually
from dataflow import batch_of, query, random_edges
from oracle import Oracle, assert_promise

from nearflow.algorithms.partitioning import metis
from nearflow.operators.subgraph import SubGraph
from nearflow.schemas.errors import NearflowError, Unavailable
from nearflow.schemas.records import Write
from nearflow.schemas.settings import Settings
from nearflow.services.embedded.runtime import Embedded
from nearflow.services.recompute import make_plan

EDGES = [(f"u{n % 50}", f"p{n % 70}", 1.0) for n in range(300)]


def running(**settings):
    return closing(Embedded(Settings(**settings)))


@pytest.mark.parametrize(
    "trigger", [{"recompute_edges": 300}, {"recompute_seconds": 0.2}, {"partition_size": 40}]
)
def test_a_recompute_starts_by_itself(trigger):
    with running(**trigger) as runtime:
        runtime.submit(Write(batch_of(EDGES))).result()
        eventually(lambda: runtime.stats().epoch >= 1)


def test_cores_catch_up_without_a_query():
    with running() as runtime:
        runtime.submit(Write(batch_of(EDGES))).result()
        eventually(lambda: not runtime.subgraph.behind())
        assert runtime.subgraph.partitions[0].core.matrix.shape == (50, 50)


def test_edges_and_queries_flow_through_recomputes():
    rng = np.random.default_rng(0)
    with running(partitions=3) as runtime, ThreadPoolExecutor(3) as pool:
        runtime.submit(Write(batch_of([("anchor", "anchor", 1e9), ("anchor", "0", 1e9)]))).result()
        oracle = Oracle([("anchor", "anchor", 1e9), ("anchor", "0", 1e9)])
        recomputes = pool.submit(lambda: [runtime.recompute().result() for _ in range(4)])

        def ask(mode):
            answers = []
            while not (answers and recomputes.done()):
                answers.append(runtime.top(query([("item", "anchor")], mode=mode)))
            return answers

        askers = [pool.submit(ask, mode) for mode in ("fast", "exact")]
        while not recomputes.done():
            edges = [e for e in random_edges(rng, oracle, 20) if e[0] != "anchor"]
            oracle.add(edges)
            runtime.submit(Write(batch_of(edges))).result()

        assert recomputes.result() == sorted(set(recomputes.result()))
        for asker in askers:
            assert all(answer.results and not answer.partial for answer in asker.result())
        truth = oracle.scores([("item", "anchor")], "item")
        assert_promise(runtime.top(query([("item", "anchor")])).results, truth, 10)
        held = np.concatenate([p.fold()[0].weights for p in runtime.subgraph.partitions.values()])
        assert sorted(held) == sorted(oracle.weights.values())


def test_the_old_epoch_serves_on_when_metis_dies(monkeypatch):
    with running(partitions=3, recompute_seconds=0) as runtime:
        runtime.submit(Write(batch_of(EDGES))).result()
        epoch = runtime.recompute().result()
        with monkeypatch.context() as patch:
            crash = "import os, signal; os.kill(os.getpid(), signal.SIGSEGV)"
            patch.setattr(metis, "command", lambda parts: [sys.executable, "-c", crash])
            with pytest.raises(NearflowError, match="METIS was killed by signal 11"):
                runtime.recompute().result()
        runtime.submit(Write(batch_of([("u1", "new", 1.0)]))).result()
        assert runtime.stats().epoch == epoch
        assert runtime.top(query([("item", "new")], mode="fast")).results
        assert runtime.recompute().result() > epoch


def test_closing_stops_a_metis_that_hangs(monkeypatch, tmp_path):
    hang = f"import time; open({str(tmp_path / 'began')!r}, 'w'); time.sleep(600)"
    monkeypatch.setattr(metis, "command", lambda parts: [sys.executable, "-c", hang])
    with running(partitions=3) as runtime:
        runtime.submit(Write(batch_of(EDGES))).result()
        recompute = runtime.recompute()
        eventually((tmp_path / "began").exists)
    with pytest.raises(Unavailable):
        recompute.result()


def test_metis_finds_planted_camps():
    rng = np.random.default_rng(0)
    camps = rng.integers(3, size=2000)
    edges = [(f"{c}u{rng.integers(30)}", f"{c}p{rng.integers(90)}", 1.0) for c in camps]
    with running(partitions=3) as runtime:
        with runtime.bulk():
            runtime.submit(Write(batch_of(edges))).result()
        runtime.recompute().result()
        view = runtime.split.view
        users = view.graph.rows("user").nodes()
        names = view.graph.names["user"].of(users).to_pylist()
        assert (
            len(
                {(name[0], view.mapping.partition[u]) for name, u in zip(names, users, strict=True)}
            )
            == 3
        )


def test_a_position_becomes_visible_with_its_write():
    with running() as runtime:
        waiting, abandoned = runtime.visible(2), runtime.visible(2)
        abandoned.cancel()
        runtime.submit(Write(batch_of(EDGES[:1]))).result()
        assert not waiting.done()
        assert runtime.submit(Write(batch_of(EDGES[1:3]))).result().position == 3
        assert waiting.done()


@pytest.mark.parametrize("interruption", [None, "bulk load"])
def test_under_a_stream_the_next_epoch_takes_over_with_its_cores_built(interruption, monkeypatch):
    rng, oracle, settle = np.random.default_rng(0), Oracle(EDGES), SubGraph.settle
    monkeypatch.setattr("nearflow.services.embedded.overlap.LOADS", 1)
    with running(partitions=4, partition_side="user") as runtime:
        runtime.submit(Write(batch_of(EDGES))).result()
        runtime.on_hold = True

        def write_and_settle(subgraph, partition):
            if subgraph is not runtime.subgraph:
                assert runtime.stats().epoch == 0
                oracle.add(edges := random_edges(rng, oracle, 25))
                runtime.submit(Write(batch_of(edges))).result()
                if interruption:
                    with runtime.bulk():
                        pass
                return settle(subgraph, partition)
            return None

        monkeypatch.setattr(SubGraph, "settle", write_and_settle)
        assert runtime.switch(make_plan(runtime.holding, Event()), is_busy=True) == 1
        held = runtime.subgraph.partitions.values()
        assert [bool(partition.core) for partition in held] == [not interruption] * 4
        assert sum(partition.fold()[0].weights.sum() for partition in held) == pytest.approx(
            oracle.stats()["weight"]
        )
        assert sum(len(partition.block.weights) for partition in held) == len(oracle.weights)
