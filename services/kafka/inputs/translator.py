"""Turn a message of somebody's own topic into edges as JSON lines, or say what it looks like."""

import json
import math
import re
import reprlib
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from typing import TYPE_CHECKING, Any

import msgspec

from nearflow.schemas.errors import BadInput
from nearflow.schemas.inputs import SourceTopic

if TYPE_CHECKING:
    from nearflow.services.kafka.inputs.registry import Registry

FIELDS_SHOWN = 30

_FRAME_BYTES = 5  # A zero, then the schema's id.
_MISSING = object()
_JSON = msgspec.json.Decoder()
_LENIENT = json.JSONDecoder()
_ENCODER = msgspec.json.Encoder()
_NOT_SPACE = re.compile(r"[^ \t\r\n]")
# Avro's JSON wraps a union's value in an object whose one key is a built-in or a named type.
_AVRO_TYPE = re.compile(r"string|int|long|float|double|bytes|map|[A-Z]\w*|\w+(\.\w+)+")
_SIGNATURES: dict[bytes | tuple[bytes, ...], str] = {
    b"Obj\x01": "an Avro container file",
    b"\xc3\x01": "Avro in its single-object encoding",
    (b"\x03\x00", b"\x03\x05"): "a record with AWS Glue framing",
    b"\x1f\x8b": "gzip data (use the producer's compression.type instead)",
    b"\x28\xb5\x2f\xfd": "zstd data (use the producer's compression.type instead)",
    b"\x04\x22\x4d\x18": "lz4 data (use the producer's compression.type instead)",
    b"PK\x03\x04": "a zip file",
    b"PAR1": "a Parquet file",
    b"\xac\xed\x00": "a serialized Java object",
    (BOM_UTF16_BE, BOM_UTF16_LE, b"\0{\0", b"\0[\0", b"{\0", b"[\0"): "UTF-16 text",
}
_TAKEN = "nearflow reads JSON in UTF-8, and Avro or JSON with Schema Registry framing"


class Translator:
    """Judges each message alone: all of its rows become edges, or none does."""

    def __init__(self, topic: SourceTopic) -> None:
        self._topic = topic
        self._registry = None if topic.registry_url is None else _registry(topic.registry_url)

    def translate(self, value: bytes | None) -> bytes:
        """Return a line for each edge, or `[]` if the message is an empty array.

        Raises `BadInput` for a message to reject, and `Unavailable` for one to try again.
        """
        lines: list[bytes] = []
        try:
            rows = self._rows(value)
            for row in rows:
                try:
                    lines.append(_ENCODER.encode(self._edge(row)))
                except BadInput as error:
                    place = f"row {len(lines) + 1}: " * (len(rows) > 1)
                    raise BadInput(f"{place}{error}") from None
        except RecursionError:
            raise BadInput("the message is nested too deeply") from None
        except UnicodeError:
            raise BadInput("an id or a time in the message is not valid UTF-8") from None
        return b"\n".join(lines) or b"[]"

    def _rows(self, value: bytes | None) -> list[object]:
        if value is None:
            raise BadInput("the message is a tombstone: it has no value")
        if value[:1] != b"\0" or len(value) < _FRAME_BYTES or _signature(value):
            return _json_rows(value)
        id, body = int.from_bytes(value[1:_FRAME_BYTES], signed=True), value[_FRAME_BYTES:]
        if id < 0:
            raise _unknown_format(value)
        if self._registry is None:
            raise BadInput(
                f"the message looks like it has Schema Registry framing (schema id {id}), "
                "but no registry is set; give its URL with --schema-registry"
            )
        schema = self._registry.schema(id)
        if schema.kind == "JSON":
            return _json_rows(body)
        if schema.kind == "AVRO":
            datum = schema.read_avro(body)
            return datum if isinstance(datum, list) else [datum]
        raise BadInput(
            f"the message is {schema.kind.title()} with Schema Registry framing "
            f"(schema id {id}); {_TAKEN}"
        )

    def _edge(self, row: object) -> dict[str, object]:
        if not isinstance(row, dict):
            raise BadInput(f"expected an object with fields, not {reprlib.repr(row)}")
        topic = self._topic
        edge: dict[str, object] = {
            "user": _id(topic.user_field, _required(row, topic.user_field)),
            "item": _id(topic.item_field, _required(row, topic.item_field)),
        }
        if (weight := _optional(row, topic.weight_field, "weight")) is not None:
            edge["weight"] = _number(topic.weight_field or "weight", weight)
        if (time := _optional(row, topic.time_field, "time")) is not None:
            as_it_is = type(time) in (str, int)
            edge["time"] = time if as_it_is else _number(topic.time_field or "time", time)
        return edge


