"""A captured view as the bytes of a snapshot, and the way back."""

from pathlib import Path
from tempfile import TemporaryFile

from nearflow.graph.state import capture, restore
from nearflow.services.storage.snapshots import SnapshotFile, snapshot_parts


def stored(state):
    return b"".join(snapshot_parts(state, "log", 0))


def read(data):
    with TemporaryFile() as file:
        file.write(data)
        return SnapshotFile(file, Path("test")).state()


def reopened(view):
    return restore(read(stored(capture(view))))
