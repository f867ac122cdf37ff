"""Exports in delimited text read back as they were meant."""

import io

import pyarrow as pa
import pytest
from edge_files import read

from nearflow.exporting import write_edges

PLAIN = [("ann", "Tea"), ("bob", "Jam")]


def exported(pairs, format):
    users, items = zip(*pairs, strict=True)
    table = pa.table({"user": users, "item": items, "weight": [1.0] * len(pairs)})
    out = io.BytesIO()
    write_edges(table.replace_schema_metadata({"position": "1"}).to_reader(), out, format)
    return out.getvalue()


@pytest.mark.parametrize("format", ["csv", "tsv"])
@pytest.mark.parametrize(
    "id", ["=1", "'=1", "''", "@é", "\ta", " =a ", "a\nb", "a\tb", '"a\n\nb"', "a\n#b", "#a", '"']
)
def test_an_awkward_id_comes_back_alone_or_beside_a_formula(id, format, tmp_path):
    for others in ([], PLAIN, [("'-a", "-a"), ("-a", "'-a")]):
        pairs = [(id, "Tea"), ("ann", id), *others]
        reading = read(tmp_path, exported(pairs, format))
        assert reading.pairs == pairs
        assert "not read" not in reading.notes


def test_rows_are_selected_by_the_text_without_its_apostrophe(tmp_path):
    content = exported([("@ann", "Tea"), *PLAIN], "csv")
    assert read(tmp_path, content, where={"user": "@ann"}).pairs == [("@ann", "Tea")]


def test_a_listed_cell_that_has_lost_its_apostrophe_is_kept_whole(tmp_path):
    content = "user,item,weight,apostrophe_added\n@ann,'@tea,1,user item\n"
    assert read(tmp_path, content).pairs == [("@ann", "@tea")]


def test_other_files_keep_their_apostrophes_and_lone_quotes(tmp_path):
    content = 'user\titem\tweight\n\'=a\t"b\t1\nc\td"\t1\n'
    assert read(tmp_path, content).pairs == [("'=a", '"b'), ("c", 'd"')]
