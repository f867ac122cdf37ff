import logging
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from clusters import eventually
from dataflow import batch_of, query, random_edges
from oracle import Oracle, assert_promise
from servers import get, post, served

from nearflow import BadInput, Conflict, Damaged, Engine, Unavailable
from nearflow.graph.state import capture
from nearflow.schemas.answers import Mark, Receipt
from nearflow.schemas.records import Piece, Write
from nearflow.schemas.settings import Settings
from nearflow.services.embedded.runtime import Embedded
from nearflow.services.storage import Folder, Snapshots, journal

EDGES = [(f"u{n % 50}", f"p{n % 70}", 1.0) for n in range(300)]


def opened(data, snapshot_seconds=0, **settings):
    return closing(Embedded(Settings(**settings), data, snapshot_seconds=snapshot_seconds))


def add(runtime, edges, **envelope):
    return runtime.submit(Write(batch_of(edges), **envelope)).result()


def held(runtime):
    graph = runtime.split.view.graph
    users, items, weights = graph.rows("user").edges(graph.rows("user").nodes())
    names = graph.names["user"].of(users).to_pylist(), graph.names["item"].of(items).to_pylist()
    return dict(zip(zip(*names, strict=True), weights, strict=True))


def weight(data):
    with opened(data) as runtime:
        return runtime.stats().weight


def flip(path, at):
    content = bytearray(path.read_bytes())
    content[at] ^= 0x10
    path.write_bytes(content)


def child(script, data):
    command = [sys.executable, "-c", f"import sys; data = sys.argv[1]\n{script}", data]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


@pytest.fixture
def crashed(tmp_path):
    """Three snapshots taken after ten edges each, then five more edges and a crash."""
    for _ in range(3):
        with opened(tmp_path / "live") as runtime:
            add(runtime, EDGES[:10])
    with opened(tmp_path / "live") as runtime:
        for edge in EDGES[:5]:
            add(runtime, [edge])
        return Path(shutil.copytree(tmp_path / "live", tmp_path / "crashed"))


@pytest.mark.parametrize("seed", range(3))
def test_crashes_and_restarts_leave_the_graph_of_the_acknowledged_edges(tmp_path, seed):
    rng, oracle, data = np.random.default_rng(seed), Oracle([]), tmp_path / "data"
    for life in range(6):
        with opened(data) as runtime:
            assert held(runtime) == pytest.approx(oracle.weights)
            for _ in range(rng.integers(1, 5)):
                edges = random_edges(rng, oracle, 30)
                oracle.add(edges)
                add(runtime, edges)
            if rng.random() < 0.5:
                data = shutil.copytree(data, tmp_path / str(life))
    with opened(data) as runtime:
        seeds = [("user", next(iter(oracle.weights))[0])]
        for mode in ("exact", "fast"):
            answer = runtime.top(query(seeds, mode=mode))
            assert_promise(answer.results, oracle.scores(seeds, "item"), 10)


def test_a_killed_engine_loses_no_acknowledged_edge(tmp_path):
    script = """
import itertools, nearflow
from nearflow.services.storage import journal, snapshotter
journal.LEAST_GROWTH_BYTES, snapshotter.TICK_SECONDS = 1, 0.001
engine = nearflow.Engine(data=data, snapshot_seconds=0.001)
for n in itertools.count(engine.stats().position):
    print(engine.add([(n, "i")]).position, flush=True)
"""
    for lines in (40, 75):
        with child(script, tmp_path) as process:
            seen = [process.stdout.readline() for _ in range(lines)]
            process.kill()
            acknowledged = int([*seen, *process.stdout][-1])
        with opened(tmp_path) as runtime:
            count = runtime.stats().position
            assert count in (acknowledged, acknowledged + 1)
            assert held(runtime) == {(str(n), "i"): 1 for n in range(count)}


