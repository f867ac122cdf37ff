"""Resuming a stream that has a topic for each data centre, and goes by time."""

import base64
import json
from contextlib import closing, suppress
from hashlib import sha256

import pytest
from streams import CUT, EPOCH_MILLISECONDS, TOPICS, TopicsHandler, event_stream, on_topic

from nearflow.loadgen.follow import follower as follow
from nearflow.loadgen.follow.follower import Follower
from nearflow.loadgen.follow.resume import resume_id
from nearflow.loadgen.follow.state import StateFile
from nearflow.loadgen.follow.stream import EventStream
from nearflow.schemas.reading import ReadOptions

ACTIVE, IDLE = TOPICS
HOUR = 3_600_000


class Collected:
    """A destination that notes each editor's number, and keeps no keys."""

    def __init__(self):
        self.numbers, self.keys = [], []

    def send(self, write):
        self.keys.append(write.key)
        self.numbers += [int(user.split()[1]) for user in write.batch.users.to_pylist()]

    def flush(self):
        pass


@pytest.fixture
def follow_until(tmp_path, monkeypatch):
    """Run a follower, always on the same state, until an edit has arrived. Return all so far."""
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(follow, "ROUND_SECONDS", 0.05)
    sink = Collected()

    def run(events, last):
        def stop(tally):
            if last in sink.numbers:
                raise KeyboardInterrupt

        def pause(seconds):
            if stream.stopped.is_set():
                raise EOFError

        with (
            event_stream(events, handler=TopicsHandler) as stream,
            closing(StateFile(tmp_path / "state")) as file,
            suppress(KeyboardInterrupt),
        ):
            source = EventStream(stream.url, None, lambda note: None, pause)
            Follower(file, ReadOptions(), print).run(source, sink, stop)
        return sink

    return run


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([(ACTIVE, 0), (ACTIVE, 1000)], [(IDLE, 2000), (IDLE, 3000)]),
        ([(ACTIVE, 0), (ACTIVE, 1000)], [(ACTIVE, 1000), (ACTIVE, 1000)]),
        ([(ACTIVE, 0), (ACTIVE, 3000)], [(ACTIVE, 2000), (IDLE, 1000)]),
        ([(IDLE, 0), (ACTIVE, HOUR)], [(IDLE, 0), (IDLE, 60_000)]),
        ([(ACTIVE, 0), (ACTIVE, HOUR)], [(IDLE, 60_000), (IDLE, 120_000)]),
    ],
    ids=["idle topic", "same millisecond", "out of order", "lagging topic", "unread topic"],
)
def test_edits_made_during_a_break_count_once(follow_until, restart, before, after):
    places = [*before, *after, (ACTIVE, 2 * HOUR)]
    events = [on_topic(*place, number) for number, place in enumerate(places)]
    if restart:
        follow_until(events[:2], 1)
    else:
        events.insert(2, CUT)
    assert follow_until(events, 4).numbers == [0, 1, 2, 3, 4]


def test_the_last_edits_of_a_topic_that_fell_idle_are_not_forgotten(follow_until, monkeypatch):
    monkeypatch.setattr(follow, "REMEMBERED_EDITS", 10)
    events = [on_topic(IDLE if n < 3 else ACTIVE, 10_000 * n, n) for n in range(90)]
    for end in (30, 60, 90):
        assert follow_until(events[:end], end - 1).numbers == list(range(end))


def test_the_state_of_the_first_release_resumes_with_its_pending_batch(follow_until, tmp_path):
    last_id = [
        {"topic": ACTIVE, "partition": 0, "timestamp": EPOCH_MILLISECONDS + 1001},
        {"topic": IDLE, "partition": 0, "offset": -1},
    ]
    recent = b"".join(sha256(b"enwiki:%d" % revision).digest()[:8] for revision in (1, 2))
    state = {
        "last_id": json.dumps(last_id),
        "recent": base64.b64encode(recent).decode(),
        "pending": {"key": "old key", "edges": [["User 1", "enwiki:Café", 1700000001.0]]},
        "follow_format": 1,
    }
    (tmp_path / "state").write_text(json.dumps(state))
    places = [(ACTIVE, 0), (ACTIVE, 1000), (ACTIVE, 1000), (IDLE, 2000), (ACTIVE, 3000)]
    sink = follow_until([on_topic(*place, n) for n, place in enumerate(places)], 4)
    assert (sink.numbers, sink.keys[0]) == ([1, 2, 3, 4], "old key")


def id_of(*places):
    entries = zip(TOPICS, places, strict=False)
    return json.dumps([{"topic": topic, "partition": 0} | place for topic, place in entries])


def test_cuts_among_the_repeats_do_not_move_the_place_backwards():
    place = first = resume_id(id_of({"timestamp": HOUR}, {"offset": -1}), None)
    for _ in range(3):
        repeat = {"timestamp": json.loads(place)[0]["timestamp"] + 1}
        place = resume_id(id_of(repeat, {"offset": 7}), place)
    assert place == first


def test_one_time_far_ahead_does_not_hold_the_place():
    ahead = resume_id(id_of({"timestamp": 100 * HOUR}), None)
    assert json.loads(resume_id(id_of({"timestamp": HOUR}), ahead))[0]["timestamp"] < HOUR


def test_an_offset_is_kept_where_no_time_is_known_for_its_topic():
    place = json.loads(resume_id(id_of({"timestamp": HOUR, "offset": 3}, {"offset": 7}), None))
    assert [entry.get("offset") for entry in place] == [None, 7]


@pytest.mark.parametrize("id", ["17", "a b", "[]", "[1]", '{"a": 1}', id_of({"offset": 7})])
def test_the_id_of_another_server_goes_back_unchanged(id):
    assert resume_id(id, None) == resume_id(id, id) == id
