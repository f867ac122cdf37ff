"""Where `nearflow job` does its work: in this process, or on a server."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, BinaryIO

from nearflow import protocol
from nearflow.cli.console import note, progress
from nearflow.jobs import new_job, replacing, until_done
from nearflow.schemas.control import Outcome
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.jobs import Completed, OnGraph, parse_params

STEPS = 1000  # of a progress bar


@contextmanager
def output(name: str | None) -> Iterator[BinaryIO | None]:
    if name is None:
        yield None
    elif name == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with replacing(name) as file:
            yield file
        note(f"Wrote {name}")


def in_process(
    name: str, flags: dict[str, Any], out: BinaryIO | None, cache: str | None
) -> Completed:
    params = parse_params(name, flags)

    from nearflow.services.jobs.execute import execute, read_file

    graph = None
    if isinstance(params, OnGraph):
        assert params.graph is not None
        with progress(f"Reading {params.graph}"):
            graph = read_file(params.graph, params, note)
        if cache is not None:
            from nearflow.formats.graphs.cache import save_cache

            save_cache(graph, cache)
    with progress(f"Running {name}") as update:
        return execute(name, params, graph, out, lambda share: update(int(share * STEPS), STEPS))


def on_server(
    name: str, flags: dict[str, Any], out: BinaryIO | None, url: str, token: str | None
) -> Completed:
    from nearflow.session import Session

    parse_params(name, flags)
    job = new_job(name, flags)
    with closing(Session(url, token)) as session, progress(f"Running {name}") as update:

        def show(outcome: Outcome) -> None:
            if outcome.progress:
                update(int(outcome.progress * STEPS), STEPS)

        try:
            queued = session.call(protocol.start_job(job))
            outcome = until_done(queued, lambda id: session.call(protocol.job_status(id)), show)
        except KeyboardInterrupt:
            with suppress(NearflowError):
                session.call(protocol.cancel_job(job.id))
            raise
        if out is not None:
            session.download(protocol.job_output(job.id), out)
    return Completed.of(outcome)
