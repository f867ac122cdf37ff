"""A backup is one snapshot. It travels as the bytes of its file, and becomes a data folder."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from nearflow.formats.files import leases
from nearflow.graph.state import ViewState
from nearflow.schemas.errors import BadInput, Damaged, DiskFailure, Unavailable
from nearflow.schemas.settings import Shape
from nearflow.services.storage.folder import Folder, Series, cause, sync
from nearflow.services.storage.journal import LOG_ID
from nearflow.services.storage.snapshots import Snapshots, snapshot_parts
from nearflow.services.storage.wal import Wal

CURSOR = 1  # Not 0, or a folder whose snapshot was damaged would open as an empty graph.

Parts = Iterable[bytes | memoryview]


class Restored(NamedTuple):
    position: int
    shape: Shape


def backup_parts(state: ViewState) -> Parts:
    """Whichever runtime it came from, it is for the embedded one."""
    return snapshot_parts(replace(state, offsets={}, bookmark=None, purges=0), LOG_ID, CURSOR)


def save_backup(path: Path, fetch: Callable[[], Parts]) -> Restored:
    """Make a data folder, whole or not at all. `fetch` is called once the place is known to do."""
    try:
        with _appearing(path) as draft, closing(Folder(draft)) as folder:
            with folder.replace(Series(folder, ".snapshot").path(CURSOR).name) as file:
                file.writelines(fetch())
            if (state := Snapshots(folder, LOG_ID).latest()) is None:
                raise Damaged("the backup arrived damaged")
            timeline = state.timeline
            shape = Shape(timeline.window, timeline.half_life) if timeline else Shape()
            folder.write_note("settings", msgspec.json.encode(shape).decode())
            with closing(Wal(folder)) as wal:
                wal.cursor = CURSOR
                wal.rotate()
    except Unavailable:
        raise
    except OSError as error:
        raise DiskFailure(f"cannot write the backup {path}: {cause(error)}") from None
    return Restored(state.position, shape)


@contextmanager
def _appearing(path: Path) -> Iterator[Path]:
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise BadInput(f"{path} exists already; a backup needs a new or empty folder")
    target = path.resolve()
    with leases.draft_of(target, lambda draft: draft.mkdir(parents=True)) as lease:
        yield (draft := lease / "backup")  # A data folder takes a lock of its own.
        draft.replace(target)
        sync(target.parent)
