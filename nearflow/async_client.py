"""`AsyncClient`: the methods of `Client`, as coroutines.

Queries and jobs run on the event loop alone. A method that reads or writes files or tables runs
`Client`'s code on a thread, which hands its requests back to the loop.
"""

import asyncio
import functools
import inspect
import logging
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterable, Iterator, Mapping
from contextlib import aclosing, suppress
from contextvars import ContextVar
from typing import Any, Concatenate, ParamSpec, Self, TypeAlias, TypeVar
from weakref import WeakKeyDictionary

from nearflow import calls, protocol
from nearflow.async_calls import on_thread, within
from nearflow.async_session import AsyncSession
from nearflow.client import Client, OwnWrites
from nearflow.jobs import done_or_raise, new_job, pauses, still_running
from nearflow.protocol import Request
from nearflow.results import Answers, in_place
from nearflow.schemas.answers import Answer, Matches, Neighbours, Stats
from nearflow.schemas.control import JobFilter, Outcome
from nearflow.schemas.errors import TimedOut
from nearflow.schemas.query import Query
from nearflow.schemas.query_request import (
    in_requests,
    neighbours_of,
    position_after,
    queries_of,
    query_of,
    search_of,
)
from nearflow.session import Session

log = logging.getLogger("nearflow")

P = ParamSpec("P")
T = TypeVar("T")
Blocking: TypeAlias = Callable[Concatenate[Client, P], T]
Method: TypeAlias = Callable[Concatenate["AsyncClient", P], T]
Awaited: TypeAlias = Coroutine[Any, Any, T]

MOST_THREADS = 64

_LOOP = ContextVar[asyncio.AbstractEventLoop]("loop")


def _like(model: Blocking[P, Any]) -> Callable[[Callable[..., T]], Method[P, T]]:
    """Give a method the parameters and the description of `Client`'s, without its example."""

    def copy(method: Any) -> Any:
        method.__doc__ = (inspect.getdoc(model) or "").partition(">>>")[0].rstrip()
        returns = inspect.signature(method).return_annotation
        method.__signature__ = inspect.signature(model).replace(return_annotation=returns)
        return method

    return copy


def _threaded(model: Blocking[P, T]) -> Method[P, Awaited[T]]:
    async def method(self: "AsyncClient", *given: Any, **named: Any) -> T:
        return await self._on_thread(model, *given, **named)

    method.__name__, method.__qualname__ = model.__name__, f"AsyncClient.{model.__name__}"
    return _like(model)(method)


