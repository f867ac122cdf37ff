"""The embedded runtime's jobs: a queue in front of a few worker processes.

With a folder that lasts, each job's outcome is kept beside its output, so that its id stays
known after a restart. A job that a restart cut short is reported as failed.
"""

import logging
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import Condition, Lock

import msgspec
from msgspec.structs import replace

from nearflow.formats.files import leases
from nearflow.schemas.control import Failure, Job, Outcome
from nearflow.schemas.errors import DiskFailure, NearflowError, Overloaded, Unavailable
from nearflow.schemas.jobs import JobSettings, Task
from nearflow.services.jobs.outputs import OUTCOME, JobOutputs
from nearflow.services.jobs.statuses import JobStatuses, removal_of
from nearflow.services.jobs.supervisor import Supervisor, TakeSnapshot
from nearflow.services.storage.folder import cause

log = logging.getLogger(__name__)

MOST_WAITING = 100
STOP_SECONDS = 5.0

_TEMPORARY = "nearflow-jobs-{}"
_CUT_SHORT = Failure.of(NearflowError("the server stopped before the job had finished"))


class LocalJobService:
    def __init__(self, settings: JobSettings, data: Path | None, snapshot: TakeSnapshot) -> None:
        lasting = Path(settings.output) if settings.output else data and data / "jobs"
        self._temporary, self._lease = not lasting, ExitStack()
        path = lasting or leases.name_in(Path(tempfile.gettempdir()), _TEMPORARY)
        self._outputs = JobOutputs(path, settings.disk)
        self._supervisor = Supervisor(settings, self._outputs, snapshot)
        self._workers = ThreadPoolExecutor(settings.workers, "nearflow-job")
        self._lock, self._recording, self._closed = Lock(), Lock(), False
        self._running: set[str] = set()
        self._unwritten: set[str] = set()  # jobs whose stored outcomes are out of date
        self._ended = Condition()
        self.statuses = JobStatuses(self._outputs.forget)
        if lasting:
            self._recall()
        else:
            leases.sweep(path.parent, _TEMPORARY)

    def submit(self, job: Job) -> Outcome:
        with self._lock:
            if known := self.statuses.earlier_run(job.id):
                return known
            task = self._supervisor.confined(Task(job.id, job.job, job.params))
            if self._closed:
                raise Unavailable("the engine is closed")
            if len(self.statuses.unfinished()) >= MOST_WAITING:
                raise Overloaded(
                    f"{MOST_WAITING} jobs are waiting already; try again later, or cancel some"
                )
            if self._temporary and not self._outputs.path.exists():
                self._make_temporary_folder()
            self._record(task.outcome("queued", params=task.params))
            queued = self.status(task.id)
            self._workers.submit(self._run, task)
            return queued

    def status(self, id: str) -> Outcome:
        return self.statuses.status(id)

    def outcomes(self) -> list[Outcome]:
        return self.statuses.outcomes()

    def cancel(self, id: str) -> Outcome:
        self._record(replace(self.status(id), status="cancelled"))
        return self.status(id)

    def remove(self, id: str) -> Outcome:
        self._record(last := removal_of(self.status(id)))
        with self._ended:
            self._ended.wait_for(lambda: id not in self._running, STOP_SECONDS)
        self._outputs.discard(id)
        return last

    def output(self, id: str) -> list[Path]:
        return self._outputs.output(self.status(id))

    def purge(self) -> None:
        """Stop the running jobs, and delete all that jobs have found, since it may name anyone."""
        with self._ended:
            running = set(self._running)
            for outcome in filter(None, map(self.statuses.find, running)):
                self._record(replace(outcome, status="cancelled"))
            self._ended.wait_for(lambda: not running & self._running)
            self._outputs.clear(keeping=self._running)
            with self._recording:
                self._unwritten |= {bare.id for bare in self.statuses.forget_findings()}
                for id in sorted(self._unwritten):
                    self._write(id)
                    self._unwritten.remove(id)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._workers.shutdown(cancel_futures=True)
        self._lease.close()

    def _make_temporary_folder(self) -> None:
        self._lease.close()  # A cleaner of temporary files may have taken the last one.
        try:
            self._lease.enter_context(leases.leased(self._outputs.path, lambda p: p.mkdir(0o700)))
        except OSError as error:
            raise DiskFailure(f"cannot make a folder for jobs: {cause(error)}") from None

    def _run(self, task: Task) -> None:
        def watch(progress: float) -> bool:
            running = task.outcome("running", progress=progress)
            return not self._closed and self.statuses.post(running) is not None

        with self._ended:
            self._running.add(task.id)
        try:
            if watch(0.0) and (outcome := self._supervisor.run(task, watch)):
                self._outputs.trim(keeping=self.statuses.unfinished())
                if not self._record(outcome):  # It was cancelled at the last moment.
                    self._outputs.discard(task.id)
        except Exception as error:
            log.exception("job %r failed", task.id)
            self._record(task.outcome("failed", error=Failure.of(NearflowError(repr(error)))))
        finally:
            with self._ended:
                self._running.discard(task.id)
                self._ended.notify_all()

    def _record(self, outcome: Outcome) -> bool:
        """Return whether this was news."""
        with self._recording:
            if not self.statuses.post(outcome):
                return False
            try:
                self._write(outcome.id)
            except OSError as error:
                log.error("cannot keep the outcome of job %r: %s", outcome.id, error)
                self._unwritten.add(outcome.id)
            return True

    def _write(self, id: str) -> None:
        """An erasure leaves a waiting job as it is, so that one's parameters stay off the disk."""
        if not self._temporary and (outcome := self.statuses.find(id)):
            stored = outcome if outcome.finished else replace(outcome, params=None)
            draft = self._outputs.folder(id) / "outcome.draft"
            draft.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(msgspec.json.encode(stored))
            draft.replace(draft.with_name(OUTCOME))

    def _recall(self) -> None:
        recalled = []
        for record in self._outputs.path.glob("*/outcome.*"):
            with suppress(OSError, msgspec.DecodeError):
                if record.name != OUTCOME:
                    record.unlink()
                    continue
                outcome = msgspec.json.decode(record.read_bytes(), type=Outcome)
                outcome = replace(outcome, submitted=outcome.submitted or record.stat().st_mtime)
                if not outcome.finished:
                    outcome = replace(outcome, status="failed", error=_CUT_SHORT)
                recalled.append(outcome)
                if outcome.status != "done" or outcome.removed:
                    self._outputs.discard(outcome.id)
        for outcome in sorted(recalled, key=lambda each: each.submitted or 0):
            self.statuses.post(outcome)
        self._outputs.sweep()
