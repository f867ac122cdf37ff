"""The embedded runtime's jobs: a queue in front of a few worker processes.

With a folder that lasts, each job's outcome is kept beside its output, so that its id stays
known after a restart. A job that a restart cut short is reported as failed.
"""

import logging
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from secrets import token_hex
from threading import Condition, Lock

import msgspec
from msgspec.structs import replace

from nearflow.schemas.control import Failure, Job, Outcome
from nearflow.schemas.errors import NearflowError, Overloaded, Unavailable
from nearflow.schemas.jobs import JobSettings, Task
from nearflow.services.jobs.outputs import OUTCOME, JobOutputs
from nearflow.services.jobs.statuses import JobStatuses
from nearflow.services.jobs.supervisor import Supervisor, TakeSnapshot

log = logging.getLogger(__name__)

MOST_WAITING = 100

_CUT_SHORT = Failure.of(NearflowError("the server stopped before the job had finished"))


class LocalJobService:
    def __init__(self, settings: JobSettings, data: Path | None, snapshot: TakeSnapshot) -> None:
        lasting = Path(settings.output) if settings.output else data and data / "jobs"
        self._temporary = not lasting
        self._outputs = JobOutputs(
            lasting or Path(tempfile.gettempdir(), f"nearflow-{token_hex(8)}")
        )
        self._supervisor = Supervisor(settings, self._outputs, snapshot)
        self._workers = ThreadPoolExecutor(settings.workers, "nearflow-job")
        self._lock, self._closed = Lock(), False
        self._running: set[str] = set()
        self._ended = Condition()
        self.statuses = JobStatuses()
        self._recall()

    def submit(self, job: Job) -> Outcome:
        with self._lock:
            if known := self.statuses.find(job.id):
                return known
            task = self._supervisor.confined(Task(job.id, job.job, job.params))
            if self._closed:
                raise Unavailable("the engine is closed")
            if sum(not outcome.finished for outcome in self.statuses.outcomes()) >= MOST_WAITING:
                raise Overloaded(f"{MOST_WAITING} jobs are waiting already; try again later")
            self._record(task.outcome("queued"))
            self._workers.submit(self._run, task)
            return task.outcome("queued")

    def status(self, id: str) -> Outcome:
        return self.statuses.status(id)

    def outcomes(self) -> list[Outcome]:
        return self.statuses.outcomes()

    def cancel(self, id: str) -> Outcome:
        self._record(replace(self.status(id), status="cancelled"))
        return self.status(id)

    def output(self, id: str) -> list[Path]:
        return self._outputs.output(self.status(id))

    def purge(self) -> None:
        """Stop the running jobs, and delete all that jobs have found, since it may name anyone."""
        with self._ended:
            running = set(self._running)
            for id in running:
                self.cancel(id)
            self._ended.wait_for(lambda: not running & self._running)
            bare = self.statuses.forget_findings()
            self._outputs.clear(keeping=self._running)
            for outcome in bare:
                if (self._outputs.folder(outcome.id) / OUTCOME).exists():
                    self._write(outcome)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._workers.shutdown(cancel_futures=True)
        if self._temporary:
            shutil.rmtree(self._outputs.path, ignore_errors=True)

    def _run(self, task: Task) -> None:
        def watch(progress: float) -> bool:
            return not self._closed and self.statuses.post(
                task.outcome("running", progress=progress)
            )

        with self._ended:
            self._running.add(task.id)
        try:
            if watch(0.0) and (outcome := self._supervisor.run(task, watch)):
                self._record(outcome)
        except Exception as error:
            log.exception("job %r failed", task.id)
            self._record(task.outcome("failed", error=Failure.of(NearflowError(repr(error)))))
        finally:
            with self._ended:
                self._running.discard(task.id)
                self._ended.notify_all()

    def _record(self, outcome: Outcome) -> None:
        if self.statuses.post(outcome) and not self._temporary:
            try:
                self._outputs.make_room(outcome.id)
                self._write(outcome)
            except OSError as error:
                log.error("cannot keep the outcome of job %r: %s", outcome.id, error)

    def _write(self, outcome: Outcome) -> None:
        draft = self._outputs.folder(outcome.id) / f"outcome.{outcome.status}"
        draft.write_bytes(msgspec.json.encode(outcome))
        draft.replace(draft.with_name(OUTCOME))

    def _recall(self) -> None:
        for record in self._outputs.path.glob(f"*/{OUTCOME}"):
            with suppress(OSError, msgspec.DecodeError):
                outcome = msgspec.json.decode(record.read_bytes(), type=Outcome)
                if not outcome.finished:
                    outcome = replace(outcome, status="failed", error=_CUT_SHORT)
                self.statuses.post(outcome)
