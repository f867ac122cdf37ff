"""The Jobs role: the workers share the tasks topic through a consumer group.

A task is committed only once its outcome is out, so one whose process dies goes to another.
"""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from threading import Event

import msgspec
from msgspec.structs import replace

from nearflow.graph.state import ViewState, capture
from nearflow.schemas.errors import Unavailable
from nearflow.schemas.inputs import OWN_WRITES
from nearflow.schemas.jobs import JobSettings, Task
from nearflow.schemas.settings import Settings
from nearflow.services.jobs.supervisor import Supervisor
from nearflow.services.kafka import agents
from nearflow.services.kafka.context import Context, Role
from nearflow.services.kafka.faust_app import Message
from nearflow.services.kafka.job_client import JobClient
from nearflow.services.kafka.replication.copies import CatchUp, fetch_copy
from nearflow.services.kafka.roles.dispatcher import Dispatcher
from nearflow.services.kafka.roles.scoreacct import ScoreAcctRole

log = logging.getLogger(__name__)

REPORT_SECONDS = 1.0


class JobsRole(Role):
    def __init__(
        self,
        context: Context,
        settings: JobSettings,
        job_client: JobClient,
        scoreacct: ScoreAcctRole | None,
    ) -> None:
        self._context, self._job_client, self._scoreacct = context, job_client, scoreacct
        self._supervisor = Supervisor(settings, job_client.outputs, self._snapshot)
        self._stopping, self._reported = Event(), 0.0
        self.agents = [
            context.start(agents.jobs_dispatch, Dispatcher(context, job_client)),
            context.start(agents.jobs, self),
        ]

    def stop(self) -> None:
        self._stopping.set()

    def assigned(self, offsets: dict[int, int]) -> None:
        log.info("this worker takes the tasks in lanes %s", sorted(offsets))

    def take(self, records: Sequence[Message]) -> None:
        for record in records:
            try:
                task = msgspec.json.decode(record.value or b"", type=Task)
            except (msgspec.DecodeError, ValueError, RecursionError):
                continue
            self._work(task)

    def _work(self, task: Task) -> None:
        # After a rebalance, the lane's last owner may still be at it.
        while self._job_client.in_hand(task) and not self._job_client.settled(task):
            self._pause(0.2)
        if self._job_client.settled(task):
            return
        log.info("job %r: running part %d of %d", task.id, task.part + 1, task.parts)
        self._reported = 0.0
        self._watch(task, 0.0)
        outcome = self._supervisor.run(task, lambda progress: self._watch(task, progress))
        self._pause(0)
        if outcome and outcome.status == "done" and task.parts > 1:
            outcome = replace(outcome, status="running", part=task.part, output=None)
        with suppress(OSError):
            self._tidy(task)
        if outcome:
            self._job_client.announce(outcome)

    def _tidy(self, task: Task) -> None:
        statuses, outputs = self._job_client.statuses, self._job_client.outputs
        if (known := statuses.find(task.id)) and (known.removed or known.status == "cancelled"):
            outputs.discard(task.id)
        outputs.trim(keeping=[task.id, *statuses.unfinished()])

    def _watch(self, task: Task, progress: float) -> bool:
        if time.monotonic() > self._reported + REPORT_SECONDS:
            self._reported = time.monotonic()
            with suppress(Unavailable):
                part = task.part if task.parts > 1 else None
                self._job_client.announce(task.outcome("running", progress=progress, part=part))
        return not self._stopping.is_set() and not self._job_client.statuses.finished(task.id)

    def _pause(self, seconds: float) -> None:
        if self._stopping.wait(seconds):
            raise Unavailable("this worker is stopping, so its task goes to another")

    def _snapshot(self, task: Task) -> tuple[ViewState, Settings]:
        """Return a graph with every write that came before the job."""

        def meanwhile() -> None:
            self._watch(task, 0.0)
            self._pause(0)

        role, catch_up = self._scoreacct, CatchUp(task.offsets or {OWN_WRITES: task.after})
        if role is None:
            copy = fetch_copy(self._context, catch_up, meanwhile)
            return copy.state, copy.settings
        while not catch_up.accepts(role.replica.view.offsets if role.replica else None):
            meanwhile()
            self._pause(0.05)
        with role.reading() as replica:
            return capture(replica.view), replica.scoreacct.settings
