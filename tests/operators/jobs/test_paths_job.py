"""The paths job against SciPy's Dijkstra."""

import json
import os
import sys
import tracemalloc
from itertools import pairwise

import numpy as np
import psutil
import pyarrow as pa
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from tools import SAMPLES

from nearflow.algorithms.paths import search
from nearflow.formats.graphs import read_graph, save_cache
from nearflow.graph.static.csr import Csr, NamedGraph, from_edges
from nearflow.loadgen.bench.graphs import grid
from nearflow.operators.jobs import paths
from nearflow.schemas.errors import BadInput, UnknownSeed
from nearflow.schemas.jobs import Paths

LENGTHS = {
    "whole": lambda rng, size: rng.integers(1, 100, size),
    "often zero": lambda rng, size: rng.integers(0, 2, size),
    "real": lambda rng, size: rng.random(size),
    "nearly equal": lambda rng, size: 1 + 1e-9 * rng.random(size),
    "any scale": lambda rng, size: 10.0 ** rng.uniform(-300, 300, size),
    "hops": lambda rng, size: None,
}


def named(nodes, tails, heads, lengths=None, directed=True):
    ids = pa.array(np.arange(nodes)).cast(pa.large_string())
    return NamedGraph(*from_edges(nodes, tails, heads, lengths, directed=directed), ids)


def irregular(seed, kind, nodes):
    rng = np.random.default_rng(seed)
    size = int(nodes * rng.uniform(1, 12))
    tails, heads = (nodes * rng.random(size) ** 3).astype(int), rng.integers(nodes, size=size)
    return named(nodes, tails, heads, LENGTHS[kind](rng, size), directed=seed % 2 == 0)


def find(graph, source=0, **params):
    return paths.run(Paths(source=source, **params), graph, lambda _: None)


def assert_like_scipy(graph, **params):
    nodes, (offsets, heads) = len(graph.ids), graph.csr
    lengths = np.ones(len(heads)) if graph.lengths is None else graph.lengths.astype(float)
    matrix = csr_array((lengths, heads.astype("i4"), offsets.astype("i4")), shape=(nodes, nodes))
    expected = dijkstra(matrix, indices=0)
    target = int(np.where(np.isfinite(expected), expected, -1).argmax())
    result, table, _ = find(graph, target=target, **params)
    distances = [np.inf if value is None else value for value in table()["distance"].to_pylist()]
    assert distances == expected.tolist()
    assert result["reached"] == np.isfinite(expected).sum()
    assert result["farthest"] == result["distance"] == expected[target]
    path = [int(node) for node in result["path"]]
    assert (path[0], path[-1]) == (0, target)
    for tail, head in pairwise(path):
        arc = offsets[tail] + heads[offsets[tail] : offsets[tail + 1]].tolist().index(head)
        assert expected[tail] + lengths[arc] == expected[head]


@pytest.mark.parametrize("kind", LENGTHS)
def test_distances_and_paths_are_scipys(kind):
    for seed in range(30):
        assert_like_scipy(irregular(seed, kind, nodes=1 + seed**2))


@pytest.mark.parametrize("kind", LENGTHS)
@pytest.mark.parametrize("budget", [None, 1, 100_000, 2**80])
def test_a_large_cache_gives_the_same_under_any_budget(tmp_path, kind, budget):
    save_cache(irregular(1, kind, nodes=15_000), tmp_path / "cache")
    assert_like_scipy(read_graph(tmp_path / "cache", arcs=True), budget=budget)


def test_the_path_does_not_depend_on_the_number_of_threads(monkeypatch):
    graph, results = irregular(1, "often zero", nodes=40_000), []
    monkeypatch.setattr(search, "TASK_ARCS", search.SHARED_ARCS)
    for cores in (1, 2, 5):
        monkeypatch.setattr(paths, "CORES", cores)
        results.append([find(graph, target=target).result for target in range(30_000, 30_005)])
    assert results[0] == results[1] == results[2]


def test_a_chain_with_misleading_shortcuts_ends_on_the_heap():
    """Each node would be improved once for every node before it: 10^10 steps in all."""
    nodes = 200_000
    chain, rng = np.arange(1, nodes), np.random.default_rng(0)
    tails, heads = np.append(chain - 1, 0 * chain), np.append(chain, chain)
    assert_like_scipy(named(nodes, tails, heads, np.append(rng.random(nodes - 1), 2 * chain)))


