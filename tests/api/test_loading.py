"""Which rows a checked log yields, and in what order."""

import io

import pytest
from commands import run_json, serve

from nearflow.loading import EdgeFile, EdgeLog
from nearflow.resuming import replay_id
from nearflow.schemas.reading import ReadOptions

PLAIN = "user,item,time\n3,x,30\n1,x,10\n"
KONECT = "% bip positive\n3 1 1 30\n1 1 1 10\n"


def checked(*paths):
    log = EdgeLog([EdgeFile(path, ReadOptions(), print) for path in paths])
    log.check()
    return log


def users(log, sort, wants_order):
    return "".join(u for batch in log.batches(sort, wants_order) for u in batch.users.to_pylist())


@pytest.mark.parametrize(
    ("sort", "wants_order", "order"),
    [(None, False, "132"), (None, True, "123"), (False, True, "132"), (True, False, "123")],
)
def test_files_are_merged_by_time_when_needed_or_asked(tmp_path, sort, wants_order, order):
    (tmp_path / "a").write_text("user,item,time\n1,x,10\n3,x,30\n")
    (tmp_path / "b").write_text("user,item,time\n2,x,20\n")
    log = checked(tmp_path / "a", tmp_path / "b")
    assert users(log, sort, wants_order) == order
    is_new = replay_id(log.files, log.sorts(sort, wants_order)) != replay_id(log.files)
    assert is_new == (order == "123")
    assert not checked(tmp_path / "a").sorts(True, True)


@pytest.mark.parametrize(
    ("text", "sort", "order"),
    [
        (PLAIN, None, "31"),
        (PLAIN, True, "13"),
        (KONECT, None, "13"),
        (KONECT, False, "31"),
    ],
)
def test_a_pipe_is_sorted_only_if_it_holds_a_dump_or_on_request(monkeypatch, text, sort, order):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    assert users(checked("-"), sort, True) == order


def test_what_was_checked_is_what_is_sent(tmp_path):
    (tmp_path / "a").write_text(PLAIN)
    log = checked(tmp_path / "a")
    (tmp_path / "a").write_text(PLAIN + "half a ro")
    assert users(log, None, False) == "31"


def test_without_room_for_its_rows_a_file_is_read_again(tmp_path, monkeypatch):
    monkeypatch.setattr("nearflow.formats.files.spool.ROOM_SHARE", 0)
    (tmp_path / "a").write_text(PLAIN)
    assert users(checked(tmp_path / "a"), None, False) == "31"


def test_replay_learns_from_the_server_that_order_matters(tmp_path):
    path = tmp_path / "edges"
    path.write_text("user,item,weight,time\na,x,-1,20\na,x,1,10\nb,x,1,20\n")
    assert run_json("stats", "--file", path)["edges"] == 2
    with serve("--window", "1d") as (_, url):
        run_json("replay", path, "--url", url)
        assert run_json("stats", "--url", url)["edges"] == 1


@pytest.mark.parametrize(
    ("goes_by_time", "weight", "order", "warns"),
    [
        (True, -1, "13", False),
        (False, 1, "31", False),
        (None, 1, "13", False),
        (None, -1, "31", True),
    ],
)
def test_if_the_graph_cannot_be_asked_only_a_log_that_never_subtracts_is_sorted(
    tmp_path, goes_by_time, weight, order, warns
):
    (tmp_path / "a").write_text(f"user,item,weight,time\n3,x,{weight},30\n1,x,1,10\n")
    log, warnings = EdgeLog([EdgeFile(tmp_path / "a", ReadOptions(), print)]), []
    (batch,) = log.prepare(lambda: goes_by_time, None, warnings.append)
    assert "".join(batch.users.to_pylist()) == order
    assert (log.is_sorted, bool(warnings)) == (order == "13", warns)
