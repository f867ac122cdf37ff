"""Arrow's record batches, in the types that pandas and Polars give."""

from datetime import date, datetime

import pyarrow as pa
import pytest
from edge_files import reading_of

from nearflow.formats.edges import read_arrow
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions


def read(columns, **keywords):
    notes, batches = [], pa.table(columns).to_reader(max_chunksize=2)
    options = ReadOptions.of(**keywords)
    return reading_of(read_arrow(batches, options, name="frame", note=notes.append), notes)


def categories(values):
    return pa.DictionaryArray.from_arrays(
        pa.array(range(len(values)), pa.uint32()), pa.array(values, pa.string_view())
    )


@pytest.mark.parametrize(
    "text",
    [
        lambda values: pa.array(values, pa.string_view()),
        lambda values: pa.array(values, pa.large_string()),
        lambda values: pa.array(values, pa.binary()),
        lambda values: pa.array(values).dictionary_encode(),
        categories,
    ],
)
def test_text_of_any_type_is_read_and_selected(text):
    columns = {"visitorid": "abc", "sku": "xyz", "event": "vbv", "item_tags": ["p|q", "", "r"]}
    reading = read({name: text(list(v)) for name, v in columns.items()}, where={"event": "v"})
    assert reading.pairs == [("a", "x"), ("c", "z")]
    assert reading.item_tags == [["p", "q"], ["r"]]


@pytest.mark.parametrize("name", ["time", "bought"])
@pytest.mark.parametrize(
    "times",
    [
        pa.array([date(1970, 1, 2), None], pa.date32()),
        pa.array([date(1970, 1, 2), None], pa.date64()),
        pa.array([datetime(1970, 1, 2), None], pa.timestamp("ns")),
        pa.array([86_400, None], pa.timestamp("s", "Asia/Tokyo")),
    ],
)
def test_dates_are_times_under_any_name(name, times):
    columns = {
        "user": [1, 2],
        "item": [3.0, 4.0],
        "weight": [None, 2],
        name: times,
        "x": [{"a": 1}] * 2,
    }
    assert read(columns).rows == [("1", "3", 1, 86_400), ("2", "4", 2, None)]


@pytest.mark.parametrize("kind", [pa.list_(pa.string()), pa.large_list(pa.string_view())])
def test_lists_are_tags(kind):
    tags = pa.array([["a  b", None, "c"], None, [], ["d"], [""]], kind)
    reading = read({"user": list("abcde"), "item": list("vwxyz"), "user_tags": tags})
    assert reading.user_tags == [["a b", "c"], [], [], ["d"], []]


def test_columns_that_are_only_numbered_go_by_position():
    assert read({"0": ["a"], "1": ["x"], "2": [2.5]}).rows == [("a", "x", 2.5, None)]


def test_a_bad_row_is_named_by_its_number():
    columns = {"user": ["a", "b", None], "item": ["x", "y", "z"]}
    with pytest.raises(BadInput, match="frame: row 3: user is empty"):
        read(columns)
    assert len(read(columns, skip_bad_rows=True).rows) == 2
    assert read({"user": pa.array([], pa.string()), "item": pa.array([], pa.null())}).rows == []
