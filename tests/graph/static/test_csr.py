import numpy as np
import pytest

from nearflow.graph.static.csr import from_edges


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("edges", [0, 1, 40, 900])
def test_arcs_are_sorted_and_distinct_and_keep_their_shortest_length(edges, directed):
    random = np.random.default_rng(edges)
    sources, targets = random.integers(0, 25, (2, edges))
    lengths = random.integers(0, 9, edges)
    shortest = {}
    for u, v, length in zip(sources, targets, lengths, strict=True):
        for arc in [(u, v)] if directed else [(u, v), (v, u)]:
            if u != v:
                shortest[arc] = min(length, shortest.get(arc, length))
    csr, found = from_edges(30, sources, targets, lengths, directed=directed)
    tails = np.repeat(np.arange(30), np.diff(csr.offsets))
    arcs = zip(tails, csr.neighbours, strict=True)
    assert list(zip(arcs, found, strict=True)) == sorted(shortest.items())


@pytest.mark.parametrize("node", [-1, 3])
def test_a_node_outside_the_graph_is_refused(node):
    with pytest.raises(ValueError, match="not among"):
        from_edges(3, [0], [node])
