"""A window or a half-life, and a file in which no time is recognised."""

import io
import json

import pyarrow as pa
import pytest
from commands import run, run_json, serve
from pyarrow import csv, parquet
from servers import get

from nearflow import BadInput
from nearflow.loading import EdgeFile, EdgeLog
from nearflow.schemas.reading import ReadOptions

# A lone column of dates would be read, so these have two.
ORDERS = """customer_id,product_id,quantity,order_date,paid
ann,Tea,1,2023-11-14 22:13:20,2023-11-14
ann,Milk,1,2023-11-24 22:13:20,2023-11-24
bob,Tea,1,2023-12-04 22:13:20,2023-12-04
bob,Rye,1,2023-12-14 22:13:20,2023-12-14
cyd,Rye,1,2023-12-24 22:13:20,2023-12-24
ann,Tea,1,2024-01-03 22:13:20,2024-01-03
"""
TIMELESS = "user,item\nann,Tea\nbob,Tea\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / f"edges-{len(list(tmp_path.iterdir()))}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def warnings_on(path, goes_by_time=lambda: True, **options):
    warnings = []
    log = EdgeLog([EdgeFile(path, ReadOptions(**options), print)])
    log.expect_times(goes_by_time, warnings.append)
    log.check()
    assert sum(map(len, log.batches(None, True)))
    return warnings


def as_parquet(text):
    file = io.BytesIO()
    parquet.write_table(csv.read_csv(pa.BufferReader(text.encode())), file)
    return file.getvalue()


@pytest.mark.parametrize("flag", ["--window", "--half-life"])
def test_a_private_engine_refuses_and_names_the_column(saved, flag):
    done = run("stats", "--file", saved(ORDERS), flag, "15d")
    assert done.returncode == 2
    assert "--time-column 'order_date'" in done.stderr and "--time-column none" in done.stderr


def test_a_private_engine_refuses_any_one_file_without_times(saved):
    timed, timeless = saved("user,item,time\nann,Tea,5\n"), saved(TIMELESS)
    done = run("stats", "--file", timed, "--file", timeless, "--window", "1d")
    assert done.returncode == 2
    assert f"{timeless}: no row has a time" in done.stderr and "--time-column NAME" in done.stderr


@pytest.mark.parametrize(("column", "edges"), [("order_date", 2), ("none", 5)])
def test_the_time_column_settles_it(saved, column, edges):
    stats = run_json("stats", "--file", saved(ORDERS), "--window", "15d", "--time-column", column)
    assert stats["edges"] == edges


def test_replay_refuses_unread_times_and_notes_absent_ones(saved):
    with serve("--window", "15d") as (_, url):
        for source in (saved(ORDERS), "-"):
            done = run("replay", saved(TIMELESS), source, "--url", url, input=ORDERS)
            assert done.returncode == 2 and "--time-column 'order_date'" in done.stderr
        assert get(url, "/v1/stats")[1]["position"] == 0
        done = run("replay", saved(TIMELESS), "--url", url)
        assert done.returncode == 0 and "time of its arrival" in done.stderr
        assert get(url, "/v1/stats")[1]["edges"] == 2


@pytest.mark.parametrize(
    ("content", "options", "column"),
    [
        ("user,item,bought\na,x,01.03.2024\nb,x,\n", {}, "'bought'"),
        ("user,item,lastViewedAt\na,x,1700000000000\n", {}, "'lastViewedAt'"),
        ("user,item,release_day\na,x,20240325\n", {}, "'release_day'"),
        ("user,item,order_date\na,x,45244.92\n", {}, "'order_date'"),
        ("user,item,time,seen\na,x,,2024-03-25\n", {}, "'seen'"),
        ("a,x,p,2024-03-25,2024-03-26\n", {"user_column": "1", "item_column": "2"}, "4"),
        ('{"user":"a","item":"x","more":{},"joined":"2024-03-25T10:00:00Z"}\n', {}, "'joined'"),
        ('[{"user":"a","item":"x","signupTime":1700000000}]', {}, "'signupTime'"),
        (as_parquet(ORDERS), {}, "'order_date'"),
        (as_parquet("user,item,last_ts\na,x,1700000000\n"), {}, "'last_ts'"),
    ],
)
def test_unread_times_are_found_in_every_format(saved, content, options, column):
    with pytest.raises(BadInput, match=f"--time-column {column}"):
        warnings_on(saved(content), **options)
    assert warnings_on(saved(content), **options, time_column="none") == []
    assert warnings_on(saved(content), lambda: False, **options) == []
    (warning,) = warnings_on(saved(content), lambda: None, **options)
    assert f"--time-column {column}" in warning


@pytest.mark.parametrize(
    "content",
    [
        TIMELESS,
        "user,item,revision\na,x,1200000000\n",
        "user,item,version\na,x,1.2.3\n",
        "user,item,watch_time\na,x,35\n",
        "user,item\n2024-03-25,2024-03-26\n",
        "% bip unweighted\n1 1\n",
    ],
)
def test_other_columns_earn_only_a_note(saved, monkeypatch, content):
    monkeypatch.setattr("nearflow.formats.files.spool.ROOM_SHARE", 0)  # The file is read twice.
    (warning,) = warnings_on(saved(content))
    assert "time of its arrival" in warning
    assert warnings_on(saved(content), lambda: None) == []


def test_a_time_far_into_a_file_is_enough(saved, monkeypatch):
    monkeypatch.setattr("nearflow.formats.edges.BATCH_ROWS", 100)
    rows = [{"user": "a", "item": "x"}] * 3000 + [{"user": "a", "item": "x", "time": 5}]
    assert warnings_on(saved("\n".join(map(json.dumps, rows))), pytest.fail) == []
