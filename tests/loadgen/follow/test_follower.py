import json
import re
from contextlib import ExitStack, closing
from email.utils import formatdate
from itertools import islice
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from clusters import eventually, roles, until_ready
from commands import run, started
from servers import get, served, served_engine
from streams import edit, event_stream
from wikis import page_change

from nearflow import BadInput, Damaged
from nearflow.loadgen.follow import stream as follow_stream
from nearflow.loadgen.follow.state import StateFile, default_path
from nearflow.loadgen.follow.stream import EventStream
from nearflow.schemas.reading import MAX_ROW_BYTES, ReadOptions
from nearflow.schemas.settings import Settings
from nearflow.services.embedded.runtime import Embedded


@pytest.fixture(autouse=True)
def private_surroundings(monkeypatch, tmp_path):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))


def following(stream, *flags):
    return started("follow", "--stream-url", stream.url, *flags)


def assert_counted_once(url, edits):
    """Each edit has an editor of its own, so a repeat shows as extra weight."""
    eventually(lambda: get(url, "/v1/stats")[1]["users"] >= edits)
    stats = get(url, "/v1/stats")[1]
    assert (stats["users"], stats["weight"]) == (edits, edits)


def test_pages_and_editors_arrive_with_their_tags():
    events = [
        edit(0, user="Tidy", bot=True),
        edit(1, user="192.0.2.1", title="Talk:A", namespace=1),
    ]
    with event_stream(events) as stream, served_engine() as url, following(stream, "--url", url):
        assert_counted_once(url, 2)
        tags = {match["id"]: match["tags"] for match in get(url, "/v1/search?q=")[1]["results"]}
    assert (tags["Tidy"], tags["192.0.2.1"]) == (["bot"], ["anonymous"])
    assert tags["enwiki:Talk:A"] == ["ns:1", "wiki:enwiki"]


def test_a_moved_page_keeps_its_edits_and_a_repeated_move_counts_once():
    def moved(number, title, to, namespace=0):
        move = {"type": "log", "log_type": "move", "log_params": {"target": to}}
        return edit(number, title=title, namespace=namespace, **move)

    before = {"prior_state": {"page": {"page_title": "Black_tea"}}}
    events = [
        edit(0, title="User:Ann/Tea", namespace=2),
        moved(1, "User:Ann/Tea", "Black tea", 2),
        edit(2, title="User:Ann/Tea", namespace=2),
        moved(1, "User:Ann/Tea", "Black tea", 2),
        edit(3, title="Black tea"),
        page_change(9, "move", page={"page_title": "Tea", "namespace_id": 0}, **before),
        edit(4, title="Last"),
    ]
    with (
        event_stream(events) as stream,
        served_engine() as url,
        following(stream, "--url", url, "--wiki", "enwiki"),
    ):
        assert_counted_once(url, 4)
        pages = get(url, "/v1/search?q=&side=item")[1]["results"]
    assert [(page["id"], page["degree"], page["tags"][:-1]) for page in pages] == [
        ("Tea", 2, ["ns:0"]),
        ("Last", 1, ["ns:0"]),
        ("User:Ann/Tea", 1, ["ns:2"]),
    ]


def test_only_the_wanted_edits_are_sent_and_the_rest_are_counted():
    events = [
        edit(0),
        edit(0),
        edit(1, meta={"domain": "canary"}),
        edit(2, type="log"),
        edit(3, wiki="dewiki"),
        edit(4, namespace=1),
        edit(5, bot=True),
        edit(6, user="192.0.2.1"),
        edit(7, user=None),
        edit(8, title="x" * 2000),
        edit(9, comment="x" * MAX_ROW_BYTES),
        '{"type": "edit"',
        edit(10, type="new"),
    ]
    flags = "--wiki", "enwiki", "--namespace", 0, "--no-bots", "--no-anonymous"
    with (
        event_stream(events) as stream,
        served_engine() as url,
        following(stream, "--url", url, "--contact", "me@example.org", *flags) as process,
    ):
        assert_counted_once(url, 2)
        assert get(url, "/v1/top?user=User+0")[1]["results"][0]["id"] == "Café"
        process.terminate()
        assert process.wait() == 0
        assert "1 repeated, 1 with a hidden editor and 3 malformed" in process.stdout.read()
    agent = stream.requests[0]["User-Agent"]
    assert re.fullmatch(r"nearflow/\S+ \(me@example.org\) \S+/\S+", agent)


def test_page_changes_are_sent_and_unknown_kinds_are_reported():
    events = [page_change(1, "delete"), edit(2, type="vote"), edit(3, type="vote"), page_change(9)]
    with (
        event_stream(events) as stream,
        served_engine() as url,
        following(stream, "--url", url) as process,
    ):
        assert_counted_once(url, 1)
        process.terminate()
        summary, notes = process.communicate()
    assert "Skipped 2 of the unknown kind 'recentchange vote'." in summary
    assert notes.count("'recentchange vote'") == 1


