"""An erased id leaves every file of the data folder, wherever the process is killed."""

import os
import shutil
from pathlib import Path

import pytest
from clusters import eventually
from commands import run, serve
from servers import get, post

from nearflow import DiskFailure, Engine, UnknownJob
from nearflow.services.storage.snapshots import Snapshots

SECRET = "mallory-4f9c"
EDGES = [(SECRET, "Tea"), (SECRET, "Diary"), ("bob", "Tea"), ("bob", "Jam")]


def holders(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return [path.name for path in files if SECRET.encode() in path.read_bytes()]


def with_history(folder, **shape):
    """Leave the id in both snapshots and in the log."""
    for _ in range(2):
        with Engine(data=folder, **shape) as engine:
            engine.add(EDGES)
    engine = Engine(data=folder, **shape)
    engine.add(EDGES)
    engine.tag([{"user": SECRET, "tags": ["vip"]}])
    return engine


@pytest.mark.parametrize("shape", [{}, {"window": "30d", "half_life": "7d"}], ids=str)
def test_when_erase_returns_no_file_holds_the_id_and_all_else_is_kept(shape, tmp_path):
    with with_history(tmp_path, **shape) as engine:
        engine.job("paths", from_=SECRET, to="Jam", id="way")
        assert {"outcome.json", "output-0"} < set(holders(tmp_path))
        running = engine.job("smallworld", nodes=10**7, k=9, p=0.5, wait=False)
        eventually(lambda: engine.job_status(running.id).status == "running")
        engine.erase(user=SECRET)
        assert holders(tmp_path) == []
        assert engine.job_status(running.id).status == "cancelled"
        engine.add([("cy", "Tea")])
    with Engine(data=tmp_path, **shape) as engine:
        assert (engine.stats().users, engine.stats().edges) == (2, 3)
        assert (engine.job_status("way").status, engine.job_status("way").result) == ("done", None)
        with pytest.raises(UnknownJob, match="an id has been erased"):
            engine.job("paths", from_="x", id="way", out=tmp_path / "way.csv")
    assert holders(tmp_path) == []


def test_a_kill_at_any_step_loses_nothing_and_the_next_start_finishes_it(tmp_path, monkeypatch):
    live, copies = tmp_path / "live", []

    def copying(step):
        def with_copy(*arguments, **keywords):
            copies.append(shutil.copytree(live, tmp_path / str(len(copies))))
            return step(*arguments, **keywords)

        return with_copy

    with with_history(live) as engine, monkeypatch.context() as patch:
        engine._runtime._snapshotter._urgent = lambda: False  # Only one thread may copy.
        patch.setattr(os, "fsync", copying(os.fsync))
        patch.setattr(Path, "unlink", copying(Path.unlink))
        engine.erase(user=SECRET)
    assert len(copies) > 12
    for copy in copies:
        with Engine(data=copy) as engine:
            assert (engine.stats().users, engine.stats().weight) == (1, 6)
            eventually(lambda copy=copy: (copy / "purged").exists())
            assert holders(copy) == []


def test_a_full_disk_is_reported_and_erasing_again_finishes_the_work(tmp_path, monkeypatch):
    def full(*_):
        raise DiskFailure("no space")

    with with_history(tmp_path) as engine:
        with monkeypatch.context() as patch:
            patch.setattr(Snapshots, "save", full)
            with pytest.raises(DiskFailure, match="left the graph, but not yet the data folder"):
                engine.erase(user=SECRET)
        assert engine.stats().users == 1 and holders(tmp_path)
        engine.erase(user=SECRET)
        assert holders(tmp_path) == []


def test_the_commands_and_routes_survive_a_kill_and_a_retry(tmp_path):
    key = {"Idempotency-Key": "once"}
    with serve("--data", tmp_path) as (_, url):
        post(url, "/v1/edges", [{"user": user, "item": item} for user, item in EDGES])
        assert run("erase", "--user", SECRET, "--url", url).returncode == 0
        assert holders(tmp_path) == []
        assert (
            "did you mean 'Jam'" in run("rename", "--item", "jam", "--to", "x", "--url", url).stderr
        )
        first = post(url, "/v1/rename", {"item": "Jam", "to": "Tea"}, key)
        post(url, "/v1/edges", [{"user": "bob", "item": "Jam"}])
    with serve("--data", tmp_path) as (_, url):
        assert post(url, "/v1/rename", {"item": "Jam", "to": "Tea"}, key) == first
        page = get(url, "/v1/neighbours?user=bob")[1]["results"]
        assert page == [{"id": "Tea", "weight": 2}, {"id": "Jam", "weight": 1}]
