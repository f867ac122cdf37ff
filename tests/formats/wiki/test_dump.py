"""MediaWiki XML dumps."""

import tracemalloc
from xml.etree import ElementTree

import pytest
from wikis import NOON, read

from nearflow.formats.edges import read_edges
from nearflow.formats.files import content as source
from nearflow.loadgen.bench.xml import read_with_mwxml, read_with_nearflow, write_dump
from nearflow.schemas.errors import BadInput, TooLarge

WHEN = "<timestamp>2024-03-01T12:00:00Z</timestamp>"
DUMP = f"""<mediawiki xmlns="http://www.mediawiki.org/xml/export-0.11/">
<siteinfo><dbname>dewiki</dbname>
<namespaces><namespace key="0"/><namespace key="1">Diskussion</namespace></namespaces></siteinfo>
<page><title>Café: A &amp; B</title><ns>0</ns>
<revision>{WHEN}<contributor><username>Zoë</username></contributor><text>x</text></revision>
<revision>{WHEN}<contributor deleted="deleted"/></revision>
<revision>{WHEN}<contributor><ip>Conversion script</ip></contributor></revision>
<upload>{WHEN}<contributor><username>Uploader</username></contributor></upload></page>
<page><title>Diskussion:B</title><ns>1</ns>
<revision>{WHEN}<contributor><username>ClueBot NG</username></contributor></revision>
<revision>{WHEN}<contributor><username>~2025-12345-67</username></contributor></revision></page>
<logitem>{WHEN}<contributor><username>Admin</username></contributor></logitem>
</mediawiki>
"""
EDITS = [
    ("Zoë", "Café: A & B"),
    ("Conversion script", "Café: A & B"),
    ("ClueBot NG", "Diskussion:B"),
    ("~2025-12345-67", "Diskussion:B"),
]
OLD = DUMP.replace("<ns>0</ns>", "").replace("<ns>1</ns>", "")


def test_only_revisions_with_a_visible_contributor_are_edits(tmp_path):
    pairs, notes = read(tmp_path, DUMP)
    assert pairs == EDITS
    assert "1 record with a hidden contributor" in notes
    assert {time for batch in read_edges(tmp_path / "input") for time in batch.times} == {NOON}


@pytest.mark.parametrize(
    "content",
    [
        DUMP.encode("utf-8-sig"),
        DUMP.encode("utf-16"),
        DUMP.encode("utf-16-be"),
        f'<?xml version="1.0" encoding="windows-1252"?>{DUMP}'.encode("cp1252"),
        f'<?xml version="1.0" encoding="gb18030"?>{DUMP}'.encode("gb18030"),
        f'\n<?xml version="1.0" encoding="UTF-16"?>{DUMP}'.replace("\n", "\r\n"),
        ElementTree.tostring(ElementTree.fromstring(DUMP)),
    ],
    ids=["mark", "utf-16", "unmarked", "declared", "multibyte", "resaved", "prefixed"],
)
def test_any_spelling_of_the_document_gives_the_same_edits(tmp_path, content):
    assert read(tmp_path, content)[0] == EDITS


@pytest.mark.parametrize("size", [61, 97, 131])
def test_chunks_may_end_anywhere(tmp_path, monkeypatch, size):
    monkeypatch.setattr(source, "CHUNK_BYTES", size)
    assert read(tmp_path, DUMP)[0] == EDITS


@pytest.mark.parametrize("content", [DUMP, OLD], ids=["new", "old"])
@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"namespaces": (0,)}, [0, 1]),
        ({"namespaces": (1,), "wikis": ("dewiki",)}, [2, 3]),
        ({"wikis": ("enwiki",)}, []),
        ({"no_bots": True}, [0, 1, 3]),
        ({"no_anonymous": True}, [0, 2]),
    ],
)
def test_flags_select_edits(tmp_path, content, options, kept):
    assert read(tmp_path, content, **options)[0] == [EDITS[index] for index in kept]


def test_a_dump_that_does_not_name_its_wiki_cannot_be_selected_by_it(tmp_path):
    with pytest.raises(BadInput, match="leave out --wiki"):
        read(tmp_path, DUMP.replace("dbname", "sitename"), wikis=("dewiki",))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (DUMP.removesuffix("</mediawiki>\n"), "line 13: the XML is truncated"),
        (DUMP[:400], "truncated"),
        (DUMP.replace("&amp;", "&"), "line 4: the XML is damaged"),
        (DUMP.replace("12:00:00Z", "noon", 1), "line 5: time"),
        (DUMP.encode("cp1252"), "line 4: .*--encoding"),
        (DUMP + DUMP, "line 14: more follows"),
        ('<!DOCTYPE mediawiki [<!ENTITY a "b">]>' + DUMP, "line 1: a DOCTYPE"),
        ("<!DOCTYPE html><html>404</html>", "no MediaWiki dump"),
    ],
    ids=["unclosed", "cut", "damaged", "time", "encoding", "joined", "entity", "html"],
)
def test_a_bad_document_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("start", ["<page><title>", "<!--", '<page a="', "<a>" * 100])
def test_an_endless_name_tag_or_nesting_is_refused(tmp_path, start):
    with pytest.raises(TooLarge, match="line 1"):
        read(tmp_path, "<mediawiki>" + start + "x" * 3_000_000)


def test_a_huge_text_is_not_held_in_memory(tmp_path):
    path = tmp_path / "dump.xml"
    path.write_text(DUMP.replace(">x<", f">{'x' * 60_000_000}<"), "utf-8")
    tracemalloc.start()
    try:
        edits = sum(map(len, read_edges(path)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert edits == len(EDITS)
    assert peak < 25_000_000


def test_a_generated_dump_reads_as_it_does_with_mwxml(tmp_path):
    pytest.importorskip("mwxml")
    path = tmp_path / "dump.xml"
    written = write_dump(path, 5_000_000)
    assert written.edits > 500
    assert read_with_nearflow(path)[0] == read_with_mwxml(path)[0] == written