def test_closing_finishes_the_writes_that_were_taken(tmp_path):
    with opened(tmp_path) as runtime:
        receipts = [runtime.submit(Write(batch_of([edge]))) for edge in EDGES]
    assert [receipt.result(0).position for receipt in receipts] == list(range(1, 301))
    with pytest.raises(Unavailable, match="closed"):
        add(runtime, EDGES)
    assert weight(tmp_path) == 300


def test_the_mapping_outlives_a_restart_unless_the_settings_change(tmp_path):
    with opened(tmp_path, partitions=3) as runtime:
        add(runtime, EDGES)
        runtime.recompute().result()
        before, mapping = runtime.stats(), capture(runtime.split.view).partition
    with opened(tmp_path, partitions=3) as runtime:
        assert runtime.stats() == before and runtime.visible(300).done()
        assert (capture(runtime.split.view).partition == mapping).all()
        assert not runtime.top(query([("item", "p1")], mode="fast")).partial
    with opened(tmp_path, partitions=2, partition_side="item") as runtime:
        assert runtime.stats().partitions == 2
        eventually(lambda: runtime.stats().epoch > before.epoch)


@pytest.mark.parametrize("cause", ["time", "growth"])
def test_snapshots_come_by_themselves_and_trim_the_log(tmp_path, monkeypatch, caplog, cause):
    caplog.set_level(logging.INFO)
    if cause == "growth":
        monkeypatch.setattr(journal, "LEAST_GROWTH_BYTES", 1)
    with opened(tmp_path, snapshot_seconds=0.05 if cause == "time" else 0) as runtime:
        for count in range(1, 5):
            add(runtime, EDGES * 10)
            eventually(lambda count=count: caplog.text.count("snapshot ended") == count)
        files = Counter(path.suffix for path in tmp_path.iterdir())
        assert (files[".snapshot"], files[".wal"]) == (2, 2)


def test_a_log_cut_anywhere_keeps_its_whole_records(crashed, tmp_path, caplog):
    segment = max(crashed.glob("*.wal"))
    content, weights = segment.read_bytes(), []
    for end in [*range(0, len(content), 53), len(content)]:
        copy = shutil.copytree(crashed, tmp_path / str(end))
        (copy / segment.name).write_bytes(content[:end])
        with opened(copy) as runtime:
            weights.append(runtime.stats().weight)
            add(runtime, EDGES[:1])
        max(copy.glob("*.snapshot")).write_bytes(b"")  # The torn segment must read again.
        assert weight(copy) == weights[-1] + 1
    assert weights == sorted(weights) and set(weights) == set(range(30, 36))
    assert "torn tail" in caplog.text


def test_damage_to_any_acknowledged_record_is_an_error(crashed):
    segment = max(crashed.glob("*.wal"))
    for at in range(0, segment.read_bytes().rindex(b"\xffWAL"), 7):
        flip(segment, at)
        with pytest.raises(Damaged, match=f"{segment.name} is damaged at byte"):
            weight(crashed)
        flip(segment, at)
    assert weight(crashed) == 35


@pytest.mark.parametrize("at", [0, 8, 40, -100, -1])
def test_a_damaged_snapshot_is_made_up_for_by_the_older_one(crashed, caplog, at):
    flip(max(crashed.glob("*.snapshot")), at)
    assert weight(crashed) == 35 and "damaged snapshot" in caplog.text
    flip(max(crashed.glob("*.snapshot")), at)
    assert weight(crashed) == 35


@pytest.mark.parametrize(
    "patterns",
    [["*.snapshot"], ["*3.wal"], ["*.wal"], ["*3.snapshot", "*3.wal"], ["*.wal", "log-head"]],
)
def test_a_loss_that_nothing_makes_up_for_is_an_error(crashed, patterns):
    for path in [path for pattern in patterns for path in crashed.glob(pattern)]:
        path.unlink()
    with pytest.raises(Damaged, match="is missing"):
        weight(crashed)


