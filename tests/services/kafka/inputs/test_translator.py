"""Messages of somebody's own topic, turned into edges."""

import gzip
import json
import logging
import sys
import traceback
from contextlib import suppress
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from registry import MockRegistry, avro, framed

from nearflow.operators.source import Source
from nearflow.schemas.errors import BadInput, Unavailable
from nearflow.schemas.inputs import SourceTopic
from nearflow.services.kafka.inputs.translator import Translator

EDGE = {"user": "ann", "item": "Tea"}
LINE = json.dumps(EDGE).encode()


def record(name="Click", **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": name, "type": kind} for name, kind in fields.items()],
    }


CLICK = record(user="string", item="string")


def translator(**options):
    return Translator(SourceTopic("clicks", **options))


def edges(message, **options):
    value = message if isinstance(message, bytes | None) else json.dumps(message).encode()
    return [json.loads(line) for line in translator(**options).translate(value).splitlines()]


@pytest.fixture
def registry():
    with MockRegistry() as mock:
        yield mock


@pytest.mark.parametrize(
    ("value", "count"),
    [
        (LINE, 1),
        (b"\xef\xbb\xbf " + json.dumps(EDGE, indent=2).encode(), 1),
        (b"[%s, %s]" % (LINE, LINE), 2),
        (b"%s\r\n\n%s\n" % (LINE, LINE), 2),
        (LINE[:-1] + b', "score": NaN, "cut": "\\ud83d", "latin": "\xe9"}\n' + LINE, 2),
        (b"[]", 0),
    ],
)
def test_json_in_any_shape_reaches_the_source_parser(value, count):
    batch = Source().from_body(translator().translate(value)).batch
    assert (batch.users.to_pylist(), batch.items.to_pylist()) == (["ann"] * count, ["Tea"] * count)


@pytest.mark.parametrize(
    "message",
    [
        {"a": {"b": {"c": "ann"}}},
        {"a.b.c": "ann"},
        {"a": {"b.c": "ann"}},
        {"a.b": {"other": 1}, "a": {"b": {"c": "ann"}}},
        {"a": {"org.wiki.Actor": {"b": {"Name": {"c": {"string": "ann"}}}}}},
    ],
)
def test_a_path_crosses_objects_keys_with_dots_and_unions(message):
    assert edges(message | {"item": "Tea"}, user_field="a.b.c") == [EDGE]


def test_integer_ids_stay_exact():
    expected = {"user": "9007199254740993", "item": str(-(2**80) - 1)}
    assert edges({"user": {"long": 2**53 + 1}, "item": -(2**80) - 1}) == [expected]


@pytest.mark.parametrize("time", [1_700_000_000_123_456_789, 1.7e9, "1 March 2024", "1700000000"])
def test_times_pass_as_they_are(time):
    assert edges(EDGE | {"time": time}) == [EDGE | {"time": time}]


