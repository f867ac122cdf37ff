from contextlib import closing
from threading import Event

import pytest
from clusters import eventually
from dataflow import query
from oracle import Oracle, assert_promise

from nearflow.operators.split import Split
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.records import Piece, Write
from nearflow.schemas.settings import Settings
from nearflow.services import bulk_mode
from nearflow.services.embedded.runtime import Embedded

ROWS = EdgeBatch.of(["u"] * 100_000, ["i"] * 100_000)


@pytest.mark.parametrize(
    ("piece", "gap", "is_bulk"),
    [(Piece("r", 0), 0.5, True), (Piece("r", 0), 2, False), (None, 0, False)],
)
def test_only_a_long_and_quick_replay_turns_bulk_mode_on_and_it_ends(piece, gap, is_bulk):
    now = 0.0
    bucket, seen = bulk_mode.BulkMode(lambda: now), []
    for _ in range(100):
        now += gap
        seen.append(bucket.observe([Write(ROWS, piece=piece)]))
    assert not any(seen[:10]) and seen[-1] == is_bulk
    now += bulk_mode.EBB_SECONDS + 0.01
    assert not bucket.is_on()


@pytest.mark.parametrize(
    ("rush", "is_bulk"), [(bulk_mode.BRIM // 2, False), (2 * bulk_mode.BRIM, True)]
)
def test_a_replay_that_announces_its_length_is_judged_at_its_first_row(rush, is_bulk):
    assert (
        bulk_mode.BulkMode().observe([Write(ROWS[:1], piece=Piece("r", 0, rush=rush))]) == is_bulk
    )


@pytest.fixture
def ebb(monkeypatch):
    """Make a few hundred rows a flood, which lasts until the test calls this."""
    monkeypatch.setattr(bulk_mode, "BRIM", 100)
    monkeypatch.setattr(bulk_mode, "DRAIN_RATE", 1e-3)
    monkeypatch.setattr(bulk_mode, "EBB_SECONDS", 1e6)
    return lambda: monkeypatch.setattr(bulk_mode, "BRIM", 10**9)


def test_answers_stay_right_in_a_flood_and_the_partitions_come_back(ebb):
    edges = [(str(n % 37), str(n * n % 101), 1.0) for n in range(1000)]
    seeds = [("item", "4")]
    with closing(Embedded(Settings(partitions=3))) as runtime:
        runtime.submit(Write(EdgeBatch.of(*zip(*edges, strict=True)), piece=Piece("r", 0))).result()
        fast, partitions = runtime.top(query(seeds, mode="fast")), runtime.stats().partitions
        assert partitions == 0
        assert_promise(fast.results, Oracle(edges).scores(seeds, "item"), 10)
        ebb()
        eventually(lambda: runtime.stats().partitions == 3)


@pytest.mark.usefixtures("ebb")
def test_a_rushed_piece_is_acknowledged_before_it_is_applied_and_the_last_write_after(monkeypatch):
    go_on, apply = Event(), Split.apply
    with closing(Embedded(Settings())) as runtime:
        monkeypatch.setattr(Split, "apply", lambda *all: go_on.wait(30) and apply(*all))
        receipt = runtime.submit(Write(ROWS[:500], piece=Piece("r", 0, rush=500))).result(20)
        last = runtime.submit(Write(ROWS[:0], piece=Piece("r", 500, last=True)))
        assert not runtime.visible(receipt.position).done() and not last.done()
        go_on.set()
        assert last.result(30).position == runtime.stats().weight == 500
