"""Graphs as other programs save them: by the real libraries, and in copies of others' layouts."""

import csv
import json
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.io import mmwrite

from nearflow.formats.graphs import read_graph
from nearflow.operators.jobs import paths
from nearflow.schemas.jobs import GraphOptions, Paths

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())


def as_networkx(graph):
    ids, (offsets, heads) = graph.ids.to_pylist(), graph.csr
    lengths = np.ones(len(heads)) if graph.lengths is None else graph.lengths
    found = nx.DiGraph()
    found.add_nodes_from(ids)
    tails = np.repeat(ids, np.diff(offsets)).tolist()
    found.add_weighted_edges_from(zip(tails, (ids[h] for h in heads), lengths, strict=True))
    return found


def arcs_of(graph, weighted=True):
    arcs = graph.to_directed().edges(data="weight", default=1)
    return {(str(u), str(v)): weight if weighted else 1 for u, v, weight in arcs}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_sample_has_its_known_counts_and_distance(name):
    known = EXPECTED[name]
    options = GraphOptions(directed=True if "flags" in known else None)
    graph = as_networkx(read_graph(CASES / name, options=options)).to_undirected()
    counts = len(graph), graph.size(), sum(nx.triangles(graph).values()) // 3
    assert counts == (known["nodes"], known["edges"], known["triangles"])
    if route := dict(known.get("paths", {})):
        params = Paths(source=route.pop("from"), target=route.pop("to"))
        found = paths.run(params, read_graph(CASES / name, arcs=True, options=options), print)
        assert {key: found.result[key] for key in route} == route


def weighted(graph, scale):
    rng = np.random.default_rng(len(graph))
    for _, _, data in graph.edges(data=True):
        data["weight"] = int(rng.integers(1, 20)) * scale
    return graph


def named(graph):
    names = ["".join("bdklmnrstv"[int(digit)] + "a" for digit in str(7 * n)) for n in graph]
    return nx.relabel_nodes(graph, dict(zip(graph, names, strict=True)))


GRAPHS = {
    "numbers": weighted(nx.Graph(nx.karate_club_graph().edges), 1),
    "names": weighted(named(nx.barabasi_albert_graph(12, 2, seed=1)), 0.25),
    "long": weighted(nx.watts_strogatz_graph(230, 4, 0.3, seed=2), 0.5),
    "directed": weighted(named(nx.gnm_random_graph(9, 30, seed=3, directed=True)), 1),
}


def dumped(form):
    return lambda graph, path: path.write_text(json.dumps(form(graph)))


def by_igraph(format):
    def write(graph, path):
        converted = igraph.Graph.from_networkx(graph)
        converted.vs["name"] = converted.vs["id"] = list(map(str, graph))
        del converted.vs["_nx_name"]
        if format != "pajek":
            del converted.vs["id"]
        converted.write(str(path), format=format)

    return write


def table(**how):
    return lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path, **how)


def array(**how):
    return lambda graph, path: pd.DataFrame(graph.edges(data="weight")).to_csv(path, **how)


def matrix(**how):
    return lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path, **how)


def as_r_table(graph, path):
    frame = nx.to_pandas_edgelist(graph).set_axis(["from", "to", "weight"], axis=1)
    frame.index = (frame.index + 1).astype(str)
    frame.to_csv(path, sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC)


