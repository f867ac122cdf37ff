import numpy as np
import pyarrow as pa
import pytest
from dataflow import batch_of, random_edges
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Oracle

from nearflow.algorithms.partitioning.projection import LINKS, RESOLUTION, Projection
from nearflow.graph.columns import sort_order
from nearflow.graph.names import Names
from nearflow.graph.store import Graph
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.query import opposite


def edges_seen_from(graph, side):
    nodes, neighbours, weights = graph.rows(side).edges(graph.rows(side).nodes())
    ends = [graph.names[side].of(nodes), graph.names[opposite(side)].of(neighbours)]
    users, items = (names.to_pylist() for names in (ends if side == "user" else ends[::-1]))
    return dict(zip(zip(users, items, strict=True), weights, strict=True))


@pytest.mark.parametrize("seed", range(4))
def test_both_sides_hold_what_a_dictionary_holds(seed):
    rng, graph, oracle = np.random.default_rng(seed), Graph(), Oracle()
    for _ in range(40):
        edges = random_edges(rng, oracle, rng.choice([1, 20, 300]), users=20, items=400, spread=20)
        oracle.add(edges)
        graph.apply(batch_of(edges))
        for side in ("user", "item"):
            assert edges_seen_from(graph, side) == oracle.weights
            nodes = graph.rows(side).nodes()
            names = graph.names[side].of(nodes).to_pylist()
            degrees = dict(zip(names, graph.rows(side).degree[nodes], strict=True))
            assert degrees == pytest.approx(oracle.degrees(side), rel=1e-12, abs=0)
            assert len(graph.names[side]) == len(nodes)


def test_rounding_does_not_keep_a_deleted_edge_alive():
    graph = Graph()
    graph.apply(batch_of([("a", "x", 0.1), ("a", "x", 0.2), ("a", "x", -0.3)]))
    assert graph.edge_count() == len(graph.names["user"]) == 0


def test_nodes_that_come_and_go_do_not_pile_up():
    graph = Graph()
    for day in range(200):
        for weight in (1.0, -1.0):
            graph.apply(batch_of([(f"u{day}.{n}", f"p{day}", weight) for n in range(50)]))
    assert graph.names["user"].bound == 50
    assert len(graph.rows("user").weights) < 1000


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.tuples(st.lists(st.text(min_size=1, max_size=3)), st.booleans())))
def test_names_map_both_ways(steps):
    names, expected = Names(), {}
    for column, release in steps:
        for name, node in zip(column, names.intern(pa.array(column, pa.string())), strict=True):
            assert expected.setdefault(name, node) == node
        if release:
            names.release(np.array([expected.pop(name) for name in set(column[::2])], np.uint32))
        assert names.of(np.array([*expected.values()], np.uint32)).to_pylist() == [*expected]
        assert [names.find(name) for name in column] == [expected.get(name) for name in column]


@pytest.mark.parametrize("largest", [5, 2**31])
def test_sort_order_is_stable_whether_or_not_keys_fit_one_word(largest):
    major, minor = np.random.default_rng(0).choice([0, 1, largest], size=(2, 200))
    assert sort_order(major, minor).tolist() == sorted(
        range(200), key=lambda r: (major[r], minor[r])
    )


def test_the_projection_keeps_each_members_strongest_links():
    graph, rng = Graph(), np.random.default_rng(0)
    m = rng.random((60, 30)) * (rng.random((60, 30)) < 0.2)
    m[0] += 0.01
    graph.apply(batch_of([(f"u{u}", f"p{p}", m[p, u]) for p, u in zip(*m.nonzero(), strict=True)]))
    m = m[m.any(axis=1)]
    shares = m.T @ (m / m.sum(axis=1, keepdims=True)) / m.sum(axis=0)[:, None]
    np.fill_diagonal(shares, 0)
    shares[shares < np.sort(shares)[:, [-LINKS]]] = 0
    expected = np.ceil(shares * RESOLUTION)
    projection = Projection(graph.rows("user").nodes())
    while not projection.read_more(graph.rows("user"), graph.rows("item")):
        pass
    links = projection.links()
    np.testing.assert_array_equal(links.toarray(), expected + expected.T)


def test_long_rows_keep_their_degrees_while_the_pool_fills_and_is_packed():
    rng, graph, totals = np.random.default_rng(0), Graph(), np.zeros(3)
    for step in range(1, 40):
        users, weights = rng.integers(3, size=3000), rng.integers(1, 9, 3000)
        items = rng.integers(1000 * step, size=3000)
        graph.apply(EdgeBatch.of(users.astype(str).tolist(), items.astype(str).tolist(), weights))
        totals += np.bincount(users, weights)
        nodes = [graph.names["user"].find(str(user)) for user in range(3)]
        assert graph.rows("user").degree[nodes].tolist() == totals.tolist()
