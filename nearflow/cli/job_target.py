"""Where `nearflow job` does its work: in this process, or on a server."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, BinaryIO

from nearflow import protocol
from nearflow.cli.console import note, prepare_kernels, progress, stderr
from nearflow.cli.query_target import FileTarget
from nearflow.jobs import format_param, new_job, replacing, require_format, until_done
from nearflow.schemas.control import Job, Outcome
from nearflow.schemas.errors import NearflowError
from nearflow.schemas.jobs import Completed, OnGraph, Top, parse_params

STEPS = 1000  # of a progress bar
NOTE_SECONDS = 10.0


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
    with _running(name) as report:
        return execute(name, params, graph, out, report)


def on_edge_files(
    name: str, flags: dict[str, Any], out: BinaryIO | None, target: FileTarget
) -> Completed:
    """Load files of edges, and run the job as a server would on its live graph."""
    params = parse_params(name, flags | {"graph": ", ".join(target.paths)})

    from nearflow.graph.static.from_store import job_graph
    from nearflow.operators.offline import Offline
    from nearflow.services.jobs.execute import execute, execute_top
    from nearflow.services.resources import total_memory

    prepare_kernels()
    engine = Offline(target.settings)
    engine.load(target.batches())
    with _running(name) as report:
        if isinstance(params, Top):
            return execute_top(params, engine, out, report)
        assert isinstance(params, OnGraph)
        return execute(
            name, params, job_graph(engine.graph, params, total_memory() // 2), out, report
        )


def on_server(
    name: str, flags: dict[str, Any], out: BinaryIO | None, url: str, token: str | None
) -> Completed:
    from nearflow.session import Session

    parse_params(name, flags)
    job, waits = new_job(name, flags), [time.monotonic() + NOTE_SECONDS]
    with closing(Session(url, token)) as session, _running(name) as report:

        def show(outcome: Outcome) -> None:
            if outcome.progress:
                report(outcome.progress)
            elif outcome.status == "queued" and waits and time.monotonic() > waits[0]:
                waits.clear()
                note(f"Job {job.id} is waiting for others to end; `nearflow job list` shows them.")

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


def collect(outcome: Outcome, out: str, url: str, token: str | None) -> None:
    """Save the output of a job that has already run."""
    from nearflow.session import Session

    if outcome.job and outcome.params is not None and outcome.status == "done" and out != "-":
        require_format(Job(outcome.id, outcome.job, {**format_param(outcome.job, out)}), outcome)
    with closing(Session(url, token)) as session, output(out) as file:
        assert file is not None
        session.download(protocol.job_output(outcome.id), file)


@contextmanager
def _running(name: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that hears the share done. A log, which shows no bar, gets some lines."""
    noted = time.monotonic()

    def report(share: float) -> None:
        nonlocal noted
        update(int(share * STEPS), STEPS)
        if time.monotonic() > noted + NOTE_SECONDS and not stderr.is_terminal:
            noted = time.monotonic()
            note(f"Running {name}: {share:.0%}")

    with progress(f"Running {name}") as update:
        yield report
