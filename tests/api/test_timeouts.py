"""`timeout=` bounds a whole call, whatever it waits for."""

import asyncio
import socket
import sqlite3
from contextlib import closing

import pytest
from servers import served_engine

from nearflow import AsyncClient, BadInput, Client, Engine, Unavailable
from nearflow.services.http.server import address

LONG_JOB = {"nodes": 5_000_000, "k": 10, "p": 0.5}


class Awaiting:
    """An `AsyncClient` as a plain object, with a new event loop for each call."""

    def __init__(self, url):
        self._client = AsyncClient(url)

    def __getattr__(self, name):
        return lambda *given, **named: asyncio.run(getattr(self._client, name)(*given, **named))


@pytest.fixture(scope="module")
def url():
    with served_engine() as url:
        yield url


@pytest.fixture(params=[Engine, Client, Awaiting])
def graph(request, url):
    with closing(Engine() if request.param is Engine else request.param(url)) as graph:
        graph.add([("ann", "Tea"), ("ann", "Jam")])
        yield graph


@pytest.fixture(params=[Client, Awaiting])
def unheard(request):
    """A client whose server takes connections, and never answers."""
    listener = socket.create_server(("127.0.0.1", 0))
    with listener, closing(request.param(address(listener))) as client:
        yield client


def test_the_wait_for_a_position_ends_at_the_timeout(graph):
    with pytest.raises(Unavailable, match=r"timeout of 0\.2 s") as caught:
        graph.top(item="Tea", after=10**9, timeout=0.2)
    assert isinstance(caught.value, TimeoutError)
    assert graph.top(item="Tea", timeout=60).results[0].id == "Jam"


def test_a_job_goes_on_after_its_timeout(graph, request):
    id = request.node.name
    graph.job("smallworld", LONG_JOB, id=id, wait=False)
    with pytest.raises(TimeoutError):
        graph.job("smallworld", LONG_JOB, id=id, timeout=0.05)
    assert graph.cancel_job(id).status == "cancelled"


@pytest.mark.parametrize("timeout", [0, -1, float("nan"), "2"])
def test_a_timeout_is_a_positive_number(graph, timeout):
    with pytest.raises(BadInput, match="timeout must be"):
        graph.stats(timeout=timeout)


def test_rows_are_read_on_the_thread_that_gives_them(graph):
    with closing(sqlite3.connect(":memory:")) as database:
        assert graph.add(database.execute("select 'bob', 'Milk'"), timeout=60).accepted == 1


def test_a_silent_server_costs_only_the_timeout(unheard, tmp_path):
    for call in (
        lambda: unheard.top(item="Tea", timeout=0.1),
        lambda: unheard.add([("ann", "Tea")], timeout=0.1),
        lambda: unheard.export(tmp_path / "edges.csv", timeout=0.1),
        lambda: unheard.jobs(timeout=0.1),
    ):
        with pytest.raises(TimeoutError, match=r"timeout of 0\.1 s"):
            call()
