"""A billion nodes as text that is thrown away, and the model's curves at a small size.

The curves are those of Watts and Strogatz: the mean path length L and the clustering C, as P
rises. NetworKit's generator stands for their model, in which an edge may be rewired to any node.
"""

import subprocess
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from nearflow.algorithms import smallworld
from nearflow.loadgen.bench.large import programs
from nearflow.loadgen.bench.measure import Figure
from nearflow.loadgen.bench.peers import require
from nearflow.loadgen.bench.servers import THIS_VERSION
from nearflow.operators.jobs.smallworld import warm_up
from nearflow.schemas.jobs import SmallWorld

NODES = 10**9
FEW, K, GRAPHS, SOURCES = 10_000, 5, 20, 20

_RULES = "rewiring by even and odd distances", "rewiring to any node"


def run() -> Iterator[Figure]:
    networkit = require("networkit")
    warm_up()
    for nodes in (programs.scaled(NODES) // 100, programs.scaled(NODES)):
        command = (
            *THIS_VERSION,
            "job",
            "smallworld",
            "--nodes",
            nodes,
            "--k=4",
            "--p=0.4",
            "--out=-",
        )
        own = programs.measured(command, stdout=subprocess.DEVNULL)
        yield from programs.alone(f"smallworld, {nodes:,} nodes", own)
    networkit.setSeed(1, False)
    for p in (0, 0.001, 0.01, 0.1, 0.5, 1):
        model = networkit.generators.WattsStrogatzGenerator(FEW, K, p)
        made = (networkit.algebraic.adjacencyMatrix(model.generate()) for _ in range(GRAPHS))
        theirs = np.mean([length_and_clustering(sparse.csr_array(each)) for each in made], axis=0)
        means = np.mean([length_and_clustering(_graph(p, seed)) for seed in range(GRAPHS)], axis=0)
        for what, value, their_value in zip("LC", means.tolist(), theirs.tolist(), strict=True):
            name = f"smallworld, P = {p}: {what}"
            yield Figure(name, value, "", "NetworKit", their_value, None, *_RULES)


def length_and_clustering(graph: sparse.csr_array) -> tuple[float, float]:
    """L is taken from evenly spaced sources."""
    nodes, degrees = graph.shape[0], np.diff(graph.indptr)
    hops = shortest_path(graph, unweighted=True, indices=range(0, nodes, nodes // SOURCES))
    closed = (graph @ graph).multiply(graph).sum(axis=1)
    clustering = np.mean(closed / np.maximum(degrees * (degrees - 1), 1))
    return float(hops.mean() * nodes / (nodes - 1)), float(clustering)


def _graph(p: float, seed: int) -> sparse.csr_array:
    ring = smallworld.ring_of(SmallWorld(nodes=FEW, k=K, p=p, seed=seed))
    ends = np.repeat(np.arange(FEW), K), smallworld.targets(ring, 0, FEW).astype(np.int64)
    half = sparse.csr_array((np.ones(FEW * K), ends), (FEW, FEW))
    return half + half.T
