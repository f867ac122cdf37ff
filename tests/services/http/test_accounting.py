"""Every request moves a counter, and every refusal leaves a line in the log."""

import errno
import logging
from contextlib import closing

import pytest
from servers import request

from nearflow.schemas.access import Access
from nearflow.schemas.settings import Settings
from nearflow.services import visibility
from nearflow.services.embedded.runtime import Embedded
from nearflow.services.http.server import address, listen, serve_http
from nearflow.services.monitoring import metrics

TOKEN = "the-token"
EDGES = [{"user": "ann", "item": "Tea"}]


@pytest.fixture
def ask(tmp_path):
    with (
        closing(Embedded(Settings(), tmp_path)) as runtime,
        listen("127.0.0.1", 0) as listener,
        serve_http(runtime, listener, Access(token=TOKEN)),
    ):

        def ask(method, target, body=None, token=TOKEN):
            bearer = {"Authorization": f"Bearer {token}"}
            return request(address(listener), method, target, body, bearer)[0]

        yield ask


def count(method, route, status):
    return metrics.total(metrics.REQUESTS, method=method, route=route, status=str(status))


@pytest.mark.parametrize(
    ("target", "token", "status", "cause"),
    [
        ("/v1/stats", "stale-token", 401, "the token is not one of this server's"),
        ("/v1/top?item=Tea&k=many", TOKEN, 400, "many"),
        ("/v1/top?item=Tea&after=99", TOKEN, 503, "position 99 was not reached"),
    ],
)
def test_a_refusal_is_counted_and_logged(ask, caplog, monkeypatch, target, token, status, cause):
    monkeypatch.setattr(visibility, "WAIT_SECONDS", 0.01)
    route = target.partition("?")[0]
    before = count("GET", route, status)
    assert ask("GET", target, token=token) == status
    assert count("GET", route, status) == before + 1
    (line,) = caplog.messages
    assert line.startswith(f"GET {route} from 127.0.0.1 got {status}: ") and cause in line
    assert token not in line


def test_a_full_disk_is_counted_and_logged(ask, caplog, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = count("POST", "/v1/edges", 507)
    with monkeypatch.context() as patch:
        for name in ("fsync", "fdatasync"):
            patch.setattr(f"os.{name}", full, raising=False)
        assert ask("POST", "/v1/edges", EDGES) == 507
    assert count("POST", "/v1/edges", 507) == before + 1
    assert "POST /v1/edges from 127.0.0.1 got 507" in caplog.text


def test_labels_hold_no_callers_text(ask):
    before = count("GET", "/v1/replays/{id}", 200), count("other", "other", 404)
    assert (ask("GET", "/v1/replays/mine"), ask("PATCH", "/mine")) == (200, 404)
    after = count("GET", "/v1/replays/{id}", 200), count("other", "other", 404)
    assert after == (before[0] + 1, before[1] + 1)


def test_the_access_log_is_off_until_asked_for_and_holds_no_token(ask, caplog):
    caplog.set_level(logging.INFO, "nearflow")
    assert ask("GET", "/v1/stats") == 200
    assert "/v1/stats" not in caplog.text

    caplog.set_level(logging.INFO, "nearflow.access")
    ask("GET", f"/v1/search?q=private&token={TOKEN}")
    ask("GET", f"/v1/replays/{TOKEN}%0Aforged")
    ask("GET", f"/v1/top?item=Tea&k={TOKEN}")
    paths = [each.fields["path"] for each in caplog.records if each.name == "nearflow.access"]
    assert paths == ["/v1/search", "/v1/replays/[token]\\nforged", "/v1/top"]
    assert TOKEN not in caplog.text and "private" not in caplog.text
