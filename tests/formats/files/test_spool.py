"""A spool gives back exactly what it was given, or holds none of it."""

import errno
import os
from types import SimpleNamespace

import numpy as np
import pytest

from nearflow.formats.files.spool import ROOM_SHARE, Spool
from nearflow.schemas import wire
from nearflow.schemas.batch import EdgeBatch


def batches(seed, count):
    rng = np.random.default_rng(seed)
    for rows in rng.integers(3, 400, count):
        users, items = (["é" * n + str(n) for n in rng.integers(30, size=rows)] for _ in "ui")
        times = np.where(rng.random(rows) < 0.2, np.nan, rng.random(rows))
        yield EdgeBatch.of(users, items, rng.normal(size=rows), times)[2:]


def encoded(batches):
    return [wire.encode(batch) for batch in batches]


def held(spool, key):
    return encoded(spool.batches(key, lambda done, total: None))


def test_each_input_comes_back_as_it_went_in():
    spool = Spool()
    for seed in range(4):
        assert encoded(spool.keeping(seed, batches(seed, seed))) == encoded(batches(seed, seed))
    for seed in (3, 0, 2, 1, 3):
        assert held(spool, seed) == encoded(batches(seed, seed))


def test_progress_ends_at_the_whole():
    spool, steps = Spool(), []
    for seed in (0, 1):
        list(spool.keeping(seed, batches(seed, 3)))
    list(spool.batches(1, lambda done, total: steps.append(done / total)))
    assert 0 < steps[0] < steps[1] < steps[2] == 1


def test_an_input_that_does_not_fit_leaves_its_room_to_the_next(monkeypatch):
    free = SimpleNamespace(free=100_000 / ROOM_SHARE)
    monkeypatch.setattr("shutil.disk_usage", lambda folder: free)
    spool, counts = Spool(), {0: 1, 1: 50, 2: 1}
    for seed, count in counts.items():
        assert encoded(spool.keeping(seed, batches(seed, count))) == encoded(batches(seed, count))
    assert 1 not in spool
    assert [held(spool, seed) for seed in (0, 2)] == [encoded(batches(seed, 1)) for seed in (0, 2)]


def full_disk(file, data, offset):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("os.pwrite", full_disk),
        ("os.pwrite", lambda file, data, offset: len(data) - 1),
        ("tempfile.tempdir", "/no/such/folder"),
    ],
)
def test_a_failing_disk_costs_no_batch(monkeypatch, name, fault):
    monkeypatch.setattr(name, fault)
    spool = Spool()
    assert encoded(spool.keeping("log", batches(0, 3))) == encoded(batches(0, 3))
    assert "log" not in spool