class AsyncClient:
    """The methods of `Client` as coroutines, for a program that runs on asyncio.

    `url`, `token` and `timeout` are as in `Client`. It may be made before a loop runs, and serve
    any number of tasks. Cancelling a task hangs up on its request. `watch` is for `async for`.

    >>> async def closest():
    ...     async with AsyncClient(url, token="secret") as client:
    ...         return await client.top(item="Tea", timeout=2)
    >>> asyncio.run(closest()).results[0].id
    'Coffee'
    """

    def __init__(
        self, url: str, *, token: str | None = None, timeout: float | None = 120.0
    ) -> None:
        self._session, self._writes = AsyncSession(url, token, timeout), OwnWrites()
        self._blocking = _BlockingClient(self._session, self._writes)
        self._threads = WeakKeyDictionary[asyncio.AbstractEventLoop, asyncio.Semaphore]()

    add = _threaded(Client.add)
    load = _threaded(Client.load)
    tag = _threaded(Client.tag)
    rename = _threaded(Client.rename)
    erase = _threaded(Client.erase)
    edges = _threaded(Client.edges)
    matrix = _threaded(Client.matrix)
    export = _threaded(Client.export)
    backup = _threaded(Client.backup)
    job_output = _threaded(Client.job_output)

    @_like(Client.top)
    async def top(
        self, *, after: int | None = None, timeout: float | None = None, **asked: Any
    ) -> Answer:
        async with within(timeout):
            return await self._read(protocol.top, after, query_of(**asked))

    @_like(Client.top_many)
    async def top_many(
        self,
        queries: Iterable[Mapping[str, Any]],
        *,
        after: int | None = None,
        timeout: float | None = None,
    ) -> Answers:
        checked, answers = queries_of(queries), []
        async with within(timeout):
            for run in in_requests([query for query in checked if isinstance(query, Query)]):
                reply = await self._read(protocol.top_many, after, run)
                answers += self._session.endpoint.read_all(reply)
        return in_place(checked, answers)

    @_like(Client.watch)
    async def watch(
        self, *, after: int | None = None, timeout: float | None = None, **asked: Any
    ) -> AsyncGenerator[Answer, None]:
        async with aclosing(self._session.watch(query_of(**asked))) as outcomes:
            async with within(timeout):
                if self._writes.after(position_after(after)):
                    await self._read(protocol.stats, after)
                outcome = await anext(outcomes)
            while True:
                if isinstance(outcome, Answer):
                    yield outcome
                else:
                    log.warning("%s; still watching", outcome)
                outcome = await anext(outcomes)

    @_like(Client.search)
    async def search(
        self, q: str, *, after: int | None = None, timeout: float | None = None, **asked: Any
    ) -> Matches:
        async with within(timeout):
            return await self._read(protocol.search, after, search_of(q, **asked))

    @_like(Client.neighbours)
    async def neighbours(
        self, *, after: int | None = None, timeout: float | None = None, **asked: Any
    ) -> Neighbours:
        async with within(timeout):
            return await self._read(protocol.neighbours, after, neighbours_of(**asked))

    @_like(Client.stats)
    async def stats(self, *, after: int | None = None, timeout: float | None = None) -> Stats:
        async with within(timeout):
            return await self._read(protocol.stats, after)

    @_like(Client.job)
    async def job(
        self,
        name: str,
        params: Mapping[str, Any] | None = None,
        /,
        *,
        id: str | None = None,
        out: Any = None,
        wait: bool = True,
        timeout: float | None = None,
        **more_params: Any,
    ) -> Outcome:
        params = {**(params or {}), **more_params}
        if out is not None:
            options = {"id": id, "out": out, "wait": wait, "timeout": timeout}
            return await self._on_thread(Client.job, name, params, **options)
        job, waits = new_job(name, params, id), pauses()
        try:
            async with within(timeout):
                outcome = await self._session.call(protocol.start_job(job))
                while wait and not outcome.finished:
                    await asyncio.sleep(next(waits))
                    outcome = await self._session.call(protocol.job_status(job.id))
        except TimedOut as error:
            raise still_running(job.id, error) from None
        return done_or_raise(outcome) if wait else outcome

    @_like(Client.jobs)
    async def jobs(self, *, timeout: float | None = None, **asked: Any) -> list[Outcome]:
        return (await self._call(protocol.jobs(JobFilter(**asked)), timeout)).jobs

    @_like(Client.job_status)
    async def job_status(self, id: str, *, timeout: float | None = None) -> Outcome:
        return await self._call(protocol.job_status(id), timeout)

    @_like(Client.cancel_job)
    async def cancel_job(self, id: str, *, timeout: float | None = None) -> Outcome:
        return await self._call(protocol.cancel_job(id), timeout)

    @_like(Client.remove_job)
    async def remove_job(self, id: str, *, timeout: float | None = None) -> Outcome:
        return await self._call(protocol.remove_job(id), timeout)

    @_like(Client.recompute)
    async def recompute(self, *, timeout: float | None = None) -> Stats:
        return await self._call(protocol.recompute(), timeout)

    @_like(Client.close)
    async def close(self) -> None:
        await self._session.close()
        calls.release_threads()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def _call(self, request: Request[T], timeout: float | None) -> T:
        async with within(timeout, is_write=request.method != "GET"):
            return await self._session.call(request)

    async def _read(self, build: Callable[..., Request[T]], after: int | None, *asked: object) -> T:
        with self._writes.reading(position_after(after)) as position:
            return await self._session.call(build(*asked, after=position))

    async def _on_thread(
        self, method: Callable[..., T], *given: Any, timeout: float | None = None, **named: Any
    ) -> T:
        """Iterators are read here, since a database's cursor works on no other thread."""
        given = tuple(list(each) if isinstance(each, Iterator) else each for each in given)
        work = functools.partial(method, self._blocking, *given, **named)
        _LOOP.set(loop := asyncio.get_running_loop())
        threads = self._threads.setdefault(loop, asyncio.Semaphore(MOST_THREADS))
        async with within(timeout, is_write=True), threads:
            return await on_thread(work)


class _BlockingClient(Client):
    def __init__(self, session: AsyncSession, writes: OwnWrites) -> None:
        self._session, self._writes = _Bridge(session), writes


class _Bridge(Session):
    """Lets a thread make requests on the loop of the task that it works for."""

    def __init__(self, session: AsyncSession) -> None:
        self.endpoint, self._session = session.endpoint, session

    def call(self, request: Request[T]) -> T:
        calls.checkpoint()
        return _awaited(self._session.call(request))

    def stream(self, request: Request[bytes]) -> Iterator[bytes]:
        pieces, loop = self._session.stream(request), _LOOP.get()

        async def next_piece() -> bytes:
            return await anext(pieces, b"")

        while piece := _awaited(next_piece()):
            try:
                yield piece
            except GeneratorExit:  # At any other exit it has ended, or is being cancelled.
                with suppress(RuntimeError):  # The loop is closed.
                    asyncio.run_coroutine_threadsafe(pieces.aclose(), loop)
                raise


def _awaited(coroutine: Awaited[T]) -> T:
    future = asyncio.run_coroutine_threadsafe(coroutine, _LOOP.get())
    try:
        return calls.result_of(future)
    finally:
        future.cancel()
