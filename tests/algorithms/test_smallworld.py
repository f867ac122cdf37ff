"""The generator against the paper's rule and the statistics that it derives."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse, stats

from nearflow.algorithms import smallworld
from nearflow.loadgen.bench.large.smallworld import length_and_clustering
from nearflow.schemas.jobs import SmallWorld


def edges_of(nodes, k, p, seed=0):
    ring = smallworld.ring_of(SmallWorld(nodes=nodes, k=k, p=p, seed=seed))
    return np.repeat(np.arange(nodes), k), smallworld.targets(ring, 0, nodes).astype(np.int64)


def graph_of(nodes, k, p, seed=0):
    half = sparse.csr_array((np.ones(nodes * k), edges_of(nodes, k, p, seed)), (nodes, nodes))
    return half + half.T


def assert_simple(nodes, k, p, seed):
    tails, heads = edges_of(nodes, k, p, seed)
    assert heads.max() < nodes and (tails != heads).all()
    pairs = np.minimum(tails, heads) * nodes + np.maximum(tails, heads)
    assert len(np.unique(pairs)) == nodes * k


@pytest.mark.parametrize("p", [0, 0.4, 1])
def test_every_small_ring_has_n_times_k_edges_and_no_duplicate_or_loop(p):
    for nodes in range(3, 42):
        for k in range(1, (nodes + 1) // 2):
            assert_simple(nodes, k, p, seed=nodes + k)


@pytest.mark.parametrize(("nodes", "k"), [(1201, 300), (1200, 500), (100_000, 4)])
def test_large_and_dense_rings_are_simple(nodes, k):
    assert_simple(nodes, k, 1, seed=2**70)


@pytest.mark.parametrize("nodes", [20, 21])
def test_rewiring_is_uniform_over_even_distances_ahead_and_odd_ones_behind(nodes):
    drawn = [edges_of(nodes, 3, 1, seed) for seed in range(200)]
    offsets = np.concatenate([(heads - tails) % nodes for tails, heads in drawn])
    seen, counts = np.unique(offsets, return_counts=True)
    allowed = {d if d % 2 == 0 else nodes - d for d in range(4, (nodes - 1) // 2 + 1)}
    assert set(seen) == allowed
    assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize(("k", "p"), [(4, 0.4), (3, 0.1), (2, 1)])
def test_degrees_and_clustering_are_those_of_the_paper(k, p):
    nodes = 100_000
    graph = graph_of(nodes, k, p)
    degrees, extra = np.diff(graph.indptr), np.arange(40)
    expected = np.convolve(stats.binom.pmf(extra, k, 1 - p), stats.poisson.pmf(extra, k * p))
    assert np.bincount(degrees - k, minlength=40) / nodes == pytest.approx(expected[:40], abs=0.005)
    # The paper's coefficient: mean triangles at a node, over the pairs at a node of mean degree.
    clustering = (graph @ graph).multiply(graph).sum() / 2 / nodes / (k * (2 * k - 1))
    lattice = 3 * (k - 1) / (2 * (2 * k - 1))
    assert clustering == pytest.approx(lattice * (1 - p) ** 3, abs=0.003)


@pytest.mark.parametrize("p", [0, 0.002, 0.01, 0.1, 0.5, 1])
def test_path_length_and_clustering_follow_the_curves_of_the_unrestricted_model(p):
    """At the size of Watts and Strogatz's own figure, as a mean of 20 graphs like theirs."""
    ours = [length_and_clustering(graph_of(1000, 5, p, seed)) for seed in range(20)]
    models = (nx.watts_strogatz_graph(1000, 10, p, seed) for seed in range(20))
    theirs = [length_and_clustering(nx.to_scipy_sparse_array(model)) for model in models]
    gap = np.abs(np.mean(ours, axis=0) - np.mean(theirs, axis=0))
    error = np.hypot(stats.sem(ours), stats.sem(theirs))
    assert (gap <= 3 * error + [0.01 * np.mean(theirs, axis=0)[0], 0.002]).all()


@pytest.mark.parametrize("first", [0, 10**8 - 20, 10**9 - 20, 2**32 - 5000])
def test_lines_spell_numbers_of_every_width(first):
    rng = np.random.default_rng(first)
    edges = [10**power + step for power in range(10) for step in (-1, 0)] + [2**32 - 1, 0]
    ends = np.append(edges, rng.integers(2**32, size=5000) >> rng.integers(32, size=5000))
    text = smallworld.lines(first, 2, ends.astype(np.uint32), np.empty(120_000, np.uint8))
    expected = [f"{first + row // 2} {end}\n" for row, end in enumerate(ends)]
    assert text.tobytes().decode().splitlines(keepends=True) == expected


def test_the_largest_ring_wraps_around():
    nodes = 2**32 - 1
    ring = smallworld.ring_of(SmallWorld(nodes=nodes, k=2, p=0))
    assert smallworld.targets(ring, nodes - 2, nodes).tolist() == [nodes - 1, 0, 0, 1]
