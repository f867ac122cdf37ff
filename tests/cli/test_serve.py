"""`nearflow serve` under a supervisor: its variables, its secrets, its log and its end."""

import json
import signal

import click
import pytest
from click.testing import CliRunner
from clusters import eventually
from commands import serve
from servers import connect, get, post, request

from nearflow.cli.commands.serve import serve as command
from nearflow.cli.flags.access import access_options
from nearflow.schemas.errors import BadInput

EDGES = [{"user": "ann", "item": "Tea"}]


def parsed(monkeypatch, *words, **variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    return command.make_context("serve", list(map(str, words))).params


@pytest.fixture
def secret(tmp_path):
    (file := tmp_path / "secret").write_bytes(b"from-a-file\r\n")
    return file


def test_the_port_variable_of_a_kubernetes_service_is_passed_over(monkeypatch):
    assert parsed(monkeypatch, NEARFLOW_PORT="tcp://10.0.0.1:80")["port"] == 8470
    assert parsed(monkeypatch, NEARFLOW_PORT="81")["port"] == 81
    with pytest.raises(click.BadParameter):
        parsed(monkeypatch, NEARFLOW_PORT="eighty")


@pytest.mark.parametrize("name", ["token", "read_token", "kafka_password", "schema_registry"])
def test_each_secret_comes_from_a_file_and_a_flag_beats_a_variable(monkeypatch, secret, name):
    flag, variable = "--" + name.replace("_", "-"), f"NEARFLOW_{name.upper()}"
    with monkeypatch.context() as patch:
        assert parsed(patch, f"{flag}-file", secret, **{variable: "x"})[name] == "from-a-file"
    assert parsed(monkeypatch, **{f"{variable}_FILE": secret, variable: ""})[name] == "from-a-file"
    assert parsed(monkeypatch, flag, "typed")[name] == "typed"
    with pytest.raises(click.UsageError, match="not both"):
        parsed(monkeypatch, flag, "typed", f"{flag}-file", secret)
    with pytest.raises(click.UsageError, match="not both"):
        parsed(monkeypatch, **{variable: "x"})


@pytest.mark.parametrize(
    ("content", "fault"), [(None, "cannot read"), (b"\n", "is empty"), (b"\xff", "not UTF-8")]
)
def test_a_secret_that_did_not_arrive_opens_no_server(tmp_path, content, fault):
    if content:
        (tmp_path / "secret").write_bytes(content)
    guarded = click.command()(access_options(lambda access: None))
    error = CliRunner().invoke(guarded, ["--token-file", str(tmp_path / "secret")]).exception
    assert isinstance(error, BadInput) and fault in str(error)


def test_it_logs_json_and_drains_on_sigterm(secret):
    flags = "--log-format", "json", "--access-log", "--drain-seconds", 3600
    bearer = {"Authorization": "Bearer from-a-file"}
    with serve(*flags, NEARFLOW_TOKEN_FILE=str(secret)) as (process, url):
        assert [post(url, "/v1/edges", EDGES)[0] for _ in range(3)] == [401] * 3
        assert get(url, "/readyz")[0] == 200
        process.terminate()
        eventually(lambda: get(url, "/readyz")[0] == 503)
        assert get(url, "/healthz")[0] == 200
        assert request(url, "POST", "/v1/edges", EDGES, bearer)[0] == 200
        with connect(url) as connection:
            connection.request("GET", "/metrics", headers=bearer)
            response = connection.getresponse()
            assert response.headers["Connection"] == "close"
            assert b'nearflow_unready{cause="draining"} 1' in response.read()
        process.terminate()  # A second signal does not wait.
        log = process.communicate()[1]
        assert process.returncode == 0
    lines = [json.loads(line) for line in log.splitlines()]
    writes = [line["status"] for line in lines if line.get("path") == "/v1/edges"]
    assert writes == [401, 401, 401, 200]
    assert [line["level"] for line in lines if "got 401" in line["message"]] == ["warning"]
    assert "from-a-file" not in log


@pytest.mark.parametrize(("stop", "seconds"), [(signal.SIGTERM, 0.2), (signal.SIGINT, 3600)])
def test_it_stops_after_the_drain_or_at_ctrl_c_and_may_log_only_errors(stop, seconds):
    with serve("--drain-seconds", seconds, "--log-level", "ERROR") as (process, url):
        assert get(url, "/v1/top")[0] == 400
        process.send_signal(stop)
        log = process.communicate()[1]
        assert process.returncode == 0
    assert "got 400" not in log and "stopping" not in log