def _registry(url: str) -> "Registry":
    try:
        from nearflow.services.kafka.inputs.registry import Registry
    except ImportError as error:
        raise BadInput(
            f"a Schema Registry needs {error.name}, which is not installed; "
            "run: pip install 'nearflow[registry]'"
        ) from None
    return Registry(url)


def _json_rows(data: bytes) -> list[object]:
    """Read an object, an array or JSON lines."""
    text = data.removeprefix(BOM_UTF8).lstrip()
    if text[:1] not in (b"{", b"[") or text[1:2] == b"\0":
        raise _unknown_format(data)
    try:
        documents = _JSON.decode_lines(text)
    except (msgspec.DecodeError, ValueError):
        documents = list(_lenient_documents(text.decode(errors="surrogateescape")))
    return [row for each in documents for row in (each if isinstance(each, list) else [each])]


def _lenient_documents(text: str) -> Iterator[object]:
    """Allow NaN and broken Unicode, which do no harm in a field that we ignore."""
    at = 0
    while start := _NOT_SPACE.search(text, at):
        try:
            document, at = _LENIENT.raw_decode(text, start.start())
        except ValueError as error:
            raise BadInput(f"the message starts like JSON, but is not valid: {error}") from None
        yield document


def _required(row: dict[str, Any], path: str) -> object:
    if (value := _find(row, path)) is _MISSING:
        names = [name[:100] for name in islice(_paths(row), FIELDS_SHOWN + 1)]
        listed = ", ".join(names[:FIELDS_SHOWN]) + " and more" * (len(names) > FIELDS_SHOWN)
        printable = listed.encode(errors="backslashreplace").decode()
        raise BadInput(f"the field {path} is missing; the message has {printable or 'no fields'}")
    return value


def _optional(row: dict[str, Any], path: str | None, default: str) -> object:
    value = _find(row, default) if path is None else _required(row, path)
    return None if value is _MISSING else value


def _find(node: object, path: str) -> object:
    """Follow a path in which any dot may also be part of a key. The longest key wins."""
    if not isinstance(node, dict):
        return None if node is None else _MISSING
    if path in node:
        return _unwrapped(node[path])
    dot = len(path)
    while (dot := path.rfind(".", 0, dot)) >= 0:
        if (
            path[:dot] in node
            and (found := _find(node[path[:dot]], path[dot + 1 :])) is not _MISSING
        ):
            return found
    inner = _unwrapped(node)
    return _find(inner, path) if inner is not node and isinstance(inner, dict) else _MISSING


def _unwrapped(value: object) -> object:
    if isinstance(value, dict) and len(value) == 1:
        ((key, inner),) = value.items()
        if _AVRO_TYPE.fullmatch(key):
            return inner
    return value


def _paths(node: dict[str, Any]) -> Iterator[str]:
    """The paths of the values, those at the top first."""
    nested = {key: value for key, value in node.items() if isinstance(value, dict) and value}
    yield from (key for key in node if key not in nested)
    for key, value in nested.items():
        yield from (f"{key}.{path}" for path in _paths(value))


def _id(path: str, value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode()
    if type(value) is int:
        return str(value)
    if isinstance(value, Decimal) and value == value.to_integral_value():
        return f"{value.to_integral_value():f}"
    shown = "null" if value is None else reprlib.repr(value)
    raise BadInput(f"the field {path} must be a string or an integer, not {shown}")


def _number(path: str, value: object) -> float:
    """Take a number, also as text. JSON has no NaN: it would be written as null, and pass."""
    if isinstance(value, int | float | Decimal | str) and not isinstance(value, bool):
        with suppress(ValueError, OverflowError):
            if math.isfinite(number := float(value)):
                return number
    raise BadInput(f"the field {path} must be a finite number, not {reprlib.repr(value)}")


def _unknown_format(data: bytes) -> BadInput:
    if not data.strip():
        return BadInput("the message is empty")
    return BadInput(f"the message looks like {_signature(data) or _guess(data)}; {_TAKEN}")


def _signature(data: bytes) -> str | None:
    return next((name for start, name in _SIGNATURES.items() if data.startswith(start)), None)


def _guess(data: bytes) -> str:
    start = data.removeprefix(BOM_UTF8)[:1000].decode(errors="replace")
    if re.search(r"[\x00-\x08\x0e-\x1f]", start) or start.count("\ufffd") > 1 + len(start) // 10:
        return "binary data, such as Protobuf, MessagePack or Avro without registry framing"
    line = start.strip().partition("\n")[0]
    if line.startswith("<"):
        return "XML"
    if line.startswith(('"{', '"[')):
        return "JSON that was encoded twice, as a string"
    if "\t" in line:
        return "tab-separated text"
    return "CSV" if re.search("[,;]", line) else "plain text"
