"""Files of edges, as programs write them and as people save them."""

import codecs
import csv
import gzip
import io
import json
import math
import os
import random
import threading

import pytest
from tools import SAMPLES

from nearflow.formats.edges import read_edges
from nearflow.formats.files import content as source
from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.reading import MAX_ROW_BYTES, ReadOptions

CLEAN = "user,item,weight\nZoë,Café,1.5\n007,NA,2\n"
EDGES = [("Zoë", "Café", 1.5, None), ("007", "NA", 2, None)]
JSON = '{"user":"Zoë","item":"Café","weight":1.5}\n{"user":"007","item":"NA","weight":2}\n'


def rows_of(batches):
    return [
        (user, item, weight, None if math.isnan(time) else time)
        for batch in batches
        for user, item, weight, time in zip(
            batch.users.to_pylist(),
            batch.items.to_pylist(),
            batch.weights,
            batch.times,
            strict=True,
        )
    ]


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(tmp_path, notes):
    def read(content, **options):
        path = tmp_path / "edges"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return rows_of(read_edges(path, ReadOptions(**options), note=notes.append))

    return read


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 257)


SAVED = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "two gzip members": gzip.compress(CLEAN[:20].encode()) + gzip.compress(CLEAN[20:].encode()),
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Edits, by editor\n\n" + CLEAN,
    "comments": "# one\n% two, three, four\n" + CLEAN,
    "commented header": "# log\n# item user weight\nCafé Zoë 1.5\nNA 007 2\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "other names": "Count,Page Title,x,EDITOR\n1.5,Café,,Zoë\n2,NA,,007\n",
    "no header": "Zoë Café 1.5\n007\tNA  2\n",
    "json": JSON,
    "json with gaps": "\n" + JSON.replace("\n", "\r\n \r\n"),
    "json with quoted numbers": JSON.replace("1.5", '"1.5"'),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_edges(read, way):
    assert read(SAVED[way]) == EDGES


@pytest.mark.parametrize(
    "content",
    ["", "\n \n", "# nothing\n", "user,item\n", gzip.compress(b"")],
    ids=["empty", "blank", "comment", "header", "gzip"],
)
def test_a_file_without_rows_gives_no_edges(read, content):
    assert read(content) == []


def test_ids_stay_as_written(read):
    ids = ["#tag", "007", "1e5", "NA", "null", "1.0", '"Heroes" (album)', "5'11\"", "user"]
    for delimiter in ",\t":
        rows = read("".join(f"{name}{delimiter}{name}\n" for name in ids))
        assert [row[:2] for row in rows] == [(name, name) for name in ids]
    assert read(f'{{"user": 7, "item": {2**70}}}')[0][:2] == ("7", str(2**70))


def test_an_edge_from_user_to_page_is_not_a_header(read):
    assert len(read("ann,x\nuser,page\nbob,y\n")) == 3


def test_a_json_weight_may_first_appear_late(read):
    content = '{"user":"a","item":"x"}\n' * 3000 + '{"user":"a","item":"x","weight":-1,"time":5}'
    assert read(content)[-1] == ("a", "x", -1, 5)


@pytest.mark.parametrize(
    ("third", "role"),
    [
        ([3, 0.5, -1], "weight"),
        ([1, 2, 3], "weight"),
        ([1] * 200 + [2] * 100, "weight"),
        ([*range(1, 200), -1], "weight"),
        (range(5, 900, 3), "time"),
        ([1700000900, 1700000000], "time"),
        (["2024-03-01"], "time"),
    ],
)
def test_an_unnamed_third_column_is_recognised_and_announced(read, notes, third, role):
    rows = read("".join(f"a x {value}\n" for value in third))
    assert (rows[0][3] is None) == (role == "weight")
    assert f"{role} = column 3" in notes[0]
    assert ("-column 3" in notes[1]) == (third != ["2024-03-01"])


def test_sorted_weights_beside_a_time_column_stay_weights(read):
    rows = read("".join(f"a x {weight} 1700000000\n" for weight in range(1, 200)))
    assert rows[-1] == ("a", "x", 199, 1.7e9)


def test_json_lines_with_a_damaged_first_line_are_still_json(read):
    assert read(JSON[9:], skip_bad_rows=True) == EDGES[1:]


