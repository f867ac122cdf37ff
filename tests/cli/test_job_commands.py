"""Jobs from the command line, from Python and over HTTP."""

import pytest
from commands import run, run_json
from servers import get, post, served_engine

from nearflow import BadInput, Client, Engine, UnknownJob
from nearflow.schemas.control import JobGraph

EDGES = [("ann", "Tea", 2), ("ann", "=Milk", 4)]
RING = {"nodes": 50, "k": 2, "p": 0.5, "seed": 1}
RING_FLAGS = [word for name, value in RING.items() for word in (f"--{name}", value)]


@pytest.fixture(scope="module")
def url():
    with served_engine() as url:
        yield url


@pytest.fixture(params=["engine", "client"])
def graph(request, url):
    with Engine() if request.param == "engine" else Client(url) as graph:
        yield graph


def test_a_job_on_the_live_graph_gives_its_result_and_its_file(graph, tmp_path):
    graph.add(EDGES)
    id = "a/b {c}?é"
    outcome = graph.job("paths", from_="Tea", to="=Milk", id=id, out=tmp_path / "out.csv")
    assert (outcome.result["distance"], outcome.result["path"]) == (0.75, ["Tea", "ann", "=Milk"])
    assert "'=Milk" in (tmp_path / "out.csv").read_text()
    assert graph.job_status(id) == graph.cancel_job(id) == outcome
    with pytest.raises(UnknownJob):
        graph.job_status("never")


def test_a_failed_job_raises_its_error_and_leaves_the_old_file(graph, tmp_path):
    (out := tmp_path / "out.csv").write_text("old")
    with pytest.raises(BadInput, match="nobody"):
        graph.job("paths", {"from": "nobody"}, out=out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_http_takes_an_id_from_the_key_and_refuses_what_is_no_job(url):
    body = {"command": "job", "job": "smallworld", "params": RING}
    status, outcome = post(url, "/v1/jobs", body, {"Idempotency-Key": "ring"})
    assert (status, outcome["id"]) == (202, "ring")
    assert post(url, "/v1/jobs", body, {"Idempotency-Key": "k" * 300})[0] == 400
    assert post(url, "/v1/jobs", {"job": "scan", "mu": 3})[0] == 400
    assert get(url, "/v1/jobs/never/output")[0] == 404


def test_a_server_generates_the_graph_that_this_process_does(url, tmp_path):
    report = run_json("job", "smallworld", *RING_FLAGS, "--url", url, "--out", tmp_path / "g")
    assert report.keys() == {"job", "seconds", "result", "params", "graph", "position"}
    assert (report["params"], report["graph"], report["position"]) == (RING, None, None)
    assert report["result"] == {"nodes": 50, "edges": 100}
    assert (
        run("job", "smallworld", *RING_FLAGS, "--out", "-").stdout == (tmp_path / "g").read_text()
    )


def test_a_file_needs_no_server_and_can_be_cached(tmp_path):
    (roads := tmp_path / "roads").write_text("a b 2\nb c 3\na c 9\n")
    paths, cache = ("job", "paths", "--from", "a", "--to", "c", "--graph"), tmp_path / "cache"
    assert "a > b > c" in run(*paths, roads, "--save-cache", cache).stdout
    assert run_json(*paths, cache, "--budget", "64MB")["result"]["distance"] == 5


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("paths --from a --budget lots", "such as 64MB"),
        ("paths --from a --save-cache c", "needs --graph"),
        ("scan --graph g --projection user", "for the live graph"),
        ("motifs --graph g --out - --json", "standard output"),
        ("communities --graph g --seed -1", "bad parameters"),
        ("smallworld --nodes 9 --k 1 --p 2 --out -", "bad parameters"),
    ],
)
def test_bad_flags_are_explained(arguments, complaint):
    done = run("job", *arguments.split())
    assert done.returncode == 2
    assert complaint in done.stderr


def test_an_outcome_says_how_to_get_it_again(graph):
    position = graph.add([*EDGES, ("bob", "Tea"), ("cy", "Tea")]).position
    outcome = graph.job("scan", mu=1)
    assert outcome.params == {
        "graph": None,
        "graph_format": None,
        "projection": "item",
        "min_overlap": 1,
        "epsilon": 0.3,
        "mu": 1,
    }
    assert outcome.graph == JobGraph(
        source="live", projection="item", min_overlap=1, nodes=2, edges=1
    )
    assert outcome.position == position
    assert graph.job("scan", outcome.params).result == outcome.result


def test_the_table_is_followed_by_the_hint_and_by_what_ran(tmp_path):
    (path := tmp_path / "triangle").write_text("a b\nb c\nc a\n")
    *_, hint, ran = run("job", "scan", "--graph", path).stdout.splitlines()
    assert hint.startswith("One cluster holds 3 of the 3 nodes. No higher epsilon")
    assert ran == f"Ran scan --epsilon 0.3 --mu 2 on {path} (3 nodes, 3 edges)"
    report = run_json("job", "scan", "--graph", path)
    assert (report["params"]["epsilon"], report["graph"]["file"]) == (0.3, str(path))


def test_a_bipartite_table_drops_impossible_patterns_but_not_absent_ones(tmp_path):
    (path := tmp_path / "log.csv").write_text("user,item\na,x\na,y\na,z\nb,x\n")
    table = " ".join(run("job", "motifs", "--graph", path).stdout.split())
    assert "wedge 4 4 centred on a user 3 3 centred on an item 1 1 G13" in table
    assert "4-cycle 0 0" in table
    assert "triangle" not in table
    path.write_text("a x\na y\n")
    assert "triangle" in run("job", "motifs", "--graph", path).stdout


def test_communities_show_ids_as_text_and_the_position(tmp_path):
    with served_engine() as url, Client(url) as client:
        assert "communities  0" in run("job", "communities", "--url", url).stdout
        position = client.add([("[bold]ann", "=Milk"), ("bob", "Tea\x1b[2J")]).position
        shown = run("job", "communities", "--url", url, "--out", tmp_path / "out.csv").stdout
    assert "0.5000 (unweighted)" in shown
    assert "=Milk; [bold]ann" in shown
    assert r"Tea\x1b[2J; bob" in shown
    assert shown.endswith(f"--seed 0 on the live graph (4 nodes, 2 edges) at position {position}\n")
    assert (tmp_path / "out.csv").read_text().splitlines()[:3] == [
        "side,id,community",
        "user,[bold]ann,0",
        "item,'=Milk,0",
    ]


def test_a_servers_jobs_are_listed_shown_cancelled_and_removed(tmp_path):
    with served_engine() as url, Client(url) as client:
        client.job("smallworld", RING, id="[ring]")
        client.job("smallworld", {**RING, "nodes": 5_000_000, "k": 10}, id="long", wait=False)
        assert run_json("job", "cancel", "long", "--url", url)["status"] == "cancelled"
        listed = run_json("job", "list", "--url", url)
        assert listed == get(url, "/v1/jobs")[1]
        assert [job["id"] for job in listed["jobs"]] == ["long", "[ring]"]
        table = run("job", "list", "--status", "done", "--url", url).stdout
        assert "[ring]" in table and "long" not in table
        run("job", "status", "[ring]", "--out", tmp_path / "ring.txt", "--url", url)
        assert len((tmp_path / "ring.txt").read_text().splitlines()) == 100
        assert "removed" in run("job", "remove", "[ring]", "--url", url).stdout
        assert [outcome.id for outcome in client.jobs()] == ["long"]
        assert run("job", "status", "[ring]", "--url", url).returncode == 2
