"""A job's graph against the same graph made with SciPy."""

import numpy as np
import pytest
from scipy import sparse

from nearflow.graph.static.from_store import job_graph
from nearflow.graph.store import Graph
from nearflow.operators.source import Source
from nearflow.schemas.errors import TooLarge
from nearflow.schemas.jobs import Motifs, Paths, Scan

MEMORY = 2**30


def graph_of(*batches, **settings):
    graph = Graph(**settings)
    for rows in batches:
        graph.apply(Source().from_rows(rows))
    return graph


def arcs_of(graph):
    ids = graph.ids.to_pylist()
    matrix = sparse.csr_array(
        (graph.lengths, graph.csr.neighbours, graph.csr.offsets), (len(ids),) * 2
    )
    assert matrix.has_canonical_format
    return {(ids[u], ids[v]): length for (u, v), length in matrix.todok().items()}


@pytest.fixture(scope="module")
def churned():
    """A skewed graph in which some users and items have lost all their edges."""
    random = np.random.default_rng(3)
    weights = random.integers(1, 5, (300, 40)) * (random.random((300, 40)) < 1 / np.arange(1, 41))
    rows = [(f"u{u}", f"i{i}", int(weights[u, i])) for u, i in np.argwhere(weights)]
    weights[::7], weights[:, 3::9] = 0, 0
    gone = [(u, i, -w) for u, i, w in rows if not weights[int(u[1:]), int(i[1:])]]
    return graph_of(rows, gone), weights


def test_the_bipartite_graph_has_users_first_and_heavy_edges_short(churned):
    graph, weights = churned
    found = job_graph(graph, Paths(source="u1"), MEMORY)
    edges = {(f"u{u}", f"i{i}"): 1 / weights[u, i] for u, i in np.argwhere(weights)}
    assert arcs_of(found) == edges | {(i, u): length for (u, i), length in edges.items()}
    sides = "".join(id[0] for id in found.ids.to_pylist())
    assert sides == "u" * found.users + "i" * weights.any(0).sum()


@pytest.mark.parametrize("side", ["user", "item"])
@pytest.mark.parametrize("least", [1, 2, 3, 6, 1000])
def test_a_projection_is_the_product_of_the_matrix_with_itself(churned, side, least):
    graph, weights = churned
    matrix = sparse.csr_array((weights if side == "user" else weights.T) > 0, dtype=int)
    overlaps = (matrix @ matrix.T).todok().items()
    expected = {
        (f"{side[0]}{a}", f"{side[0]}{b}"): 1 / n for (a, b), n in overlaps if a != b and n >= least
    }
    params = Paths(source="u1", projection=side, min_overlap=least)
    assert arcs_of(job_graph(graph, params, 12 * len(expected))) == expected
    if expected:
        with pytest.raises(TooLarge, match="edges"):
            job_graph(graph, params, 12 * len(expected) - 1)


def test_scan_projects_the_smaller_side_by_default(churned):
    assert {id[0] for id in job_graph(churned[0], Scan(), MEMORY).ids.to_pylist()} == {"i"}


def test_faded_edges_are_longer():
    graph = graph_of([("a", "x", 1, 1000), ("b", "x", 1, 1020)], half_life=10)
    lengths = arcs_of(job_graph(graph, Paths(source="a"), MEMORY))
    assert (lengths["a", "x"], lengths["b", "x"]) == pytest.approx((4, 1))


@pytest.mark.parametrize("params", [Scan(), Motifs()])
def test_an_empty_graph_has_no_nodes(params):
    found = job_graph(Graph(), params, MEMORY)
    assert (len(found.ids), found.csr.offsets.tolist()) == (0, [0])


@pytest.mark.parametrize("least", [1, 2])
def test_busy_pages_are_refused_with_the_size_of_their_projection(least):
    graph = graph_of([(user, page) for user in range(50_000) for page in range(least)])
    with pytest.raises(TooLarge, match="1,249,975,000 edges"):
        job_graph(graph, Motifs(projection="user", min_overlap=least), MEMORY)
    sparser = job_graph(graph, Motifs(projection="user", min_overlap=least + 1), MEMORY)
    assert not len(sparser.csr.neighbours)
