"""What Split sends: updates to the SubGraphs, changes to the ScoreAccts, heartbeats to both."""

import logging
import secrets
from collections import defaultdict, deque
from collections.abc import Sequence
from threading import Thread

import numpy as np

from nearflow.graph.state import capture
from nearflow.operators.split import Split
from nearflow.schemas.control import Outcome
from nearflow.schemas.errors import Unavailable
from nearflow.schemas.kafka_messages import LaneUpdates, ResendRequest, ViewChange
from nearflow.schemas.records import Logged
from nearflow.schemas.settings import Settings
from nearflow.schemas.subgraph_messages import Update
from nearflow.services.kafka.context import Context
from nearflow.services.kafka.replication.copies import ViewCopy, send_copy
from nearflow.services.kafka.replication.replica import moves_since

log = logging.getLogger(__name__)

RECENT_OUTCOMES = 64


class Publisher:
    """Called by whoever holds Split. A message that cannot be sent is left as a gap."""

    def __init__(self, context: Context, split: Split, settings: Settings) -> None:
        self._context, self._split, self._settings = context, split, settings
        self.outcomes: deque[Outcome] = deque(maxlen=RECENT_OUTCOMES)
        self._run = secrets.token_hex(8)
        self._beat = self._sequence = 0
        self._sequences: dict[int, tuple[int, int]] = {}
        self._served_at: dict[int | None, int] = {}  # the beat of each partition's last load
        self._mapping = np.zeros(0, np.int32)
        self._copying = Thread()

    def publish(
        self,
        updates: Sequence[Update],
        records: Sequence[Logged] = (),
        written: float | None = None,
    ) -> None:
        """Updates go first, so that no request can reach a lane before what it depends on."""
        self._send_updates(updates, written)
        self._send_change(records, [], written)

    def beat(self) -> None:
        """Show every follower where it should be, so that one that is not can say so."""
        self._beat += 1
        lanes: list[dict[int, tuple[int, int]]] = [{} for _ in range(self._context.layout.lanes)]
        for partition, sequence in self._sequences.items():
            lanes[partition % len(lanes)][partition] = sequence
        beats = [LaneUpdates(self._run, self._settings, [], self._beat, lane) for lane in lanes]
        self._send("subgraph", list(enumerate(beats)))
        self._send_change([], list(self.outcomes))

    def serve(self, wanted: ResendRequest) -> None:
        """Send what is wanted, unless it went out after the beat that showed it to be lacking."""
        if wanted.run != self._run:
            return
        for partition in [None] if wanted.partitions is None else wanted.partitions:
            if self._served_at.get(partition, -1) >= wanted.beat:
                continue
            if partition is None:
                self._start_copy()
            else:
                self._send_updates(self._split.load(partition))

    def _start_copy(self) -> None:
        """Whoever has missed the start of one that is under way asks again."""
        if not self._copying.is_alive():
            self._served_at[None] = self._beat
            copy = ViewCopy(self._run, self._sequence, self._settings, capture(self._split.view))
            self._copying = Thread(None, send_copy, "nearflow-copy", [self._context, copy])
            self._copying.daemon = True
            self._copying.start()

    def _send_updates(self, updates: Sequence[Update], written: float | None = None) -> None:
        lanes = defaultdict(list)
        for update in updates:
            lanes[self._context.lane(update.partition)].append(update)
            self._sequences[update.partition] = update.epoch, update.sequence
            if update.reset:
                self._served_at[update.partition] = self._beat
        message = [
            (lane, LaneUpdates(self._run, self._settings, held, written=written))
            for lane, held in lanes.items()
        ]
        self._send("subgraph", message)

    def _send_change(
        self, records: Sequence[Logged], outcomes: list[Outcome], written: float | None = None
    ) -> None:
        view = self._split.view
        moves, self._mapping = (
            moves_since(self._mapping, view.mapping),
            view.mapping.partition.copy(),
        )
        self._sequence += 1
        change = ViewChange(
            self._run,
            self._sequence,
            self._beat,
            list(records),
            view.offsets,
            moves,
            outcomes,
            written,
        )
        self._send("view", [(0, change)])

    def _send(self, topic: str, messages: Sequence[tuple[int, object]]) -> None:
        try:
            self._context.transport.send(topic, messages)
        except Unavailable as error:
            log.warning("%s; its readers will ask again", error)
