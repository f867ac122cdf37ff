"""The routes. The event loop only waits; whatever computes or blocks goes through a work queue."""

import asyncio
import os
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

from aiohttp import web

from nearflow.operators.source import Source
from nearflow.schemas.answers import Answer, Refusal
from nearflow.schemas.errors import BadInput, answer_of, refusal_of
from nearflow.schemas.openapi import openapi
from nearflow.schemas.query import Query
from nearflow.schemas.query_request import decode_queries
from nearflow.schemas.records import Amendment, Erase, Rename, Tagging
from nearflow.services.http import parameters
from nearflow.services.http.bodies import Bodies, invite_body
from nearflow.services.http.copies import CopyRoutes
from nearflow.services.http.errors import document
from nearflow.services.http.jobs import JobRoutes
from nearflow.services.http.overload import WorkQueue, dropped_on_hangup
from nearflow.services.http.watch import Watchers
from nearflow.services.monitoring import metrics
from nearflow.services.runtime import Runtime
from nearflow.services.standing_query import AnswerOrError, ask, in_order
from nearflow.services.visibility import until_visible

T = TypeVar("T")

INLINE_BODY_BYTES = 4096  # Parsed sooner than it could be handed to a thread.
AMENDMENTS: dict[str, type[Amendment]] = {"tags": Tagging, "rename": Rename, "erase": Erase}


