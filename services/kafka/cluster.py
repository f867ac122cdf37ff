"""The Kafka runtime: some or all of the roles in this process, joined to the rest by topics."""

import logging
import secrets
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event, Lock, Thread

from nearflow.graph.state import ViewState, capture
from nearflow.graph.store import Graph
from nearflow.graph.view import View
from nearflow.schemas.answers import Answer, Mark, Matches, Neighbours, Receipt, Stats
from nearflow.schemas.control import Cause, Recompute
from nearflow.schemas.errors import Unavailable
from nearflow.schemas.kafka import RoleName
from nearflow.schemas.query import NeighboursQuery, Query, Search
from nearflow.schemas.records import Keyed, Record, accepted_in
from nearflow.schemas.settings import Settings
from nearflow.services.kafka.clients import Unreachable
from nearflow.services.kafka.job_client import JobClient
from nearflow.services.kafka.process import ProcessPlan, RunningRoles
from nearflow.services.kafka.roles.scoreacct import ScoreAcctRole
from nearflow.services.memory_budget import MemoryBudget
from nearflow.services.runtime import Seen, Trouble
from nearflow.services.shared_sweeps import Outcomes
from nearflow.services.visibility import wait_until_visible

log = logging.getLogger(__name__)

RETRY_SECONDS = 1.0


class Cluster:
    """Any process takes writes. Only one with the ScoreAcct role answers questions."""

    on_kafka = True

    def __init__(self, part: ProcessPlan, fail: Callable[[Exception], None]) -> None:
        """Start the roles: at once, or else in the background when a broker answers.

        `fail` hears why a role cannot go on, after which the process should end.
        """
        self.role_names: Collection[RoleName] = part.roles
        self._part, self._fail = part, fail
        self._started: RunningRoles | None = None
        self._absence, self._budget = "", MemoryBudget(part.settings.memory)
        self._closed, self._handover = Event(), Lock()
        self._sending = ThreadPoolExecutor(1, "nearflow-send")
        if not self._try_to_start():
            Thread(target=self._wait_for_broker, name="nearflow-connect", daemon=True).start()

    @property
    def settings(self) -> Settings:
        with self._answering.reading() as replica:
            return replica.scoreacct.settings

    @property
    def jobs(self) -> JobClient:
        if (job_client := self._roles.job_client) is None:
            raise Unavailable("this process has neither the scoreacct nor the jobs role")
        return job_client

    def submit(self, record: Record) -> Future[Receipt]:
        receipt: Future[Receipt] = Future()
        receipt.set_running_or_notify_cancel()

        def acknowledge(position: Future[int]) -> None:
            if error := position.exception():
                receipt.set_exception(error)
            else:
                receipt.set_result(Receipt(accepted_in(record), position.result()))

        def send() -> None:
            try:
                if first := self._first_receipt(record):
                    receipt.set_result(first)
                elif refusal := self._budget.refusal(record, self._graph()):
                    receipt.set_exception(refusal)
                else:
                    self._roles.sender.send(record).add_done_callback(acknowledge)
            except Exception as error:
                receipt.set_exception(error)

        self._sending.submit(send)
        return receipt

    def replayed(self, replay: str) -> Mark:
        with self._answering.reading() as replica:
            return replica.view.idempotency.mark(replay)

    def visible(self, position: int) -> Future[None]:
        return self._answering.visible(position)

    def top(self, query: Query) -> Answer:
        return self._answering.top(query)

    def top_together(self, queries: Sequence[Query]) -> Future[Outcomes]:
        return self._answering.sweeps.submit(queries)

    def search(self, search: Search) -> Matches:
        with self._answering.reading() as replica:
            return replica.scoreacct.search(search)

    def neighbours(self, query: NeighboursQuery) -> Neighbours:
        with self._answering.reading() as replica:
            return replica.scoreacct.neighbours(query)

    def capture(self) -> ViewState:
        return self.inspect(capture)

    def purge(self, position: int) -> None:
        roles = self._roles
        if roles.scoreacct:
            wait_until_visible(self, position)
        if roles.split:
            roles.split.purge(position)
        if roles.job_client:
            roles.job_client.purge()

    def stats(self) -> Stats:
        with self._answering.reading() as replica:
            return replica.scoreacct.stats()

    def inspect(self, look: Callable[[View], Seen]) -> Seen:
        with self._answering.reading() as replica:
            return look(replica.view)

    def recompute(self, cause: Cause = "request") -> Future[int]:
        command = Recompute(secrets.token_hex(8), cause=cause)
        epoch: Future[int] = Future()
        epoch.set_running_or_notify_cancel()
        waiting = self._answering.recomputes
        waiting[command.id] = epoch

        def send() -> None:
            try:
                self._roles.transport.publish("control", [command])
            except Unavailable as error:
                if waiting.pop(command.id, None):
                    epoch.set_exception(error)

        self._sending.submit(send)
        return epoch

    def memory_used(self) -> float:
        return self._budget.used(self._graph())

    def trouble(self) -> Trouble | None:
        if (roles := self._started) is None:
            return Trouble("broker", self._absence)
        if reason := roles.topology.trouble():
            return Trouble("broker", reason)
        if reason := roles.stalled():
            return Trouble("reader", reason)
        return Trouble("starting", reason) if (reason := roles.starting()) else None

    def close(self) -> None:
        with self._handover:
            self._closed.set()
        self._sending.shutdown()
        if self._started:
            self._started.close()

    @property
    def _roles(self) -> RunningRoles:
        if self._started is None:
            raise Unavailable(self._absence)
        return self._started

    @property
    def _answering(self) -> ScoreAcctRole:
        if (scoreacct := self._roles.scoreacct) is None:
            raise Unavailable("this process does not have the scoreacct role; ask one that does")
        return scoreacct

    def _try_to_start(self) -> bool:
        try:
            roles = RunningRoles(self._part, self._fail)
        except Unreachable as error:
            if self._absence != str(error):
                log.warning("%s; waiting for it", error)
            self._absence = str(error)
            return False
        with self._handover:
            if not self._closed.is_set():
                self._started = roles
                return True
        roles.close()
        return True

    def _wait_for_broker(self) -> None:
        try:
            while not self._closed.wait(RETRY_SECONDS) and not self._try_to_start():
                pass
        except Exception as error:
            self._fail(error)

    def _graph(self) -> Graph | None:
        role = self._started.scoreacct if self._started else None
        return role.replica.view.graph if role and role.replica else None

    def _first_receipt(self, record: Record) -> Receipt | None:
        """Spare the topic a repeat that this view knows of. Split drops any other."""
        scoreacct = self._roles.scoreacct
        if not (isinstance(record, Keyed) and record.key and scoreacct and scoreacct.replica):
            return None
        with scoreacct.reading() as replica:
            return replica.view.idempotency.receipt(record)
