"""A wiki's edits in a table, and in the responses of the API."""

import io
import json

import pyarrow as pa
import pytest
from edge_files import json_lines, read
from pyarrow import csv, parquet

from nearflow.formats.files import content as source
from nearflow.schemas.errors import BadInput, TooLarge

NAMES = "wiki", "type", "namespace", "title", "user", "bot"
ROWS = [
    dict(zip(NAMES, row, strict=True))
    for row in [
        ("enwiki", "edit", 0, "Tea", "Ann", False),
        ("enwiki", "new", 1, "Tea", "192.0.2.7", False),
        ("dewiki", "edit", 0, "Tea", "Tidy", True),
        ("enwiki", "log", 2, "Dee", "Dee", False),
        ("enwiki", "edit", 0, "Tea", None, False),
    ]
]


def written(write):
    file = io.BytesIO()
    write(pa.Table.from_pylist(ROWS), file)
    return file.getvalue()


TABLES = [written(csv.write_csv), written(parquet.write_table), json_lines(ROWS)]


@pytest.mark.parametrize("table", TABLES, ids=["csv", "parquet", "json"])
def test_a_table_gives_the_titles_tags_and_selection_of_a_dump(tmp_path, table):
    reading = read(tmp_path, table)
    assert reading.pairs == [("Ann", "Tea"), ("192.0.2.7", "Talk:Tea"), ("Tidy", "dewiki:Tea")]
    assert reading.user_tags == [[], ["anonymous"], ["bot"]]
    assert reading.item_tags[1:] == [["ns:1", "wiki:enwiki"], ["ns:0", "wiki:dewiki"]]
    assert "1 record other than edits" in reading.notes and "1 record with a hid" in reading.notes
    assert read(tmp_path, table, wiki="dewiki").pairs == [("Tidy", "Tea")]
    assert read(tmp_path, table, namespace=1).pairs == [("192.0.2.7", "Talk:Tea")]
    assert read(tmp_path, table, no_bots=True, no_anonymous=True).pairs == [("Ann", "Tea")]
    assert read(tmp_path, table, where="type=log").pairs == [("Dee", "User:Dee")]


@pytest.mark.parametrize(
    ("content", "item"),
    [
        ("user,title,ns\na,Diskussion:Tee,1\n", "Diskussion:Tee"),
        ("user,title,ns\na,Alien:_Covenant,1\n", "Talk:Alien:_Covenant"),
        ("user,page_id,ns\na,501,1\n", "501"),
        ("user,item,namespace,type\na,pod,default,log\n", "pod"),
    ],
)
def test_a_prefix_is_added_only_where_titles_would_collide(tmp_path, content, item):
    assert read(tmp_path, content).pairs == [("a", item)]


def test_a_word_among_numbered_namespaces_is_a_bad_row(tmp_path):
    with pytest.raises(BadInput, match="line 4: the namespace is 'n/a'"):
        read(tmp_path, "user,title,ns\na,A,0\nb,B,1\nc,C,n/a\n")


def test_a_wiki_may_go_by_its_address_and_a_namespace_by_its_name(tmp_path):
    rows = [("#en.wikipedia", "Main", "A"), ("#ca.wikipedia", "Usuari", "Usuari:B")]
    content = json_lines(
        {"channel": wiki, "namespace": space, "page": page, "user": "u"}
        for wiki, space, page in rows
    )
    assert read(tmp_path, content).item_tags == [["ns:0", "wiki:enwiki"], ["wiki:cawiki"]]
    assert read(tmp_path, content, wiki="cawiki").pairs == [("u", "Usuari:B")]
    with pytest.raises(BadInput, match="line 2: --namespace does not know the number of 'Usuari'"):
        read(tmp_path, content, namespace=2)


def test_editors_who_are_all_called_anonymous_are_pointed_out(tmp_path):
    content = (
        "page_title,page_ns,contributor_id,contributor_name\nA,0,192.0.2.7,Anonymous\nA,0,7,Bo\n"
    )
    assert "--user-column contributor_id" in read(tmp_path, content).notes
    assert read(tmp_path, content, no_anonymous=True).pairs == [("Bo", "A")]


def revision(number, user, **more):
    return {"revid": number, "user": user, "timestamp": "2024-03-01T12:00:00Z"} | more


ANN, BOT, HIDDEN = revision(1, "Ann"), revision(2, "Tidy", bot=""), {"revid": 3, "userhidden": ""}
PAGE = {"pageid": 5, "ns": 1, "title": 'Talk:"Tea" {}'}
QUERIES = {
    "recentchanges": lambda edits: [PAGE | {"type": "edit"} | edit for edit in edits],
    "usercontribs": lambda edits: [PAGE | edit for edit in edits],
    "allrevisions": lambda edits: [PAGE | {"revisions": edits}],
    "pages": lambda edits: {"5": PAGE | {"revisions": edits}, "-1": {"missing": ""}},
}


@pytest.mark.parametrize("name", QUERIES)
@pytest.mark.parametrize(
    "save", [json_lines, json.dumps, lambda pages: "".join(json.dumps(p, indent=1) for p in pages)]
)
def test_the_pages_of_a_query_give_each_edit_once(tmp_path, monkeypatch, name, save):
    monkeypatch.setattr(source, "CHUNK_BYTES", 151)
    first = {"continue": {"continue": "-||"}, "query": {name: QUERIES[name]([ANN, BOT])}}
    last = {"batchcomplete": "", "query": {name: QUERIES[name]([BOT, HIDDEN])}}
    reading = read(tmp_path, save([first, last]))
    assert reading.pairs == [("Ann", PAGE["title"]), ("Tidy", PAGE["title"])]
    assert reading.user_tags == [[], ["bot"]] and "`continue`" not in reading.notes
    alone = read(tmp_path, save([first]), no_bots=True)
    assert len(alone.rows) == 1 and "`continue`" in alone.notes


def test_a_response_that_is_an_error_cut_short_or_endless_is_refused(tmp_path, monkeypatch):
    whole = json.dumps({"query": {"usercontribs": [PAGE | ANN]}})
    with pytest.raises(BadInput, match="response 2 is the API's error 'maxlag'"):
        read(tmp_path, whole + '{"error": {"code": "maxlag"}}')
    with pytest.raises(BadInput, match="response 1 is truncated"):
        read(tmp_path, whole[:-1])
    monkeypatch.setattr("nearflow.formats.wiki.api.MAX_RESPONSE_BYTES", 50)
    with pytest.raises(TooLarge, match="response 1"):
        read(tmp_path, whole[:-1])


def test_json_lines_that_resemble_an_envelope_are_still_rows(tmp_path):
    row = {"query": {"pages": 3}, "images": [{"url": "u"}], "user": "a", "item": "x"}
    for count in (1, 2):
        assert read(tmp_path, json_lines([row] * count)).pairs == [("a", "x")] * count
