"""A folder of format 1 becomes format 2 whole, at whichever step it is killed or the disk fills."""

import errno
import os
from contextlib import contextmanager
from itertools import count

import pytest
from servers import post
from upgrades import answers, ask, format_of, inherit, opened, require_answers, send

# Each has idempotency keys. The last two have a window and a half-life.
FOLDERS = ["plain", "timed", "log-only"]
NEW = [{"user": "u1", "item": "New", "weight": 3, "time": 1_700_001_150}]


def unfinished(name, tmp_path):
    """Inherit a folder whose writer died in the middle of its last record."""
    legacy, data = inherit(name, tmp_path)
    segment = max(data.glob("*.wal"))
    segment.write_bytes(segment.read_bytes()[:-60])
    return legacy, data


def carry_on(data, legacy):
    """Write and stop twice, so that two snapshots take the place of the old files."""
    with opened(data, legacy) as url:
        for write in legacy["keyed"]:
            assert send(url, write["body"], write["key"]) == write["receipt"]
    with opened(data, legacy) as url:
        return answers(url, send(url, NEW, "new")["position"])


def require_whole(data, legacy, after):
    """Whatever was cut short is sent again, and must then count once."""
    with opened(data, legacy) as url:
        assert ask(url, "/v1/stats")["position"] >= legacy["keyed"][-2]["receipt"]["position"]
        for write in legacy["keyed"]:
            assert send(url, write["body"], write["key"]) == write["receipt"]
        send(url, NEW, "new")
        require_answers(url, after)


@contextmanager
def before_each_step(act, steps=("pwrite", "fsync", "replace", "unlink")):
    """A write goes in two halves, so that `act` sees it torn."""
    real = {name: getattr(os, name) for name in steps}

    def step(name):
        def call(*arguments, **options):
            act()
            if name == "pwrite":
                descriptor, data, offset = arguments
                arguments = descriptor, data[: max(len(data) // 2, 200)], offset
            return real[name](*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in steps:
            patch.setattr(os, name, step(name))
        yield


@pytest.mark.parametrize("name", FOLDERS)
def test_a_kill_at_any_step_loses_nothing(name, tmp_path):
    legacy, data = unfinished(name, tmp_path)
    old_log, images = min(data.glob("*.wal")), set()

    def photograph():
        images.add(frozenset((path.name, path.read_bytes()) for path in data.iterdir()))

    with before_each_step(photograph):
        after = carry_on(data, legacy)
    assert not old_log.exists()
    formats = set()
    for number, image in enumerate(images):
        (killed := tmp_path / str(number)).mkdir()
        for file, content in image:
            (killed / file).write_bytes(content)
        formats.add(format_of(killed))
        require_whole(killed, legacy, after)
    assert formats == {1, 2}


@pytest.mark.parametrize("name", FOLDERS[:2])
def test_a_disk_that_fills_at_any_step_loses_nothing(name, tmp_path):
    legacy, data = unfinished(name, tmp_path)
    after, last, statuses = carry_on(data, legacy), legacy["keyed"][-1], set()
    for room in count():
        data, left = unfinished(name, tmp_path / str(room))[1], [float("inf")]

        def spend(left=left):
            left[0] -= 1
            if left[0] < 0:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        with before_each_step(spend, ("pwrite", "fsync", "replace")), opened(data, legacy) as url:
            left[0], before = room, ask(url, "/v1/stats")["position"]
            status, _ = post(url, "/v1/edges", last["body"], {"Idempotency-Key": last["key"]})
            statuses.add(status)
            ask(url, "/v1/top?item=page1")
        with opened(data, legacy) as url:
            assert status == 507 or ask(url, "/v1/stats")["position"] == before + 1
        require_whole(data, legacy, after)
        if left[0] >= 0:
            break
    assert statuses == {200, 507}
