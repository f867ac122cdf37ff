"""Graph files of every format, sound and broken."""

import gzip
import json

import numpy as np
import pytest
from tools import SAMPLES

from nearflow.formats.edges import read_edges
from nearflow.formats.files import content as source
from nearflow.formats.graphs import read_graph
from nearflow.schemas.errors import BadInput, TooLarge

MTX = "%%MatrixMarket matrix coordinate "
GML_NODES = "".join(f'node [ id {n} label "a ] b" graphics [ id 9 ] ]\n' for n in range(1, 6))
GML_EDGES = "edge [source 1 target 2 value 5] edge[source 2 target 3 value 7]\n"

# Each has the arcs 1 > 2 of length 5, and 2 > 3 of length 7: text, nodes, whether directed.
FILES = {
    "plain": ("1 2 5\n2\t3  7\n1 2 6\n9 9 1\n", 4, False),
    "csv": ("time,Target,Source,weight\r\n8,2,1,5\r\n9,3,2,7", 3, False),
    "unknown header": ('A title\n"a"; "b"; cost\n1; 2; 5,0\n;;\n2; 3; 7\n', 3, False),
    "commented header": ("# time target source cost\n8 2 1 5\n9 3 2 7\n", 3, False),
    "comment with names": ("# edges from to\n1 2 5\n2 3 7\n", 3, False),
    "quoted header": ('"# a"\t"b"\t"cost"\n"1"\t"2"\t"5"\n"2"\t"3"\t"7"\n', 3, False),
    "ragged": ("1,2,5,x,y\n# a note, and more\n\n2,3,7\n%\n", 3, False),
    "spaced names": ("the time\ttarget id\tsource id\tcost\n8\t2\t1\t5\n9\t3\t2\t7\n", 3, False),
    "declared separator": ("sep=:\nfrom:to:w\n1:2:5\n2:3:7\n", 3, False),
    "snap": ("# Directed graph\n# Nodes: 3 Edges: 2\n1\t2\t5\n2\t3\t7\n", 3, True),
    "counted": ("5 2\n1 2 5\n2 3 7\n", 5, False),
    "general": (MTX + "real general\n% c\n5 5 2\n1 2 5e0\n2 3 7\n", 5, True),
    "symmetric": (MTX + "integer symmetric\n5 5 2\n2 1 5\n3 2 7\n", 5, False),
    "dimacs": ("c x\np sp 5 2\na 1 2 5\nc y\na 2 3 7\n", 5, True),
    "metis": ("% c\n5 2 1\n2 5\n1 5 3 7\n% c\n2 7\n\n\n", 5, False),
    "metis node weights": ("4 2 011 2\n8 8 2 5\n8 8 1 5 3 7\n8 8 2 7\n8 8\n", 4, False),
    "konect": ("% asym posweighted\n% 2 5 5\n1 2 5 99\n2 3 7 99\n", 5, True),
    "gml": (f'Creator "x"\ngraph\n[ directed 1\n{GML_NODES}{GML_EDGES}]', 5, True),
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (path := tmp_path / "g").write_bytes(text.encode() if isinstance(text, str) else text)
        return read_graph(path, **options)

    return read


def arcs_of(graph):
    ids = np.array(graph.ids.to_pylist())
    arcs = zip(np.repeat(ids, np.diff(graph.csr.offsets)), ids[graph.csr.neighbours], strict=True)
    return set(arcs) if graph.lengths is None else dict(zip(arcs, graph.lengths, strict=True))


def both_ways(*edges):
    return {arc for u, v in edges for arc in ((u, v), (v, u))}


@pytest.mark.parametrize("name", FILES)
def test_each_format_is_recognised_and_read(read, name):
    text, nodes, directed = FILES[name]
    expected = {("1", "2"): 5, ("2", "3"): 7}
    if not directed:
        expected |= {("2", "1"): 5, ("3", "2"): 7}
    graph = read(text, arcs=True)
    assert (len(graph.ids), arcs_of(graph)) == (nodes, expected)
    assert arcs_of(read(gzip.compress(text.encode("utf-16")))) == both_ways("12", "23")


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("ann bob\nbob cy\n", [("ann", "bob"), ("bob", "cy")]),
        ('from,to\n"a, ""b""",New York\n#c,007\n', [('a, "b"', "New York"), ("#c", "007")]),
        ("7 007\n-7 7\n", [("7", "007"), ("-7", "7")]),
        (f"{10**17} 2\n1 2\n", [(str(10**17), "2"), "12"]),
        ("0 1 {}\n1 2 {'colour': 1, 'a': 2}\n", ["01", "12"]),
        ("time flies\nflies by\n", [("time", "flies"), ("flies", "by")]),
        ("a b\nb c\n\nstart end\n", ["ab", "bc", ("start", "end")]),
        ('"#a" "b c"\n# d e\n', [("#a", "b c")]),
        ("author,coauthor,title\na,b,Tea\n", ["ab"]),
        ("3 1\n", ["31"]),
        ("1 2\n2 3\n3 1\n", ["12", "23", "31"]),
        ("4 4\n2 4\n1 3\n2 4\n1 3\n", ["12", "23", "34", "41"]),
        ("3 2\n0 1\n1 2\n", ["01", "12"]),
    ],
)
def test_ids_are_the_files_own(read, text, edges):
    assert arcs_of(read(text, arcs=True)) == both_ways(*edges)


