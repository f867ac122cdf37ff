"""Queries that share their sweeps, in both precisions, against the direct solve."""

import os
import subprocess
import sys

import numpy as np
import pytest
from dataflow import Dataflow, query, random_edges
from oracle import Oracle, assert_promise

from nearflow.algorithms.breadth_first import nearest
from nearflow.algorithms.exact import solver, sweep
from nearflow.algorithms.exact.conjugate_gradients import Iteration
from nearflow.algorithms.exact.proof import Proof
from nearflow.algorithms.ranking import rank
from nearflow.schemas.query import SIDES


@pytest.fixture(autouse=True)
def sweeps(monkeypatch):
    """Treat every graph as large, and list the type and the lanes of each sweep."""
    monkeypatch.setattr(solver, "LARGE", 0)
    monkeypatch.setattr(sweep, "ENTRIES_PER_THREAD", 50)
    monkeypatch.setattr(sweep, "RUN_ENTRIES", 100)
    made, spread = [], sweep.System.spread

    def listed(system, work, x, *others):
        made.append((x.dtype.name, x[0].size))
        return spread(system, work, x, *others)

    monkeypatch.setattr(sweep.System, "spread", listed)
    return made


def graph_of(rng, spread=1, count=2500):
    edges = random_edges(rng, Oracle(), count, users=200, items=500, spread=spread)
    flow = Dataflow()
    flow.add(edges)
    return flow, Oracle(edges)


def random_queries(rng, oracle, count):
    nodes = [(side, id) for side in SIDES for id in oracle.degrees(side)]
    return [
        ([nodes[n] for n in rng.choice(len(nodes), rng.integers(1, 3), replace=False)], to, k)
        for to, k in zip(
            rng.choice(SIDES, count).tolist(), rng.choice([1, 10, 60], count).tolist(), strict=True
        )
    ]


def solve(flow, queries, restarts, threads=1):
    """Yield each query's number and results, in the order in which they leave."""
    graph = flow.view.graph
    version = graph.versions.pin(graph.smaller_side())
    system = sweep.System(version)
    proofs = {}
    for number, (each, restart) in enumerate(zip(queries, restarts, strict=True)):
        walk = flow.scoreacct.look_up(query(*each)).walk._replace(damping=1 - restart)
        if len((reachable := nearest(walk, graph)).nodes):
            proofs[Proof(walk, reachable, graph, system)] = number
    for proof, solved in solver.prove(list(proofs), threads) if proofs else ():
        yield proofs[proof], rank(solved.scores, graph.names[proof.walk.to], proof.walk.k)
    graph.versions.unpin(version)


def check(flow, oracle, queries, restarts, threads=1):
    found = dict(solve(flow, queries, restarts, threads))
    for number, (seeds, to, k) in enumerate(queries):
        assert_promise(found.get(number, []), oracle.scores(seeds, to, restarts[number]), k)


@pytest.mark.parametrize("count", [1, 3, 11])
@pytest.mark.parametrize("spread", [1, 8, 18, 60])
@pytest.mark.parametrize("seed", range(2))
def test_each_keeps_the_promise_with_its_own_restart(seed, spread, count, sweeps):
    """A spread of 18 has weights from 1e-9 to 1e9."""
    rng = np.random.default_rng([seed, spread, count])
    flow, oracle = graph_of(rng, spread)
    restarts = rng.choice([0.05, 0.15, 0.5, 0.99], count).tolist()
    check(flow, oracle, random_queries(rng, oracle, count), restarts, threads=1 + seed)
    if spread in (1, 60):
        assert ("float32" in dict(sweeps)) == (spread == 1)


def test_eight_queries_take_about_the_sweeps_of_one(sweeps):
    flow, oracle = graph_of(np.random.default_rng(0))
    queries = [([("item", str(n))], "item", 10) for n in range(8)]
    check(flow, oracle, queries[:1], [0.15])
    alone = len(sweeps)
    check(flow, oracle, queries, [0.15] * 8)
    assert {lanes for _, lanes in sweeps[:alone]} == {1}
    assert set(sweeps[alone:]) == {("float32", 8), ("float64", 4)}
    assert len(sweeps) - alone <= 2 * alone


def test_a_query_leaves_when_it_is_proven(sweeps):
    flow, _ = graph_of(np.random.default_rng(0))
    leaving = solve(flow, [([("item", "0")], "item", 10)] * 2, [0.03, 0.9])
    assert next(leaving)[0] == 1
    so_far = len(sweeps)
    assert next(leaving)[0] == 0
    assert len(sweeps) >= so_far + 4


@pytest.mark.parametrize("error", [1e-3, 1.0])
def test_the_proof_takes_nothing_on_trust_from_the_approach(monkeypatch, error):
    rng, guess = np.random.default_rng(1), Iteration.guess

    def spoiled(iteration, lanes, out):
        guess(iteration, lanes, out)
        out *= 1 + error * rng.standard_normal(out.shape)

    monkeypatch.setattr(Iteration, "guess", spoiled)
    flow, oracle = graph_of(rng)
    check(flow, oracle, random_queries(rng, oracle, 8), [0.15] * 8)


@pytest.mark.parametrize("to", SIDES)
def test_mirror_images_tie_in_spite_of_float32(to, sweeps):
    rng = np.random.default_rng(0)
    half = random_edges(rng, Oracle(), 600, users=30, items=60)
    edges = [(f"{user} {copy}", f"{item} {copy}", w) for copy in "ab" for user, item, w in half]
    edges += [(f"0 {copy}", "middle", 1.0) for copy in "ab"]
    flow = Dataflow()
    flow.add([edges[n] for n in rng.permutation(len(edges))])
    results = flow.top([("item", "middle")], to, 20).results
    assert "float32" in dict(sweeps)
    assert [result.id[-1] for result in results] == ["a", "b"] * 10


NO_VECTORS = """
import numpy as np
from numba import njit
from nearflow.graph import vectors as v

@njit
def step(pairs, keys, weights):
    sums = v.spread(v.repeated(v.load(pairs, 0)), weights, 0) * v.gather_even(pairs, keys, 0)
    v.scatter_odd(pairs, keys, 0, sums)
    v.store(pairs, 0, v.peak(v.load(pairs, 0), v.load(pairs, 0) - v.load(pairs, 2)))
    return v.reaches(sums, v.like(sums, 1e9))

for shape, dtype in (((8, 8), np.float32), ((8, 4), np.float64), (8, np.float32)):
    pairs = np.random.default_rng(0).integers(9, size=shape).astype(dtype)
    places, weights, expected = np.array([3, 0, 3, 1]), np.arange(4, dtype=dtype), pairs.copy()
    np.add.at(expected, 2 * places + 1, (weights * pairs[2 * places].T).T)
    expected[0] = np.maximum(pairs[0], abs(pairs[0] - pairs[2]))
    assert not step(pairs, (v.KEY_STEP * places).astype(np.uint32), weights)
    assert (pairs == expected).all()
"""


def test_the_vector_instructions_work_on_the_plainest_processor():
    plain = {**os.environ, "NUMBA_CPU_NAME": "generic"}
    done = subprocess.run([sys.executable, "-c", NO_VECTORS], env=plain, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
