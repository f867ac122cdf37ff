import json
import signal

import pytest
from commands import run, run_json, serve, started
from servers import dead_url, get, post, served_engine

from nearflow.services.http.server import listen

HOSTILE = "[bold]x[/] :smile: \x1b[2J\u202e"


@pytest.fixture
def url():
    with served_engine() as url:
        yield url


@pytest.fixture
def edits(tmp_path):
    path = tmp_path / "edits.csv"
    path.write_text("user,item,time\nann,Tea,1\nann,Milk,2\nbob,Milk,3\n")
    return path


def imported(*arguments):
    done = run(*arguments, PYTHONPROFILEIMPORTTIME="1")
    assert done.returncode == 0, done.stderr
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize("command", [[], ["serve"], ["replay"], ["top"], ["stats"]])
def test_help_has_examples(command):
    assert "Examples:" in run(*command, "--help").stdout


def test_help_and_remote_queries_import_nothing_heavy(url):
    post(url, "/v1/edges", [{"user": "ann", "item": "Tea"}])
    for arguments in (["--help"], ["--version"], ["top", "--url", url, "--user", "ann"]):
        modules = imported(*arguments)
        assert "click" in modules and not modules & {"numba", "numpy", "pyarrow", "aiohttp"}


def test_json_output_is_the_servers_document(url, edits):
    assert run_json("replay", edits, edits, "--url", url, "--speed", 100)["accepted"] == 6
    answer = run_json("top", "--item", "Tea", "--to", "user", NEARFLOW_URL=url)
    assert answer == get(url, "/v1/top?item=Tea&to=user")[1]
    assert run_json("stats", "--url", url)["weight"] == 6


def test_a_file_answers_without_a_server(edits):
    answer = run_json("top", "--file", edits, "--item", "Tea", "--mode", "fast")
    assert [result["id"] for result in answer["results"]] == ["Milk"]
    assert run("stats", "--file", edits).stdout.split()[:4] == ["users", "2", "items", "2"]


def test_ids_stay_text_in_a_table(url):
    post(url, "/v1/edges", [{"user": "ann", "item": HOSTILE}])
    assert r"[bold]x[/] :smile: \x1b[2J\u202e" in run("top", "--url", url, "--user", "ann").stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["top"], "--item or --user"),
        (["top", "--item", "a", "-k", 0], "k must be"),
        (["top", "--item", "a", "-k", "ten"], "-k"),
        (["top", "--item", "a", "--partitions", 3], "--partitions needs --file"),
        (["stats", "--file", "a", "--url", "unset://"], "--url cannot be used with --file"),
        (["stats", "--file", "no-such-file"], "no-such-file"),
        (["stats", "--file", "a", "--restart", 2], "restart must be"),
        (["replay", "a", "--speed", "nan"], "--speed"),
    ],
)
def test_a_mistake_exits_with_2_and_names_its_cause(arguments, cause):
    done = run(*arguments, "--json")
    assert done.returncode == 2 and cause in done.stderr
    assert cause in json.loads(done.stdout)["error"]["message"]


def test_an_unknown_seed_exits_with_2_and_a_dead_server_with_1(url):
    unknown = run("top", "--url", url, "--item", HOSTILE)
    assert unknown.returncode == 2 and "\x1b" not in unknown.stderr
    with dead_url() as dead:
        assert run("stats", "--url", dead).returncode == 1


def test_a_bad_row_in_any_file_leaves_the_server_as_it_was(url, edits, tmp_path):
    bad = tmp_path / "bad.csv"
    bad.write_text("user,item,weight\nann,Tea,1\nbob,Tea,inf\n")
    for second in (bad, tmp_path / "missing.csv"):
        done = run("replay", edits, second, "--url", url)
        assert done.returncode == 2 and second.name in done.stderr
    assert get(url, "/v1/stats")[1]["edges"] == 0


def test_a_bad_row_in_a_pipe_says_how_much_was_sent(url):
    rows = "user,item,weight\n" + f"ann,{'Tea' * 20},1\n" * 300_000 + "bob,Tea,inf\n"
    done = run("replay", "-", "--url", url, input=rows)
    sent = int(get(url, "/v1/stats")[1]["weight"])
    assert done.returncode == 2 and f"{sent:,} rows were already sent" in done.stderr


def test_ctrl_c_and_a_closed_pipe_end_quietly(url, edits):
    with started("replay", edits, "--url", url, "--speed", 0.001) as replay:
        get(url, "/v1/stats?after=1")
        replay.send_signal(signal.SIGINT)
        assert replay.wait() == 1
        assert replay.stderr.read().splitlines()[-1].startswith("Error: interrupted (at least")
    for flags in ([], ["--json"]):
        with started("stats", "--url", url, *flags) as stats:
            stats.stdout.close()
            assert stats.stderr.read() == ""


def test_a_taken_port_is_named():
    with listen("127.0.0.1", 0) as taken:
        port = taken.getsockname()[1]
        done = run("serve", "--port", port)
    assert done.returncode == 1 and f"port {port} on 127.0.0.1 is already in use" in done.stderr


def test_serve_reads_the_environment_and_stops_cleanly():
    with serve(NEARFLOW_RESTART="0.5") as (server, url):
        post(url, "/v1/edges", [{"user": "ann", "item": "Tea"}])
        (result,) = get(url, "/v1/top?user=ann")[1]["results"]
        assert result["score"] == pytest.approx(1 / 3, rel=1e-3)
        server.terminate()
        assert server.wait() == 0 and "Traceback" not in server.stderr.read()
