from contextlib import closing

import numpy as np
import pytest
from clusters import eventually
from commands import run, run_json, started
from servers import get, served_engine

from nearflow import Client, Unavailable
from nearflow.loadgen.destinations import ServerDestination
from nearflow.loadgen.questions import QueryLoad
from nearflow.loadgen.replay import paced, replay
from nearflow.loading import EdgeFile
from nearflow.resuming import replay_id
from nearflow.schemas.answers import Mark
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions


def departures(speed, *times):
    """The moment at which each row is yielded, on a clock that only sleeping advances."""
    slept = []
    batches = [EdgeBatch.of(["u"] * len(part), ["i"] * len(part), times=part) for part in times]
    timed = paced(batches, speed, clock=lambda: sum(slept), sleep=slept.append)
    return [sum(slept) for batch in timed for _ in range(len(batch))]


def test_rows_leave_at_their_times_divided_by_the_speed():
    left = departures(10, [100, 110], [], [150, 400])
    assert left == pytest.approx([0, 1, 5, 30], abs=0.03)


def test_late_and_timeless_rows_go_with_the_row_before():
    left = departures(1, [np.nan, 5, 8, 2], [np.nan, 6, 9])
    assert left == pytest.approx([0, 0, 3, 3, 3, 3, 4], abs=0.03)


def test_a_dense_log_travels_in_few_requests():
    assert len(set(departures(1, np.linspace(0, 1, 2000)))) < 60


def test_a_log_without_times_cannot_be_paced():
    with pytest.raises(BadInput, match="--time-column"):
        departures(1, [np.nan])


@pytest.fixture
def edits(tmp_path):
    path = tmp_path / "edits.csv"
    path.write_text("user,item,time\nann,Tea,0\nbob,Tea,0\nann,Milk,90000\n")
    return path


def test_a_killed_replay_resumes_and_a_finished_one_counts_anew(edits):
    with served_engine() as url:
        with started("replay", edits, "--url", url, "--speed", 1):
            assert get(url, "/v1/stats?after=2")[1]["weight"] == 2
        assert (
            "Resuming an interrupted replay after row 2"
            in run("replay", edits, "--url", url).stderr
        )
        assert get(url, "/v1/stats")[1]["weight"] == 3
        assert run_json("replay", edits, "--url", url, "--resume")["accepted"] == 0
        assert run_json("replay", edits, "--url", url)["accepted"] == 3
        assert get(url, "/v1/stats")[1]["weight"] == 6


def test_the_id_follows_content_and_options_but_not_names(edits, tmp_path):
    def id_of(*paths, **options):
        return replay_id([EdgeFile(path, ReadOptions(**options), print) for path in paths])

    copy, other = tmp_path / "copy", tmp_path / "other"
    copy.write_text(edits.read_text())
    other.write_text(edits.read_text().replace("bob", "bib"))
    assert id_of(edits) == id_of(copy)
    ids = id_of(edits), id_of(other), id_of(edits, copy), id_of(edits, header=False)
    assert len({*ids, id_of("-"), id_of("-")}) == 6


class Blind(ServerDestination):
    """Like the edges topic, it cannot say what it has."""

    def mark(self, replay):
        return Mark(0, finished=False)


@pytest.mark.parametrize("kind", [ServerDestination, Blind])
def test_rows_count_once_however_often_a_replay_breaks_off(kind):
    rows = EdgeBatch.of([str(n) for n in range(40)], ["i"] * 40)

    def batches(size, end):
        yield from (rows[start : start + size] for start in range(0, end, size))
        if end < len(rows):
            raise Unavailable("broken off")

    with served_engine() as url, Client(url) as client:
        for lap in (1, 2):
            for size, end in ((3, 10), (7, 5), (4, 30)):
                with pytest.raises(Unavailable, match="rows were already sent"):
                    replay(batches(size, end), kind(client._session), "r")
            replay(batches(9, 40), kind(client._session), "r")
            replay(batches(6, 40), kind(client._session), "r", resume=True)
            assert (client.stats().edges, client.stats().weight) == (40, 40 * lap)


def test_a_replay_may_ask_in_both_modes_about_what_it_has_sent(monkeypatch):
    asked, notes, top = [], [], Client.top

    def failing_at_first(client, **query):
        asked.append(query)
        if len(asked) < 3:
            raise Unavailable("starting")
        return top(client, **query)

    def batches(questions):
        yield EdgeBatch.of(["ann", "bob"], ["Tea", "Jam"])
        eventually(lambda: questions.answered >= 2)

    monkeypatch.setattr(Client, "top", failing_at_first)
    with (
        served_engine() as url,
        Client(url) as client,
        closing(QueryLoad(client, 100, notes.append)) as questions,
    ):
        for batch in questions.about(batches(questions)):
            client.add(zip(batch.users.to_pylist(), batch.items.to_pylist(), strict=True))
    assert {query["mode"] for query in asked} == {"exact", "fast"}
    assert {query["item"] for query in asked} <= {"Tea", "Jam"}
    assert notes == ["A query failed, and the replay goes on: starting"]


@pytest.mark.parametrize("rate", ["0", "nan"])
def test_the_rate_of_asking_must_be_above_0(edits, rate):
    done = run("replay", edits, "--ask", rate)
    assert done.returncode == 2 and "--ask" in done.stderr