def test_a_full_disk_refuses_writes_until_there_is_room(tmp_path):
    script = """
import os, resource, nearflow
engine = nearflow.Engine(data=data)
engine.add([("before", "i")])
room = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, room[1]))
try:
    engine.add([(n, "i") for n in range(500)])
except nearflow.DiskFailure as error:
    print(error.status, engine.stats().weight, error, flush=True)
resource.setrlimit(resource.RLIMIT_FSIZE, room)
engine.add([("after", "i")])
resource.setrlimit(resource.RLIMIT_FSIZE, (100, room[1]))
engine.close()
"""
    with child(script, tmp_path) as process:
        assert process.stdout.read().startswith("507 1.0 cannot write to the log")
    assert process.returncode == 0 and not list(tmp_path.glob("*.snapshot*"))
    with opened(tmp_path) as runtime:
        assert held(runtime) == {("before", "i"): 1, ("after", "i"): 1}


def test_a_folder_has_one_holder(tmp_path):
    with Engine(data=tmp_path), pytest.raises(Unavailable, match="in use by another"):
        Engine(data=tmp_path)
    Engine(data=str(tmp_path)).close()


def test_a_folder_of_a_newer_format_or_another_log_is_refused(crashed):
    with closing(Folder(crashed)) as folder, pytest.raises(BadInput, match="another log"):
        Snapshots(folder, "a topic").latest()
    (crashed / "format").write_text("nearflow data format 3\n")
    with pytest.raises(BadInput, match="upgrade nearflow"):
        weight(crashed)
    with pytest.raises(BadInput, match="cannot keep data"):
        weight(crashed / "format")


@pytest.mark.parametrize("ending", ["crash", "close"])
def test_an_idempotency_key_holds_across_a_restart(tmp_path, ending):
    edge, key = [{"user": "ann", "item": "Tea"}], {"Idempotency-Key": "k"}
    with opened(tmp_path / "close") as runtime, served(runtime) as url:
        first = post(url, "/v1/edges", edge, key)
        post(url, "/v1/edges", edge)
        shutil.copytree(tmp_path / "close", tmp_path / "crash")
    with opened(tmp_path / ending) as runtime, served(runtime) as url:
        assert post(url, "/v1/edges", edge, key) == first == (200, {"accepted": 1, "position": 1})
        assert post(url, "/v1/edges", edge * 2, key)[0] == 409
        assert post(url, "/v1/edges", edge, {"Idempotency-Key": "k" * 256})[0] == 400
        assert get(url, "/v1/stats")[1]["weight"] == 2


def test_repeats_and_conflicts_in_one_group_are_judged_alike_at_recovery(tmp_path):
    one, two = batch_of(EDGES[:1]), batch_of(EDGES[:2])
    writes = [Write(one, "k"), Write(one, "k"), Write(two, "k"), Write(two, piece=Piece("r", 1))]
    with opened(tmp_path / "live") as runtime:
        receipts = runtime.call(lambda _: [runtime.submit(write) for write in writes])
        assert [receipt.result() for receipt in receipts[:2]] == [Receipt(1, 1)] * 2
        assert all(isinstance(receipt.exception(), Conflict) for receipt in receipts[2:])
        shutil.copytree(tmp_path / "live", tmp_path / "crashed")
    assert weight(tmp_path / "crashed") == 1


def test_a_folder_of_format_1_still_opens(tmp_path, caplog):
    data = shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "data")
    with opened(data) as runtime:
        assert held(runtime) == {("ann", "Tea"): 1, ("bob", "Thé"): 2.5, ("cy", "Tea"): 4}
        assert add(runtime, [("cy", "Tea", 4.0)], key="logged") == Receipt(1, 6)
        assert add(runtime, [("old", "Milk", 1.0)], key="saved") == Receipt(1, 1)
        assert runtime.replayed("r") == Mark(2, finished=False)
    assert not caplog.text
