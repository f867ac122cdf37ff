"""A killed process leaves its writes in the page cache. A power cut leaves only what was synced."""

import os
from contextlib import ExitStack, closing

import pytest
from dataflow import batch_of

from nearflow import Engine
from nearflow.schemas.records import Write
from nearflow.schemas.settings import Settings
from nearflow.services.embedded.runtime import Embedded


class Disk:
    """Knows a folder's names as of its last sync, and each file's bytes as of that file's."""

    def __init__(self, folder, held):
        self.folder, self._held = folder, held
        self._inodes, self._contents = {}, {}

    def sync(self, descriptor):
        inode = os.fstat(descriptor).st_ino
        inodes = {path.name: path.stat().st_ino for path in self.folder.iterdir()}
        if inode == self.folder.stat().st_ino:
            self._inodes = inodes
        for name in inodes:
            if inodes[name] == inode:
                # The file stays open, so that no later one is given its inode.
                file = self._held.enter_context((self.folder / name).open("rb"))
                self._contents[inode] = file.read()

    def after_power_cut(self):
        return {name: self._contents.get(inode, b"") for name, inode in self._inodes.items()}


@pytest.fixture
def disk(tmp_path, monkeypatch):
    (tmp_path / "live").mkdir()
    with ExitStack() as held:
        disk = Disk(tmp_path / "live", held)
        monkeypatch.setattr(os, "fsync", disk.sync)
        yield disk


def recovered_weight(folder, files):
    folder.mkdir()
    for name, content in files.items():
        (folder / name).write_bytes(content)
    with Engine(data=folder) as engine:
        return engine.stats().weight


def test_a_write_outlives_a_power_cut_at_the_moment_of_its_receipt(disk, tmp_path):
    cuts = []

    def write(_):
        """This runs on the writer's thread, so the callback is in place before the receipt."""
        receipt = runtime.submit(Write(batch_of([("ann", "Tea", 1.0)])))
        receipt.add_done_callback(lambda _: cuts.append(disk.after_power_cut()))
        return receipt

    for _ in range(3):  # Each close takes a snapshot, and the second one trims the log.
        with closing(Embedded(Settings(), disk.folder, snapshot_seconds=0)) as runtime:
            for _ in range(2):
                runtime.call(write).result()
    weights = [recovered_weight(tmp_path / str(n), files) for n, files in enumerate(cuts)]
    assert weights == [1, 2, 3, 4, 5, 6]
