"""Communities, checked from the output alone: by the definition of modularity, and by igraph."""

import random
from collections import Counter

import igraph
import numpy as np
import pyarrow as pa
import pytest
from tools import SAMPLES

from nearflow import Engine
from nearflow.algorithms import communities as leiden
from nearflow.formats.graphs.cache import save_cache
from nearflow.graph.static.csr import NamedGraph, from_edges
from nearflow.graph.static.from_store import job_graph
from nearflow.graph.store import Graph
from nearflow.operators.jobs.communities import run
from nearflow.operators.source import Source
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import Communities
from nearflow.services.jobs.execute import read_file


def edits(seed):
    """Skewed rows with repeats, in six loose groups. Users and items have the same ids."""
    rng = np.random.default_rng(seed)
    users = (300 * rng.random(1500) ** 2).astype(int)
    group = np.where(rng.random(1500) < 0.8, users % 6, rng.integers(6, size=1500))
    items = 6 * (40 * rng.random(1500) ** 3).astype(int) + group
    weights = rng.integers(1, 9, 1500)
    return [(str(u), str(i), int(w)) for u, i, w in zip(users, items, weights, strict=True)]


def edges_of(rows, projection=None):
    edges = Counter()
    for user, item, weight in rows:
        edges[("user", user), ("item", item)] += weight
    if projection is None:
        return edges
    ends = [pair if projection == "user" else pair[::-1] for pair in edges]
    return Counter((a, b) for a, via in ends for b, other in ends if via == other and a < b)


def on_live(rows, **params):
    store, params = Graph(), Communities(**params)
    store.apply(Source().from_rows(rows))
    return run(params, job_graph(store, params, 2**30), lambda _: None)


def on_file(path, **params):
    params = Communities(**params)
    return run(params, read_file(path, params, lambda _: None), lambda _: None)


def labels_of(finding):
    return {(row["side"], row["id"]): row["community"] for row in finding.table().to_pylist()}


def modularity(edges, labels):
    total, inside, degrees = sum(edges.values()), 0, Counter()
    for (a, b), weight in edges.items():
        inside += weight * (labels[a] == labels[b])
        degrees[labels[a]] += weight
        degrees[labels[b]] += weight
    return inside / total - sum((degree / total / 2) ** 2 for degree in degrees.values())


@pytest.mark.parametrize("projection", [None, "user", "item"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_communities_are_connected_and_as_good_as_igraphs(seed, weighted, projection):
    rows = edits(seed)
    finding = on_live(rows, seed=seed, weighted=weighted, projection=projection)
    edges = {pair: w if weighted else 1 for pair, w in edges_of(rows, projection).items()}
    labels, result = labels_of(finding), finding.result
    assert result["weighted"] is weighted
    assert result["modularity"] == pytest.approx(modularity(edges, labels), abs=1e-12)

    number = {node: n for n, node in enumerate(labels)}
    peer = igraph.Graph(len(number), [(number[a], number[b]) for a, b in edges])
    groups = igraph.VertexClustering(peer, list(labels.values()))
    assert len(groups) == result["communities"]
    assert groups.sizes() == sorted(groups.sizes(), reverse=True)
    assert all(group.is_connected() for group in groups.subgraphs())
    random.seed(seed)
    best = peer.community_leiden("modularity", weights=list(edges.values())).membership
    assert result["modularity"] >= 0.95 * peer.modularity(best, list(edges.values()))


def test_the_seed_decides_and_the_order_of_the_edges_does_not():
    rows = edits(0)
    first = on_live(rows, seed=5)
    assert on_live(rows[::-1], seed=5).table() == first.table()
    assert any(on_live(rows, seed=seed).table() != first.table() for seed in range(3))


def test_leaders_have_the_most_edges_within_their_community():
    rows = edits(1)
    finding = on_live(rows)
    labels = labels_of(finding)
    inside = Counter(end for a, b in edges_of(rows) if labels[a] == labels[b] for end in (a, b))
    for community in finding.result["largest"]:
        members = [node for node in labels if labels[node] == community["community"]]
        members.sort(key=lambda node: (-inside[node], node))
        items, users = ([id for side, id in members if side == s] for s in ("item", "user"))
        assert (community["users"], community["items"]) == (len(users), len(items))
        assert community["name"] == f"{', '.join(items[:3])}; {', '.join(users[:3])}"
        assert [leader["id"] for leader in community["leaders"]] == items[:3] + users[:3]


@pytest.mark.parametrize("weighted", [False, True])
def test_a_file_gives_what_the_live_graph_does(tmp_path, weighted):
    rows = edits(2)
    lines = "".join(f"{user},{item},{weight}\n" for user, item, weight in rows)
    (path := tmp_path / "edits.csv").write_text("user,item,weight\n" + lines)
    assert on_file(path, weighted=weighted).table() == on_live(rows, weighted=weighted).table()


@pytest.mark.parametrize("unit", [1e-300, 1, 1e300])
def test_heavy_edges_hold_a_community_together_at_any_scale(tmp_path, unit):
    ring = [("a", "b", 1), ("b", "c", 9), ("c", "d", 1), ("d", "a", 9), ("d", "e", 0)]
    (path := tmp_path / "ring").write_text("".join(f"{a} {b} {w * unit}\n" for a, b, w in ring))
    finding = on_file(path, weighted=True)
    assert [group["name"] for group in finding.result["largest"]] == ["a, d", "b, c", "e"]
    assert finding.result["modularity"] == pytest.approx(0.4)
    assert finding.table()["side"].null_count == 5


def test_a_cache_has_no_weights(tmp_path):
    (path := tmp_path / "pair").write_text("a b\n")
    save_cache(read_file(path, Communities(), lambda _: None), tmp_path / "cache")
    assert on_file(tmp_path / "cache").result["communities"] == 1
    with pytest.raises(BadInput, match="no weights"):
        on_file(tmp_path / "cache", weighted=True)


@pytest.mark.parametrize("nodes", [0, 150])
def test_a_node_without_an_edge_is_a_community(nodes):
    ids = pa.array(map(str, range(nodes)), pa.large_string())
    finding = run(Communities(), NamedGraph(from_edges(nodes, [], [])[0], None, ids), lambda _: 0)
    assert (finding.result["communities"], finding.result["modularity"]) == (nodes, 0)
    assert (len(finding.result["largest"]), len(finding.table())) == (min(nodes, 100), nodes)


def test_a_community_that_the_library_left_in_pieces_is_parted(monkeypatch):
    monkeypatch.setattr(leiden, "_leiden", lambda graph, seed: np.zeros(graph.shape[0], int))
    result = on_live([("ann", "Tea"), ("bob", "Milk")]).result
    assert (result["communities"], result["modularity"]) == (2, 0.5)


@pytest.mark.skipif(not SAMPLES.exists(), reason="the sample logs are absent")
def test_the_cocktail_wiki_has_the_modularity_that_igraph_finds():
    with Engine() as graph:
        graph.load(SAMPLES / "edits" / "cocktails.csv", quote="|")
        assert graph.job("communities").result["modularity"] == pytest.approx(0.55, abs=0.005)
