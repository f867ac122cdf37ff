import math
import random
import time
from fractions import Fraction
from itertools import combinations, pairwise

import numpy as np
import pytest

from nearflow.algorithms.scan import clustering as scanning
from nearflow.algorithms.scan import cores as scan_cores
from nearflow.algorithms.scan.clustering import NodeRole, scan
from nearflow.algorithms.scan.cores import least_overlap, threshold_of
from nearflow.graph.static.csr import Csr


def adjacency(nodes, edges):
    around = [set() for _ in range(nodes)]
    for u, v in edges:
        if u != v:
            around[u].add(v)
            around[v].add(u)
    return around


def clustered(around, epsilon, mu, progress=lambda _: None):
    offsets = np.cumsum([0, *map(len, around)])
    csr = Csr(offsets, np.array([v for row in around for v in sorted(row)], np.uint32))
    found = scan(csr, Fraction(epsilon), mu, progress)
    clusters = [found.clusters[a:b].tolist() for a, b in pairwise(found.offsets)]
    return found.roles.tolist(), clusters, found.sizes.tolist()


def by_definition(around, epsilon, mu):
    closed = [row | {u} for u, row in enumerate(around)]
    square = Fraction(epsilon) ** 2
    similar = [
        {v for v in row if len(mine & closed[v]) ** 2 >= square * len(mine) * len(closed[v])}
        for row, mine in zip(around, closed, strict=True)
    ]
    cores = {u for u, row in enumerate(similar) if len(row) >= mu}
    clusters = []
    for core in sorted(cores):
        if not any(core in cluster for cluster in clusters):
            cluster = {core}
            while more := {v for u in cluster & cores for v in similar[u]} - cluster:
                cluster |= more
            clusters.append(cluster)
    clusters.sort(key=len, reverse=True)
    of = [[c for c, cluster in enumerate(clusters) if u in cluster] for u in range(len(around))]

    def role(u):
        if of[u]:
            return NodeRole.CORE if u in cores else NodeRole.BORDER
        return NodeRole.HUB if len({c for v in around[u] for c in of[v]}) > 1 else NodeRole.OUTLIER

    return [role(u) for u in range(len(around))], of, [len(cluster) for cluster in clusters]


def irregular(rng):
    """Overlapping groups of any density, stray edges, a large star and lone nodes."""
    nodes = rng.randint(2, 160)
    edges = [(rng.randrange(nodes), rng.randrange(nodes)) for _ in range(rng.randrange(nodes))]
    for _ in range(rng.randrange(12)):
        group, density = rng.choices(range(nodes), k=rng.choice([4, 6, 9, 50])), rng.random()
        edges += [pair for pair in combinations(group, 2) if rng.random() < density]
    centre = rng.randrange(nodes)
    edges += [(centre, v) for v in rng.sample(range(nodes), rng.randrange(nodes))]
    return adjacency(nodes, edges)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_the_definition_however_the_arcs_are_shared(seed, threads, monkeypatch):
    for module in (scanning, scan_cores):
        monkeypatch.setattr(module, "CORES", threads)
    monkeypatch.setattr(scanning, "_THREAD_ARCS", 10)
    monkeypatch.setattr(scan_cores, "RUN_ARCS", 23)
    # A pause before each run lets every thread have some of so small a graph.
    take = scan_cores._take
    monkeypatch.setattr(scan_cores, "_take", lambda runs: time.sleep(1e-6) or take(runs))
    rng = random.Random(seed)
    around = irregular(rng)
    for epsilon in ("0.05", "0.3", "0.4", "0.5", "0.6", "0.75", "1"):
        mu = rng.choice([1, 2, 2, 3, 4, 7])
        assert clustered(around, epsilon, mu) == by_definition(around, epsilon, mu)


def test_two_clusters_that_share_a_border_node_stay_two():
    cliques = [*combinations(range(5), 2), *combinations(range(5, 10), 2)]
    leaves = [(11, 10), *((11, leaf) for leaf in range(12, 40))]
    roles, clusters, sizes = clustered(
        adjacency(40, [*cliques, (0, 10), (5, 10), *leaves]), "0.4", 4
    )
    assert sizes == [6, 6]
    assert (roles[10], clusters[10]) == (NodeRole.BORDER, [0, 1])
    assert roles[11] == NodeRole.HUB  # Its one clustered neighbour is in both.


def test_a_tie_is_similar_and_the_least_bit_more_is_not():
    star = adjacency(50, [(0, leaf) for leaf in range(1, 50)])  # 2 / √(2 · 50) = 0.2
    assert clustered(star, "0.2", 2)[2] == [50]
    assert clustered(star, "0.2" + "0" * 60 + "1", 2)[2] == []
    assert clustered(star, "0.1" + "9" * 60, 2)[2] == [50]


def test_the_least_overlap_is_exact_for_any_degree():
    rng = random.Random(1)
    for _ in range(3000):
        a, b = (rng.randint(2, 2 ** rng.choice([4, 16, 32]) - 1) for _ in range(2))
        b = rng.choice([a, b])
        tie = Fraction(rng.randint(1, a - 1), a)
        epsilon = tie + Fraction(rng.randint(-1, 1), 10 ** rng.randint(10, 50))
        expected = math.isqrt(math.ceil(epsilon**2 * a * b) - 1) + 1
        assert least_overlap(np.uint32(a - 1), np.uint32(b - 1), threshold_of(epsilon)) == expected


@pytest.mark.parametrize("nodes", [0, 3])
def test_nodes_without_edges_are_outliers(nodes):
    assert clustered(adjacency(nodes, []), "0.3", 1) == (
        [NodeRole.OUTLIER] * nodes,
        [[]] * nodes,
        [],
    )


def test_progress_rises_to_one(monkeypatch):
    monkeypatch.setattr(scan_cores, "RUN_ARCS", 10)
    monkeypatch.setattr(scan_cores, "CORES", 1)
    heard = []
    clustered(adjacency(12, combinations(range(12), 2)), "0.3", 2, heard.append)
    assert len(heard) > 10
    assert heard == sorted(heard)
    assert heard[-1] == 1
