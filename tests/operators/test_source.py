import json
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearflow.operators.source import Source
from nearflow.schemas import wire
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.records import Piece, Write

GOOD = b'{"user": "a", "item": "b"}'


def rows(batch):
    times = [None if np.isnan(time) else time for time in batch.times]
    columns = batch.users.to_pylist(), batch.items.to_pylist(), batch.weights, times
    return list(zip(*columns, strict=True))


ids = st.text(min_size=1, max_size=5) | st.integers(-(2**70), 2**70)
edges = st.fixed_dictionaries(
    {"user": ids, "item": ids},
    optional={
        "weight": st.none() | st.integers(-9, 9) | st.floats(0.01, 1e9),
        "time": st.none() | st.integers(0, 2**31) | st.floats(0, 2e9),
        "comment": st.lists(st.floats() | st.text(max_size=3), max_size=2),
    },
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(edges, min_size=1, max_size=6))
def test_every_form_gives_the_same_rows(edges):
    weights = [1 if edge.get("weight") is None else edge["weight"] for edge in edges]
    expected = [
        (str(edge["user"]), str(edge["item"]), weight, edge.get("time"))
        for edge, weight in zip(edges, weights, strict=True)
    ]
    source = Source()
    for body in (
        json.dumps(edges).encode(),
        json.dumps(edges, indent=2, ensure_ascii=False).encode("utf-8-sig"),
        "\r\n\n".join(map(json.dumps, edges)).encode(),
        wire.encode(Write(source.from_rows(expected))),
    ):
        assert rows(source.from_body(body).batch) == expected
    assert rows(source.from_rows(iter(edges))) == expected


def test_one_object_may_span_lines_and_an_array_may_be_empty():
    write = Source().from_body(b'{\n"user": 1,\n"item": "01"\n}')
    assert rows(write.batch) == [("1", "01", 1, None)]
    assert rows(Source().from_body(b" [ ] ").batch) == []


@pytest.mark.parametrize(
    "time",
    [
        "1970-01-02",
        "1970-01-02T00:00:00Z",
        "1970-01-02 09:00+09:00",
        datetime(1970, 1, 2, tzinfo=UTC),
    ],
)
def test_times_are_utc_unless_they_say_otherwise(time):
    assert Source().from_rows([("a", "b", 1, time)]).times.tolist() == [86400]


def test_numpy_rows_are_read():
    assert rows(Source().from_rows(np.array([[1, 2, 3]]))) == [("1", "2", 3, None)]


@pytest.mark.parametrize("form", [b"[%s, %s, %s]", b"%s\n%s\n%s\n"])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (b'{"user": "a"}', "item is missing"),
        (b'{"user": "", "item": "b"}', "user is empty"),
        (b'{"user": null, "item": "b"}', "user must be a string"),
        (b'{"user": true, "item": "b"}', "user must be a string"),
        (b'{"user": "a", "item": 1.5}', "item must be a string"),
        (rb'{"user": "\ud800", "item": "b"}', "not valid Unicode"),
        (b'{"user": "\xe9", "item": "b"}', "not valid Unicode"),
        (b'{"user": "a", "item": "b", "weight": NaN}', "weight is nan"),
        (b'{"user": "a", "item": "b", "weight": -Infinity}', "weight is -inf"),
        (b'{"user": "a", "item": "b", "weight": 1e999}', "weight is inf"),
        (b'{"user": "a", "item": "b", "weight": 1e60}', "size must be"),
        (b'{"user": "a", "item": "b", "weight": "2"}', "weight must be a number"),
        (b'{"user": "a", "item": "b", "time": NaN}', "time is nan"),
        (b'{"user": "a", "item": "b", "time": "noon"}', "ISO 8601"),
        (b'{"user": "a" "item": "b"}', "not valid JSON"),
        (b'["a", "b"]', "expected a JSON object"),
        pytest.param(b'{"user": 1, "item": 1, "weight": %s}' % (b"9" * 400), "inf", id="huge"),
        pytest.param(b'{"item": 1, "user": %s}' % (b"9" * 5000), "digits", id="digits"),
        pytest.param(b'{"x": ' + b"[" * 200_000, "nested too deeply", id="deep"),
    ],
)
def test_a_bad_row_is_named_with_its_cause(form, row, cause):
    with pytest.raises(BadInput, match=f"^row 2: .*{cause}"):
        Source().from_body(form % (GOOD, row, GOOD))


@pytest.mark.parametrize(
    "body", [b"", b" \n", b"[", b"[%s" % GOOD, b"[%s,]" % GOOD, b"[%s] x" % GOOD, GOOD + b"]"]
)
def test_an_empty_or_broken_body_is_refused(body):
    with pytest.raises(BadInput):
        Source().from_body(body)


def test_the_id_limit_counts_bytes():
    assert len(Source().from_rows([("é" * 512, "b")])) == 1
    with pytest.raises(TooLarge, match="row 1: item has 1,026 bytes"):
        Source().from_rows([("a", "é" * 513)])


def test_a_binary_batch_is_checked_too():
    with pytest.raises(BadInput, match="row 2: weight is nan"):
        Source().from_body(wire.encode(Write(EdgeBatch.of(["a", "b"], ["c", "d"], [1, np.nan]))))


@pytest.mark.parametrize(
    "edges", ["ab", ("an", "te"), {"user": "a", "item": "b"}, None, [("a",)], [(b"a", "b")]]
)
def test_what_is_not_a_list_of_rows_is_refused(edges):
    with pytest.raises(BadInput):
        Source().from_rows(edges)


@pytest.mark.parametrize(
    ("envelope", "fault"),
    [
        ({"key": ""}, "key must have 1 to 255 bytes"),
        ({"key": "é" * 128}, "key must have 1 to 255 bytes, not 256"),
        ({"piece": Piece("r" * 256, 0)}, "id must have 1 to 255 bytes"),
        ({"piece": Piece("r", -1)}, "row -1"),
        ({"piece": Piece("r", 0, last=True)}, "no edges"),
    ],
)
def test_the_envelope_of_a_write_is_checked(envelope, fault):
    with pytest.raises(BadInput, match=fault):
        Source().from_body(wire.encode(Write(EdgeBatch.of(["a"], ["b"]), **envelope)))
