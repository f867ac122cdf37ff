"""`AsyncClient` gives what `Client` gives, without holding up its event loop."""

import asyncio
import inspect
import subprocess
import sys
from contextlib import aclosing

import pytest
from servers import dead_url, served_engine

from nearflow import AsyncClient, BadInput, Client, Unavailable, UnknownJob, UnknownSeed

EDGES = [("ann", "Tea"), ("ann", "C++ & é", 3), ("bob", "C++ & é"), ("bob", "a/b?c", 2)]


@pytest.fixture
def url():
    with served_engine() as url:
        yield url


def with_client(url, work):
    async def run():
        async with AsyncClient(url) as client:
            return await work(client)

    return asyncio.run(run())


def test_it_has_every_method_of_client_with_the_same_parameters():
    names = [name for name in dir(Client) if not name.startswith("_")]
    assert [name for name in dir(AsyncClient) if not name.startswith("_")] == names
    for name in names:
        ours, theirs = getattr(AsyncClient, name), getattr(Client, name)
        assert inspect.signature(ours).parameters == inspect.signature(theirs).parameters
        assert inspect.iscoroutinefunction(ours) or name == "watch"


def test_reads_equal_those_of_client(url):
    reads = {
        "top": {"item": "C++ & é", "explain": True},
        "top_many": {"queries": [{"user": "ann"}] * 120},
        "search": {"q": "c+"},
        "neighbours": {"user": "bob", "k": 1},
        "stats": {},
        "edges": {"item": "Tea", "hops": 1},
    }

    async def read(client):
        await client.add(EDGES)
        return [await getattr(client, name)(**asked) for name, asked in reads.items()]

    found = with_client(url, read)
    with Client(url) as client:
        assert found == [getattr(client, name)(**asked) for name, asked in reads.items()]


def test_writes_files_and_jobs(url, tmp_path):
    (log := tmp_path / "log.csv").write_text("user,item\nann,Tea\nann,Jam\ncy,Jam\n")

    async def work(client):
        assert (await client.load(log)).accepted == 3
        await client.tag([{"item": "Jam", "tags": ["sweet"]}])
        await client.rename(item="Jam", to="Honey")
        await client.erase(user="cy")
        assert [r.id for r in (await client.top(user="ann", tag="sweet")).results] == ["Honey"]
        assert (await client.export(tmp_path / "out.csv")).accepted == 2
        assert await client.backup(tmp_path / "copy") == (await client.recompute()).position
        done = await client.job("paths", from_="Tea", to="Honey", id="a/b")
        assert done.result["path"] == ["Tea", "ann", "Honey"]
        assert await client.jobs() == [await client.job_status("a/b")] == [done]
        await client.job("paths", from_="Tea", to="Honey", id="a/b", out=tmp_path / "path.csv")
        assert "Honey" in (tmp_path / "path.csv").read_text()
        await client.remove_job("a/b")
        with pytest.raises(UnknownJob):
            await client.job_output("a/b")

    with_client(url, work)


def test_errors_have_their_classes(url):
    async def work(client):
        with pytest.raises(UnknownSeed):
            await client.top(item="Tea")
        with pytest.raises(BadInput, match="row 1"):
            await client.add([("ann",)])
        with pytest.raises(TypeError, match="colour"):
            await client.top(item="Tea", colour=1)

    with_client(url, work)
    with dead_url() as nobody, pytest.raises(Unavailable, match=nobody):
        with_client(nobody, lambda client: client.stats())


def test_many_tasks_each_see_their_own_write(url):
    async def own(client, user):
        await client.add([(user, f"of {user}")])
        return (await client.top(user=user, k=1)).results[0].id

    users = [f"u{number}" for number in range(200)]
    found = with_client(url, lambda client: asyncio.gather(*(own(client, u) for u in users)))
    assert found == [f"of {user}" for user in users]


def test_a_waiting_call_holds_up_no_other_and_can_be_cancelled(url):
    async def work(client):
        waiting = asyncio.gather(client.stats(after=10**9), client.edges(after=10**9))
        await client.add(EDGES)
        assert not waiting.done()
        waiting.cancel()
        with pytest.raises(asyncio.CancelledError):
            await waiting
        return await client.stats()

    assert with_client(url, work).edges == 4


def test_watch_yields_each_change(url):
    async def work(client):
        await client.add(EDGES)
        async with aclosing(client.watch(item="Tea", k=1)) as answers:
            first = await anext(answers)
            await client.add([("ann", "Jam", 99)])
            return first, await anext(answers)

    assert [answer.results[0].id for answer in with_client(url, work)] == ["C++ & é", "Jam"]


def test_a_client_loads_neither_numba_nor_faust(url):
    program = f"""
import asyncio, sys
from nearflow import AsyncClient, Client
Client({url!r}).add([("ann", "Tea")])
asyncio.run(AsyncClient({url!r}).top(user="ann"))
print(*sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert {"aiohttp", "numba", "faust", "kafka"} & set(done.stdout.split()) == {"aiohttp"}