@pytest.mark.parametrize(
    "text",
    [
        "% bip unweighted\n1 1\n2 1\n",
        MTX + "pattern general\n2 1 2\n1 1\n2 1\n",
        "user,item\n1,1\n2,1\n",
        "rating;movieId;userId\n5;1;1\n4;1;2\n",
    ],
)
def test_the_sides_of_a_bipartite_file_are_kept_apart(read, text):
    graph = read(text)
    assert (graph.ids.to_pylist(), graph.users) == (["1", "2", "1"], 2)
    assert graph.csr.neighbours.tolist() == [2, 2, 0, 1]


def test_a_header_means_the_same_as_in_a_file_of_edges(read, tmp_path):
    notes = []
    graph = read("time,user,item\n100,ann,Tea\n101,bob,Tea\n102,bob,Cocoa\n", note=notes.append)
    [batch] = read_edges(tmp_path / "g")
    pairs = zip(batch.users.to_pylist(), batch.items.to_pylist(), strict=True)
    assert (arcs_of(graph), graph.users) == (both_ways(*pairs), 2)
    assert "columns 2 and 3: 4 nodes" in notes[0]


def test_a_first_edge_without_its_length_is_no_header(read):
    assert arcs_of(read("a\tb\t\nb\tc\t2\nc\td\t3\n")) == both_ways("ab", "bc", "cd")


def test_a_first_line_that_may_be_an_edge_is_settled_by_the_format(read):
    text = "3 2\n1 2\n1 3\n"
    with pytest.raises(BadInput, match="--graph-format"):
        read(text)
    assert arcs_of(read(text, format="counted")) == both_ways("12", "13")
    assert arcs_of(read(text, format="edges")) == both_ways("12", "13", "23")


def test_many_rows_of_names_above_rows_of_numbers_are_no_titles(read):
    edges = [(f"a{n}", f"b{n}") for n in range(9)] + [(str(n), "99") for n in range(30)]
    assert arcs_of(read("".join(f"{u} {v}\n" for u, v in edges))) == both_ways(*edges)


def test_a_file_of_many_blocks_may_turn_from_numbers_to_names(read, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 64)
    edges = [(str(n), str(n + 1)) for n in range(999)] + [("5", "end")]
    text = "".join(f"{u} {v}\n" for u, v in edges)
    assert arcs_of(read(text)) == both_ways(*edges)
    with pytest.raises(BadInput, match="line 1001"):
        read(text + "5")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (" \n", "empty"),
        ("# nothing\n", "no nodes"),
        ("1 2 1\n\n2 3 -1\n", "line 3: '-1' is a negative"),
        ("1 2 1\n2 3 nan\n", "line 2: 'nan' is not a finite"),
        ("1 2 1\n2 3 far\n3 4 1\n", "line 2: 'far' is not a number"),
        (b"a b\nc \xe9\n", "line 2: .* not UTF-8"),
        ('a,b\n"c,d\n', "line 2: a quote is not closed.*--quote none"),
        ("p sp 2 1\nc x\nb 1 2 1\n", "line 3: 'b' does not begin"),
        ("p sp 2 2\na 1 2 1\n", "line 1 declares 2 edges, but the file has 1"),
        ("p sp 2 1\na 1 3 1\n", "line 2: '3' is not among"),
        (MTX + "pattern general\n2 2 1\n0 1\n", "line 3: '0' is not among"),
        (MTX + "array real general\n1 1\n1\n", "coordinate"),
        ("# Nodes: 3 Edges: 5\n1 2\n", "declares 5 edges"),
        ("4 5\n2 3 4\n1 3\n1 2\n1\n", "declares 10 ends"),
        ("graph [ node [ id 1 ]\n", "ends inside"),
        ("graph [ node [ id 1 ]\nedge [ source 1 target 2 ] ]", "line 2: '2' is not the id"),
        ("graph [ node [ id 1 ] node [ id 1 ] ]", "two nodes"),
        ("graph [ node [ label 1 ] node [ id 1 ] ]", "has no id"),
        ('<?xml version="1.0"?>\n<graphml a="b">', "line 2: the XML is truncated"),
        ("\x1b[32m" + MTX + "pattern general\n3 3 1\n1 2\n", "colour code"),
        ("target,weight\n1,2\n2,5\n3,1\n", "line 1: the column 'weight' stands where a node"),
    ],
)
def test_a_broken_file_is_refused_with_the_place(read, text, complaint):
    with pytest.raises(BadInput, match=complaint):
        read(text, arcs=True)


@pytest.mark.parametrize("text", ["p sp {0} 0\n", MTX + "pattern general\n{0} {0} 0\n"])
def test_an_absurd_size_is_refused(read, text):
    with pytest.raises(TooLarge, match="nodes are declared"):
        read(text.format(10**12))


@pytest.mark.skipif(not SAMPLES.exists(), reason="needs the public sample graphs")
def test_published_graphs_have_their_known_sizes():
    for name, known in json.loads((SAMPLES / "expected.json").read_text())["graphs"].items():
        graph = read_graph(SAMPLES / "graphs" / name)
        assert len(graph.ids) == known["nodes"], name
        assert "edges" not in known or len(graph.csr.neighbours) == 2 * known["edges"], name
