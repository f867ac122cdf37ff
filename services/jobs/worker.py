"""The process in which one task runs: a `WorkRequest` comes in and `WorkReport`s go out."""

import os
import shutil
import sys
import time
from contextlib import closing
from pathlib import Path
from threading import Thread

import msgspec
from msgspec.structs import replace

from nearflow.graph.state import restore
from nearflow.graph.static.csr import NamedGraph
from nearflow.graph.static.from_store import job_graph
from nearflow.graph.view import View
from nearflow.operators.jobs.output import Progress
from nearflow.schemas.control import Failure
from nearflow.schemas.errors import NearflowError, TooLarge
from nearflow.schemas.jobs import Completed, OnGraph, Params, SmallWorld, Top, parse_params
from nearflow.services.jobs.execute import execute, execute_top, read_file
from nearflow.services.jobs.worker_protocol import (
    SNAPSHOT_ID,
    WorkReport,
    WorkRequest,
    past_job_disk,
)
from nearflow.services.storage.folder import Folder
from nearflow.services.storage.snapshots import Snapshots

REPORT_SECONDS = 0.1
# About how many bytes a format spends on a generated edge, beside its two ids.
_MARKUP_BYTES = {"json": 22, "jsonl": 21, "graphml": 34, "gexf": 42}


def main() -> None:
    os.nice(10)  # Edges and queries come first.
    order = msgspec.json.decode(sys.stdin.buffer.readline(), type=WorkRequest)
    Thread(target=_end_with_parent, args=[order.scratch], daemon=True).start()
    try:
        _report(WorkReport(completed=_work(order)))
    except NearflowError as error:
        _report(WorkReport(error=Failure.of(error)))
    except MemoryError:
        _report(WorkReport(error=Failure.of(TooLarge("the job ran out of memory"))))
    except OSError as error:
        _report(WorkReport(error=Failure.of(NearflowError(f"cannot write the output: {error}"))))


def _work(order: WorkRequest) -> Completed:
    task, scratch, reported = order.task, Path(order.scratch), 0.0

    def progress(share: float) -> None:
        nonlocal reported
        if time.monotonic() > reported + REPORT_SECONDS:
            reported = time.monotonic()
            _report(WorkReport(float(share)))

    params = parse_params(task.job, task.params)
    if isinstance(params, Top):
        return _top(params, order, progress)
    graph, position = _graph(params, order)
    with (scratch / "output").open("wb") as out:
        completed = execute(task.job, params, graph, out, progress, (task.part, task.parts))
    return replace(completed, position=position)


def _top(params: Top, order: WorkRequest, progress: Progress) -> Completed:
    from nearflow.formats.edges import read_edges
    from nearflow.operators.offline import Offline

    engine = Offline(order.settings, None if order.file else _snapshot(order))
    if order.file:
        engine.load(read_edges(order.file))
    with Path(order.scratch, "output").open("wb") as out:
        completed = execute_top(params, engine, out, progress)
    return replace(completed, position=None if order.file else engine.view.position)


def _graph(params: Params, order: WorkRequest) -> tuple[NamedGraph | None, int | None]:
    """Return the graph that a job reads, and its position if it is the live one."""
    if isinstance(params, SmallWorld):
        edge_bytes = 2 * len(str(params.nodes)) + _MARKUP_BYTES.get(params.format or "", 2)
        needed = params.nodes * params.k * edge_bytes
        # The first part speaks for the whole. For a later one, others may have taken their room.
        due = needed // order.task.parts if order.task.part else needed
        if due > (free := shutil.disk_usage(order.scratch).free):
            raise TooLarge(f"the output needs {due / 1e9:,.1f} GB; {free / 1e9:,.1f} GB is free")
        if order.disk and needed > 2 * order.disk and params.format != "parquet":
            raise past_job_disk(order.disk)  # Closer cases are left to the supervisor.
        return None, None
    assert isinstance(params, OnGraph)
    if order.file is not None:
        return read_file(order.file, params, note=lambda sentence: None), None
    view = _snapshot(order)
    room = order.memory // 2  # The job needs the rest.
    return job_graph(view.graph, params, room), view.position


def _snapshot(order: WorkRequest) -> View:
    with closing(Folder(Path(order.scratch))) as folder:
        state = Snapshots(folder, SNAPSHOT_ID).latest()
    if state is None:
        raise NearflowError("the job's snapshot of the graph is damaged")
    return restore(state)


def _report(report: WorkReport) -> None:
    sys.stdout.buffer.write(msgspec.json.encode(report) + b"\n")
    sys.stdout.buffer.flush()


def _end_with_parent(scratch: str) -> None:
    os.read(0, 1)  # Returns when the parent's end of the pipe closes.
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    main()
