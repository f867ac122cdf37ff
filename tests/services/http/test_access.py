from contextlib import closing, contextmanager

import pytest
from commands import run, run_json, serve
from servers import connect, request

from nearflow import Client, Forbidden, Unauthorized
from nearflow.schemas.access import Access
from nearflow.schemas.settings import Settings
from nearflow.services.embedded.runtime import Embedded
from nearflow.services.http.server import address, listen, serve_http

EDGE = [{"user": "ann", "item": "Tea"}]
LINK = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "navigate", "Sec-Fetch-Dest": "document"}


@contextmanager
def guarded(**access):
    with (
        closing(Embedded(Settings())) as runtime,
        listen("127.0.0.1", 0) as listener,
        serve_http(runtime, listener, Access(**access)),
    ):
        yield address(listener)


@pytest.fixture
def locked():
    with guarded(token="writer", read_token="reader") as url:
        yield url


@pytest.fixture
def unlocked():
    with guarded(allowed_hosts=("Graph.test",)) as url:
        yield url


def read_and_write(url, headers):
    read, _ = request(url, "GET", "/v1/stats", None, headers)
    write, _ = request(url, "POST", "/v1/edges", EDGE, headers)
    return read, write


@pytest.mark.parametrize(
    ("authorization", "statuses"),
    [
        ("Bearer writer", (200, 200)),
        ("bearer  writer", (200, 200)),
        ("Bearer reader", (200, 403)),
        ("Bearer write", (401, 401)),
        ("Bearer writer2", (401, 401)),
        ("Bearer écrivain", (401, 401)),
        ("Bearer", (401, 401)),
        ("Basic writer", (401, 401)),
        (None, (401, 401)),
    ],
)
def test_the_token_decides_what_a_request_may_do(locked, authorization, statuses):
    headers = {"Authorization": authorization} if authorization else {}
    assert read_and_write(locked, headers) == statuses
    with Client(locked, token="reader") as client:
        assert client.stats().edges == (statuses[1] == 200)


def test_of_the_documents_only_the_health_checks_need_no_token(locked):
    paths = ["/healthz", "/readyz", "/page/../v1/stats", "/metrics", "/healthz/../v1/stats"]
    assert [request(locked, "GET", path)[0] for path in paths] == [200, 200, 401, 401, 401]


def test_a_token_is_good_under_any_name(locked):
    headers = {"Authorization": "Bearer writer", "Host": "scoreacct:8470"}
    assert read_and_write(locked, headers) == (200, 200)


def test_a_preflight_gets_a_challenge_and_no_cors_headers(locked):
    with connect(locked) as connection:
        connection.request("OPTIONS", "/v1/edges", headers={"Origin": "http://foreign.test"})
        headers = connection.getresponse().headers
    assert headers["WWW-Authenticate"].startswith("Bearer")
    assert not [name for name in headers if name.lower().startswith("access-control")]


def test_the_client_raises_the_refusal_even_of_a_large_write(locked):
    with Client(locked) as client, pytest.raises(Unauthorized, match="needs a token"):
        client.stats()
    with Client(locked, token="reader") as client:
        with pytest.raises(Forbidden, match="only read"):
            client.add([(f"{row:0500}", "Tea") for row in range(20_000)])
        with pytest.raises(Forbidden):
            client.recompute()


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Host": "LOCALHOST:9"},
        {"Host": "graph.localhost"},
        {"Host": "[::1]:8470"},
        {"Host": "graph.test.:8470"},
        {"Host": "localhost:9", "Origin": "http://localhost:9", "Sec-Fetch-Site": "same-origin"},
        {"Sec-Fetch-Site": "none"},
    ],
)
def test_programs_and_the_servers_own_page_get_in(unlocked, headers):
    assert read_and_write(unlocked, headers) == (200, 200)


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "foreign.test", "Origin": "http://foreign.test"},
        {"Host": "localhost.foreign.test"},
        {"Host": "127.0.0.1.foreign.test"},
        {"Host": "foreign.test@localhost"},
        {"Host": "sub.graph.test"},
        {"Origin": "http://foreign.test"},
        {"Origin": "null"},
        {"Host": "localhost:9", "Origin": "http://localhost:10"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        LINK,
    ],
)
def test_a_foreign_page_can_neither_read_nor_write(unlocked, headers):
    assert read_and_write(unlocked, headers) == (403, 403)
    assert request(unlocked, "GET", "/v1/stats")[1]["edges"] == 0


@pytest.mark.parametrize(("place", "refused"), [("document", False), ("iframe", True)])
def test_a_foreign_page_may_link_to_the_home_page_but_not_frame_it(unlocked, place, refused):
    with connect(unlocked) as connection:
        connection.request("GET", "/", headers={**LINK, "Sec-Fetch-Dest": place})
        assert (connection.getresponse().status == 403) == refused


def test_commands_take_tokens_and_never_print_them(tmp_path):
    log = tmp_path / "edits.csv"
    log.write_text("user,item\nann,Tea\nann,Milk\n")
    with serve("--read-token", "secret-r", NEARFLOW_TOKEN="secret-w") as (server, url):
        refused = run("replay", log, "--url", url, "--token", "secret-r")
        assert (refused.returncode, run("stats", "--url", url).returncode) == (2, 2)
        assert run_json("replay", log, "--url", url, NEARFLOW_TOKEN="secret-w")["accepted"] == 2
        answer = run_json("top", "--item", "Tea", "--url", url, "--token", "secret-r")
        assert answer["results"][0]["id"] == "Milk"
        server.terminate()
        printed = [*server.communicate(), refused.stderr]
    assert "secret" not in "".join([*printed, run("serve", "-h", NEARFLOW_TOKEN="secret").stdout])
