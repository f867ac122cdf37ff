"""The SubGraph role: the workers share the lanes, and each holds the partitions of its own."""

import logging
from collections.abc import Sequence
from contextlib import suppress

from nearflow.operators.subgraph import SubGraph
from nearflow.schemas.errors import Unavailable
from nearflow.schemas.kafka_messages import (
    LaneUpdates,
    ResendRequest,
    SolveReply,
    SolveRequest,
    ToSubGraph,
)
from nearflow.schemas.settings import Settings
from nearflow.services.core_updater import CoreUpdater
from nearflow.services.kafka import agents
from nearflow.services.kafka.context import Context, Role
from nearflow.services.kafka.faust_app import Message
from nearflow.services.kafka.transport import Reassembler
from nearflow.services.resources import core_memory

log = logging.getLogger(__name__)


class SubGraphRole(Role):
    """Reads a new lane from its end. The next beat shows what is lacking, and Split sends that."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.subgraph = SubGraph(Settings(), core_memory())
        self._core_updater = CoreUpdater(self.subgraph)
        self._reassemblers: dict[int, Reassembler] = {}
        self._runs: dict[int, str] = {}
        self._epoch = 0
        self.agents = [context.start(agents.subgraph, self)]

    def close(self) -> None:
        self._core_updater.close()

    def assigned(self, offsets: dict[int, int]) -> None:
        for lane in self._reassemblers.keys() - offsets.keys():
            self._forget(lane)
        self._reassemblers = {
            lane: self._reassemblers.get(lane) or Reassembler(ToSubGraph) for lane in offsets
        }
        log.info("this worker holds lanes %s of %d", sorted(offsets), self._context.layout.lanes)

    def take(self, records: Sequence[Message]) -> None:
        lane = records[0].partition
        for message in self._reassemblers[lane].open(records):
            # A lost reply makes one answer partial; a lost request recurs at the next beat.
            with suppress(Unavailable):
                if isinstance(message, LaneUpdates):
                    self._hear(lane, message)
                else:
                    self._answer(lane, message)

    def _hear(self, lane: int, message: LaneUpdates) -> None:
        if self._runs.get(lane) != message.run:
            self._forget(lane)
            self._runs[lane], self.subgraph.settings = message.run, message.settings
        for update in message.updates:
            self._epoch = update.epoch
            self.subgraph.receive(update)
        if message.written:
            self._core_updater.expect(message.written)
        held = self.subgraph.partitions
        lacking = [
            partition
            for partition, last in (message.sequences or {}).items()
            if partition not in held or (held[partition].epoch, held[partition].sequence) != last
        ]
        for partition in lacking:
            self.subgraph.drop(partition)
        if lacking:
            self._context.transport.send(
                "split", [(0, ResendRequest(message.run, message.beat, lacking))], wait=False
            )

    def _answer(self, lane: int, question: SolveRequest) -> None:
        # Node numbers mean something only within one run of Split.
        same_run = self._runs.get(lane) == question.run
        solution = self.subgraph.solve(question.solve if same_run else question.solve.only([]))
        reply = SolveReply(question.client, question.number, lane, self._epoch, solution)
        self._context.transport.send("replies", [(0, reply)], wait=False)

    def _forget(self, lane: int) -> None:
        self._runs.pop(lane, None)
        for partition in list(self.subgraph.partitions):
            if self._context.lane(partition) == lane:
                self.subgraph.drop(partition)
