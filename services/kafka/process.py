"""The roles of one process and their connections, from start to close."""

from collections.abc import Callable, Collection
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

from nearflow.schemas.inputs import SourceTopic
from nearflow.schemas.jobs import JobSettings
from nearflow.schemas.kafka import ROLES, KafkaSettings, RoleName
from nearflow.schemas.settings import SNAPSHOT_SECONDS, Settings
from nearflow.services.kafka.agent_runner import AgentRunner
from nearflow.services.kafka.context import Context, Role
from nearflow.services.kafka.job_client import JobClient
from nearflow.services.kafka.roles.jobs import JobsRole
from nearflow.services.kafka.roles.scoreacct import ScoreAcctRole
from nearflow.services.kafka.roles.source import SourceRole
from nearflow.services.kafka.roles.split import SplitRole
from nearflow.services.kafka.roles.subgraph import SubGraphRole
from nearflow.services.kafka.sender import EdgeSender
from nearflow.services.kafka.topology import Topology
from nearflow.services.kafka.transport import Transport


class ProcessPlan(NamedTuple):
    """One process's part in a cluster."""

    kafka: KafkaSettings
    settings: Settings = Settings()
    roles: Collection[RoleName] = ROLES
    data: Path | None = None
    snapshot_seconds: float = SNAPSHOT_SECONDS
    jobs: JobSettings = JobSettings()
    source: SourceTopic | None = None
    changes_settings: bool = False


class RunningRoles:
    def __init__(self, part: ProcessPlan, fail: Callable[[Exception], None]) -> None:
        self.all: list[Role] = []
        self.scoreacct: ScoreAcctRole | None = None
        self.split: SplitRole | None = None
        self.job_client: JobClient | None = None
        kafka, source = part.kafka, part.source
        with ExitStack() as resources:
            self.sender = resources.enter_context(closing(EdgeSender(kafka)))
            self.transport = resources.enter_context(closing(Transport(kafka)))
            name = source.name if source and "source" in part.roles else None
            self.topology = Topology(kafka, self.sender.layout, name, self.transport.renew, fail)
            resources.callback(self.topology.close)
            resources.callback(self._close_roles)
            context = Context(
                kafka, self.topology, self.transport, fail, source, part.changes_settings
            )
            self._start(context, part)
            self._resources = resources.pop_all()

    def stalled(self) -> str | None:
        return next(filter(None, (role.stalled() for role in self.all)), None)

    def starting(self) -> str | None:
        return next(filter(None, (role.starting() for role in self.all)), None)

    def close(self) -> None:
        self._resources.close()

    def _start(self, context: Context, part: ProcessPlan) -> None:
        if "split" in part.roles:
            self.split = SplitRole(context, part.settings, part.data, part.snapshot_seconds)
            self.all.append(self.split)
        if "source" in part.roles:
            self.all.append(SourceRole(context))
        if "subgraph" in part.roles:
            self.all.append(SubGraphRole(context))
        if "scoreacct" in part.roles:
            self.scoreacct = ScoreAcctRole(context)
            self.all.append(self.scoreacct)
        if "jobs" in part.roles or "scoreacct" in part.roles:
            self.job_client = JobClient(context, part.jobs)
            self.all.append(self.job_client)
            if "jobs" in part.roles:
                self.all.append(JobsRole(context, part.jobs, self.job_client, self.scoreacct))

    def _close_roles(self) -> None:
        parts: list[AgentRunner | Role] = [agent for role in self.all for agent in role.agents]
        parts += self.all
        for part in parts:
            part.stop()
        for part in parts:
            part.close()
