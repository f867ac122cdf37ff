"""The routes of the batch jobs. The job service may block briefly, so each call gets a thread."""

import asyncio
from contextlib import ExitStack, suppress
from itertools import chain
from typing import Any
from uuid import uuid4

import msgspec
from aiohttp import web

from nearflow.schemas.control import Job, JobFilter, JobList, JobRequest, Outcome, job_of
from nearflow.schemas.errors import BadInput, TooLarge, UnknownJob
from nearflow.services.http import parameters
from nearflow.services.http.bodies import SMALL_BODY_BYTES, Bodies, invite_body
from nearflow.services.http.errors import document
from nearflow.services.runtime import Runtime

HELD_FILES = 16
PIECE_BYTES = 2**20
MEDIA_TYPES = {
    "txt": "text/plain; charset=utf-8",
    "csv": "text/csv; charset=utf-8",
    "tsv": "text/tab-separated-values; charset=utf-8",
    "json": "application/json",
    "jsonl": "application/x-ndjson",
    "parquet": "application/vnd.apache.parquet",
    "gexf": "application/gexf+xml",
    "graphml": "application/graphml+xml",
}


class JobRoutes:
    def __init__(self, runtime: Runtime, bodies: Bodies) -> None:
        self._runtime = runtime
        self._bodies = bodies

    def install(self, application: web.Application) -> None:
        application.add_routes(
            [
                web.post("/v1/jobs", self.submit, expect_handler=invite_body),
                web.get("/v1/jobs", self.outcomes),
                web.get("/v1/jobs/{id:[^/]+}", self.status),
                web.delete("/v1/jobs/{id:[^/]+}", self.cancel),
                web.get("/v1/jobs/{id:[^/]+}/output", self.output, allow_head=False),
            ]
        )

    async def submit(self, request: web.Request) -> web.Response:
        async with self._bodies.read(request) as body:
            job = _job(body, request.headers.get("Idempotency-Key"))
        return document(await asyncio.to_thread(self._runtime.jobs.submit, job), 202)

    async def outcomes(self, request: web.Request) -> web.Response:
        status: Any = parameters.text(request, "status")
        wanted = JobFilter(status, parameters.whole(request, "k"))
        return document(JobList(wanted.of(await asyncio.to_thread(self._runtime.jobs.outcomes))))

    async def status(self, request: web.Request) -> web.Response:
        id = request.match_info["id"]
        return document(await asyncio.to_thread(self._runtime.jobs.status, id))

    async def cancel(self, request: web.Request) -> web.Response:
        service = self._runtime.jobs
        stop = service.remove if parameters.flag(request, "remove") else service.cancel
        return document(await asyncio.to_thread(stop, request.match_info["id"]))

    async def output(self, request: web.Request) -> web.StreamResponse:
        """The files are opened first, so that a job which is forgotten meanwhile arrives whole.

        Those past HELD_FILES are opened in their turn. If one has gone, the download breaks off.
        """
        id, service = request.match_info["id"], self._runtime.jobs
        paths = await asyncio.to_thread(service.output, id)
        outcome = await asyncio.to_thread(service.status, id)
        with ExitStack() as held:
            try:
                files = [held.enter_context(path.open("rb")) for path in paths[:HELD_FILES]]
                size = sum(path.stat().st_size for path in paths)
            except FileNotFoundError:
                raise UnknownJob("this job's output is no longer kept") from None
            response = web.StreamResponse(headers=_download_headers(outcome))
            response.content_length = size
            with suppress(ConnectionError):
                await response.prepare(request)
                for file in chain(files, (path.open("rb") for path in paths[HELD_FILES:])):
                    with file:
                        while piece := await asyncio.to_thread(file.read, PIECE_BYTES):
                            await response.write(piece)
        return response


def _job(body: bytes, key: str | None) -> Job:
    if len(body) > SMALL_BODY_BYTES:
        raise TooLarge(f"a job's request is over the limit of {SMALL_BODY_BYTES:,} bytes")
    try:
        asked = msgspec.json.decode(body, type=JobRequest)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise BadInput(f'the body must be {{"job", "params"}}: {error}') from None
    return job_of(asked.id or key or uuid4().hex, asked.job, asked.params)


def _download_headers(outcome: Outcome) -> dict[str, str]:
    is_generated = outcome.job == "smallworld"
    ending = (outcome.params or {}).get("format") or ("txt" if is_generated else "csv")
    name = f"{'edges' if is_generated else 'output'}.{ending}"
    return {
        "Content-Type": MEDIA_TYPES[ending],
        "Content-Disposition": f'attachment; filename="{name}"',
        "X-Content-Type-Options": "nosniff",
    }