class Routes:
    def __init__(self, runtime: Runtime, most_connections: int) -> None:
        self._runtime = runtime
        self._source = Source()
        self._watchers = Watchers(runtime, most_connections)
        # Each kind of work has its own threads and places, so that a slow kind never queues a
        # quick one, and no flood of reads holds up a write.
        self._bodies, self._batch_bodies = Bodies(), Bodies()
        threads = dict.fromkeys(("parse", "batch", "stats", "search", "purge"), 2)
        threads |= dict.fromkeys(("exact", "fast"), max(2, os.cpu_count() or 1))
        self._queues = {name: WorkQueue(name, count) for name, count in threads.items()}

    def install(self, application: web.Application) -> None:
        application.add_routes(
            [
                web.post("/v1/edges", self.edges, expect_handler=invite_body),
                *(
                    web.post(f"/v1/{name}", partial(self.amend, kind), expect_handler=invite_body)
                    for name, kind in AMENDMENTS.items()
                ),
                web.get("/v1/neighbours", self.neighbours),
                web.get("/v1/replays/{id}", self.replayed),
                web.get("/v1/top", self.top),
                web.get("/v1/watch", self.watch, allow_head=False),
                web.post("/v1/top", self.top_many, expect_handler=invite_body),
                web.get("/v1/search", self.search),
                web.get("/v1/openapi.json", self.description),
                web.get("/v1/stats", self.stats),
                web.post("/v1/recompute", self.recompute),
            ]
        )
        JobRoutes(self._runtime, self._bodies).install(application)
        CopyRoutes(self._runtime, self._catch_up).install(application)
        application.on_shutdown.append(self._watchers.close)
        application.on_cleanup.extend(queue.close for queue in self._queues.values())

    async def edges(self, request: web.Request) -> web.Response:
        key = request.headers.get("Idempotency-Key")
        try:
            async with self._bodies.read(request) as body:
                arrived = time.time()  # A slow upload is the caller's delay, and not ours.
                if len(body) <= INLINE_BODY_BYTES:
                    write = self._source.from_body(body, key)
                else:
                    write = await self._run("parse", self._source.from_body, body, key)
                if not self._runtime.on_kafka:
                    metrics.passed("source", arrived)
                return document(await _outcome(self._runtime.submit(write)))
        except BadInput:
            metrics.EDGES_REJECTED.inc()
            raise

    async def amend(self, kind: type[Amendment], request: web.Request) -> web.Response:
        read, key = self._source.amendment_from_body, request.headers.get("Idempotency-Key")
        async with self._bodies.read(request) as body:
            receipt = await _outcome(
                self._runtime.submit(await self._run("parse", read, kind, body, key))
            )
        if kind is Erase:
            await self._run("purge", self._runtime.purge, receipt.position)
        return document(receipt)

    async def replayed(self, request: web.Request) -> web.Response:
        id = request.match_info["id"]
        with dropped_on_hangup(request):
            return document(await self._queues["stats"].serve(self._runtime.replayed, id))

    async def top(self, request: web.Request) -> web.Response:
        query = parameters.query(request)
        with dropped_on_hangup(request):
            await self._catch_up(request)
            with self._queues[query.mode].place():
                answer = await self._ask(query)
        return document(parameters.naming_unknown(answer, parameters.unknown_options(request)))

    async def watch(self, request: web.Request) -> web.StreamResponse:
        async def first() -> Answer:
            with dropped_on_hangup(request), self._queues[query.mode].place():
                return await self._ask(query)

        query = parameters.query(request)
        with dropped_on_hangup(request):
            await self._catch_up(request)
        return await self._watchers.serve(request, query, first)

    async def top_many(self, request: web.Request) -> web.Response:
        """Like any read, a batch holds no place while it waits for its body or a position."""
        queue = self._queues["batch"]
        with dropped_on_hangup(request):
            async with self._batch_bodies.read(request) as body:
                queries, after = await queue.serve(decode_queries, body)
            await self._catch_up(request)
            await self._reach(after)
            with queue.place():
                return document({"answers": await self._answer_all(queries)})

    async def search(self, request: web.Request) -> web.Response:
        search = parameters.search(request)
        with dropped_on_hangup(request):
            await self._catch_up(request)
            return document(await self._queues["search"].serve(self._runtime.search, search))

    async def neighbours(self, request: web.Request) -> web.Response:
        query = parameters.neighbours(request)
        with dropped_on_hangup(request):
            await self._catch_up(request)
            return document(await self._queues["search"].serve(self._runtime.neighbours, query))

    async def description(self, request: web.Request) -> web.Response:
        return document(openapi())

    async def stats(self, request: web.Request) -> web.Response:
        with dropped_on_hangup(request):
            await self._catch_up(request)
            return document(await self._queues["stats"].serve(self._runtime.stats))

    async def recompute(self, request: web.Request) -> web.Response:
        wait = parameters.flag(request, "wait")
        done = self._runtime.recompute()
        if not wait:
            return document({"status": "accepted"}, 202)
        await _outcome(done)
        return document(await self._run("stats", self._runtime.stats))

    async def _answer_all(self, queries: list[Query | BadInput]) -> list[Answer | Refusal]:
        """`fast` goes one query at a time, so that other callers get their turns in between."""
        good = [query for query in queries if isinstance(query, Query)]
        exact = await self._together([query for query in good if query.mode == "exact"])
        fast = [await self._fast(query) for query in good if query.mode == "fast"]
        outcomes = iter(in_order(good, iter(exact), iter(fast)))
        everyone = (next(outcomes) if isinstance(query, Query) else query for query in queries)
        return [each if isinstance(each, Answer) else refusal_of(each) for each in everyone]

    async def _ask(self, query: Query) -> Answer:
        if query.mode == "fast":
            return answer_of(await self._fast(query))
        return answer_of(*await self._together([query]))

    async def _together(self, queries: list[Query]) -> list[AnswerOrError]:
        with metrics.answering(queries) as outcomes:
            outcomes += await asyncio.wrap_future(self._runtime.top_together(queries))
        return outcomes

    async def _fast(self, query: Query) -> AnswerOrError:
        with metrics.answering([query]) as outcomes:
            outcomes.append(await self._run("fast", ask, self._runtime, query))
        return outcomes[0]

    async def _catch_up(self, request: web.Request) -> None:
        await self._reach(parameters.whole(request, "after"))

    async def _reach(self, after: int | None) -> None:
        if after is None:
            return
        if after < 0:
            raise BadInput(f"after must be 0 or more, not {after}")
        await until_visible(self._runtime, after)

    async def _run(self, queue: str, work: Callable[..., T], *arguments: object) -> T:
        return await self._queues[queue].run(work, *arguments)


async def _outcome(work: Future[T]) -> T:
    """Wait for work that must go on even if the request is abandoned."""
    return await asyncio.shield(asyncio.wrap_future(work))