def test_cuts_overlaps_and_kills_neither_lose_nor_repeat_an_edit():
    events = []
    with event_stream(events, cut_after=25, overlap=7) as stream, served_engine() as url:
        for sent_before_kill in (0, 10, 30):
            with following(stream, "--url", url):
                events += map(edit, range(len(events), len(events) + 30))
                assert_counted_once(url, len(events))
                goal = len(events) + sent_before_kill
                events += map(edit, range(len(events), len(events) + 30))
                eventually(lambda goal=goal: get(url, "/v1/stats")[1]["users"] >= goal)
        with following(stream, "--url", url):
            events.append(edit(len(events)))
            assert_counted_once(url, len(events))
        assert get(url, "/v1/top?user=User+0")[1]["results"][0]["id"] == "enwiki:Café"
    assert all(request["Last-Event-ID"] for request in stream.requests[1:])


def test_a_kill_between_a_write_and_its_receipt_counts_it_once():
    class Killing(Embedded):
        victim = None

        def submit(self, write):
            self.victim.kill()
            return super().submit(write)

    events = [edit(0), edit(1)]
    with (
        closing(Killing(Settings())) as runtime,
        served(runtime) as url,
        event_stream(events, overlap=1) as stream,
    ):
        with following(stream, "--url", url) as runtime.victim:
            runtime.victim.wait()
        events.append(edit(2))
        with following(stream, "--url", url):
            assert_counted_once(url, 3)


@pytest.mark.parametrize("killed", [False, True])
def test_edits_wait_while_the_server_is_away(killed):
    events = [edit(0)]
    with ExitStack() as stack:
        runtime = stack.enter_context(closing(Embedded(Settings())))
        stream = stack.enter_context(event_stream(events))
        with served(runtime) as url:
            process = stack.enter_context(following(stream, "--url", url))
            assert_counted_once(url, 1)
        events.append(edit(1))
        assert any("Sending again" in line for line in process.stderr)
        events.append(edit(2))
        if killed:
            process.kill()
            process.wait()
        with served(runtime, urlsplit(url).port):
            if killed:
                stack.enter_context(following(stream, "--url", url))
            assert_counted_once(url, 3)


def test_following_into_kafka_survives_a_kill(kafka):
    events, flags = [], ("--kafka", kafka.servers, "--kafka-prefix", kafka.prefix)
    with roles(kafka) as (_, url), event_stream(events, cut_after=9, overlap=3) as stream:
        until_ready(url)
        for total in (15, 30):
            with following(stream, *flags):
                events += map(edit, range(len(events), total))
                assert_counted_once(url, total)


def test_a_second_follower_is_refused():
    with (
        event_stream([edit(0)]) as stream,
        served_engine() as url,
        following(stream, "--url", url),
    ):
        assert_counted_once(url, 1)
        done = run("follow", "--stream-url", stream.url, "--url", url)
    assert done.returncode == 1
    assert "another follower" in done.stderr


@pytest.mark.parametrize(
    ("refusal", "message"),
    [((403, {}), "--contact"), ((404, {}), "404"), ((200, {"Content-Type": "text/html"}), "html")],
)
def test_a_permanent_refusal_is_an_error(refusal, message):
    with event_stream([], refusals=[refusal]) as stream, served_engine() as url:
        done = run("follow", "--stream-url", stream.url, "--url", url)
    assert done.returncode == 2
    assert message in done.stderr.splitlines()[-1]


def test_pauses_grow_and_honour_retry_after(monkeypatch):
    monkeypatch.setattr("nearflow.retrying.time", SimpleNamespace(time=lambda: 1e9))
    date = formatdate(1e9 + 3600, usegmt=True)
    refusals = [(503, {})] * 3 + [(429, {"Retry-After": "120"}), (503, {"Retry-After": date})]
    pauses = []
    with event_stream([edit(0)], refusals=refusals) as stream:
        next(EventStream(stream.url, None, print, pauses.append).events(None))
    assert pauses == sorted(pauses)
    assert pauses[2] >= 1 and pauses[3] >= 120 and pauses[4] >= 3600


def test_a_silent_connection_is_replaced(monkeypatch):
    monkeypatch.setattr(follow_stream, "SILENCE_SECONDS", 0.2)
    with event_stream([edit(0)], overlap=1) as stream:
        first, second = islice(EventStream(stream.url, None, print).events(None), 2)
    assert first == second
    assert stream.requests[-1]["Last-Event-ID"] == first.id


@pytest.mark.parametrize(
    ("url", "contact"),
    [("edits.sse", None), ("http://127.0.0.1:port", None), ("http://127.0.0.1:1", "a\nb")],
)
def test_a_bad_address_or_contact_is_refused_before_connecting(url, contact):
    with pytest.raises(BadInput):
        EventStream(url, contact, print)


@pytest.mark.parametrize(
    ("content", "error"),
    [("user,item", Damaged), ("{}", Damaged), (json.dumps({"follow_format": 3}), BadInput)],
)
def test_a_foreign_state_file_is_refused(tmp_path, content, error):
    (tmp_path / "state").write_text(content)
    with closing(StateFile(tmp_path / "state")) as file, pytest.raises(error):
        file.load()


def test_the_default_state_is_keyed_by_stream_filters_and_destination():
    def path(stream="s", destination="d", wikis=("a", "b")):
        return default_path(stream, ReadOptions(wikis=wikis), destination)

    assert path() == path(wikis=("b", "a"))
    assert len({path(), path(stream="t"), path(destination="e"), path(wikis=("a",))}) == 4
