"""Take a ScoreAcct's requests to the SubGraphs' lanes, and gather what comes back in time."""

import itertools
import secrets
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue

from nearflow.schemas.errors import Unavailable
from nearflow.schemas.kafka_messages import SolveReply, SolveRequest
from nearflow.schemas.subgraph_messages import Solution, Solve
from nearflow.services.kafka.agent_runner import Handler
from nearflow.services.kafka.context import Context
from nearflow.services.kafka.faust_app import Message
from nearflow.services.kafka.transport import Reassembler

PATIENCE_SECONDS = 1.0


class SubGraphClient(Handler):
    """A lane that misses its time is *away*: nobody waits for it until it answers a probe."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.name = secrets.token_hex(8)
        self.newest_epoch = 0
        self._numbers = itertools.count()
        self._waiting: dict[int, SimpleQueue[SolveReply]] = {}
        self._away: dict[int, SolveRequest] = {}  # by lane: its probe
        self._reassembler = Reassembler(SolveReply)

    def ask(self, run: str, solve: Solve) -> Solution:
        """May be called from any number of threads."""
        number, lanes = next(self._numbers), defaultdict(list)
        for place, partition in enumerate(solve.partitions.tolist()):
            if (lane := self._context.lane(partition)) not in self._away:
                lanes[lane].append(place)
        questions = [
            (n, SolveRequest(run, self.name, number, solve.only(at))) for n, at in lanes.items()
        ]
        replies = self._waiting[number] = SimpleQueue()
        solutions, deadline = [], time.monotonic() + PATIENCE_SECONDS
        with suppress(Empty, Unavailable):
            self._context.transport.send("subgraph", questions, wait=False)
            while lanes:
                reply = replies.get(timeout=max(deadline - time.monotonic(), 0))
                if lanes.pop(reply.lane, None) is not None:
                    solutions.append(reply.solution)
        del self._waiting[number]
        self._away.update(dict.fromkeys(lanes, SolveRequest(run, self.name, -1, solve.only([]))))
        return Solution.join(solutions)

    def take(self, records: Sequence[Message]) -> None:
        for reply in self._reassembler.open(records):
            if reply.client == self.name:
                self.newest_epoch = reply.epoch
                self._away.pop(reply.lane, None)
                if replies := self._waiting.get(reply.number):
                    replies.put(reply)

    def tick(self) -> None:
        with suppress(Unavailable):
            self._context.transport.send("subgraph", list(self._away.copy().items()), wait=False)
