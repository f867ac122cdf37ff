"""Communities beside igraph's Leiden, both without weights and with two iterations.

The graph is a generated one of a million edges, and any that NEARFLOW_BENCH_COMMUNITIES names.
Reading the graph is left out on both sides.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import igraph
import numpy as np
import pyarrow as pa

from nearflow.formats.graphs import read_graph
from nearflow.graph.static.csr import NamedGraph
from nearflow.loadgen.bench.graphs import skewed
from nearflow.loadgen.bench.measure import Figure, Terms, beside, ours, seconds
from nearflow.operators.jobs import communities
from nearflow.schemas.jobs import Communities

EDGES = 1_000_000


def run() -> Iterator[Figure]:
    if file := os.environ.get("NEARFLOW_BENCH_COMMUNITIES"):
        yield _measure(Path(file).name, read_graph(file))
    csr = skewed(EDGES)
    ids = pa.array(np.arange(len(csr.offsets) - 1)).cast(pa.large_string())
    yield _measure("a skewed graph", NamedGraph(csr, None, ids))


def _measure(name: str, graph: NamedGraph) -> Figure:
    tails = np.repeat(np.arange(len(graph.ids)), np.diff(graph.csr.offsets))
    edges = np.c_[tails, graph.csr.neighbours][tails < graph.csr.neighbours]
    peer, own, theirs = igraph.Graph(len(graph.ids), edges.tolist()), [], []
    taken = seconds(lambda: own.append(communities.run(Communities(), graph, lambda _: None)))
    peer_taken = seconds(lambda: theirs.append(peer.community_leiden("modularity")))
    terms = ours(f"modularity {own[0].result['modularity']:.4f}", threads=1)
    peer_terms = Terms("igraph", 1, f"modularity {theirs[0].modularity:.4f}")
    what = f"communities, {name}, {len(edges):,} edges"
    return beside(what, taken, "s", terms, peer_terms, peer_taken)