def test_named_fields_take_the_place_of_the_plain_ones():
    message = EDGE | {"weight": 9, "time": 9, "n": "-2.5", "meta": None}
    assert edges(message) == [EDGE | {"weight": 9, "time": 9}]
    assert edges(message, weight_field="n", time_field="meta.at") == [EDGE | {"weight": -2.5}]
    with pytest.raises(BadInput, match="the field at is missing"):
        edges(message, time_field="at")


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (None, "tombstone"),
        (b" \n", "empty"),
        (b"ann,Tea,1\n", "like CSV"),
        (b"ann\tTea", "tab-separated"),
        (b"<?xml version='1.0'?><edge/>", "like XML"),
        (b"ann likes Tea", "plain text"),
        (gzip.compress(LINE, mtime=0), "like gzip"),
        (b"Obj\x01\x04\x14avro.codec", "Avro container file"),
        (b"\n\x03ann\x12\x03Tea", "binary data, such as Protobuf"),
        (LINE.decode().encode("utf-16-be"), "UTF-16"),
        (LINE.decode().encode("utf-16-le"), "UTF-16"),
        (LINE.decode(), "encoded twice"),
        (framed(7, b"\x06ann"), r"framing \(schema id 7\), but no registry is set"),
        (LINE[:-1], "starts like JSON, but is not valid"),
        (b"[" * 100_000, "nested too deeply"),
        ([EDGE, 3], "row 2: expected an object"),
        ({"who": {"user": 1}, "page": 2}, "user is missing; the message has page, who.user$"),
        ({"who": {"user": 1}}, "user is missing"),
        ({str(n): n for n in range(99)}, "28, 29 and more$"),
        (EDGE | {"user": None}, "user must be a string or an integer, not null"),
        (EDGE | {"item": 1.5}, "item must be a string or an integer"),
        (EDGE | {"item": True}, "item must be a string or an integer"),
        (EDGE | {"item": "\ud83d"}, "not valid UTF-8"),
        (EDGE | {"weight": float("nan")}, "weight must be a finite number"),
        (EDGE | {"time": float("inf")}, "time must be a finite number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_anything_else_is_refused_with_what_it_looks_like(message, reason):
    with pytest.raises(BadInput, match=reason):
        edges(message)


@pytest.mark.parametrize(
    ("logical", "kind", "value"),
    [
        ("timestamp-millis", "long", 86_400 * 10**3),
        ("local-timestamp-micros", "long", 86_400 * 10**6),
        ("timestamp-nanos", "long", 86_400 * 10**9),
        ("date", "int", 1),
    ],
)
def test_avro_with_unions_and_logical_types(registry, logical, kind, value):
    schema = record(
        who=["null", record("Who", id=["null", "long"])],
        item={"type": "bytes", "logicalType": "decimal", "precision": 30, "scale": 0},
        weight={"type": "bytes", "logicalType": "decimal", "precision": 4, "scale": 2},
        time=["null", {"type": kind, "logicalType": logical}],
        expires={"type": "long", "logicalType": "timestamp-millis"},
        session={"type": "string", "logicalType": "uuid"},
    )
    datum = {"who": {"id": 2**63 - 1}, "item": Decimal(10**29 + 1), "weight": Decimal("1.25")}
    datum |= {"time": value, "expires": 2**63 - 1, "session": ""}
    message = framed(registry.register(schema), avro(schema, datum))
    assert edges(message, user_field="who.id", registry_url=registry.url) == [
        {"user": str(2**63 - 1), "item": str(10**29 + 1), "weight": 1.25, "time": 86_400}
    ]


@pytest.mark.parametrize("in_array", [False, True])
def test_avro_types_from_other_subjects(registry, in_array):
    registry.register(record("Name", text="string"), subject="name")
    registry.register(record("Page", title="Name"), subject="page", references=["name"])
    schema, body = record(user="Name", item="Page"), avro(CLICK, EDGE)
    if in_array:
        schema, body = {"type": "array", "items": schema}, b"\2" + body + b"\0"
    message = framed(registry.register(schema, references=["page", "name"]), body)
    fields = {"user_field": "user.text", "item_field": "item.title.text"}
    assert edges(message, registry_url=registry.url, **fields) == [EDGE]


def test_each_schema_is_fetched_once(registry):
    messages = [
        framed(registry.register(CLICK), avro(CLICK, EDGE)),
        framed(registry.register({"type": "object"}, "JSON"), LINE),
        LINE,
    ]
    translate = translator(registry_url=registry.url + "/").translate
    assert [json.loads(translate(message)) for message in messages * 2] == [EDGE] * 6
    assert registry.requests == ["/schemas/ids/1", "/schemas/ids/2"]


@pytest.mark.parametrize(
    ("schema", "options", "body", "reason"),
    [
        ("message Click {}", {"kind": "PROTOBUF"}, b"\0", "Protobuf with Schema Registry framing"),
        (CLICK, {}, b"\x06an", "does not fit Avro schema 1: it ends too soon"),
        (CLICK, {}, avro(CLICK, EDGE) + b"more", "bytes are left over"),
        ({"type": "nonsense"}, {}, b"", "schema 1 is not valid Avro"),
        (CLICK, {"references": ["gone"]}, b"", "version 1 of gone, .* is unknown"),
    ],
)
def test_a_framed_message_that_cannot_be_read_is_refused(registry, schema, options, body, reason):
    with pytest.raises(BadInput, match=reason):
        edges(framed(registry.register(schema, **options), body), registry_url=registry.url)


def test_an_unknown_schema_id_is_refused_and_asked_for_again_later(registry, monkeypatch):
    message, now = framed(1, avro(CLICK, EDGE)), 100.0
    translate = translator(registry_url=registry.url).translate
    monkeypatch.setattr("time.monotonic", lambda: now)
    for _ in range(2):
        with pytest.raises(BadInput, match="schema id 1 is unknown"):
            translate(message)
    assert len(registry.requests) == 1
    registry.register(CLICK)
    now += 60
    assert json.loads(translate(message)) == EDGE


@pytest.mark.parametrize("status", [200, 403, 404, 429, 500])
def test_a_failing_registry_rejects_nothing(registry, status):
    message = framed(registry.register(CLICK), avro(CLICK, EDGE))
    translate, registry.status = translator(registry_url=registry.url).translate, status
    with pytest.raises(Unavailable, match=f"HTTP {status}"):
        translate(message)
    registry.status = None
    assert json.loads(translate(message)) == EDGE


def test_the_login_is_sent_and_never_shown(caplog):
    caplog.set_level(logging.DEBUG)
    with MockRegistry(login="k3y:s3cret/+é") as registry:
        message = framed(registry.register(CLICK), avro(CLICK, EDGE))
        right = registry.url.replace("//", "//k3y:s3cret%2F+%C3%A9@")
        assert edges(message, registry_url=right) == [EDGE]
        with pytest.raises(Unavailable, match="refused our login") as refused:
            edges(message, registry_url=right.replace("%2F", ""))
    with pytest.raises(Unavailable, match="cannot reach") as down:
        edges(message, registry_url=right)
    with pytest.raises(BadInput, match="percent-encoded") as malformed:
        SourceTopic("clicks", registry_url=right.replace("%2F", "/"))
    shown = [caplog.text, repr(SourceTopic("clicks", registry_url=right))]
    for error in (refused, down, malformed):
        shown += traceback.format_exception(error.value.with_traceback(None))
    assert [text for text in shown if "k3y" in text or "s3cret" in text] == []


def test_only_a_registry_needs_the_extra(registry, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastavro", None)
    monkeypatch.delitem(sys.modules, "nearflow.services.kafka.inputs.registry", raising=False)
    assert edges(EDGE) == [EDGE]
    with pytest.raises(BadInput, match=r"needs fastavro.*nearflow\[registry\]"):
        translator(registry_url=registry.url)


def test_any_bytes_are_translated_or_refused(registry):
    schema = record(user=["long", "string"], item="bytes", weight=["null", "float"])
    starts = [b"", b"{", b'{"item": 1, "user": ', framed(registry.register(schema), b"")]
    translate = translator(registry_url=registry.url).translate

    @settings(max_examples=200, deadline=None, derandomize=True)
    @given(st.sampled_from(starts), st.binary(max_size=12))
    def check(start, rest):
        with suppress(BadInput):
            assert json.loads(translate(start + rest)) is not None

    check()
