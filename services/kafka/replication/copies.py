"""A copy of the graph, for a new replica or a job, travels as the bytes of a snapshot.

It has a topic of its own, which only those who want a copy read. Split sends it from a thread
while writes go on, and the receiver gathers it in a temporary file, so neither holds it in memory.
"""

import logging
import secrets
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO, NamedTuple

from kafka import TopicPartition

from nearflow.graph.state import ViewState
from nearflow.schemas.errors import Damaged, DiskFailure, Unavailable
from nearflow.schemas.inputs import Offsets, covers, position_of
from nearflow.schemas.kafka_messages import CopyPiece, ResendRequest, ViewChange
from nearflow.schemas.settings import Settings
from nearflow.services.kafka.consumer import Consumer
from nearflow.services.kafka.context import Context
from nearflow.services.kafka.transport import FRAGMENT_BYTES, Reassembler
from nearflow.services.resources import give_way
from nearflow.services.storage.folder import cause
from nearflow.services.storage.snapshots import SnapshotFile, snapshot_parts

log = logging.getLogger(__name__)

STALL_SECONDS = 30.0
SILENCE_SECONDS = 5.0
NICENESS = 4


class ViewCopy(NamedTuple):
    """The whole view, as it was after the change `sequence`."""

    run: str
    sequence: int
    settings: Settings
    state: ViewState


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


def send_copy(context: Context, copy: ViewCopy) -> None:
    """If this fails, the receivers ask again."""

    def send(data: bytes, is_last: bool) -> None:
        piece = CopyPiece(id, sent, data, is_last, copy.run, copy.sequence, copy.settings)
        context.transport.send("copies", [(0, piece)])

    give_way(NICENESS)
    id, sent, waiting = secrets.token_hex(8), 0, bytearray()
    try:
        for part in snapshot_parts(copy.state, context.layout.log_id, copy.state.position):
            waiting += part
            if len(waiting) >= 4 * FRAGMENT_BYTES:
                send(bytes(waiting), is_last=False)
                sent, waiting = sent + len(waiting), bytearray()
        send(bytes(waiting), is_last=True)
    except Unavailable as error:
        log.warning("a copy of the graph was cut short: %s", error)


def fetch_copy(
    context: Context,
    catch_up: CatchUp,
    meanwhile: Callable[[], None],
    heard: ViewChange | None = None,
) -> ViewCopy:
    """Return Split's view. `meanwhile` is called often, and may raise to give up.

    With the last change that was `heard`, there is no need to wait for the next before asking.
    """
    while True:
        meanwhile()
        try:
            with TemporaryFile() as file:
                return _fetch(context, catch_up, meanwhile, _Receiver(file), heard)
        except Unavailable:  # The broker may be restarting.
            if catch_up.is_spent():
                raise
        except OSError as error:
            raise DiskFailure(f"cannot keep a copy of the graph: {cause(error)}") from None


class _Receiver:
    """Gathers the first copy whose start it sees."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._last: CopyPiece | None = None
        self._since = 0.0

    def awaits(self, run: str) -> bool:
        is_alive = time.monotonic() < self._since + SILENCE_SECONDS
        return self._last is not None and self._last.run == run and is_alive

    def take(self, piece: CopyPiece) -> ViewCopy | None:
        if piece.offset == 0:
            self._file.seek(0)
            self._file.truncate()
        elif not self._last or (piece.copy, piece.offset) != (self._last.copy, self._file.tell()):
            return None
        self._file.write(piece.data)
        self._last, self._since = None if piece.is_last else piece, time.monotonic()
        if not piece.is_last:
            return None
        try:
            state = SnapshotFile(self._file, Path("the copy of the graph")).state()
        except Damaged as error:
            raise Unavailable(f"the copy of the graph is damaged: {error}") from None
        return ViewCopy(piece.run, piece.sequence, piece.settings, state)


def _fetch(
    context: Context,
    catch_up: CatchUp,
    meanwhile: Callable[[], None],
    receiver: _Receiver,
    change: ViewChange | None,
) -> ViewCopy:
    """Listen until Split is far enough, and then ask at each of its beats until a copy begins."""
    kafka, changes, pieces = context.kafka, Reassembler(ViewChange), Reassembler(CopyPiece)
    view, copies = (TopicPartition(kafka.topic(name), 0) for name in ("view", "copies"))
    ends = {name: span.end for name, span in context.topology.spans([view, copies]).items()}
    with closing(Consumer(kafka, ends)) as consumer:
        heard, asked = time.monotonic(), None
        while time.monotonic() < heard + SILENCE_SECONDS:
            meanwhile()
            if (
                change
                and catch_up.accepts(change.offsets)
                and not receiver.awaits(change.run)
                and asked != (change.run, change.beat)
            ):
                asked = change.run, change.beat
                context.transport.send("split", [(0, ResendRequest(*asked, None))])
            if records := consumer.poll():
                heard = time.monotonic()
            for piece in pieces.open(records.get(copies, [])):
                if (copy := receiver.take(piece)) and catch_up.accepts(copy.state.offsets):
                    return copy
            *_, change = change, *changes.open(records.get(view, []))
    raise Unavailable("no copy of the graph has come; is Split running?")
