import json
from fractions import Fraction
from itertools import combinations

import pyarrow as pa
import pytest
from tools import SAMPLES

from nearflow.formats.graphs import read_graph
from nearflow.graph.static.csr import NamedGraph, from_edges
from nearflow.operators.jobs.scan import run
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import Scan, parse_epsilon


def named(nodes, edges, users=None):
    csr, _ = from_edges(nodes, [u for u, _ in edges], [v for _, v in edges])
    return NamedGraph(
        csr, None, pa.array([f"n{n}" for n in range(nodes)], pa.large_string()), users
    )


def found(graph, **params):
    return run(Scan(**params), graph, lambda _: None)


def test_the_table_gives_each_node_its_role_and_clusters():
    cliques = [*combinations(range(5), 2), *combinations(range(5, 11), 2)]
    finding = found(named(13, [*cliques, (0, 11), (5, 11)]), epsilon=0.4, mu=4)
    assert finding.result == {
        "clusters": 2,
        "cores": 11,
        "members": 12,
        "hubs": 0,
        "outliers": 1,
        "sizes": [7, 6],
        "leaders": [
            [{"side": None, "id": id} for id in ids]
            for ids in (["n5", "n10", "n6"], ["n0", "n1", "n2"])
        ],
    }
    rows = finding.table().to_pylist()
    assert [rows[node] for node in (0, 5, 11, 12)] == [
        {"id": "n0", "role": "core", "clusters": "1"},
        {"id": "n5", "role": "core", "clusters": "0"},
        {"id": "n11", "role": "border", "clusters": "0 1"},
        {"id": "n12", "role": "outlier", "clusters": ""},
    ]


def test_a_bipartite_graph_has_sides():
    table = found(named(3, [(0, 1), (0, 2)], users=1)).table()
    assert table.column_names == ["id", "side", "role", "clusters"]
    assert table["side"].to_pylist() == ["user", "item", "item"]


def test_an_empty_graph_has_an_empty_table():
    assert found(named(0, [])).table().num_rows == 0


def test_only_the_largest_sizes_are_listed():
    pairs = [(node, node + 1) for node in range(0, 60, 2)]
    result = found(named(61, [*pairs, (59, 60)]), mu=1).result
    assert (result["clusters"], result["sizes"]) == (30, [3] + [2] * 19)


@pytest.mark.parametrize("epsilon", [0.2, "0.2", ".20", "2e-1"])
def test_epsilon_is_the_decimal_as_written(epsilon):
    assert parse_epsilon(epsilon) == Fraction(1, 5)


def test_a_vanishing_epsilon_makes_every_edge_similar():
    star = named(100, [(0, leaf) for leaf in range(1, 100)])
    assert found(star, epsilon="1e-999999999").result["sizes"] == [100]


@pytest.mark.parametrize(
    "epsilon", [0.0, -0.3, 1.5, float("nan"), "inf", "", "1/3", "1e999999999", "0." + "3" * 2000]
)
def test_a_bad_epsilon_is_refused(epsilon):
    with pytest.raises(BadInput, match="epsilon"):
        parse_epsilon(epsilon)


@pytest.mark.skipif(not SAMPLES.exists(), reason="the sample graphs are absent")
def test_the_sample_graphs_give_their_known_values():
    graphs = json.loads((SAMPLES / "expected.json").read_text())["graphs"]
    cases = [(name, case) for name, known in graphs.items() for case in known.get("scan", [])]
    assert cases
    for name, case in cases:
        params = {key: case.pop(key) for key in ("epsilon", "mu")}
        result = found(read_graph(SAMPLES / "graphs" / name), **params).result
        assert {key: result[key] for key in case} == case, (name, params)


def test_only_a_giant_cluster_gets_a_hint():
    cliques = [pair for at in range(0, 20, 5) for pair in combinations(range(at, at + 5), 2)]
    graph = named(21, [*cliques, (0, 5), (6, 10), (11, 15)])
    result = found(graph).result
    assert (result["sizes"], result["giant_share"]) == ([20], 20 / 21)
    assert f"20 of the 21 nodes. Try --epsilon {result['suggested_epsilon']} " in result["hint"]
    after = found(graph, epsilon=result["suggested_epsilon"]).result
    assert after["sizes"] == [5] * 4
    assert not after.keys() & {"giant_share", "suggested_epsilon", "hint"}
