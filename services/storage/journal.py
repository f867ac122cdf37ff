"""The embedded runtime's truth: a snapshot, and the log of the writes that came after it.

The log holds records as they arrived, and repeats are dropped again at recovery. A snapshot is
three steps, and a crash after any of them loses nothing:

1. `cut`, between two writes, begins a log segment and captures the view.
2. `save` puts that state on the disk, and drops all but the newest two snapshots.
3. It then trims the log up to the older of the two, so that either can be recovered from.

After an `Erase`, step 3 drops the older snapshot too, with all the log before the new one.
"""

import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec

from nearflow.graph.state import ViewState, capture, restore
from nearflow.graph.stored import Spare
from nearflow.graph.view import View
from nearflow.schemas import wire
from nearflow.schemas.errors import Damaged, DiskFailure
from nearflow.schemas.records import Logged, Write
from nearflow.schemas.settings import Shape
from nearflow.services.storage.folder import Folder, cause
from nearflow.services.storage.snapshots import Snapshots
from nearflow.services.storage.wal import Wal

log = logging.getLogger(__name__)

LOG_ID = "embedded"

# A snapshot is due when the log has grown by the size of the last one, and by at least this.
# That bounds both the time to recover and the bytes that snapshots write for each byte logged.
LEAST_GROWTH_BYTES = 64 * 2**20


class Checkpoint(NamedTuple):
    state: ViewState
    cursor: int
    volume: int


class Journal:
    """Recover with `view`, then `records`. One thread may `append` and `cut`; another `save`."""

    def __init__(self, path: Path, shape: Shape) -> None:
        self._folder, self._shape = Folder(path), shape
        self._is_claimed = False
        self._snapshots, self._wal = Snapshots(self._folder, LOG_ID), Wal(self._folder)
        self._saved_epoch = self._saved_volume = 0

    def view(self) -> View | None:
        """Return the view in the newest sound snapshot."""
        self._require_shape()
        state = self._snapshots.latest()
        if state is None:
            return None
        self._saved_epoch = state.epoch
        return restore(state)

    def records(self) -> Iterator[list[Logged]]:
        """Yield the groups of records that were logged after that snapshot."""
        try:
            if self._wal.exists() or self._snapshots.cursors():
                yield from map(_decode, self._wal.read(self._snapshots.cursor))
        except Damaged as error:
            raise Damaged(f"cannot recover: {error}. Restore the folder from a backup") from None
        except OSError as error:
            raise DiskFailure(
                f"cannot read the log in {self._folder.path}: {cause(error)}"
            ) from None

    def append(self, records: list[Logged]) -> None:
        """Make a group of records durable with one sync: all of them or none."""
        if not self._is_claimed:
            self._claim()
        self._wal.append(wire.encode(records))

    def trouble(self) -> str | None:
        """Say why nothing can be made durable, if something else has taken the files away."""
        try:
            self._wal.require_intact()
        except OSError as error:
            return f"cannot write to the log in {self._folder.path}: {cause(error)}"
        return None

    def behind(self, view: View) -> bool:
        """Say whether the view has changed since the last snapshot, and may be stored."""
        if self._folder.is_outdated:  # Until the first write, the release that made it can go on.
            return False
        saved = self._snapshots.cursor, self._saved_epoch
        return (self._wal.cursor, view.mapping.epoch) != saved or self.owes_purge(view)

    def owes_purge(self, view: View | ViewState) -> bool:
        return view.purges != self._snapshots.purged

    def overgrown(self) -> bool:
        growth = self._wal.volume - self._saved_volume
        return growth >= max(LEAST_GROWTH_BYTES, self._snapshots.size)

    def cut(self, view: View, spare: Spare) -> Checkpoint:
        log.info("snapshot began at position %d", view.position)
        self._wal.rotate()
        return Checkpoint(capture(view, spare), self._wal.cursor, self._wal.volume)

    def save(self, cut: Checkpoint, purge_jobs: Callable[[], None]) -> None:
        def remove_the_rest() -> None:
            self._wal.trim(cut.cursor)
            purge_jobs()

        began = time.monotonic()
        self._snapshots.save(cut.state, cut.cursor)
        self._saved_epoch, self._saved_volume = cut.state.epoch, cut.volume
        if self.owes_purge(cut.state):
            self._snapshots.purge(cut.state.purges, remove_the_rest)
        elif len(kept := self._snapshots.cursors()) > 1:
            self._wal.trim(kept[0])
        megabytes, seconds = self._snapshots.size / 1e6, time.monotonic() - began
        log.info("snapshot ended: %.1f MB in %.1f s", megabytes, seconds)

    def close(self) -> None:
        self._wal.close()
        self._folder.close()

    def _require_shape(self) -> None:
        try:
            if (note := self._folder.read_note("settings")) is not None:
                msgspec.json.decode(note, type=Shape).require(self._shape)
                self._is_claimed = True
        except msgspec.DecodeError as error:
            raise Damaged(f"{self._folder.path / 'settings'} is damaged: {error}") from None
        except OSError as error:
            raise DiskFailure(f"cannot use {self._folder.path}: {cause(error)}") from None

    def _claim(self) -> None:
        """Record the settings before the first write, as the log means nothing without them."""
        try:
            self._folder.write_note("settings", msgspec.json.encode(self._shape).decode())
        except OSError as error:
            raise DiskFailure(
                f"cannot write to {self._folder.path}: {cause(error)}; nothing was changed"
            ) from None
        self._is_claimed = True


def _decode(payload: bytes) -> list[Logged]:
    if wire.version_of(payload) == 1:  # It kept no arrivals, which can only have been in the past.
        return [Logged.of(write, time.time()) for write in wire.decode(payload, list[Write])]
    return wire.decode(payload, list[Logged])
