"""Delete from the topics all that the Splits' snapshots already hold.

1. Each Split with a data folder has a consumer group, in which it commits the offsets that its
   snapshots go on from. It moves them when it has purged its older snapshots.
2. `trim` writes a `Purge` record, and waits until every such group has passed it.
3. It then deletes `edges` and `log` up to the least of the offsets, and the other topics that can
   hold ids up to their ends.
"""

import logging
import secrets
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

from kafka import OffsetSpec, TopicPartition

from nearflow.graph.state import ViewState
from nearflow.schemas.errors import BadInput, Unavailable
from nearflow.schemas.inputs import EDGES, key_of
from nearflow.schemas.kafka import KafkaSettings
from nearflow.schemas.records import Purge
from nearflow.services.kafka.clients import admin, reaching
from nearflow.services.kafka.context import Context
from nearflow.services.kafka.sender import EdgeSender
from nearflow.services.storage.folder import Folder

log = logging.getLogger(__name__)

GROUPS = "snapshots-"
POLL_SECONDS = 0.25

Committed = dict[TopicPartition, int]


class SnapshotGroup:
    """What one Split's data folder still needs of the topics."""

    def __init__(self, context: Context, folder: Folder) -> None:
        self._context, self._folder = context, folder
        self._needed: Committed = {TopicPartition(context.kafka.topic("log"), 0): 0}

    def report(self, only_snapshot: ViewState | None = None) -> None:
        """Commit, anew if nothing has changed, since a broker forgets idle groups after a week."""
        kafka, topology = self._context.kafka, self._context.topology
        if only_snapshot:
            name, offsets = kafka.topic("edges"), only_snapshot.offsets or {}
            for partition in range(topology.topics[name].partitions):
                self._needed[TopicPartition(name, partition)] = offsets.get(
                    key_of(EDGES, partition), 0
                )
            name, bookmark = kafka.topic("log"), only_snapshot.bookmark
            if bookmark and bookmark.topic_id == topology.topics[name].id:
                self._needed[TopicPartition(name, 0)] = bookmark.offset
        try:
            if (id := self._folder.read_note("split-id")) is None:
                self._folder.write_note("split-id", id := secrets.token_hex(8))
            topology.commit(kafka.topic(GROUPS + id), self._needed)
        except (Unavailable, OSError) as error:
            log.warning("cannot say how far the topics may be trimmed: %s", error)


def trim(
    kafka: KafkaSettings, seconds: float, without_absent: bool, note: Callable[[str], None]
) -> dict[str, int]:
    """Return how many messages were deleted from each topic."""
    with closing(admin(kafka)) as client, reaching(kafka):
        groups = [
            group["group_id"]
            for group in client.list_groups()
            if group["group_id"].startswith(kafka.topic(GROUPS))
        ]
        if not groups:
            raise BadInput(
                f"no Split of {kafka.prefix} has a snapshot, so its topics are the only copy of "
                "the graph; start Split with --data first"
            )
        with closing(EdgeSender(kafka)) as sender:
            position = sender.send(Purge()).result()
        note(f"Waiting for {len(groups)} Split{'s' * (len(groups) > 1)} to take a snapshot.")
        ready = _await_snapshots(client, kafka, groups, position, seconds)
        if (absent := sorted(set(groups) - ready.keys())) and not (without_absent and ready):
            ids = ", ".join(group.removeprefix(kafka.topic(GROUPS)) for group in absent)
            raise Unavailable(
                f"no snapshot came in {seconds:g} s from the data folders whose split-id is {ids}, "
                "so nothing was deleted; start those Splits, or pass --without-absent if they are "
                "gone for good and another is running"
            )
        return _delete(client, _limits(client, kafka, list(ready.values())))


def _await_snapshots(
    client: Any, kafka: KafkaSettings, groups: list[str], position: int, seconds: float
) -> dict[str, Committed]:
    deadline, own = time.monotonic() + seconds, TopicPartition(kafka.topic("edges"), 0)
    while True:
        committed = {group: _committed(client, group) for group in groups}
        ready = {group: at for group, at in committed.items() if at.get(own, 0) >= position}
        if len(ready) == len(groups) or time.monotonic() > deadline:
            return ready
        time.sleep(POLL_SECONDS)


def _limits(client: Any, kafka: KafkaSettings, snapshots: list[Committed]) -> Committed:
    """A task that no worker has finished is kept."""
    limits = {name: min(each.get(name, 0) for each in snapshots) for name in snapshots[0]}
    topics = client.describe_topics(
        [kafka.topic(n) for n in ("view", "copies", "rejected", "control", "results")]
    )
    whole = [TopicPartition(t["name"], n) for t in topics for n in range(len(t["partitions"]))]
    return (
        limits
        | _offsets(client, whole, OffsetSpec.LATEST)
        | _committed(client, kafka.topic("tasks"))
    )


def _delete(client: Any, limits: Committed) -> dict[str, int]:
    firsts = _offsets(client, list(limits), OffsetSpec.EARLIEST)
    due = {name: limit for name, limit in limits.items() if limit > firsts[name]}
    if due:
        client.delete_records(due)
    deleted = dict.fromkeys(sorted(name.topic for name in limits), 0)
    for name, limit in due.items():
        deleted[name.topic] += limit - firsts[name]
    return deleted


def _committed(client: Any, group: str) -> Committed:
    return {name: at.offset for name, at in client.list_group_offsets(group)[group].items()}


def _offsets(client: Any, names: list[TopicPartition], which: int) -> Committed:
    found = client.list_partition_offsets(dict.fromkeys(names, which))
    return {name: int(found[name].offset) for name in names}
