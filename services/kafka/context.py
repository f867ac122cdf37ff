"""What the roles of one process share."""

from collections.abc import Callable
from dataclasses import dataclass

from nearflow.schemas.inputs import SourceTopic
from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka.agent_runner import Agent, AgentRunner, Handler
from nearflow.services.kafka.claims import Claim
from nearflow.services.kafka.topics import TopicLayout
from nearflow.services.kafka.topology import Topology
from nearflow.services.kafka.transport import Transport


class Role(Handler):
    """An operator on Kafka. It is ended in two steps, so that its agents can end between them."""

    agents: list[AgentRunner]

    def starting(self) -> str | None:
        """Say what the role is still waiting for, if anything."""
        return next((f"still joining {f.topic}" for f in self.agents if not f.joined()), None)

    def stalled(self) -> str | None:
        """Say why the role has work and gets none of it done, if that is so."""
        return next(filter(None, (agent.stall.reason() for agent in self.agents)), None)

    def stop(self) -> None:
        """Give up whatever an agent's call may be waiting for."""

    def close(self) -> None:
        """Release what is held. No more calls come."""


@dataclass(frozen=True)
class Context:
    kafka: KafkaSettings
    topology: Topology
    transport: Transport
    fail: Callable[[Exception], None]
    """Ends the process with this error."""
    source: SourceTopic | None = None
    changes_settings: bool = False
    """Whether this process's settings are to replace those that the graph has."""

    @property
    def layout(self) -> TopicLayout:
        return self.topology.layout

    def start(self, agent: Agent, handler: Handler) -> AgentRunner:
        return AgentRunner(self.kafka, self.topology, agent, handler, self.fail)

    def lane(self, partition: int) -> int:
        """Return the partition of the subgraph topic that carries a partition of the graph."""
        return partition % self.layout.lanes

    def claim(self, claim: Claim) -> None:
        """Make a claim. `topology.claims` then shows whether it holds."""
        self.transport.publish("settings", [claim])
        self.topology.look()
