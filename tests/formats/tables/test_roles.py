"""Which column becomes what, in the layouts of public data sets."""

import lzma
import random
import re
import shlex

import pytest
from edge_files import json_lines, read

from nearflow.formats.edges import read_edges
from nearflow.schemas.errors import BadInput

T = 1700000000
WHEN = "2023-11-14 22:13:20"
REVIEWER = "A1BCDEFGHIJK2"

# Each is a file, and its first edge.
LAYOUTS = {
    "Amazon 2014 ratings": (f"{REVIEWER},0439000017,5.0,{T}\n", (REVIEWER, "0439000017", 5, T)),
    "Amazon 2018 ratings": (f"B00000X501,{REVIEWER},5.0,{T}\n", (REVIEWER, "B00000X501", 5, T)),
    "Amazon 2018 reviews": (
        json_lines(
            [{"reviewTime": "11 14, 2023", "reviewerID": "a", "asin": "x", "style": {}}]
        ).replace("}\n", f', "unixReviewTime": {T}}}\n'),
        ("a", "x", 1, T),
    ),
    "Amazon 2023 ratings": (
        f"user_id,parent_asin,rating,timestamp\na,x,5,{T}000\n",
        ("a", "x", 1, T),
    ),
    "Amazon 2023, one review": (
        json_lines([{"rating": 5, "title": "Good", "text": "So", "asin": "x", "user_id": "a"}]),
        ("a", "x", 1, None),
    ),
    "reviews, of which two agree": (
        "user_id,title,asin\na,Good,x\nb,Good,x\na,Good,y\nb,Bad,y\n",
        ("a", "x", 1, None),
    ),
    "Yelp": (
        f"review_id,user_id,business_id,stars,text,date\nr,a,x,3,Fine,{WHEN}\n",
        ("a", "x", 1, T),
    ),
    "Goodreads": (
        "user_id,book_id,date_added,date_updated\n"
        "a,7,Tue Nov 14 14:13:20 -0800 2023,Wed Nov 15 09:00:00 -0800 2023\n",
        ("a", "7", 1, T),
    ),
    "MovieLens 100k": (f"196\t242\t3\t{T}\n", ("196", "242", 3, T)),
    "MovieLens tags": (
        f'1::2::so good, "really"::{T}\n1::3::dull::{T}\n2::3::long::{T}\n',
        ("1", "2", 1, T),
    ),
    "MovieLens with titles": (
        "userId,movieId,title\n1,7,Heat (1995)\n2,7,Heat (1995)\n",
        ("1", "Heat (1995)", 1, None),
    ),
    "RecBole": ("user_id:token\tartist_id:token\tweight:float\n2\t51\t9\n", ("2", "51", 9, None)),
    "JODIE with two features": (
        "user_id,item_id,timestamp,state_label,comma_separated_list_of_features\n0,1,6.0,0,0,0\n",
        ("0", "1", 1, 6),
    ),
    "Yoochoose purchases": (f"420,{WHEN},214537888,12462,1\n", ("420", "214537888", 1, T)),
    "Gowalla": (f"0\t{WHEN}\t30.2359\t-97.7951\t22847\n", ("0", "22847", 1, T)),
    "Steam 200k": ('151603712,"Elder, V",purchase,1.0,0\n', ("151603712", "Elder, V", 1, None)),
    "Steam reviews": (
        "{u'username': u'Zo\\xeb', u'page': 1, u'product_id': u'7', u'date': u'1970-01-02'}\n"
        "{u'username': u'b', u'page': 1, u'product_id': u'8', u'early_access': False}\n",
        ("Zoë", "7", 1, 86400),
    ),
    "Book-Crossing": (
        '"User-ID";"ISBN";"Book-Rating"\n"7";"055\\"";"0"\n"8";"Nº1";"5"\n'.encode("latin-1"),
        ("7", '055"', 1, None),
    ),
    "Online Retail": (
        b"InvoiceNo,StockCode,Description,InvoiceDate,CustomerID\n"
        + "1,85123A,£5 VOUCHER,11/11/2023 22:13,17850\n".encode("cp1252"),
        ("17850", "85123A", 1, T - 3 * 86400 - 20),
    ),
    "R's write.table": ('"user" "item"\n"1" "a" "x"\n"2" "b" "y"\n', ("a", "x", 1, None)),
    "time first": (f"{T},11,501\n{T + 7},12,502\n", ("11", "501", 1, T)),
    "time first, with weights": (f"{WHEN},a,x,3\n", ("a", "x", 3, T)),
    "event between the ids": (f"11,view,501,{T}\n", ("11", "501", 1, T)),
    "event after the ids": (f"11,501,view,{T}\n", ("11", "501", 1, T)),
    "ids like Unix times": (f"1500000001,1600000002,3,{T}\n", ("1500000001", "1600000002", 3, T)),
    "ids like Unix times, rated": ("1500000001,7,3\n" * 9, ("1500000001", "7", 3, None)),
    "a word that may be a name": ("ann,book\nbob,game\n", ("ann", "book", 1, None)),
    "tabs between names": ("Ann Lee\tGreen tea\t2\n", ("Ann Lee", "Green tea", 2, None)),
    "an IPv6 address": ("2001:db8::1 Tea\n", ("2001:db8::1", "Tea", 1, None)),
    "a source of traffic": (
        "source,visitor_id,item_id\nweb,a,x\nweb,b,x\n",
        ("a", "x", 1, None),
    ),
    "a date that describes the item": ("user,item,released\na,x,1999-01-01\n", ("a", "x", 1, None)),
    "LZMA": (lzma.compress(b"a,x\n", lzma.FORMAT_ALONE), ("a", "x", 1, None)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_needs_no_flag(tmp_path, layout):
    content, first = LAYOUTS[layout]
    assert read(tmp_path, content).rows[0] == first


def kinds_first():
    rng = random.Random(1)
    kinds = ["ansehen", "kaufen"]
    return "".join(f"{rng.choice(kinds)},11,{500 + row}\n" for row in range(100))


@pytest.mark.parametrize(
    ("content", "pair"),
    [
        (f"11,501,2520377,pv,{T}\n", ("11", "501")),
        (f"{T + 9},11,501\n{T},12,502\n", ("11", "501")),
        (kinds_first(), ("11", "500")),
        ("when,patron_id,card id\n2024-01-01,a,x\n", ("a", "x")),
        ("user_id,offering_id,title,text,rating\na,x,Good,So,5\n", ("a", "x")),
        (
            f"user_1\t{WHEN}\t\tBjörk\tJoga\nuser_1\t{WHEN}\tf1b1\tMúm\tFinally\n",
            ("user_1", "Björk"),
        ),
    ],
    ids=["Taobao", "times or ids", "unknown events", "unknown names", "review", "Last.fm 1K"],
)
def test_a_table_in_doubt_is_refused_with_flags_that_work(tmp_path, content, pair):
    with pytest.raises(BadInput) as refusal:
        read(tmp_path, content)
    advice = re.search(r"(?:such as|pass) (--[^,;(]*)", str(refusal.value))
    words = shlex.split(advice[1])
    flags = {f[2:].replace("-", "_"): v for f, v in zip(words[::2], words[1::2], strict=True)}
    assert read(tmp_path, content, **flags).pairs[0] == pair


def test_the_notes_name_the_columns_that_are_read_and_those_that_are_not(tmp_path):
    notes = read(tmp_path, f"reviewer,isbn,stars,seen\nann,007,5,{WHEN}\n").notes
    assert "user = 'reviewer', item = 'isbn', time = 'seen'" in notes
    assert "not read: 'stars'" in notes
    assert "user 'ann', item '007', weight 1, time 2023-11-14T22:13:20Z" in notes


def test_times_that_nobody_asked_for_never_stop_the_reading(tmp_path):
    content = f"user,item,seen\na,x,{WHEN}\nb,x,{WHEN}\nc,x,never\n"
    reading = read(tmp_path, content)
    assert [row[3] for row in reading.rows] == [T, T, None]
    assert "the time cannot be read in 1 row" in reading.notes
    with pytest.raises(BadInput, match="line 4: time 'never'"):
        read(tmp_path, content, time_column="seen")
    unclear = read(tmp_path, "user,item,seen\na,x,01/02/2024\nb,x,02/02/2024\n")
    assert [row[3] for row in unclear.rows] == [None, None] and "--date-order" in unclear.notes


def test_a_date_far_down_settles_the_order_of_day_and_month(tmp_path):
    content = "user,item,date\n" + "a,x,1/2/1970 0:00\n" * 3000 + "a,x,1/13/1970 0:00\n"
    assert read(tmp_path, content).rows[0][3] == 86400


@pytest.mark.parametrize(
    "content",
    [
        "user,item,weight\na,x,\nb,x,2\nc,x,NULL\n",
        json_lines({"user": "a", "item": "x", "weight": w} for w in (None, 2, None)),
    ],
)
def test_a_null_weight_is_one(tmp_path, content):
    reading = read(tmp_path, content)
    assert [row[2] for row in reading.rows] == [1, 2, 1]
    assert "the weight is empty in 2 rows" in reading.notes


def test_windows_1252_is_recognised_but_other_code_pages_are_not_guessed(tmp_path):
    content = "user,item\n" + "a,x\n" * 1_200_000 + "Zoë,“Café”\n"
    path = tmp_path / "input"
    path.write_bytes(content.encode("cp1252"))
    notes = []
    *_, last = read_edges(path, note=notes.append)
    assert last.items[-1].as_py() == "“Café”" and any("Windows-1252" in n for n in notes)
    with pytest.raises(BadInput, match=r"line 2: .*--encoding"):
        read(tmp_path, "user,item\nИван,Чай\n".encode("cp1251"))


@pytest.mark.parametrize(
    "content", ["# made up\n0 1 2\n5\n7\t1 \n", "0: 1, 2\n5:\n7: 1\n", "0\t1,2\n7\t1\n"]
)
def test_adjacency_lists_may_have_any_usual_marks(tmp_path, content):
    assert read(tmp_path, content, format="adjacency").pairs == [("0", "1"), ("0", "2"), ("7", "1")]


def test_a_format_that_is_named_is_obeyed_or_refused(tmp_path):
    lists = read(tmp_path, 'Ann Lee,Tea,"Jam, red"\n', format="adjacency")
    assert lists.pairs == [("Ann Lee", "Tea"), ("Ann Lee", "Jam, red")]
    assert read(tmp_path, '{"a":1}\tx\n', format="tsv").pairs == [('{"a":1}', "x")]
    for format in ("parquet", "json", "mediawiki_history"):
        with pytest.raises(BadInput, match=f"--format {format}"):
            read(tmp_path, "a,x\n", format=format)


def test_a_time_does_not_become_the_item_because_the_items_are_verbs(tmp_path):
    rows = read(tmp_path, "ann,read,1700000000\nbob,play,1700000050\n").rows
    assert rows == [("ann", "read", 1, 1_700_000_000), ("bob", "play", 1, 1_700_000_050)]


def test_ids_as_large_as_unix_times_are_known_by_how_they_recur(tmp_path):
    users = ["1034567893", "1734567892", "1234567891"] * 4
    content = "".join(f"{user},{500 + n},{20 + n % 5}\n" for n, user in enumerate(users))
    assert read(tmp_path, content).pairs == [(user, str(500 + n)) for n, user in enumerate(users)]
