"""The Split role: the one place on a cluster that stores anything.

1. It starts from its newest snapshot, or from nothing, and waits to be the group's reader.
2. It reads the edges topic from the snapshot's offset to the end, keeping no partitions.
3. It goes live: it takes Source's batches, drops those it has, and mends gaps from the topic.
"""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from threading import Event, RLock
from typing import TypeVar

from ...graph.mapping import Mapping
from ...graph.state import capture, restore
from ...operators.split import Split
from ...schemas.control import Outcome
from ...schemas.errors import Unavailable
from ...schemas.internal import Checked, ToSplit
from ...schemas.settings import Settings
from .. import metrics
from ..flood import Flood
from ..memory import core_memory
from ..recompute import Recomputer
from ..storage.folder import Folder
from ..storage.snapshots import Snapshots
from ..storage.snapshotter import Snapshotter
from .context import Context, Role
from .control import Control
from .feed import Record
from .log import read_log
from .post import Inbox
from .publisher import Publisher
from .replica import admit

log = logging.getLogger(__name__)

Result = TypeVar("Result")


class SplitRole(Role):
    def __init__(
        self, context: Context, settings: Settings, data: Path | None, snapshot_seconds: float
    ) -> None:
        self._context, self._settings = context, settings
        self.edges_applied, self._standing_by = 0, True
        self._flood = Flood()
        self._lock, self._closing = RLock(), Event()
        with ExitStack() as storage:
            state = None
            if data:
                folder = storage.enter_context(closing(Folder(data)))
                snapshots = Snapshots(folder, context.layout.log_id)
                state = snapshots.latest()
            self.split = Split(settings, core_memory(), restore(state) if state else None)
            self.split.suspend()
            if data:
                take, behind = partial(self._snapshot, snapshots), partial(self._behind, snapshots)
                storage.callback(Snapshotter(take, behind, snapshot_seconds).close)
            self._storage = storage.pop_all()
        self._publisher = Publisher(context, self.split, settings)
        self._recomputer = Recomputer(self, settings)
        self._inbox = Inbox(ToSplit)
        self.feeds = [context.feed("split", "split", "end", self)]

    @property
    def paused(self) -> bool:
        return self._standing_by or self._flood.is_on()

    def stop(self) -> None:
        self._closing.set()
        self._recomputer.close()

    def close(self) -> None:
        self._storage.close()

    def assigned(self, offsets: dict[int, int]) -> None:
        if not offsets:
            log.info("another Split is at work; this one stands by")
            self._standing_by = True
            for feed in self.feeds[1:]:
                feed.stop()
            del self.feeds[1:]
        elif self._standing_by:
            self._go_live()

    def take(self, records: Sequence[Record]) -> None:
        for message in self._inbox.open(records):
            with self._lock:
                if not isinstance(message, Checked):
                    self._publisher.serve(message)
                elif message.first == self.split.view.position:
                    self._apply(message)
                elif message.end > self.split.view.position:
                    self._catch_up(message.end)

    def tick(self) -> None:
        if not self._standing_by:
            self.call(lambda _: self._publisher.beat())

    def call(self, work: Callable[[Split], Result]) -> Result:
        with self._lock:
            return work(self.split)

    def switch(self, plan: Mapping) -> int:
        with self._lock:
            if self._standing_by:
                raise Unavailable("another Split has taken over")
            self._publisher.publish(self.split.switch(self.split.prepare(plan)))
            return self.split.view.mapping.epoch

    def _go_live(self) -> None:
        with self._lock:
            self.split.suspend()
            self._catch_up(None)
            # Nobody has heard of those rows, so whoever followed this Split before must start over.
            self._publisher = Publisher(self._context, self.split, self._settings)
            self._standing_by = False
            self._publisher.publish(self.split.resume())
        log.info("Split is live at position %d", self.split.view.position)
        control = Control(self._context, self._recomputer.request, self._announce)
        self.feeds.append(self._context.feed("control", "control", "committed", control))

    def _catch_up(self, end: int | None) -> None:
        for checked in read_log(self._context.kafka, self.split.view.position, end):
            self._apply(checked)
            if self._closing.is_set():
                raise Unavailable("Split is stopping")

    def _apply(self, checked: Checked) -> None:
        view = self.split.view
        if checked.end == view.position:
            return
        batch, refused = admit(view.ledger, checked.writes)
        if not self._standing_by and self._flood.feed(each.write for each in checked.writes):
            self.split.suspend()
        updates = self.split.apply(batch, checked.end)
        self.edges_applied += len(batch)
        if not self._standing_by:
            self._publisher.publish(updates, checked.writes, checked.written)
        metrics.EDGES_APPLIED.labels("split").inc(len(batch))
        metrics.EDGES_REJECTED.inc(len(refused))
        if checked.written:
            metrics.passed("split", checked.written)
        rejections = [self._context.rejection("edges", *refusal, None) for refusal in refused]
        self._context.post.publish("rejected", rejections)

    def _announce(self, outcomes: list[Outcome]) -> None:
        with self._lock:
            self._publisher.outcomes.extend(outcomes)
            self._publisher.beat()

    def _behind(self, snapshots: Snapshots) -> bool:
        return not self._standing_by and self.split.view.position > snapshots.cursor

    def _snapshot(self, snapshots: Snapshots) -> None:
        log.info("snapshot began at position %d", self.split.view.position)
        snapshots.save(self.call(lambda split: capture(split.view)))
        log.info("snapshot ended: %.1f MB", snapshots.size / 1e6)