def test_whole_distances_are_integers_and_unreached_ones_null():
    graph = named(4, [0, 1], [1, 2], [2, 0.5])
    result, table, _ = find(graph, target="1")
    assert (
        json.dumps(result) == '{"reached": 3, "farthest": 2.5, "distance": 2, "path": ["0", "1"]}'
    )
    assert table().to_pydict() == {"id": list("0123"), "distance": [0, 2, 2.5, None]}
    result = find(graph, target="3", hops=True).result
    assert result == {"reached": 3, "farthest": 2, "distance": None, "path": None}


@pytest.mark.parametrize("length", [-1, np.inf, np.nan])
def test_a_bad_length_is_refused_even_out_of_reach(length):
    graph = named(4, [0, 2], [1, 3])._replace(lengths=np.array([1.0, length]))
    with pytest.raises(BadInput, match="from '2' to '3' has length"):
        find(graph)
    assert find(graph, hops=True).result["reached"] == 2


@pytest.mark.parametrize("params", [{"source": "00"}, {"target": 7}, {"source": "\ud800"}])
def test_an_unknown_id_is_refused(params):
    with pytest.raises(UnknownSeed):
        find(named(2, [0], [1]), **params)


def test_an_id_on_both_sides_needs_its_side():
    ids = pa.array(["a", "b", "a"], pa.large_string())
    graph = named(3, [0, 1], [2, 2], directed=False)._replace(ids=ids, users=2)
    with pytest.raises(BadInput, match="from_side"):
        find(graph, "a")
    with pytest.raises(UnknownSeed, match="no item 'b'"):
        find(graph, "b", from_side="item")
    result, table, _ = find(graph, "b", target="a", to_side="user")
    assert (result["path"], result["sides"]) == (["b", "a", "a"], ["user", "item", "user"])
    assert table()["side"].to_pylist() == ["user", "user", "item"]


@pytest.mark.skipif(sys.platform != "linux", reason="reads the resident size of a mapping")
def test_a_budget_bounds_the_resident_arcs(tmp_path):
    nodes, degree, rng = 8000, 1000, np.random.default_rng(0)
    heads = rng.integers(nodes, size=nodes * degree, dtype=np.uint32)
    csr = Csr(np.arange(nodes + 1) * degree, heads)
    ids = pa.array(np.arange(nodes)).cast(pa.large_string())
    save_cache(NamedGraph(csr, rng.random(len(heads), np.float32), ids), tmp_path / "cache")
    graph = read_graph(tmp_path / "cache", arcs=True)

    def mapped():
        maps = psutil.Process().memory_maps()
        return sum(area.rss for area in maps if area.path == str(tmp_path / "cache"))

    def allocated(**params):
        tracemalloc.start()
        find(graph, **params)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    paths.warm_up()
    bounded = allocated(budget=4_000_000)
    assert mapped() < 5_000_000  # The system maps up to 2 MB around the nodes' arrays.
    assert bounded - allocated() < 5_000_000 + 50_000 * paths.CORES
    assert mapped() > 60_000_000


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("shape", [(1, 30_000), (3, 9000), (150, 160)])
def test_chains_and_grids_have_the_same_paths_under_any_budget(tmp_path, shape, shuffled):
    save_cache(grid(*shape, shuffled), tmp_path / "cache")
    graph = read_graph(tmp_path / "cache", arcs=True)
    for budget in (None, 1, 100_000):
        assert_like_scipy(graph, budget=budget)
        for params in ({"source": 20_000, "target": 5}, {"target": 20_000, "hops": True}):
            assert find(graph, budget=budget, **params).result == find(graph, **params).result


@pytest.mark.parametrize("hops", [False, True])
def test_a_cache_that_is_cut_short_under_a_budget_is_refused(tmp_path, hops):
    save_cache(grid(100, 100), tmp_path / "cache")
    graph = read_graph(tmp_path / "cache", arcs=True)
    os.truncate(tmp_path / "cache", graph.file.heads_at + 10_000)
    with pytest.raises(BadInput, match="cut short"):
        find(graph, budget=1, hops=hops)


@pytest.mark.skipif(not SAMPLES.exists(), reason="the sample graphs are absent")
def test_the_roads_of_rome():
    result = find(read_graph(SAMPLES / "graphs/rome99.gr", arcs=True), "1", target="3353").result
    assert (result["distance"], result["reached"], result["farthest"]) == (30305, 3353, 69102)