def test_flags_override_what_is_recognised(read):
    assert read("a x 1700000000\n", weight_column="3") == [("a", "x", 1.7e9, None)]
    assert read("a x 3\n", time_column="3") == [("a", "x", 1, 3)]
    assert read("a x 3\n", user_column="2", weight_column="none") == [("x", "a", 1, None)]
    assert read("who,what\na,x\n", user_column="What", item_column="who") == [("x", "a", 1, None)]
    assert read("user,item\n", header=False) == [("user", "item", 1, None)]
    assert read("user,item\n|a, b|,x\n", quote="|")[0][0] == "a, b"
    assert read("user,item\n編集,x\n".encode("shift_jis"), encoding="shift_jis")[0][0] == "編集"
    assert read("user;item;weight\na;x;1,234\n", decimal_mark=",")[0][2] == 1.234
    assert read("user,item,time\na,x,02/01/1970\n", date_order="dmy")[0][3] == 86400


@pytest.mark.parametrize(
    "time",
    [
        "1711368000",
        "1711368000000",
        "1711368000000000000",
        "20240325120000",
        "2024-03-25T12:00:00Z",
        "2024-03-25 12:00:00.0",
        "2024-03-25T17:30:00+0530",
        "2024/03/25 12:00",
        "25.03.2024 12:00:00",
        "3/25/24 12:00 PM",
        "March 25, 2024 12:00 UTC",
        "Mon, 25 Mar 2024 08:30:00 -0330",
        "2024-03-25 13:00:00.000000000 +0100 CET m=+0.5",
        "Mon Mar 25 05:00:00 -0700 2024",
        "Mon Mar 25 2024 13:00:00 GMT+0100 (Central European Time)",
    ],
)
def test_times_in_any_spelling_are_unix_seconds(read, time):
    assert [row[3] for row in read(f"user;item;time\na;x;{time}\nb;y;\n")] == [1711368000, None]


def test_one_clear_value_settles_the_spelling_of_the_others(read):
    rows = read("user;item;weight;date\na;x;1.234;02/01/1970\nb;y;0,5;13/01/1970\n")
    assert [row[2:] for row in rows] == [(1234, 86400), (0.5, 12 * 86400)]


BAD_ROWS = {
    "a": "the item is missing",
    "a,x,1,2,3": "expected 4 fields but found 5",
    ",x,1,": "user is empty",
    "a,x,NaN,": "not a finite number",
    "a,x,-inf,": "not a finite number",
    "a,x,\x1b[2J,": r"weight '\\x1b\[2J'",
    'a,x,"1,234",': "--decimal-mark",
    "a,x,1,soon": "time 'soon'",
    "a,x,1,nan": "time 'nan'",
    "a,x,1,2024-02-30": "not a real time",
    "a,x,1,01/02/2024": "--date-order",
    "a," + "x" * 1025 + ",1,": "item has 1,025 bytes",
    'a,"x,1,': "--quote none",
    "a,caf\udce9,1,": "--encoding",
}


