"""The SubGraph role: the workers share the lanes, and each holds the partitions of its own."""

import logging
from collections.abc import Sequence
from contextlib import suppress

from nearflow.operators.subgraph import SubGraph
from nearflow.schemas.errors import Unavailable
from nearflow.schemas.kafka_messages import News, Question, Reply, ToSubGraph, Wanted
from nearflow.schemas.settings import Settings
from nearflow.services.core_updater import Settler
from nearflow.services.kafka.context import Context, Role
from nearflow.services.kafka.faust_app import Record
from nearflow.services.kafka.transport import Inbox
from nearflow.services.resources import core_memory

log = logging.getLogger(__name__)


class SubGraphRole(Role):
    """Reads a new lane from its end. The next beat shows what is lacking, and Split sends that."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.subgraph = SubGraph(Settings(), core_memory())
        self._settler = Settler(self.subgraph)
        self._inboxes: dict[int, Inbox] = {}
        self._runs: dict[int, str] = {}
        self._epoch = 0
        self.feeds = [context.feed("subgraph", "subgraph", "end", self)]

    def close(self) -> None:
        self._settler.close()

    def assigned(self, offsets: dict[int, int]) -> None:
        for lane in self._inboxes.keys() - offsets.keys():
            self._forget(lane)
        self._inboxes = {lane: self._inboxes.get(lane) or Inbox(ToSubGraph) for lane in offsets}
        log.info("this worker holds lanes %s of %d", sorted(offsets), self._context.layout.lanes)

    def take(self, records: Sequence[Record]) -> None:
        lane = records[0].partition
        for message in self._inboxes[lane].open(records):
            # A lost reply makes one answer partial; a lost request recurs at the next beat.
            with suppress(Unavailable):
                if isinstance(message, News):
                    self._hear(lane, message)
                else:
                    self._answer(lane, message)

    def _hear(self, lane: int, news: News) -> None:
        if self._runs.get(lane) != news.run:
            self._forget(lane)
            self._runs[lane], self.subgraph.settings = news.run, news.settings
        for update in news.updates:
            self._epoch = update.epoch
            self.subgraph.receive(update)
        if news.written:
            self._settler.expect(news.written)
        held = self.subgraph.partitions
        lacking = [
            partition
            for partition, sequence in (news.sequences or {}).items()
            if partition not in held or held[partition].sequence != sequence
        ]
        for partition in lacking:
            self.subgraph.drop(partition)
        if lacking:
            self._context.post.send(
                "split", [(0, Wanted(news.run, news.beat, lacking))], wait=False
            )

    def _answer(self, lane: int, question: Question) -> None:
        # Node numbers mean something only within one run of Split.
        same_run = self._runs.get(lane) == question.run
        solution = self.subgraph.solve(question.solve if same_run else question.solve.only([]))
        reply = Reply(question.asker, question.number, lane, self._epoch, solution)
        self._context.post.send("replies", [(0, reply)], wait=False)

    def _forget(self, lane: int) -> None:
        self._runs.pop(lane, None)
        for partition in list(self.subgraph.partitions):
            if self._context.lane(partition) == lane:
                self.subgraph.drop(partition)
