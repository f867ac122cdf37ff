"""The Jobs process that reads the control topic: it cuts jobs into tasks and joins the parts."""

import itertools
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from nearflow.schemas.control import Cancel, Failure, Job, Outcome, decode_command
from nearflow.schemas.errors import BadInput
from nearflow.schemas.inputs import position_of
from nearflow.schemas.jobs import Completed, Params, SmallWorld, Task, parse_params
from nearflow.services.kafka.agent_runner import Handler
from nearflow.services.kafka.context import Context
from nearflow.services.kafka.faust_app import Message
from nearflow.services.kafka.job_client import JobClient
from nearflow.services.kafka.topics import LANES

NODES_PER_PART = 250_000


class Dispatcher(Handler):
    def __init__(self, context: Context, job_client: JobClient) -> None:
        self._context, self._job_client = context, job_client
        self._lanes = itertools.cycle(range(LANES))
        self._dispatched: dict[str, tuple[Job, int]] = {}
        self._tasks_id = self._current_tasks_id()

    def take(self, records: Sequence[Message]) -> None:
        for record in records:
            with suppress(BadInput):  # Split rejects what is no command.
                command = decode_command(record.value)
                if isinstance(command, Job):
                    self._dispatch(command)
                elif isinstance(command, Cancel):
                    self._job_client.cancel(command.id)

    def tick(self) -> None:
        finished = self._job_client.statuses.finished
        self._dispatched = {id: sent for id, sent in self._dispatched.items() if not finished(id)}
        if self._tasks_id != (current := self._current_tasks_id()):  # It was deleted.
            for job, count in list(self._dispatched.values()):
                self._send(job, count)
            self._tasks_id = current
        for id, heard in self._job_client.parts.copy().items():
            parts = [part for part in heard.copy().values() if part.result is not None]
            if (
                parts
                and len(parts) == parts[0].parts
                and not self._job_client.statuses.finished(id)
            ):
                whole = Task(id, parts[0].job or "", {}, parts=len(parts))
                self._job_client.announce(whole.done(_joined(parts)))

    def _dispatch(self, job: Job) -> None:
        known = self._job_client.known(job.id)
        if job.id in self._dispatched or (known and known.finished):
            return
        if known is None or known.status == "queued":
            self._accept(job)
        elif known.parts:
            # The last dispatcher may have died among the parts. One that comes twice is run once.
            self._send(job, known.parts)

    def _accept(self, job: Job) -> None:
        whole = Task(job.id, job.job, job.params)
        try:
            parts = _parts(parse_params(job.job, job.params))
        except BadInput as error:
            self._job_client.announce(whole.outcome("failed", error=Failure.of(error)))
        else:
            self._job_client.announce(whole.outcome("queued", params=job.params))
            self._send(job, parts)

    def _send(self, job: Job, parts: int) -> None:
        ends = self._context.topology.measure()
        for part in range(parts):
            task = Task(job.id, job.job, job.params, part, parts, position_of(ends), ends)
            self._context.transport.publish("tasks", [task], partition=next(self._lanes))
        self._dispatched[job.id] = job, parts

    def _current_tasks_id(self) -> str:
        return self._context.topology.topics[self._context.kafka.topic("tasks")].id


def _joined(parts: list[Outcome]) -> Completed:
    """A part that an earlier release ran has no `params`."""
    totals = sum((Counter(part.result) for part in parts), Counter())
    params = next((part.params for part in parts if part.params), None)
    return Completed(sum(part.seconds or 0 for part in parts), dict(totals), params)


def _parts(params: Params) -> int:
    """Only lines of text can be joined end to end."""
    if not isinstance(params, SmallWorld) or params.format:
        return 1
    return min(params.parts or min(max(params.nodes // NODES_PER_PART, 2), LANES), params.nodes)
