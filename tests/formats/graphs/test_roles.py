"""What becomes of each column or attribute, what is said about it, and the flags that overrule."""

import numpy as np
import pytest

from nearflow.formats.graphs import read_graph
from nearflow.formats.graphs.reader import READERS
from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.jobs import GraphOptions
from nearflow.schemas.reading import MAX_ROW_BYTES

LOG = "".join(f"{n % 3} {n % 3 + 1} {n * n}\n" for n in range(12))
GRAPHML = '<graphml><key id="k" for="edge" attr.name="{}">{}</key><graph {}>{}</graph></graphml>'


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(tmp_path, notes):
    def read(text, name="g", **options):
        (path := tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return read_graph(path, arcs=True, options=GraphOptions(**options), note=notes.append)

    return read


def spelled(graph):
    """Write `a-b` for an edge and `a>b` for an arc, with `:length` if it has one."""
    ids, (offsets, heads) = np.array(graph.ids.to_pylist()), graph.csr
    ends = zip(np.repeat(ids, np.diff(offsets)), ids[heads], strict=True)
    lengths = [""] * len(heads) if graph.lengths is None else [f":{n:g}" for n in graph.lengths]
    arcs = dict(zip(ends, lengths, strict=True))
    return " ".join(
        f"{u}{'-' if arcs.get((v, u)) == length else '>'}{v}{length}"
        for (u, v), length in sorted(arcs.items())
        if u < v or arcs.get((v, u)) != length
    )


@pytest.mark.parametrize(
    ("text", "edges", "said"),
    [
        ("from,to,district\na,b,4\n", "a-b", "pass --weight-column district"),
        ("from,to,cost_center,distKm\na,b,4,2\n", "a-b:2", "Not read: 'cost_center'"),
        ("from,to,edge_weight\na,b,4\n", "a-b:4", "length = 'edge_weight'; line 2 gives"),
        ("# from to district length\n1 2 40 2\n", "1-2:2", "Not read: 'district'"),
        ("1 2 1600000001000\n", "1-2", "column 3 (times)"),
        ("1 2 20240131\n", "1-2", "column 3 (times)"),
        ("1 2 2024-01-31\n", "1-2", "Not read: column 3"),
        (LOG, "0-1 1-2 2-3", "--weight-column 3"),
        ("1 2 1000000000\n", "1-2:1e+09", "length = column 3"),
        ("7,8,5,1600000001\n", "7-8:5", "Not read: column 4"),
        ("2024-01-31,a,b\n2024-02-01,b,c\n", "a-b b-c", "column 1 (times)"),
        ("1 2 2,5\n2 3 1,5\n", "1-2:2.5 2-3:1.5", "'2,5'"),
        ("a::b::2\nb::c::3\n", "a-b:2 b-c:3", "source = column 1"),
        ('"V1" "V2"\n"1" 7 8\n"4" 8 9\n', "7-8 8-9", "column 1 (row numbers)"),
        (",V1,V2\n,1,2\n2,1,3\n3,2,3\n", "1-2 1-3 2-3", "line 2 gives '1', '2'"),
        ("V1 V2 V3\n1 a b 5\n2 a c 6\n", "a-b:5 a-c:6", "length = 'V3'"),
        ("source target\n1 2 5\n2 3 6\n", "1-2 2-3", "Not read: column 3"),
        ("0,a,b\n1,b,c\n2,a,c\n", "a-b a-c b-c", "column 1 (row numbers)"),
        ("0,1\na,b\nb,c\na,c\n", "a-b a-c b-c", "line 2 gives 'a', 'b'"),
        (",Unnamed: 0,x,y\n0,0,a,b\n", "a-b", "'Unnamed: 0' (row numbers)"),
        ("id,gene_a,gene_b\n7,p,q\n", "p-q", "source = 'gene_a'"),
        ("n1 n2\nn3 n5\n", "n1-n2 n3-n5", "if that is a header, pass --header"),
        ("source\ttarget\tlabel\tweight\n1\t2\t\t5\n", "1-2:5", "length = 'weight'"),
        ("Source,Target,Type\na,b,Directed\nb,c,Undirected\n", "a>b b-c", "direction = 'Type'"),
        ("Source,Target,Type\na,b,friend\n", "a-b", "Not read: 'Type'"),
        ("a b {'n': \"'weight': 9\", 'm': {'weight': 8}, 'weight': 2}\n", "a-b:2", "'n', 'm'"),
        ("a b {'weight': 2}\nb c {}\n", "a-b:2 b-c:1", "1 of the edges have no 'weight'"),
        ("a\tbinds to\tb c\td\nd\tbinds to\te\ne\tbinds to\ta\nf\n", "a-b c a-d a-e d-e", "SIF"),
        ("1: 2, 3\n2: 3\n", "1-2 1-3 2-3", "an adjacency list"),
        ("a;b;c\nb;c\n", "a-b a-c b-c", "Line 1 joins 'a' to 'b', 'c'"),
        ("0 1 2\n1 0 2\n2 0 1\n", "0-1 0-2 1-2", "an adjacency list"),
        ('"","V1","V2","V3"\n"1",0,1,0\n"2",0,0,1\n"3",0,0,0\n', "1>2 2>3", "a matrix"),
        (",A,B,C,\na,0,1,0,\nb,1,0,0,\nc,0,0,0,\n", "a-b", "a matrix"),
        (",b,a\na,2,0\nb,0,3\n", "a>b:2 b>a:3", "a matrix"),
        ("*Vertices 3\n*Arcs\n1 2 4 c Red\n*Edgeslist\n3 1 2\n", "1>2:4 1-3:1 2-3:1", "follows"),
        ("*Vertices 2\n*Matrix\n0 3\n0 0\n*Partition p\n*Vertices 2\n1\n2\n", "1>2:3", "partition"),
        ('digraph { edge [len=2]; a:n -> {b "c"} -> d [color=red] }', "a>b:2 a>c:2 b>d:2 c>d:2",
         "Not read: the edges' 'color'"),
        ('{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]}', "0-1",
         "so 'a' is '0'"),
        (GRAPHML.format("cost", "<default>3</default>", 'edgedefault="directed"',
                        '<edge source="a" target="b"/><edge source="b" target="c" '
                        'directed="false"><data key="k"> 4 </data></edge>'),
         "a>b:3 b-c:4", "length = the edges' 'cost'"),
        ('<graph directed="1"><edge source="a" target="b"><att name="weight" value="2"/></edge>'
         "</graph>", "a>b:2", "XGMML"),
        ("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 toll 3 ] ]", "1-2",
         "'toll'"),
        ("graph [ node [ id 1 club 4 ] node [ id 2 ] edge [ source 1 target 2 ] ]", "1-2",
         "Not read: the nodes' 'club'"),
    ],
)  # fmt: skip
def test_roles_are_found_and_reported(read, notes, text, edges, said):
    assert spelled(read(text)) == edges
    assert said in "\n".join(notes)


@pytest.mark.parametrize(
    ("head", "row", "last", "said"),
    [
        ("", "1 2", "1\t3  9", "what follows column 2, first on line 501"),
        ("", "a,b,,", "a,c,,9", "what follows column 2, first on line 501"),
        ("from,to,note\n", "a,b,", "a,c,late", "'note'"),
        ("9 501\n", "1 2", "1 3 9", "what follows column 2, first on line 502"),
        ("p sp 3 501\n", "a 1 2 4", "a 1 3 4 9", "what follows column 4, first on line 502"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 501\n", "1 2 4", "1 3 4 9",
         "what follows column 3, first on line 503"),
        ("", "1 2", "# a comment of many words\n 1  3 # and another", None),
        ("", "a,b", '"c, ""d"", e", "f,g",,', None),
        ("", "a\tb", "c d\te f\t", None),
    ],
)  # fmt: skip
def test_a_column_that_begins_far_down_is_reported(read, notes, head, row, last, said):
    read(head + f"{row}\n" * 500 + f"{last}\n")
    unread = [note for note in notes if note.startswith("Not read")]
    assert unread == ([f"Not read: {said}"] if said else [])


@pytest.mark.parametrize(
    ("text", "options", "edges"),
    [
        ("a b\n", {"directed": True}, "a>b"),
        ("Source,Target,Type\na,b,Directed\n", {"directed": False}, "a-b"),
        ("x,y,z\na,b,c\n", {"source_column": "z", "target_column": 1, "directed": True}, "c>a"),
        ("from,to,toll,cost\na,b,4,2\n", {"length_column": "Toll"}, "a-b:4"),
        ("a b -1\n", {"weight_column": "none"}, "a-b"),
        ("a b 1600000001\n", {"weight_column": 3}, "a-b:1.6e+09"),
        ("a b 7 2\n", {"time_column": 3}, "a-b:2"),
        ("hero,comic\na,b\n", {"header": True}, "a-b"),
        ("from,to\na,b\n", {"header": False}, "a-b from-to"),
        ("a b/c\n", {"delimiter": "/"}, "a b-c"),
        ("'a,b',c\n", {"quote": "'"}, "a,b-c"),
        (b"a \xe9\n", {"encoding": "cp1252"}, "a-é"),
        ("a\tb\t1,234\n", {"decimal_mark": ","}, "a-b:1.234"),
        ("a b {'toll': 3}\n", {"weight_column": "toll"}, "a-b:3"),
        ("1 2 3\n2 3\n", {"graph_format": "adjacency"}, "1-2 1-3 2-3"),
        ("a x b\n", {"name": "g.sif"}, "a-b"),
        ('*Vertices 2\n1 "a b"\n*Edges\n1 2\n', {"labels": True}, "2-a b"),
    ],
)
def test_flags_overrule_the_content(read, text, options, edges):
    assert spelled(read(text, **options)) == edges


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("p,q\n1,1\n2,1\n", {"user_column": "p", "item_column": "q"}),
        ("1\n1\n", {"graph_format": "matrix"}),
        ('*Vertices 3 2\n1 "1"\n2 "2"\n3 "1"\n*Edges\n1 3\n2 3\n', {"labels": True}),
    ],
)
def test_two_sides_may_share_an_id(read, text, options):
    graph = read(text, **options)
    assert (graph.users, graph.csr.neighbours.tolist()) == (2, [2, 2, 0, 1])
    assert graph.ids[0] == graph.ids[2]


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        ("1 2 3\n2 3\n", {}, "--graph-format adjacency if"),
        ("New York Boston\nBoston Salem\nBoston Lynn\n", {}, "if names have spaces"),
        ("New York Boston {}\n", {}, "line 1: 'New York Boston' is not two nodes"),
        ("#x\n# GMT Mon Jan  1\n# \nNew York Boston\nBoston\n", {}, "if names have spaces"),
        ("a b {'weight': 1}\nb c {'weight': None}\n", {}, "line 2: 'None' is not a number"),
        ("a b {'weight': 1}\nb c {'wei", {}, "line 2: .* not closed"),
        ("a 2\nb {}\n", {}, "line 1 declares 2 neighbours"),
        ("0,7,8\n1,7,9\n2,8,9\n3,9,5\n4,5,6\n", {}, "--source-column 2 --target-column 3"),
        ("0 1 0 1\n1 0 0 1\n1 1 1 0\n", {}, "--graph-format matrix"),
        ("0 1\n1\n", {"graph_format": "matrix"}, "line 2: expected 2 entries"),
        ("from,to,Type\na,b,Directed\nb,c,Up\n", {}, "line 3: 'Up' is no direction"),
        ("from,to\na,b\n", {"weight_column": "km"}, "'km' is not there; they are 'from', 'to'"),
        ("a b\n", {"source_column": 1, "target_column": 1}, "same column"),
        ("a b {'m': 1}\n", {"weight_column": "km"}, "they have 'm'"),
        ("p sp 2 0\n", {"source_column": 1}, "dimacs has no source column"),
        ("a b\n", {"labels": True}, "no labels"),
        ("*Vertices 2\n1 a\n2 a\n", {"labels": True}, "'a' is the label of two"),
        ("*Vertices 2\n*Edges\n1 3\n", {}, "line 3: '3' is not among"),
        ("*Vertices 2\n*Vertices 2\n", {}, "line 2: a second network"),
        ("graph {\na -- ;\n}", {}, "line 2: DOT expects"),
        (",a,b,c\na,0,1,1\nb,1,0,0\nc,1,0,0\nTotal,2,1,1\n", {}, "except 'Total'"),
        (",a,b,c\na,0,1,1\nb,1,0,?\nc,1,0,0\n", {}, r"line 3: '\?' is not a number"),
        ("Target,Type,Weight\na,Directed,1\n", {}, "'type' stands where a node"),
        ("dl n=5\n", {}, "UCINET"),
        ('{"nodes": [{"id": "a"}], "links": [{"source": "a", "target": "b"}]}', {}, "'b', which"),
        ('{"user": "a"}\n{"user": "b"}\n', {}, "line 2: .*--file"),
        ("[" * 100_000, {}, "nested too deeply"),
        ('<!DOCTYPE gexf [<!ENTITY a "b">]><gexf/>', {}, "DOCTYPE"),
        ("<!DOCTYPE html><html>", {}, "starts with 'html'"),
        ('<gexf><graph>\n<node id="a"/><node id="a"/>', {}, "line 2: 'a' is the id of two"),
        ("<graphml><graph/>\n<graph/></graphml>", {}, "line 2: a second graph"),
        ("<graphml><graph><hyperedge/>", {}, "hyperedge"),
        (b'<gexf><graph><node id="\xe9"/>', {}, "--encoding"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_doubt_or_a_fault_is_refused_with_its_cause(read, text, options, complaint):
    with pytest.raises(BadInput, match=complaint):
        read(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        "<graphml>" + "<a>" * 99,
        "<graphml><data>" + "x" * (MAX_ROW_BYTES + 1),
        '<gexf><node id="' + "x" * (MAX_ROW_BYTES + 1),
        "graph " + "{" * 99,
    ],
    ids=len,
)
def test_limits_are_enforced(read, text):
    with pytest.raises(TooLarge, match="line 1: "):
        read(text)


def test_a_document_may_be_one_long_line(read):
    edge = f'<edge source="a" target="b" label="{"x" * 1000}"/>'
    assert spelled(read(f"<gexf><graph><edges>{edge * 1100}</edges></graph></gexf>")) == "a-b"


def test_the_help_names_every_format():
    from nearflow.cli.commands.job import GRAPH_FORMATS

    assert GRAPH_FORMATS.split(", ") == list(READERS)
