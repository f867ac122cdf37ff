"""--where, --since and --until, on every format."""

import io
import json
from datetime import UTC, date, datetime

import pyarrow as pa
import pytest
from edge_files import json_lines, read
from pyarrow import csv, parquet
from wikis import NOON, change

from nearflow.schemas.errors import BadInput

DAY = 86_400
ROWS = [
    {"user": "a", "item": "x", "event": "view", "stars": 5.0, "paid": True, "time": NOON - DAY},
    {"user": "b", "item": "y", "event": "buy", "stars": 4.5, "paid": True, "time": NOON},
    {"user": "c", "item": None, "event": "login", "stars": None, "paid": False, "time": 5},
    {"user": "d", "item": "z", "event": "view", "stars": 5.0, "paid": False, "time": NOON + DAY},
]


def written(write):
    file = io.BytesIO()
    write(pa.Table.from_pylist(ROWS), file)
    return file.getvalue()


TABLES = {
    "csv": written(csv.write_csv),
    "parquet": written(parquet.write_table),
    "lines": json_lines(ROWS),
    "wrapped": json.dumps({"count": 4, "data": ROWS, "next": None}, indent=1),
    "names last": "// saved\n"
    + json.dumps({"data": [[*row.values()] for row in ROWS], "columns": [*ROWS[0]]}),
    "quarry": json.dumps({"headers": [*ROWS[0]], "rows": [[*row.values()] for row in ROWS]}),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    ("options", "users"),
    [
        ({"where": {"event": "view"}}, "ad"),
        ({"where": ["event=view", "event=buy", "paid=TRUE"]}, "ab"),
        ({"where": {"Stars": 5}}, "ad"),
        ({"where": "user=b"}, "b"),
        ({"where": {"event": ["view", "buy"]}, "since": NOON}, "bd"),
        ({"where": {"paid": True}, "until": datetime(2024, 3, 1, 12, tzinfo=UTC)}, "a"),
    ],
)
def test_every_table_is_selected_alike(tmp_path, table, options, users):
    assert [user for user, _ in read(tmp_path, TABLES[table], **options).pairs] == list(users)


def test_a_condition_that_cannot_match_says_what_is_there(tmp_path):
    assert "event holds 'view', 'buy'" in read(tmp_path, TABLES["csv"], where="event=View").notes
    with pytest.raises(BadInput, match="--where 'kind' is not there; the columns are 'user'"):
        read(tmp_path, TABLES["csv"], where="kind=view")


def test_events_and_headerless_rows_can_be_selected(tmp_path):
    events = "\n".join([change(1, minor=True), change(2, "Bob", timestamp=NOON + 1)])
    assert len(read(tmp_path, events, where={"minor": True, "meta.id": "event-1"}).rows) == 1
    assert read(tmp_path, events, since=NOON + 1).pairs == [("Bob", "Café au lait")]
    assert read(tmp_path, "buy,a,x\nview,b,y\n", where="1=view").pairs == [("b", "y")]


@pytest.mark.parametrize("since", ["2024", "2024-03", "1 Mar 2024", date(2024, 3, 1), NOON * 1000])
def test_a_bound_has_any_spelling_and_bad_rows_outside_it_do_not_matter(tmp_path, since):
    content = f"user,item,time\n,x,2023-12-31\nb,x,{NOON}\n"
    reading = read(tmp_path, content, since=since)
    assert reading.pairs == [("b", "x")] and "skipped 1 row outside --since" in reading.notes


def test_a_bound_like_a_year_is_seconds_on_a_clock_that_starts_at_zero(tmp_path):
    content = "user,item,time\na,x,1999\nb,x,2000\nc,x,3000\n"
    assert read(tmp_path, content, since=2000, until=3000).pairs == [("b", "x")]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,x\n", {"since": 5, "skip_bad_rows": True}, "no times for --since"),
        ('{"user": "a", "item": "x"}', {"until": 5}, "no times for --until"),
        ("user,item,time\na,x,7\nb,x,\n", {"since": 5}, "line 3: time is needed for --since"),
        ("a,x\n", {"since": "soon"}, "--since 'soon' is not a date"),
        ("a,x\n", {"since": "2024-02-01", "until": "2024-01-01"}, "is not before --until"),
    ],
)
def test_a_period_that_cannot_apply_is_refused(tmp_path, content, options, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, content, **options)
