"""Tags against a dictionary, while nodes come and go and their numbers are recycled."""

import numpy as np
import pytest
from states import reopened

from nearflow.graph import tags as tags_module
from nearflow.graph.admission import admit
from nearflow.graph.state import capture
from nearflow.operators.offline import Offline
from nearflow.operators.source import Source
from nearflow.schemas import wire
from nearflow.schemas.query import SIDES
from nearflow.schemas.records import Logged, Write
from nearflow.schemas.settings import Settings


def apply(view, record):
    for step in admit(view, [Logged.of(wire.decode_record(wire.encode(record)))]).steps:
        view.apply(step)


def add(view, *rows):
    apply(view, Write(Source().from_rows(rows)))


def assign(view, *entries):
    apply(view, Source().tagging_from_rows(entries))


def held(view, side):
    names, nodes = view.graph.names[side], view.graph.rows(side).nodes()
    return {id: set(view.graph.tags[side].of(names.find(id))) for id in names.strings(nodes)}


@pytest.mark.parametrize("window", [None, 6])
@pytest.mark.parametrize("seed", range(3))
def test_tags_follow_the_id_through_deletes_expiry_and_snapshots(seed, window, monkeypatch):
    monkeypatch.setattr(tags_module, "SPARE_TAGS", 5)
    rng, view = np.random.default_rng(seed), Offline(Settings(window=window)).view
    truth = {side: {} for side in SIDES}

    def some_tags():
        return rng.choice(list("abcdé"), rng.integers(3)).tolist()

    for time in range(120):
        if rng.random() < 0.3:
            entries = [(rng.choice(SIDES), str(rng.integers(25)), some_tags()) for _ in range(6)]
            assign(view, *({side: id, "tags": tags} for side, id, tags in entries))
            for side, id, tags in entries:
                truth[side][id] = set(tags)
        rows = [
            {"user": str(user), "item": str(item), "weight": rng.choice([1, -9]), "time": time}
            | ({f"{side}_tags": some_tags() for side in SIDES} if rng.random() < 0.2 else {})
            for user, item in rng.integers(25, size=(8, 2))
            if user % 5 == item % 5 or rng.random() < 0.02
        ]
        add(view, *rows)
        for row, side in ((row, side) for row in rows for side in SIDES):
            truth[side].setdefault(row[side], set()).update(row.get(f"{side}_tags", ()))
        if rng.random() < 0.1:
            view = reopened(view)
        for side in SIDES:
            found = held(view, side)
            assert found == {id: truth[side].get(id, set()) for id in found}
            matching = view.graph.tags[side].matching(["a", "b", "a"], ["c"])
            ids = view.graph.names[side].strings(np.flatnonzero(matching).astype(np.uint32))
            assert set(ids) == {id for id, tags in found.items() if tags & set("abc") == set("ab")}


def test_an_id_takes_tags_up_to_its_limit_however_the_rows_are_grouped(monkeypatch, caplog):
    monkeypatch.setattr(tags_module, "MAX_TAGS", 3)
    rows = [{"user": "u", "item": "i", "item_tags": tags} for tags in (["z", "y"], "z", ["x", "a"])]
    together, apart = Offline(Settings()).view, Offline(Settings()).view
    add(together, *rows)
    for row in rows:
        add(apart, row)
    assert held(together, "item") == held(apart, "item") == {"i": set("xyz")}
    assert "limit of 3 tags" in caplog.text


def test_absent_ids_do_not_pile_up_unless_their_tags_were_set(monkeypatch):
    monkeypatch.setattr(tags_module, "MAX_ABSENT_TAGGED", 20)
    view = Offline(Settings(window=2)).view
    assign(view, {"item": "kept", "tags": ["set"]})
    add(view, {"user": "u", "item": "kept", "item_tags": "added", "time": 0})
    for time in range(1, 200):
        add(view, {"user": "u", "item": f"i{time}", "item_tags": "page", "time": time})
        assert np.count_nonzero(capture(view).tags["item"].by_absent) <= 21
    add(view, *({"user": "u", "item": id, "time": 199} for id in ("kept", "i1", "i195")))
    tags = held(view, "item")
    assert (tags["kept"], tags["i1"], tags["i195"]) == ({"set", "added"}, set(), {"page"})


def test_sets_that_no_id_has_any_more_are_dropped(monkeypatch):
    monkeypatch.setattr(tags_module, "SPARE_TAGS", 10)
    view = Offline(Settings()).view
    add(view, ("u", "i"))
    for number in range(300):
        assign(view, {"item": "i", "tags": [f"price:{number}"]})
    assert held(view, "item") == {"i": {"price:299"}}
    assert len(capture(view).tags["item"].sets) < 20
