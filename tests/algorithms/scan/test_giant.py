"""The suggested epsilon, judged by running SCAN with it."""

from fractions import Fraction
from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree
from tools import SAMPLES

from nearflow.algorithms.scan.clustering import NodeRole, scan
from nearflow.algorithms.scan.giant import has_giant, suggest_epsilon
from nearflow.formats.graphs import read_graph
from nearflow.graph.static.csr import from_edges


def csr_of(pairs):
    pairs = np.asarray(pairs)
    return from_edges(int(pairs.max()) + 1, *pairs.T)[0]


def projected(members, bridges):
    incidence = sparse.csr_array((np.ones(len(members)), (members, bridges)))
    return np.transpose((incidence @ incidence.T).nonzero())


def planted(rng):
    group = rng.choice(6, 500, p=[0.25, 0.2, 0.2, 0.15, 0.1, 0.1])
    chance = np.where(group[:, None] == group, 0.8, 0.2)
    return np.argwhere(np.triu(rng.random(chance.shape) < chance))


def geometric(rng):
    return KDTree(rng.random((3000, 2))).query_pairs(0.04, output_type="ndarray")


def pages_of_busy_editors(rng):
    return projected(rng.integers(1500, size=3000), rng.zipf(1.4, 3000) % 200)


def coauthors(rng):
    papers = np.repeat(np.arange(2500), rng.integers(2, 7, 2500))
    authors = (papers + rng.geometric(0.1, len(papers))) % 2500
    return projected(authors, papers)


def small_world(rng):
    tails = np.repeat(np.arange(4000), 5)
    heads = (tails + np.tile(np.arange(1, 6), 4000)) % 4000
    return np.c_[tails, np.where(rng.random(20_000) < 0.05, rng.permutation(heads), heads)]


def chained_cliques(rng):
    """Neighbouring cliques share three nodes."""
    starts = np.cumsum(rng.integers(10, 20, 40)) - 10
    spans = zip(starts - starts[0], starts[1:] - starts[0] + 3, strict=False)
    return [pair for span in spans for pair in combinations(range(*span), 2)]


def clustered(csr, epsilon, mu):
    return scan(csr, Fraction(str(epsilon)), mu, lambda _: None)


def suggestion(csr, epsilon, mu):
    before = clustered(csr, epsilon, mu)
    assert has_giant(before)
    return suggest_epsilon(csr, before, Fraction(str(epsilon)), mu)


def assert_broken_up(csr, mu):
    after = clustered(csr, suggestion(csr, 0.3, mu), mu)
    assert after.sizes[0] <= len(after.roles) / 2
    assert len(after.sizes) >= 2
    assert np.mean(after.roles <= NodeRole.BORDER) >= 0.2


@pytest.mark.parametrize("mu", [2, 4])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "shape", [planted, geometric, pages_of_busy_editors, coauthors, small_world, chained_cliques]
)
def test_the_suggestion_breaks_up_the_giant_and_leaves_clusters(shape, seed, mu):
    assert_broken_up(csr_of(shape(np.random.default_rng(seed))), mu)


@pytest.mark.skipif(not SAMPLES.exists(), reason="the sample graphs are absent")
@pytest.mark.parametrize(
    "name", ["karate.graph", "football.gml", "facebook_combined.txt", "ca-AstroPh.edges"]
)
def test_the_suggestion_serves_on_real_graphs(name):
    assert_broken_up(read_graph(SAMPLES / "graphs" / name).csr, 2)


CLIQUE = list(combinations(range(30), 2))
STAR = [(0, leaf) for leaf in range(1, 12)]


@pytest.mark.parametrize(("edges", "epsilon"), [(CLIQUE, 0.3), (CLIQUE, 1), (STAR, 0.3)])
def test_nothing_is_suggested_where_no_epsilon_splits_the_cluster(edges, epsilon):
    assert suggestion(csr_of(edges), epsilon, 2) is None


@pytest.mark.parametrize(
    ("sizes", "giant"), [([9, 3, 3, 3], False), ([8, 4], False), ([9, 4], True)]
)
def test_a_giant_has_most_of_the_nodes_and_no_rival(sizes, giant):
    spans = pairwise(np.cumsum([0, *sizes]))
    cliques = [pair for span in spans for pair in combinations(range(*span), 2)]
    assert has_giant(clustered(csr_of(cliques), 0.3, 2)) is giant