@pytest.mark.parametrize("row", BAD_ROWS, ids=range(len(BAD_ROWS)))
def test_a_bad_row_is_refused_by_its_line_or_skipped(read, notes, small_chunks, row):
    good = "ü,i,1,5\n" * 100
    text = f'# log\nuser,item,weight,time\n"two\nlines",i,1,5\n\n{good}{row}\n{good}'
    content = text.encode(errors="surrogateescape")
    with pytest.raises(BadInput, match=f"edges: line 106: .*{BAD_ROWS[row]}"):
        read(content)
    assert len(read(content, skip_bad_rows=True)) == 201
    assert "skipped 1 bad row; the first is line 106" in notes[-1]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ('{"user":"a"}', "missing required field `item`"),
        ('{"user":null,"item":"x"}', "got `null`"),
        ('{"user":"","item":"x"}', "user is empty"),
        ('{"user":"a","item":"x","weight":NaN}', "not finite"),
        ('{"user":"a","item":"x","weight":true}', "got `bool`"),
        ('{"user":"a","item":"x', "not one whole JSON object"),
    ],
)
def test_a_bad_json_line_is_refused_by_its_line(read, row, cause):
    with pytest.raises(BadInput, match=f"line 4: .*{cause}"):
        read(f"{JSON}\n{row}\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(CLEAN.encode())[:-5], "truncated"),
        (gzip.compress(CLEAN.encode())[:-8] + bytes(8), "damaged"),
        (b"PK\x03\x04", "zip"),
        (bytes(100), "not text"),
        ('[{"user":"a","item":"x"}', "truncated"),
        ('[\n{"user":"a","item":"x"}\n][]', "goes on"),
        ("<?xml version='1.0'?>", "XML"),
        ("user,thing\na,x\n", "--item-column"),
        ("p,q,r\na,x,1\n", "--user-column"),
        ("a\nb\n", "--delimiter"),
    ],
    ids=range(10),
)
def test_a_file_that_is_no_edge_list_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(BadInput, match=cause):
        read(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(BadInput, match="absent: cannot be read"):
        list(read_edges(tmp_path / "absent"))


@pytest.mark.parametrize("endless", ["x" * 8, '"x\n' + "y,z\n" * 2], ids=["line", "quote"])
def test_an_endless_row_is_refused_before_the_file_is_read(tmp_path, endless):
    path = tmp_path / "edges"
    path.write_text("user,item\na," + endless[:3] + endless[3:] * 3 * MAX_ROW_BYTES)
    consumed = []
    with pytest.raises(TooLarge, match="line 2"):
        list(read_edges(path, progress=lambda done, total: consumed.append(done / total)))
    assert consumed[-1] < 0.5


def test_standard_input_may_be_a_pipe_that_trickles(monkeypatch):
    content, seen = gzip.compress(CLEAN.encode()), []
    outlet, inlet = os.pipe()

    def trickle():
        for byte in content:
            os.write(inlet, bytes([byte]))
        os.close(inlet)

    threading.Thread(target=trickle).start()
    with os.fdopen(outlet) as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        assert rows_of(read_edges("-", progress=lambda *state: seen.append(state))) == EDGES
    assert seen[-1] == (len(content), None)


@pytest.mark.parametrize("seed", range(30))
def test_what_the_csv_module_writes_is_read_back(read, small_chunks, seed):
    rng = random.Random(seed)
    letters = rng.choice(["ab0é語😀", 'ab,;\t"', 'abc ,"\n'])

    def name():
        return "".join(rng.choices(letters, k=rng.randint(1, 6))).strip() or "z"

    edges = [(name(), name(), rng.uniform(-5, 5), rng.randrange(10**9)) for _ in range(200)]
    text = io.StringIO()
    writer = csv.writer(
        text, delimiter=rng.choice(",;\t"), quoting=rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    )
    writer.writerows([("user", "item", "weight", "time"), *edges])
    assert read(text.getvalue().encode(rng.choice(["utf-8", "utf-16"])), quote='"') == edges


@pytest.mark.skipif(not SAMPLES.exists(), reason="the public data sets are absent")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("jodie-ml_wikipedia.txt", {}),
        ("wikiticker-2015-09-12-sampled.json.gz", {}),
        ("recentchange.ndjson", {}),
        ("out.edit-krwikiquote", {}),
        ("cocktails.csv", {"quote": "|", "user_column": "contributor_id"}),
    ],
)
def test_real_logs_give_the_counts_of_other_programs(name, options):
    expected = json.loads((SAMPLES / "expected.json").read_text())["edits"][name]
    rows = rows_of(read_edges(SAMPLES / "edits" / name, ReadOptions(**options)))
    users, items, weights, _ = zip(*rows, strict=True)
    counts = len(set(users)), len(set(items)), len({row[:2] for row in rows}), sum(weights)
    assert counts == tuple(expected[key] for key in ("users", "items", "edges", "weight"))


def test_an_unusual_quote_is_pointed_out(read):
    with pytest.raises(BadInput, match=r"line 3: .*--quote '\|'"):
        read("user,item\n|ann|,|x|\n|bob|,|y, z|\n")


@pytest.mark.parametrize(("time", "is_noted"), [("45376.5", True), ("1711368000", False)])
def test_a_spreadsheets_day_numbers_are_pointed_out(tmp_path, time, is_noted):
    path, notes = tmp_path / "edits.csv", []
    path.write_text(f"user,item,time\nann,Tea,{time}\n")
    [batch] = read_edges(path, note=notes.append)
    assert batch.times[0] == float(time)
    assert any("read as seconds" in note for note in notes) == is_noted
