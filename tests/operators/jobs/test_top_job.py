"""`job top` against a direct solve for every seed, and its pairs against all pairs."""

import csv
import io

import numpy as np
import pytest
from clusters import documents, produce, running
from commands import run, run_json
from dataflow import batch_of, random_edges
from oracle import Oracle, assert_promise
from pyarrow import parquet

from nearflow import BadInput, Client, Engine, Result
from nearflow.operators.jobs import pairs, top
from nearflow.operators.offline import Offline
from nearflow.schemas.jobs import JobSettings, Top
from nearflow.schemas.kafka import ROLES
from nearflow.schemas.settings import Settings
from nearflow.services.jobs.execute import execute_top

SHOP = [("ann", "Tea", 1), ("ann", "=Jam", 2), ("bob", "=Jam", 1), ("cy", "Soap", 1)]


def written(edges, **params):
    engine, out, heard = Offline(Settings()), io.BytesIO(), []
    engine.load([batch_of(edges)])
    result = execute_top(Top(format="parquet", **params), engine, out, heard.append).result
    assert heard == sorted(heard) and heard[-1] == 1
    return result, parquet.read_table(io.BytesIO(out.getvalue())).to_pylist()


def discounted(oracle, side, seed, to, discount):
    degrees = oracle.degrees(to)
    return {id: p / degrees[id] ** discount for id, p in oracle.scores([(side, seed)], to).items()}


@pytest.mark.parametrize(("side", "to"), [("item", "item"), ("user", "item"), ("item", "user")])
def test_every_seed_gets_its_own_proven_top_k(side, to, monkeypatch):
    monkeypatch.setattr(top, "ROWS_AT_ONCE", 17)
    oracle = Oracle(edges := random_edges(np.random.default_rng(0), Oracle(), 300))
    result, rows = written(edges, side=side, to=to, k=4, discount=0.5)
    assert result == {"seeds": len(oracle.degrees(side)), "rows": len(rows)}
    assert rows == sorted(rows, key=lambda row: (row["seed"], row["rank"]))
    for seed in oracle.degrees(side):
        own = [Result(row["id"], row["score"]) for row in rows if row["seed"] == seed]
        assert_promise(own, discounted(oracle, side, seed, to, 0.5), 4)


@pytest.mark.parametrize(("discount", "overlap"), [(0, 0), (1, 0), (1, 2)])
def test_the_pairs_are_the_closest_of_all_pairs(discount, overlap, monkeypatch):
    monkeypatch.setattr(pairs, "FIRST_K", 1)
    oracle = Oracle(edges := random_edges(np.random.default_rng(1), Oracle(), 400, 25, 30))
    users = oracle.degrees("user").keys() - {"0"}
    items = {user: {item for own, item in oracle.weights if own == user} for user in users}
    truth = {}
    for seed in users:
        for id, score in discounted(oracle, "user", seed, "user", discount).items():
            if id in users and len(items[seed] & items[id]) >= overlap:
                pair = frozenset((seed, id))
                truth[pair] = max(truth.get(pair, 0), score)
    options = {"discount": discount, "min_overlap": overlap, "exclude": "0"}
    result, rows = written(edges, side="user", pairs=25, **options)
    found = [frozenset((row["seed"], row["id"])) for row in rows]
    assert result["pairs"] == rows and len(set(found)) == 25
    scores = [row["score"] for row in rows]
    assert scores == pytest.approx([truth[pair] for pair in found], 2e-3)
    assert scores == pytest.approx(sorted(truth.values(), reverse=True)[:25], 3e-3)
    assert [row["shared"] for row in rows] == [len(items[a] & items[b]) for a, b in found]


def test_a_server_uses_its_own_defaults_and_the_graphs_tags(tmp_path):
    with Engine(restart=0.5, discount=1) as engine:
        engine.add(SHOP)
        engine.tag([{"item": "Tea", "tags": ["hot"]}])
        outcome = engine.job("top", side="user", tag="hot", out=tmp_path / "top.parquet")
        wanted = engine.top(user="bob", tag="hot").results[0].score
        with pytest.raises(BadInput, match="discount must be from 0 to 1"):
            engine.job("top", discount=2)
    assert (outcome.params["restart"], outcome.params["discount"], outcome.position) == (0.5, 1, 5)
    rows = parquet.read_table(tmp_path / "top.parquet").to_pylist()
    assert rows[1:] == [{"seed": "bob", "rank": 1, "id": "Tea", "score": pytest.approx(wanted)}]


def test_it_runs_through_the_control_topic(kafka, tmp_path):
    part = {"settings": Settings(discount=0.5), "jobs": JobSettings(output=str(tmp_path))}
    with running(kafka, *ROLES, **part) as url, Client(url) as client:
        client.stats(after=client.add(SHOP).position)
        produce(kafka, "control", {"id": "t", "command": "job", "job": "top", "params": {"k": 1}})
        *_, done = documents(kafka, "results", lambda found: found and found[-1]["result"])
        assert (done["result"], done["params"]["discount"]) == ({"seeds": 3, "rows": 2}, 0.5)
        lines = run("job", "top", "-k", 1, "--url", url, "--out", "-").stdout.splitlines()
    assert [row[:3] for row in csv.reader(lines)] == [
        ["seed", "rank", "id"],
        ["'=Jam", "1", "Tea"],
        ["Tea", "1", "'=Jam"],
    ]


def test_jobs_take_a_file_of_edges_in_place_of_a_server(tmp_path):
    (path := tmp_path / "shop.csv").write_text(
        "who,what\n" + "".join(f"{u},{i}\n" for u, i, _ in SHOP)
    )
    file = "--file", path, "--user-column", "who", "--item-column", "what"
    [pair] = run_json("job", "top", *file, "--side", "user", "--pairs", 5)["result"]["pairs"]
    assert ({pair["seed"], pair["id"]}, pair["shared"]) == ({"ann", "bob"}, 1)
    scanned = run_json("job", "scan", *file, "--projection", "item")["graph"]
    assert (scanned["file"], scanned["nodes"], scanned["edges"]) == (str(path), 3, 1)
    for flags, reason in (
        (file, "Missing option '--out'"),
        (("--pairs", 3, "--side", "user", "--to", "item"), "must be the same"),
        (("--pairs", 3, "--window", "3d"), "--window needs --file"),
    ):
        done = run("job", "top", *flags)
        assert done.returncode == 2 and reason in done.stderr
