"""Run a task in a worker process, and hold that process to its limits."""

import logging
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from threading import Thread

import msgspec
import psutil
from msgspec.structs import replace

from nearflow.graph.state import ViewState
from nearflow.schemas.control import Failure, Outcome
from nearflow.schemas.errors import BadInput, DiskFailure, NearflowError, TooLarge
from nearflow.schemas.jobs import JobSettings, OnEdges, Task, parse_params
from nearflow.schemas.settings import Settings
from nearflow.services.jobs.outputs import JobOutputs
from nearflow.services.jobs.worker_protocol import (
    SNAPSHOT_ID,
    WorkReport,
    WorkRequest,
    past_job_disk,
)
from nearflow.services.resources import total_memory
from nearflow.services.storage.folder import Folder, cause
from nearflow.services.storage.snapshots import Snapshots

log = logging.getLogger(__name__)

COMMAND = [sys.executable, "-P", "-m", f"{__package__}.worker"]
POLL_SECONDS = 0.05
SPARE_BYTES = 2**30

Watch = Callable[[float], bool]
"""Hears the progress many times a second, and says whether the task is still wanted."""

TakeSnapshot = Callable[[Task], tuple[ViewState, Settings]]
"""Returns the live graph with every write that came before the task, and the engine's settings."""


class _Died(NearflowError):
    pass


class Supervisor:
    def __init__(self, settings: JobSettings, outputs: JobOutputs, snapshot: TakeSnapshot) -> None:
        self._settings, self._outputs, self._snapshot = settings, outputs, snapshot
        self._memory = settings.memory or total_memory() // 4

    def confined(self, task: Task) -> Task:
        """Check a task, and return it with its file under the name that outcomes show.

        That is the path from the --job-files folder on, or the whole path if any file will do.
        """
        params = parse_params(task.job, task.params)
        if not isinstance(params, OnEdges) or params.graph is None:
            return task
        folder = self._files()
        with suppress(OSError, ValueError, RuntimeError):
            path = (folder / params.graph).resolve()
            if (self._settings.any_file or path.is_relative_to(folder)) and path.is_file():
                name = path if self._settings.any_file else path.relative_to(folder)
                return replace(task, params=task.params | {"graph": str(name)})
        where = "" if self._settings.any_file else " in the --job-files folder"
        raise BadInput(f"there is no graph file {params.graph[:200]!r}{where}")

    def run(self, task: Task, watch: Watch) -> Outcome | None:
        """Return how the task ended, or None if it was no longer wanted."""
        try:
            report = self._run(self.confined(task), watch)
        except NearflowError as error:
            report = WorkReport(error=Failure.of(error))
        except OSError as error:
            report = WorkReport(
                error=Failure.of(DiskFailure(f"cannot run the job: {cause(error)}"))
            )
        if report is None:
            return None
        if report.error:
            return task.outcome("failed", error=self._without_folder(report.error))
        assert report.completed is not None
        return task.done(report.completed)

    def _files(self) -> Path:
        if self._settings.files is None:
            raise BadInput("this server reads no graph files; start it with --job-files DIR")
        return Path(self._settings.files).resolve()

    def _without_folder(self, failure: Failure) -> Failure:
        """The reason why a file cannot be read may quote its real path."""
        if self._settings.files is None or self._settings.any_file:
            return failure
        return replace(failure, message=failure.message.replace(f"{self._files()}{os.sep}", ""))

    def _run(self, task: Task, watch: Watch) -> WorkReport | None:
        with self._outputs.scratch() as scratch:
            params, file, settings = parse_params(task.job, task.params), None, Settings()
            if isinstance(params, OnEdges) and params.graph is not None:
                file = str(self._files() / params.graph)
            elif isinstance(params, OnEdges):
                settings = self._save_snapshot(task, scratch)
            order = WorkRequest(
                task, str(scratch), self._memory, file, settings, self._outputs.limit()
            )
            try:
                report = self._attempt(order, watch)
            except _Died as death:
                log.warning("job %r: %s; trying once more", task.id, death)
                report = self._attempt(order, watch)
            if report and not report.error:
                self._enforce_disk(order, is_growing=False)
                self._outputs.keep(task.id, task.part, scratch / "output")
            return report

    def _save_snapshot(self, task: Task, scratch: Path) -> Settings:
        state, settings = self._snapshot(task)
        with closing(Folder(scratch)) as folder:
            Snapshots(folder, SNAPSHOT_ID).save(state)
        return settings

    def _attempt(self, order: WorkRequest, watch: Watch) -> WorkReport | None:
        pipe, latest = subprocess.PIPE, [WorkReport(0.0)]
        with subprocess.Popen(COMMAND, stdin=pipe, stdout=pipe, start_new_session=True) as child:
            listener = Thread(target=_listen, args=[child, order, latest], daemon=True)
            listener.start()
            try:
                deadline = time.monotonic() + self._settings.seconds
                while listener.is_alive():
                    if not watch(latest[0].progress):
                        return None
                    self._enforce(child.pid, deadline)
                    self._enforce_disk(order, is_growing=True)
                    listener.join(POLL_SECONDS)
            finally:
                child.kill()
                listener.join()
        if latest[0].completed is None and latest[0].error is None:
            raise _Died(f"the job's worker died with code {child.returncode}")
        return latest[0]

    def _enforce(self, pid: int, deadline: float) -> None:
        if time.monotonic() > deadline:
            raise TooLarge(f"the job ran past --job-seconds, which is {self._settings.seconds:g}")
        with suppress(psutil.Error):
            usage = psutil.Process(pid).memory_info()
            if usage.rss - getattr(usage, "shared", 0) > self._memory:  # Mapped files are free.
                raise TooLarge(f"the job grew past --job-memory, {self._memory / 1e6:,.0f} MB")

    def _enforce_disk(self, order: WorkRequest, is_growing: bool) -> None:
        """The log may share the disk, so an output leaves a gigabyte, or as much as it takes."""
        with suppress(FileNotFoundError):
            size = Path(order.scratch, "output").stat().st_size
            if order.disk and size + self._outputs.size(order.task.id) > order.disk:
                raise past_job_disk(order.disk)
            if is_growing and shutil.disk_usage(order.scratch).free < min(size, SPARE_BYTES):
                raise DiskFailure("the job's output was about to fill the disk")


def _listen(child: "subprocess.Popen[bytes]", order: WorkRequest, latest: list[WorkReport]) -> None:
    assert child.stdin and child.stdout
    with suppress(BrokenPipeError, msgspec.DecodeError):
        os.write(child.stdin.fileno(), msgspec.json.encode(order) + b"\n")
        for line in child.stdout:
            latest[0] = msgspec.json.decode(line, type=WorkReport)
