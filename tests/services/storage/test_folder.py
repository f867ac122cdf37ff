"""A data folder has one writer and one set of settings, whatever is done to its files."""

import os
import shutil

import pytest
from servers import get, served

from nearflow import BadInput, Damaged, DiskFailure, Engine, Unavailable
from nearflow.schemas import wire
from nearflow.services.storage import Folder
from nearflow.services.storage.wal import Wal

EDGES = [(f"u{n}", "page", 1, 1.7e9 + 600 * n) for n in range(500)]


def crashed_copy(folder, edges, **settings):
    with Engine(data=folder / "live", **settings) as engine:
        for edge in edges:
            engine.add(edge)
        return shutil.copytree(folder / "live", folder / "crashed")


def test_a_deleted_edge_stays_deleted_after_a_crash(tmp_path):
    writes = [[("a", "x", 1, 80)], [("a", "x", -1, 10)], [("b", "y", 1, 120)]]
    with Engine(data=crashed_copy(tmp_path, writes, window=100), window=100) as engine:
        assert (engine.stats().edges, engine.stats().position) == (1, 3)


@pytest.mark.parametrize("wrong", [{"window": "30m"}, {}, {"window": "30d", "half_life": "1d"}])
def test_settings_belong_to_the_graph_before_its_first_snapshot(tmp_path, wrong):
    data = crashed_copy(tmp_path, [EDGES], window="30d")
    with pytest.raises(BadInput, match="made with --window 30d, and cannot go on with"):
        Engine(data=data, **wrong)
    with Engine(data=data, window="30d") as engine:
        assert engine.stats().edges == 500


def test_settings_are_free_until_the_first_write(tmp_path):
    with Engine(data=tmp_path, window="30m") as engine:
        engine.recompute()
    assert list(tmp_path.glob("*.snapshot"))
    with Engine(data=tmp_path, window="30d") as engine:
        engine.add(EDGES)
        assert engine.stats().edges == 500


def test_a_record_of_an_unknown_kind_stops_recovery(tmp_path):
    folder = Folder(tmp_path)
    wal = Wal(folder)
    wal.append(wire.encode([{"record": {"type": "conjure", "user": "ann"}, "arrivals": None}]))
    wal.close()
    folder.close()
    with pytest.raises((BadInput, Damaged), match="conjure"):
        Engine(data=tmp_path)


def test_deleting_the_lock_file_lets_nobody_in(tmp_path):
    with Engine(data=tmp_path):
        (tmp_path / "lock").unlink()
        with pytest.raises(Unavailable, match="in use by another"):
            Engine(data=tmp_path)


@pytest.mark.parametrize("loss", ["removed", "moved", "replaced", "emptied"])
@pytest.mark.parametrize("written", [True, False])
def test_no_write_is_acknowledged_into_a_folder_that_is_gone(tmp_path, loss, written):
    data = tmp_path / "data"
    with Engine(data=data) as engine, served(engine._runtime) as url:
        if written or loss == "emptied":
            engine.add([("ann", "Tea")])
        if loss == "moved":
            data.rename(tmp_path / "elsewhere")
        elif loss == "emptied":
            for path in data.iterdir():
                path.unlink()
        else:
            shutil.rmtree(data)
        if loss == "replaced":
            data.mkdir()
        with pytest.raises(DiskFailure, match="removed, moved or replaced"):
            engine.add([("bob", "Tea")])
        status, answer = get(url, "/readyz")
        assert status == 503 and "removed" in answer["error"]["message"]
        assert engine.stats().users == (written or loss == "emptied")
    assert loss != "replaced" or not list(data.iterdir())


def test_a_forked_child_does_not_hold_the_folder(tmp_path):
    (awake, alive), (release, wake) = os.pipe(), os.pipe()
    folder = Folder(tmp_path)
    if not (child := os.fork()):
        os.write(alive, b"!")
        os.read(release, 1)
        os._exit(0)
    try:
        os.read(awake, 1)
        with pytest.raises(Unavailable):
            Folder(tmp_path)
        folder._let_go()  # As when the parent is killed.
        Folder(tmp_path).close()
    finally:
        os.write(wake, b"!")
        os.waitpid(child, 0)
