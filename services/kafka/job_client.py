"""Jobs as any process of a cluster sees them: commands go out, and the results topic comes in."""

import os
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from threading import Event
from typing import Any

import msgspec
from kafka import TopicPartition
from msgspec.structs import replace

from nearflow.schemas.control import Job, Outcome
from nearflow.schemas.errors import Unavailable
from nearflow.schemas.jobs import JobSettings, Task, parse_params
from nearflow.services.jobs.outputs import JobOutputs
from nearflow.services.jobs.statuses import JobStatuses, removal_of
from nearflow.services.kafka import agents
from nearflow.services.kafka.context import Context, Role
from nearflow.services.kafka.faust_app import Message
from nearflow.services.kafka.transport import FRAGMENT_BYTES

CATCH_UP_SECONDS = 10.0
SILENCE_SECONDS = 6.0  # A task that has not been heard of for this long has lost its worker.


class JobClient(Role):
    """Reads the results topic from its start, so every process knows the same jobs."""

    def __init__(self, context: Context, settings: JobSettings) -> None:
        self._context = context
        folder = Path(settings.output or _default_folder(context.layout.log_id))
        self.outputs = JobOutputs(folder, settings.disk)
        self.outputs.sweep()
        self.statuses = JobStatuses(self.outputs.forget)
        self.parts: dict[str, dict[int, Outcome]] = defaultdict(dict)
        """The latest word on each part of the jobs that are under way."""
        self._heard: dict[tuple[str, int], float] = {}
        results = TopicPartition(context.kafka.topic("results"), 0)
        first, end = context.topology.spans([results])[results]
        self._history, self._caught_up = end if end > first else 0, Event()
        self.agents = [context.start(agents.jobs_results, self)]
        if not self._history:
            self._caught_up.set()

    def submit(self, job: Job) -> Outcome:
        if self.known(job.id) and (earlier := self.statuses.earlier_run(job.id)):
            return earlier
        parse_params(job.job, job.params)
        self._context.transport.publish("control", [job])
        self.statuses.post(Task(job.id, job.job, job.params).outcome("queued", params=job.params))
        return self.status(job.id)

    def status(self, id: str) -> Outcome:
        self.known(id)
        return self.statuses.status(id)

    def outcomes(self) -> list[Outcome]:
        return self.statuses.outcomes()

    def cancel(self, id: str) -> Outcome:
        if not (known := self.status(id)).finished:
            self.announce(replace(known, status="cancelled"))
        return self.status(id)

    def remove(self, id: str) -> Outcome:
        self.announce(last := removal_of(self.status(id)))
        return last

    def output(self, id: str) -> list[Path]:
        return self.outputs.output(self.status(id))

    def purge(self) -> None:
        """Stop the running jobs, and delete all that jobs have found, since it may name anyone."""
        running = [outcome.id for outcome in self.outcomes() if outcome.status == "running"]
        for id in running:
            self.cancel(id)
        self.statuses.forget_findings()
        self.outputs.clear()

    def known(self, id: str) -> Outcome | None:
        if not self._caught_up.wait(CATCH_UP_SECONDS):
            raise Unavailable("this process is still reading the results topic")
        return self.statuses.find(id)

    def announce(self, outcome: Outcome) -> None:
        self._context.transport.publish("results", [outcome := _fitted(outcome)])
        self._hear(outcome)

    def settled(self, task: Task) -> bool:
        """Say whether a task needs no more work."""
        known, part = self.known(task.id), self.parts.get(task.id, {}).get(task.part)
        return bool((known and known.finished) or (part and part.result is not None))

    def in_hand(self, task: Task) -> bool:
        """Say whether some worker seems to be running a task."""
        return time.time() - self._heard.get((task.id, task.part), 0) < SILENCE_SECONDS

    def take(self, records: Sequence[Message]) -> None:
        for record in records:
            with suppress(msgspec.DecodeError, ValueError, RecursionError):
                outcome = msgspec.json.decode(record.value or b"", type=Outcome)
                if outcome.command == "job":
                    self._hear(outcome, record.timestamp / 1000)
        if records[-1].offset + 1 >= self._history:
            self._caught_up.set()

    def _hear(self, outcome: Outcome, when: float | None = None) -> None:
        id, part = outcome.id, outcome.part or 0
        if outcome.status == "running" and not self.statuses.finished(id):
            self._heard[id, part] = when or time.time()
            if outcome.part is not None:
                parts = self.parts[id]
                if part not in parts or parts[part].result is None:
                    parts[part] = outcome
                shares = [word.progress or 0 for word in list(parts.values())]
                progress = sum(shares) / (outcome.parts or 1)
                outcome = replace(outcome, part=None, progress=progress, seconds=None, result=None)
        self.statuses.post(replace(outcome, submitted=outcome.submitted or when))
        if outcome.removed:
            with suppress(OSError):
                self.outputs.discard(id)
        if outcome.finished:
            for part in self.parts.pop(id, None) or [0]:
                self._heard.pop((id, part), None)


def _fitted(outcome: Outcome) -> Outcome:
    """Leave out the lists, such as a very long path, that no message could hold."""
    for field in ("result", "params"):
        whole = getattr(outcome, field)
        if whole and len(msgspec.json.encode(outcome)) > FRAGMENT_BYTES:
            rest: Any = {key: value for key, value in whole.items() if not isinstance(value, list)}
            outcome = replace(outcome, **{field: rest})
    return outcome


def _default_folder(log_id: str) -> Path:
    """The same for every process of one user, machine and graph."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "nearflow" / "jobs" / sha256(log_id.encode()).hexdigest()[:16]
