"""Tags in files of edges, and files of tags."""

import json

import pyarrow as pa
import pytest
from pyarrow import parquet
from wikis import change

from nearflow.formats.edges import read_edges
from nearflow.formats.files.spool import Spool
from nearflow.formats.ordering import by_time
from nearflow.formats.tag_files import read_tags
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions
from nearflow.schemas.tags import unpacked

ROWS = [
    {"user": "ann", "item": "Tea", "kind": ["hot drink", "leaf"], "aisle": 7, "plan": "free"},
    {"user": "bob", "item": "Jam", "kind": [], "aisle": None, "plan": None},
    {"user": "cy", "item": "Mop", "kind": [], "aisle": 2, "plan": "paid"},
]
CSV = 'user,item,kind,aisle,plan\nann,Tea,hot  drink | leaf,7,free\nbob,Jam,,,\ncy,Mop,"",2,paid\n'


def saved(folder, content):
    if isinstance(content, str):
        (folder / "input").write_text(content)
    else:
        parquet.write_table(pa.Table.from_pylist(content), folder / "input")
    return folder / "input"


def tags_of(batches, side):
    batch = EdgeBatch.join(list(batches))
    return list(map(unpacked, batch.tags(side).to_pylist()))


@pytest.mark.parametrize(
    "content", [CSV, ROWS, json.dumps(ROWS), "\n".join(map(json.dumps, ROWS))], ids=range(4)
)
def test_tag_columns_are_read_alike_from_every_table(content, tmp_path):
    options = ReadOptions(tag_column=["kind", "aisle"], user_tag_column="plan")
    batches = list(read_edges(saved(tmp_path, content), options))
    assert tags_of(batches, "item") == [["hot drink", "leaf", "7"], [], ["2"]]
    assert tags_of(batches, "user") == [["free"], [], ["paid"]]
    assert [batch.item_tags for batch in read_edges(tmp_path / "input")] == [None]


def test_a_numbered_tag_column_leaves_the_other_columns_their_roles(tmp_path):
    path = saved(tmp_path, "ann,Tea,hot,2,1700000000\nbob,Jam,sweet,3,1700000001\n")
    [batch] = read_edges(path, ReadOptions(tag_column="3"))
    assert tags_of([batch], "item") == [["hot"], ["sweet"]]
    assert (batch.weights.tolist(), batch.times[1]) == ([2, 3], 1700000001)


def test_a_bad_tag_is_a_bad_row_and_a_missing_column_is_named(tmp_path):
    path = saved(tmp_path, f"user,item,item_tags\nann,Tea,hot\nbob,Jam,{'x' * 256}\n")
    with pytest.raises(BadInput, match="line 3: a tag has 256 bytes"):
        list(read_edges(path))
    assert tags_of(read_edges(path, ReadOptions(skip_bad_rows=True)), "item") == [["hot"]]
    with pytest.raises(BadInput, match="--tag-column 'brand' is not there"):
        list(read_edges(path, ReadOptions(tag_column=["item_tags", "brand"])))


def test_wiki_tags_stay_with_their_rows_through_the_spool_and_the_sort(tmp_path):
    events = [
        change(1, "Tidy", "Talk:Tea", namespace=1, bot=True, timestamp=30),
        change(2, "192.0.2.7", wiki="dewiki", timestamp=10),
        change(3, timestamp=20),
    ]
    spool = Spool()
    list(spool.keeping("key", read_edges(saved(tmp_path, "\n".join(events)))))
    untagged = EdgeBatch.of(["u"], ["i"], None, [15])
    batches = list(by_time([*spool.batches("key", lambda *_: None), untagged]))
    assert tags_of(batches, "user") == [["anonymous"], [], [], ["bot"]]
    pages = [["ns:0", "wiki:dewiki"], [], ["ns:0", "wiki:enwiki"], ["ns:1", "wiki:enwiki"]]
    assert tags_of(batches, "item") == pages


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ('[{"item": "Tea", "tags": ["hot", "leaf"]},\n {"item": "Jam", "tags": []}]', {}),
        ('{"item": "Tea", "tags": ["hot", "leaf"]}\r\n\r\n{"item": "Jam", "tags": []}', {}),
        ("item,tags\nTea,hot|leaf\nJam,\n", {}),
        ("\ufeffOur catalogue\n\nProduct;Category\nTea;hot\nJam;\nTea;leaf\n", {}),
        ("sku\ta\tb\nTea\thot\tleaf\nJam\t\t\n", {"item_column": "sku", "tag_column": ["a", "b"]}),
        ('{"sku": "Tea", "tags": "hot|leaf"}\n{"sku": "Jam"}', {"item_column": "sku"}),
        ([{"item": "Tea", "tags": ["hot", "leaf"]}, {"item": "Jam", "tags": None}], {}),
    ],
)
def test_a_file_of_tags_is_read_in_any_layout(content, options, tmp_path):
    entries = read_tags(saved(tmp_path, content), ReadOptions(**options))
    wanted = [{"item": "Tea", "tags": ["hot", "leaf"]}, {"item": "Jam", "tags": []}]
    assert [entry.fields for entry in entries] == wanted


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("item,colour\nTea,green\n", "line 1: no column of tags among 'item', 'colour'"),
        ("user,item,tag\nann,Tea,hot\n", "both a user and an item column"),
        ("item,tags\nTea,hot,leaf\n", "line 2: expected 2 fields but found 3"),
        ("item,tags\nTea\n", "line 2: expected 2 fields but found 1"),
        ('{"item": "Tea", "tags": []}\n{"item": \n', "line 2: not one whole JSON object"),
    ],
)
def test_a_file_of_tags_that_is_in_doubt_is_refused(content, reason, tmp_path):
    with pytest.raises(BadInput, match=reason):
        read_tags(saved(tmp_path, content), ReadOptions())
