import http.client

import pytest
from servers import dead_url, served_engine
from urllib3.util import connection

from nearflow import BadInput, Client, TooLarge, Unavailable
from nearflow.schemas.limits import MAX_BODY_BYTES


def test_one_connection_serves_many_calls(monkeypatch):
    opened, connect = [], connection.create_connection
    monkeypatch.setattr(
        connection, "create_connection", lambda *a, **k: opened.append(a) or connect(*a, **k)
    )
    with served_engine() as url, Client(url) as client:
        client.add([("ann", "Tea")])
        with pytest.raises(BadInput):
            client.top(item="Milk")
        client.stats()
    assert len(opened) == 1


def test_a_client_outlives_a_restart_of_its_server():
    with served_engine() as url:
        client = Client(url)
        client.add([("ann", "Tea")])
        assert client.stats().edges == 1
    with served_engine(port=int(url.rpartition(":")[2])), client:
        assert client.stats().edges == 0


def test_a_file_may_pass_the_body_limit_but_one_write_may_not(tmp_path):
    rows = [(f"{'u' * 1000}{n % 7}", f"{'i' * 1000}{n % 5}") for n in range(MAX_BODY_BYTES // 1900)]
    path = tmp_path / "long.csv"
    path.write_text("user,item\n" + "".join(f"{user},{item}\n" for user, item in rows))
    with served_engine() as url, Client(url) as client:
        with pytest.raises(TooLarge, match="several calls"):
            client.add(rows)
        assert client.load(path).accepted == len(rows) == client.stats().weight


def test_a_server_that_is_down_is_named():
    with dead_url() as url, pytest.raises(Unavailable, match=f"cannot reach {url}"):
        Client(url).stats()


@pytest.mark.parametrize("url", ["", "ftp://127.0.0.1", "http://127.0.0.1:port", "http://a b", "["])
def test_a_malformed_url_is_refused_without_connecting(url):
    with pytest.raises(BadInput, match="not a URL"):
        Client(url)


def test_a_write_whose_answer_is_lost_is_sent_again_and_counts_once(monkeypatch):
    losses, respond = [ConnectionResetError()] * 2, http.client.HTTPConnection.getresponse

    def lossy(sender):
        response = respond(sender)
        if losses:
            raise losses.pop()
        return response

    monkeypatch.setattr(http.client.HTTPConnection, "getresponse", lossy)
    with served_engine() as url, Client(url) as client:
        assert client.add([("ann", "Tea")]).position == 1
        assert client.stats().weight == 1 and not losses


def test_a_batch_that_asks_too_much_for_one_request_is_split():
    with served_engine() as url, Client(url) as client:
        client.add([(f"u{n}", f"{kind}{n}") for n in range(9) for kind in "ab"])
        queries = [{"item": f"a{n}", "k": 10_000, "explain": 10} for n in range(10)]
        *answers, unknown = client.top_many(queries)
    assert [answer.results[0].id for answer in answers] == [f"b{n}" for n in range(9)]
    assert isinstance(unknown, BadInput)
