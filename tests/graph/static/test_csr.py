import numpy as np
import pytest

from nearflow.graph.static.csr import Csr, from_edges
from nearflow.graph.static.symmetry import is_undirected


@pytest.mark.parametrize(("cores", "unit"), [(1, 1), (2, 0.1), (7, 1e300)])
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("edges", [0, 1, 40, 900])
def test_arcs_are_sorted_and_distinct_and_keep_their_shortest_length(
    monkeypatch, edges, directed, cores, unit
):
    monkeypatch.setattr("nearflow.graph.static.csr.CORES", cores)
    random = np.random.default_rng(edges)
    sources, targets = random.integers(0, 25, (2, edges))
    lengths = unit * random.integers(0, 9, edges)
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


def test_only_a_tidy_graph_with_every_way_back_is_undirected():
    verdicts = set()
    for seed in range(300):
        random = np.random.default_rng(seed)
        offsets, heads = from_edges(9, *random.integers(9, size=(2, 20)))[0]
        for _ in range(seed % 3):
            heads[random.integers(len(heads))] = random.integers(9)
        arcs = list(zip(np.repeat(np.arange(9), np.diff(offsets)), heads, strict=True))
        expected = arcs == sorted({(head, tail) for tail, head in arcs if head != tail})
        assert is_undirected(Csr(offsets, heads)) == expected
        verdicts.add(expected)
    assert verdicts == {False, True}
