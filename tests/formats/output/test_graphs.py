"""GEXF and GraphML, as NetworkX, igraph and nearflow itself read them."""

import igraph
import networkx as nx
import pyarrow as pa
import pytest

from nearflow.formats.graphs import read_graph
from nearflow.formats.output.graphs import Drawing, write_graph

AWKWARD = ["a&b <c>", "\"d\" 'e'", " f\tg\nh\r", "]]>", "=1+1", "東京 🍵", "007", "user:x", "&amp;"]
READERS = {"gexf": nx.read_gexf, "graphml": nx.read_graphml}
IDS = [f"{side}:{id}" for side in ("user", "item") for id in AWKWARD]
EDGES = list(zip(IDS, IDS[len(AWKWARD) :], [0.1 * n + 1e-9 for n in range(9)], strict=False))


def written(path, nodes, edges, directed=False):
    with path.open("wb") as out:
        write_graph(Drawing(pa.table(nodes), edges, directed), out, path.suffix[1:])
    return path


@pytest.fixture(params=READERS)
def path(request, tmp_path):
    return tmp_path / f"graph.{request.param}"


@pytest.fixture
def bipartite(path):
    sides = [id.partition(":")[0] for id in IDS]
    nodes = {"id": IDS, "label": AWKWARD * 2, "side": sides, "rank": [None, *range(17)]}
    edges = pa.table(list(zip(*EDGES, strict=True)), names=["source", "target", "weight"])
    return written(path, nodes, edges.to_batches(4))


def test_networkx_reads_ids_attributes_and_weights(bipartite):
    graph = READERS[bipartite.suffix[1:]](bipartite)
    assert list(graph.nodes(data="label")) == list(zip(IDS, AWKWARD * 2, strict=True))
    assert [rank for _, rank in graph.nodes(data="rank")] == [None, *range(17)]
    assert (list(graph.edges(data="weight")), graph.is_directed()) == (EDGES, False)


@pytest.mark.parametrize("path", ["graphml"], indirect=True)
def test_igraph_reads_them_too(bipartite):
    graph = igraph.Graph.Read_GraphML(str(bipartite))
    assert (graph.vs["label"], graph.es["weight"]) == (AWKWARD * 2, [edge[2] for edge in EDGES])
    assert graph.get_edgelist() == [(n, n + 9) for n in range(9)]


def test_nearflow_reads_back_the_bipartite_graph(bipartite):
    graph = read_graph(bipartite, arcs=True)
    assert (graph.ids.to_pylist(), graph.users) == (AWKWARD * 2, 9)
    assert graph.lengths.tolist() == [edge[2] for edge in EDGES] * 2


def test_what_xml_cannot_hold_is_spelled_out(path):
    nodes = {"id": ["a\x00", "b"], "label": ["\x1b", "b"], "x": [-float("inf"), 1], "y": [True] * 2}
    edge = pa.record_batch({"source": ["b"], "target": ["a\x00"], "length": [2.5]})
    graph = READERS[path.suffix[1:]](written(path, nodes, [edge], directed=True))
    assert graph.nodes[r"a\x00"] == {"label": r"\x1b", "x": -float("inf"), "y": True}
    assert (list(graph.edges(data="length")), graph.is_directed()) == ([("b", r"a\x00", 2.5)], True)


def test_a_graph_may_have_no_edge(path):
    graph = READERS[path.suffix[1:]](written(path, {"id": ["a"], "label": ["a"]}, []))
    assert (list(graph), graph.size()) == (["a"], 0)
