"""Fetch one copy of the graph from Split, for a process that keeps no replica of its own."""

import time
from collections.abc import Callable
from contextlib import closing

from kafka import TopicPartition

from nearflow.schemas.errors import Unavailable
from nearflow.schemas.inputs import Offsets, covers, position_of
from nearflow.schemas.kafka_messages import ResendRequest, ViewChange
from nearflow.services.kafka.consumer import Consumer
from nearflow.services.kafka.context import Context
from nearflow.services.kafka.replication.replica import ViewCopy
from nearflow.services.kafka.transport import Reassembler

STALL_SECONDS = 30.0


class CatchUp:
    """Waits for a view to reach some offsets, for as long as it keeps getting closer."""

    def __init__(self, goal: Offsets) -> None:
        self._goal, self._best, self._moved = goal, -1, time.monotonic()

    def accepts(self, offsets: Offsets | None) -> bool:
        if offsets is not None and position_of(offsets) > self._best:
            self._best, self._moved = position_of(offsets), time.monotonic()
        return (offsets is not None and covers(offsets, self._goal)) or self.is_spent()

    def is_spent(self) -> bool:
        return time.monotonic() > self._moved + STALL_SECONDS


def fetch_snapshot(context: Context, catch_up: CatchUp, meanwhile: Callable[[], None]) -> ViewCopy:
    """Return Split's view. `meanwhile` is called often, and may raise to give up."""
    while True:
        meanwhile()
        try:
            return _ask(context, catch_up, meanwhile)
        except Unavailable:  # The broker may be restarting.
            if catch_up.is_spent():
                raise


def _ask(context: Context, catch_up: CatchUp, meanwhile: Callable[[], None]) -> ViewCopy:
    """Listen on the view topic until Split is far enough, and then ask at each of its beats."""
    kafka, reassembler, asked = context.kafka, Reassembler(ViewChange | ViewCopy), None
    view = TopicPartition(kafka.topic("view"), 0)
    end = context.topology.spans([view])[view].end
    with closing(Consumer(kafka, {view: end})) as consumer:
        heard = time.monotonic()
        while time.monotonic() < heard + STALL_SECONDS:
            meanwhile()
            if records := consumer.poll().get(view, []):
                heard = time.monotonic()
            for message in reassembler.open(records):
                if isinstance(message, ViewCopy):
                    if catch_up.accepts(message.state.offsets):
                        return message
                elif catch_up.accepts(message.offsets) and asked != (message.run, message.beat):
                    asked = message.run, message.beat
                    context.transport.send("split", [(0, ResendRequest(*asked, None))])
    raise Unavailable(f"no copy of the graph came in {STALL_SECONDS:g} s; is Split running?")