# Each writer, with what its files keep: weights (w), direction (d), and names as labels (l).
WRITERS = {
    "edgelist": (nx.write_edgelist, "w"),
    "edgelist, commas": (lambda g, p: nx.write_edgelist(g, p, delimiter=","), "w"),
    "edgelist, tabs": (lambda g, p: nx.write_edgelist(g, p, delimiter="\t"), "w"),
    "edgelist, ::": (lambda g, p: nx.write_edgelist(g, p, delimiter="::"), "w"),
    "edgelist, no data": (lambda g, p: nx.write_edgelist(g, p, data=False, delimiter=":"), ""),
    "weighted": (nx.write_weighted_edgelist, "w"),
    "weighted, bars": (lambda g, p: nx.write_weighted_edgelist(g, p, delimiter="|"), "w"),
    "adjlist": (nx.write_adjlist, ""),
    "adjlist, commas": (lambda g, p: nx.write_adjlist(g, p, delimiter=","), ""),
    "adjlist, bare": (lambda g, p: p.write_text("\n".join(nx.generate_adjlist(g))), ""),
    "multiline": (nx.write_multiline_adjlist, "w"),
    "gml": (lambda g, p: nx.write_gml(g, p, str), "wdl"),
    "graphml": (nx.write_graphml, "wd"),
    "gexf": (nx.write_gexf, "wd"),
    "pajek": (nx.write_pajek, "wdl"),
    "node-link": (dumped(nx.node_link_data), "wd"),
    "adjacency data": (dumped(nx.adjacency_data), "wd"),
    "cytoscape": (dumped(nx.cytoscape_data), "wd"),
    **{f"igraph {name}": (by_igraph(name), "w") for name in ("ncol", "lgl")},
    **{
        f"igraph {n}": (by_igraph(n), "wdl") for n in ("gml", "graphml", "graphmlz", "pajek", "dot")
    },
    "pandas": (table(), "w"),
    "pandas, tabs": (table(sep="\t"), "w"),
    "pandas, decimal commas": (table(sep=";", decimal=","), "w"),
    "pandas, unnamed": (array(), "w"),
    "pandas, unnamed, tabs": (array(sep="\t"), "w"),
    "pandas, records": (lambda g, p: nx.to_pandas_edgelist(g).to_json(p, orient="records"), "w"),
    "pandas matrix": (matrix(), "wd"),
    "pandas matrix, no index": (matrix(index=False), "wd"),
    "pandas matrix, spaces": (matrix(sep=" "), "wd"),
    "Gephi matrix": (matrix(sep=";"), "wd"),
    "R matrix": (matrix(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC), "wd"),
    "R table": (as_r_table, "w"),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_what_the_libraries_write_is_read_back(tmp_path, writer):
    write, kept = WRITERS[writer]
    for kind, graph in GRAPHS.items():
        write(graph, path := tmp_path / kind)
        directed = True if graph.is_directed() and "d" not in kept else None
        options = GraphOptions(directed=directed, labels="l" in kept)
        found = as_networkx(read_graph(path, arcs=True, options=options))
        assert arcs_of(found) == arcs_of(graph, "w" in kept), kind
        assert len(found) == len(graph), kind


@pytest.mark.parametrize(
    "write",
    [
        lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph)),
        lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph), "%g", ","),
        lambda g, path: igraph.Graph.from_networkx(g).write_adjacency(
            str(path), attribute="weight"
        ),
    ],
)
def test_a_bare_matrix_numbers_its_nodes_from_zero(tmp_path, write):
    for kind, graph in GRAPHS.items():
        write(graph, path := tmp_path / kind)
        expected = arcs_of(nx.convert_node_labels_to_integers(graph))
        assert arcs_of(as_networkx(read_graph(path, arcs=True))) == expected, kind


def test_scipys_matrix_market_is_read(tmp_path):
    graph = GRAPHS["directed"]
    mmwrite(tmp_path / "g.mtx", nx.to_scipy_sparse_array(graph))
    expected = arcs_of(nx.convert_node_labels_to_integers(graph, first_label=1))
    assert arcs_of(as_networkx(read_graph(tmp_path / "g.mtx", arcs=True))) == expected


@pytest.mark.parametrize(
    "writer",
    ["edgelist", "edgelist, commas", "weighted", "adjlist", "adjlist, commas", "multiline",
     "node-link", "graphml"],
)  # fmt: skip
def test_tuples_are_nodes(tmp_path, writer):
    (write, kept), grid = WRITERS[writer], weighted(nx.grid_2d_graph(3, 4), np.float64(0.5))
    write(grid, tmp_path / "g")
    assert arcs_of(as_networkx(read_graph(tmp_path / "g", arcs=True))) == arcs_of(grid, "w" in kept)


@pytest.mark.parametrize(
    "writer", ["adjlist", "multiline", "graphml", "pandas matrix", "igraph lgl"]
)
def test_a_node_without_an_edge_counts(tmp_path, writer):
    graph = GRAPHS["names"].copy()
    graph.add_node("alone")
    WRITERS[writer][0](graph, tmp_path / "g")
    assert set(read_graph(tmp_path / "g").ids.to_pylist()) == set(graph)


@pytest.mark.parametrize("writer", ["graphml", "gexf", "node-link", "two-mode matrix"])
def test_a_bipartite_graph_keeps_its_sides(tmp_path, writer):
    graph = nx.davis_southern_women_graph()
    women, events = graph.graph.pop("top"), graph.graph.pop("bottom")
    if writer in WRITERS:
        WRITERS[writer][0](graph, tmp_path / "g")
    else:
        nx.to_pandas_adjacency(graph, dtype=int).loc[women, events].to_csv(tmp_path / "g")
    found = read_graph(tmp_path / "g")
    assert (found.ids.to_pylist(), found.users) == (women + events, len(women))
    assert arcs_of(as_networkx(found)) == arcs_of(graph)
