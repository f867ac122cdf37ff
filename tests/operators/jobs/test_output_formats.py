"""A job's output has the format that its file's name asks for."""

import io
import json
from urllib.request import urlopen

import networkx as nx
import pandas as pd
import pytest
from click.testing import CliRunner
from servers import served_engine

from nearflow import BadInput, Client
from nearflow.cli.commands.job import job
from nearflow.formats.graphs import read_graph
from nearflow.jobs import format_param
from nearflow.operators.jobs import smallworld
from nearflow.schemas.jobs import SmallWorld, parse_params

LOG = "user,item,weight\nann,Tea,49\nann,ann,2\nbob,Tea,4\nbob,ann,1\ncy,Rum,1\n"
RING = {"nodes": 30, "k": 2, "p": 0.5}
GRAPHS = {"gexf": nx.read_gexf, "graphml": nx.read_graphml}
TABLES = {
    "tsv": lambda path: pd.read_csv(path, sep="\t"),
    "json": pd.read_json,
    "jsonl.gz": lambda path: pd.read_json(path, lines=True),
    "parquet": pd.read_parquet,
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(LOG)
    return lambda line: CliRunner().invoke(job, line.split(), catch_exceptions=False)


@pytest.mark.parametrize("command", ["communities", "motifs", "paths --from bob"])
def test_every_table_holds_what_the_csv_does(run, command):
    run(f"{command} --graph log.csv --out a.csv")
    for ending, read in TABLES.items():
        run(f"{command} --graph log.csv --out a.{ending}")
        pd.testing.assert_frame_equal(read(f"a.{ending}"), pd.read_csv("a.csv"))


@pytest.mark.parametrize("ending", GRAPHS)
def test_a_graph_has_its_sides_its_weights_and_the_result(run, ending):
    for out in ("a.csv", f"a.{ending}"):
        run(f"communities --file log.csv --out {out}")
    graph = GRAPHS[ending](f"a.{ending}")
    assert dict(graph.nodes(data=True)) == {
        f"{side}:{id}": {"label": id, "side": side, "community": community}
        for side, id, community in pd.read_csv("a.csv").itertuples(index=False)
    }
    assert (graph.size(), graph["user:ann"]["item:Tea"]["weight"]) == (5, 49)
    back = read_graph(f"a.{ending}")
    assert (sorted(back.ids.to_pylist()), back.users) == (
        ["Rum", "Tea", "ann", "ann", "bob", "cy"],
        3,
    )


def test_a_projection_is_written_with_its_overlaps(run):
    run("scan --file log.csv --projection user --mu 1 --out a.gexf")
    graph = nx.read_gexf("a.gexf")
    assert list(graph.edges(data="weight")) == [("user:ann", "user:bob", 2)]
    assert [role for _, role in graph.nodes(data="role")] == ["core", "core", "outlier"]
    assert read_graph("a.gexf").ids.to_pylist() == ["ann", "bob", "cy"]


def test_paths_write_the_lengths_that_give_their_distances(run):
    run("paths --file log.csv --from bob --out a.graphml")
    graph = nx.read_graphml("a.graphml")
    distances = nx.shortest_path_length(graph, "user:bob", weight="length")
    assert nx.get_node_attributes(graph, "distance") == pytest.approx(distances)


def test_a_graph_file_takes_the_reading_flags_and_records_them(run, tmp_path):
    (tmp_path / "g").write_bytes("x/é/4/2\né/z/5/3\n".encode("cp1252"))
    flags = "--directed --weight-column 4 --no-header --delimiter / --encoding cp1252"
    assert flags in " ".join(run(f"paths --graph g --from é {flags} --out a.gexf").stdout.split())
    graph = nx.read_gexf("a.gexf")
    assert list(graph.edges(data="weight")) == [("x", "é", 2), ("é", "z", 3)]
    assert nx.get_node_attributes(graph, "distance") == {"é": 0, "z": 3}


def test_a_path_may_start_from_a_label(run, tmp_path):
    (tmp_path / "g").write_text('*Vertices 2\n1 "ash"\n2 "oak"\n*Edges\n1 2 7\n')
    report = json.loads(run("paths --graph g --from ash --to 2 --json").stdout)
    assert (report["result"]["distance"], report["result"]["path"]) == (7, ["1", "2"])


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("motifs --graph absent --out a.gexf", "cannot be written as gexf"),
        ("top --file absent --out a.graphml", "cannot be written as graphml"),
        ("paths --from a --directed", "--directed needs --graph"),
    ],
)
def test_what_cannot_be_done_is_refused_before_the_job_starts(run, line, complaint):
    with pytest.raises(BadInput, match=complaint):
        run(line)


@pytest.mark.parametrize(
    ("name", "params", "complaint"),
    [
        ("motifs", {"format": "gexf"}, "format"),
        ("scan", {"directed": True}, "needs graph"),
        ("scan", {"graph": "g", "encoding": "runes"}, "not a text encoding"),
        ("scan", {"graph": "g", "weight_column": 3, "length_column": 4}, "same option"),
        ("scan", {"graph": "g", "source_column": 1, "item_column": 2}, "not with both"),
    ],
)
def test_a_request_is_checked_as_the_flags_are(name, params, complaint):
    with pytest.raises(BadInput, match=complaint):
        parse_params(name, params)


def generated(name, parts):
    out, params = io.BytesIO(), SmallWorld(**RING, **format_param("smallworld", name))
    counts = [smallworld.write(params, (part, parts), out, lambda _: None) for part in range(parts)]
    assert sum(count["edges"] for count in counts) == 60
    return io.BytesIO(out.getvalue())


@pytest.mark.parametrize("parts", [1, 3])
def test_smallworld_has_the_same_edges_in_every_format_however_it_is_shared(parts):
    lines = [line.split() for line in generated("a.csv", parts).read().decode().splitlines()]
    assert pd.read_parquet(generated("a.parquet", parts)).astype(str).values.tolist() == lines
    for ending, read in GRAPHS.items():
        assert nx.utils.edges_equal(read(generated(f"a.{ending}", parts)).edges, lines)


def test_a_server_names_and_types_the_download():
    with served_engine() as url, Client(url) as client:
        client.add([("ann", "Tea", 2)])
        outcome = client.job("communities", format="gexf")
        with urlopen(url + outcome.output) as response:
            assert response.headers["Content-Type"] == "application/gexf+xml"
            assert response.headers.get_filename() == "output.gexf"
            graph = nx.read_gexf(io.BytesIO(response.read()))
    assert list(graph.edges(data="weight")) == [("user:ann", "item:Tea", 2)]


def test_python_writes_the_format_that_out_names(tmp_path):
    with served_engine() as url, Client(url) as client:
        client.add([("ann", "Tea", 2)])
        client.job("communities", id="once", out=tmp_path / "a.gexf.gz")
        with pytest.raises(BadInput, match="already written gexf"):
            client.job("communities", id="once", out=tmp_path / "a.csv")
    assert nx.read_gexf(tmp_path / "a.gexf.gz").has_edge("user:ann", "item:Tea")
    assert not (tmp_path / "a.csv").exists()
