import numpy as np
import pytest

from nearflow.graph import idempotency as module
from nearflow.graph.idempotency import IdempotencyStore
from nearflow.schemas.answers import Mark, Receipt
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import Conflict
from nearflow.schemas.records import Piece, Write

ROWS = EdgeBatch.of([str(n) for n in range(50)], ["i"] * 50)


def piece(start, end, replay="r", **flags):
    return Write(ROWS[start:end], piece=Piece(replay, start, **flags))


def test_a_repeated_key_gets_its_first_receipt_whenever_it_was_stamped():
    idempotency, write = IdempotencyStore(), Write(ROWS[2:5], "k")
    assert idempotency.receipt(write) is None
    assert len(idempotency.admit(write, 70)) == 3
    repeat = Write(EdgeBatch.of(list("234"), list("iii")).stamped(9), "k")
    assert len(idempotency.admit(repeat, 71)) == 0
    assert idempotency.receipt(repeat) == Receipt(3, 70)


def test_a_conflict_changes_nothing():
    idempotency = IdempotencyStore()
    idempotency.admit(Write(ROWS[:3], "k"), 1)
    with pytest.raises(Conflict, match="other edges"):
        idempotency.admit(Write(ROWS[1:4], "k", Piece("r", 0)), 2)
    with pytest.raises(Conflict, match="0 rows counted"):
        idempotency.admit(Write(ROWS[:3], "new", Piece("r", 1)), 3)
    assert (list(idempotency.keys), idempotency.marks) == (["k"], {})


@pytest.mark.parametrize("seed", range(10))
def test_a_replay_that_starts_over_in_other_pieces_counts_each_row_once(seed):
    rng, idempotency, counted = np.random.default_rng(seed), IdempotencyStore(), []
    for stop in [*rng.integers(1, 50, 4).tolist(), 50]:
        start = 0
        while start < stop:
            end = min(stop, start + int(rng.integers(1, 9)))
            counted += idempotency.admit(piece(start, end, again=True), 0).users.to_pylist()
            start = end
    assert counted == ROWS.users.to_pylist()


def test_a_finished_replay_counts_anew_only_when_asked_to():
    idempotency = IdempotencyStore()
    idempotency.admit(piece(0, 9), 1)
    idempotency.admit(piece(9, 9, last=True), 2)
    assert len(idempotency.admit(piece(0, 4), 3)) == 0
    assert idempotency.mark("r") == Mark(9, finished=True)
    assert len(idempotency.admit(piece(0, 4, again=True), 4)) == 4
    assert idempotency.mark("r") == Mark(4, finished=False)


def test_the_oldest_are_forgotten(monkeypatch):
    monkeypatch.setattr(module, "MAX_KEYS", 2)
    monkeypatch.setattr(module, "MAX_REPLAYS", 2)
    idempotency = IdempotencyStore()
    for name in "abac":
        idempotency.admit(Write(ROWS[:1], name), 0)
        idempotency.admit(piece(0, 1, name), 0)
    assert (list(idempotency.keys), list(idempotency.marks)) == (["b", "c"], ["a", "c"])
