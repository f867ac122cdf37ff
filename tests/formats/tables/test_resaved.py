"""Tables that another program has saved again, or that were pasted from a page."""

import pytest
from edge_files import read

from nearflow.schemas.errors import BadInput


@pytest.mark.parametrize(
    ("time", "seconds"),
    [
        ("20231114221320.0", 1_700_000_000),
        ("20,231,114,221,320", 1_700_000_000),
        ("20 231 114 221 320", 1_700_000_000),
        ("20231114.0", 1_699_920_000),
    ],
)
def test_a_packed_time_is_a_date_however_its_number_is_written(time, seconds, tmp_path):
    rows = read(tmp_path, f"user\titem\ttime\nann\tTea\t{time}\n").rows
    assert rows == [("ann", "Tea", 1, seconds)]


def test_delimiters_at_the_end_of_every_row_add_no_columns(tmp_path):
    rows = read(tmp_path, "ann,Tea,2,1700000000,,\nbob,Jam,3,1700000001,,\n").rows
    assert rows == [("ann", "Tea", 2, 1_700_000_000), ("bob", "Jam", 3, 1_700_000_001)]


@pytest.mark.parametrize("text", ["ann,Tea", '[{"user": "ann", "item": "Tea"}]'])
def test_a_markdown_code_block_is_named_as_the_cause(text, tmp_path):
    with pytest.raises(BadInput, match="Markdown"):
        read(tmp_path, f"```text\n{text}\n```\n")
