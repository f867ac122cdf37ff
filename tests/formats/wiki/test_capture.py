"""Wikimedia's events, one by one and saved to files."""

import json

import pytest
from wikis import NOON, change, creation, page_change, read

from nearflow.formats.wiki.edits import Edit, is_anonymous
from nearflow.formats.wiki.events import UnknownEvent, read_event
from nearflow.schemas.errors import BadInput

CANARY = {"domain": "canary"}
MIXED = "\n".join(
    [
        change(1, "Ann", "Paris"),
        change(1, "Bob", "Paris", "dewiki"),
        change(2, "Tidy", "Rome", bot=True),
        change(3, "192.0.2.1", "Talk:Rome", namespace=1),
    ]
)


def test_all_streams_report_the_same_edit():
    edit = Edit("enwiki", "Ann", "Café au lait", 0, NOON, False, False, "enwiki:7")
    assert read_event(change(7).encode()) == read_event(creation(7).encode()) == edit
    for kind in ("edit", "create"):
        assert read_event(page_change(7, kind).encode()) == edit


@pytest.mark.parametrize(
    ("event", "fields"),
    [
        (page_change(1, revision={"editor": {"user_text": "B", "is_bot": True}}), {"bot": True}),
        (
            page_change(1, revision={"editor": {"user_text": "*1", "is_temp": True}}),
            {"anonymous": True},
        ),
        (page_change(1, revision={"editor": {"user_text": "192.0.2.1"}}), {"anonymous": True}),
        (page_change(1, revision={"editor": None}), {"user": "Ann"}),
        (page_change(1, revision={"is_editor_visible": False}), {"user": None}),
        (page_change(1, page={"page_title": "User_talk:A"}), {"namespace": 3}),
    ],
)
def test_a_page_change_tells_who_edited_what(event, fields):
    assert fields.items() <= read_event(event.encode())._asdict().items()


def test_a_capture_of_page_changes_is_read_and_unknown_kinds_are_named(tmp_path):
    others = [page_change(2, kind) for kind in ("move", "delete", "undelete", "visibility_change")]
    unknown = [page_change(3, "merge"), *[json.dumps({"$schema": "/mediawiki/new/1.0.0"})] * 2]
    pairs, notes = read(tmp_path, "\n".join([page_change(1), change(1), *others, *unknown]))
    assert pairs == [("Ann", "Café au lait")]
    assert "4 records other than edits" in notes
    assert "1 record of the unknown kind 'page_change merge'" in notes
    assert "2 records of the unknown kind '/mediawiki/new'" in notes


def test_page_changes_are_recognised_without_their_schema(tmp_path):
    event = json.loads(page_change(1))
    del event["$schema"]
    assert read(tmp_path, json.dumps(event))[0] == [("Ann", "Café au lait")]


def test_endless_unknown_kinds_give_few_notes(tmp_path):
    _, notes = read(tmp_path, "\n".join(change(n, type=f"kind {n}") for n in range(100)))
    assert notes.count("unknown kind") == 11 and "90 records of other unknown kinds" in notes


@pytest.mark.parametrize(
    "event",
    [
        creation(1, meta=CANARY),
        change(1, meta=CANARY),
        page_change(1, meta=CANARY),
        change(1, type="log"),
        change(1, type=142),
        creation(1, **{"$schema": "/mediawiki/page/move/1.0.0"}),
    ],
)
def test_canaries_and_other_events_are_not_edits(event):
    assert isinstance(read_event(event.encode()), UnknownEvent | None)


@pytest.mark.parametrize(
    "event",
    ["{", "[]", change(1, title=None), creation(1, rev_timestamp=""), page_change(1, page=None)],
)
def test_a_malformed_event_is_refused(event):
    with pytest.raises(BadInput):
        read_event(event.encode())


