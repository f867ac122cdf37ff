"""Neighbours, exports and backups."""

import csv
import threading
from xml.etree import ElementTree

import numpy as np
import pytest
from commands import run, run_json
from dataflow import random_edges
from oracle import Oracle
from servers import served_engine

from nearflow import BadInput, Client, Damaged, Engine, Unavailable, UnknownSeed
from nearflow.services.http import copies

AWKWARD = ["=1+1", "'=1+1", "-", "-3", "007", " a ", 'a,"b"', "a\nb", "a\tb", "#c", "Café ☕", "NA"]
EDGES = [
    *random_edges(np.random.default_rng(0), Oracle(), 300, spread=30),
    *((user, item, 0.1) for user, item in zip(AWKWARD, AWKWARD[::-1], strict=True)),
]
TAGS = [{"item": "0", "tags": ["=hot", "leaf"]}, {"user": "#c", "tags": ["bot"]}]
CHAIN = [("ann", "Tea"), ("ann", "Jam"), ("bob", "Jam"), ("bob", "Rye"), ("cy", "Rye")]


@pytest.fixture(scope="module")
def url():
    with served_engine() as url, Client(url) as client:
        client.add(EDGES)
        client.tag(TAGS)
        yield url


def everything(graph):
    matches = graph.search("", k=10_000).results
    edges = {
        (match.id, each.id): each.weight
        for match in matches
        if match.side == "user"
        for each in graph.neighbours(user=match.id, k=10_000).results
    }
    return edges, {(match.side, match.id): match.tags for match in matches if match.tags}


def test_the_pages_of_neighbours_hold_every_edge_once_heaviest_first(url):
    own = {user: w for (user, item), w in Oracle(EDGES).weights.items() if item == "0"}
    found, offset = [], 0
    with Client(url) as client:
        while offset is not None:
            page = client.neighbours(item=0, k=3, offset=offset)
            found, offset = found + page.results, page.next
        assert client.neighbours(item=0, offset=10**9).results == []
        with pytest.raises(UnknownSeed):
            client.neighbours(user="nobody")
    assert page.total == len(own) > 6
    assert [each.id for each in found] == sorted(own, key=lambda id: (-float(f"{own[id]:.9g}"), id))
    assert (
        run_json("neighbours", "--item", 0, "-k", 1, "--url", url)["results"][0]["id"]
        == found[0].id
    )


@pytest.mark.parametrize(
    "name", ["a.csv", "a.tsv", "a.json", "a.jsonl.gz", "a.parquet", "a.csv.zst"]
)
def test_an_export_loads_back_into_the_same_graph(url, name, tmp_path):
    with Client(url) as client, Engine() as engine:
        receipt = client.export(tmp_path / name)
        assert (receipt.accepted, receipt.position) == (client.stats().edges, len(EDGES) + 1)
        engine.load(tmp_path / name)
        assert everything(engine) == everything(client)


def test_an_export_has_three_plain_columns_and_no_formula(url, tmp_path):
    (tmp_path / "in.csv").write_text("user,item,time\nann,Tea,0\nann,Tea,10\nbob,Tea,20\n")
    printed = run("export", "--file", tmp_path / "in.csv", "--half-life", 10, "--out", "-").stdout
    assert printed == "user,item,weight\nann,Tea,0.75\nbob,Tea,1\n"
    assert (
        run_json("export", "--url", url, "--out", tmp_path / "a.csv")["position"] == len(EDGES) + 1
    )
    with (tmp_path / "a.csv").open() as file:
        assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)


@pytest.mark.parametrize(
    ("hops", "nodes"), [(1, "ann Tea"), (2, "ann Jam Tea"), (3, "ann bob Jam Tea")]
)
def test_a_neighbourhood_is_drawn_with_sides_and_tags(hops, nodes, tmp_path):
    with Engine() as engine:
        engine.add(CHAIN)
        engine.tag([{"item": "Tea", "tags": ["hot", "leaf"]}])
        assert engine.export(tmp_path / "a.gexf", item="Tea", hops=hops).accepted == hops
    drawn = {
        node.get("label"): [value.get("value") for value in node.findall(".//{*}attvalue")]
        for node in ElementTree.parse(tmp_path / "a.gexf").findall(".//{*}node")
    }
    assert list(drawn) == nodes.split()
    assert (drawn["ann"], drawn["Tea"]) == (["user"], ["item", "hot|leaf"])


def test_a_download_that_breaks_leaves_no_file(url, tmp_path, monkeypatch):
    def breaking(parts):
        yield bytes(next(iter(parts)))
        raise RuntimeError("broken")

    monkeypatch.setattr(copies, "_pieces", breaking)
    with Client(url) as client:
        for save in (client.export, client.backup):
            with pytest.raises(Unavailable, match="cut short"):
                save(tmp_path / "a")
    assert not list(tmp_path.iterdir())


def test_a_backup_under_a_stream_is_the_graph_at_its_position(tmp_path):
    def write():
        while not done.is_set():
            client.add([(f"u{len(sent)}", "Tea"), (f"u{len(sent)}", "Jam")])
            sent.append(True)

    done, sent = threading.Event(), []
    with served_engine(window=3600) as url, Client(url) as client:
        (writer := threading.Thread(target=write)).start()
        try:
            saved = run_json("backup", "--out", tmp_path / "a" / "b", "--url", url)
        finally:
            done.set()
            writer.join()
        assert run("backup", "--out", tmp_path, "--url", url).returncode == 2
    assert saved["window"] == 3600 and 0 < saved["position"] < 2 * len(sent)
    for added in range(2):
        with Engine(data=tmp_path / "a" / "b", window=3600) as engine:
            stats = engine.stats()
            assert stats.position == stats.edges == saved["position"] + added
            engine.add([("new", f"item {added}")])
    with pytest.raises(BadInput, match="--window 1h"):
        Engine(data=tmp_path / "a" / "b")


def test_a_backup_whose_snapshot_is_damaged_does_not_open_as_an_empty_graph(url, tmp_path):
    with Client(url) as client:
        client.backup(tmp_path)
        with Engine(data=tmp_path) as engine:
            assert everything(engine) == everything(client)
    for snapshot in tmp_path.glob("*.snapshot"):
        snapshot.write_bytes(snapshot.read_bytes()[:-9])
    with pytest.raises(Damaged):
        Engine(data=tmp_path)