def test_addresses_and_temporary_accounts_are_anonymous():
    anonymous = ["192.0.2.1", "2001:DB8:0:0:0:0:0:1", "2001:db8::1", "~2025-12345-67", "~2025-1547"]
    named = ["Arde~aawiki", "1.2.3", "Abe:Ace:Bee", "007"]
    assert list(filter(is_anonymous, anonymous + named)) == anonymous


@pytest.mark.parametrize("frame", ["{}\n", ":ok\n\nid: [1]\ndata: {}\n\n", "data: {}\n"])
def test_a_capture_counts_each_visible_edit_once(tmp_path, frame):
    events = [creation(9, meta=CANARY), change(1), creation(1), creation(2, performer=None)]
    pairs, notes = read(tmp_path, "".join(map(frame.format, [*events, change(3, "Bob")])).strip())
    assert pairs == [("Ann", "Café au lait"), ("Bob", "Café au lait")]
    assert "1 record with a hidden contributor" in notes
    assert "1 record repeating" in notes


@pytest.mark.parametrize("indent", [None, 2])
def test_a_capture_saved_as_a_json_array_is_read_like_any_other(tmp_path, indent):
    lines = [creation(9, meta=CANARY), *MIXED.split("\n"), change(4, type="log"), creation(2)]
    array = json.dumps(list(map(json.loads, lines)), indent=indent)
    pairs, notes = read(tmp_path, array, no_anonymous=True)
    assert pairs == [("Ann", "Paris"), ("Bob", "dewiki:Paris"), ("Tidy", "Rome")]
    assert "2 records other than edits" in notes


def test_a_bad_event_in_an_array_on_one_line_is_reported_by_its_place(tmp_path):
    with pytest.raises(BadInput, match="object 2: not a Wikimedia event"):
        read(tmp_path, f"[{change(1)}, {change(2, title=None)}]")


def test_a_capture_stopped_inside_an_event_says_so(tmp_path):
    pairs, notes = read(tmp_path, f"data: {change(1)}\n\ndata: {change(2)[:50]}")
    assert len(pairs) == 1
    assert "1 record cut off" in notes


def test_a_damaged_event_is_reported_with_its_line(tmp_path):
    content = f"data: {change(1)}\n\nid: 2\ndata: {{\n\ndata: {change(3)}\n\n"
    with pytest.raises(BadInput, match="line 4: not one whole"):
        read(tmp_path, content)
    assert len(read(tmp_path, content, skip_bad_rows=True)[0]) == 2


@pytest.mark.parametrize(
    ("options", "pages"),
    [
        ({}, ["Paris", "dewiki:Paris", "Rome", "Talk:Rome"]),
        ({"wikis": ("dewiki",)}, ["Paris"]),
        ({"wikis": ("dewiki", "enwiki"), "namespaces": (1,)}, ["enwiki:Talk:Rome"]),
        ({"no_bots": True}, ["Paris", "dewiki:Paris", "Talk:Rome"]),
        ({"no_anonymous": True}, ["Paris", "dewiki:Paris", "Rome"]),
    ],
)
def test_flags_select_edits_and_wikis_stay_apart(tmp_path, options, pages):
    pairs, notes = read(tmp_path, MIXED, **options)
    assert [page for _, page in pairs] == pages
    assert ("wiki:Title" in notes) == any("wiki:" in page for page in pages)


def test_plain_json_is_selected_by_its_usual_keys(tmp_path):
    rows = [("a", True, "Main"), ("b", False, "Talk"), ("c", False, "Main")]
    content = "\n".join(
        json.dumps({"user": user, "page": "P", "isRobot": bot, "namespace": namespace})
        for user, bot, namespace in rows
    )
    assert read(tmp_path, content, no_bots=True, namespaces=(0,))[0] == [("c", "P")]
    with pytest.raises(BadInput, match="--wiki needs a column called 'wiki'"):
        read(tmp_path, content, wikis=("enwiki",))


def test_a_flag_that_a_table_cannot_honour_is_refused(tmp_path):
    with pytest.raises(BadInput, match="--no-bots needs"):
        read(tmp_path, "user,item\na,b\n", no_bots=True)
