"""Schemas from a Schema Registry, and Avro read by them. This needs `nearflow[registry]`.

A fault of the message or its schema is `BadInput`. A fault of the registry or of our way to it
is `Unavailable`, so that no good message is rejected for it.
"""

import io
import json
import time
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit

import fastavro
import msgspec
import urllib3
from msgspec import Struct

from nearflow.schemas.errors import BadInput, Unavailable

TIMEOUT_SECONDS = 5.0
REFUSAL_SECONDS = 5.0
"""How long a refused id stays refused, so that a run of its messages costs one request."""

_NOT_FOUND = 40401, 40402, 40403  # The registry's codes for a subject, a version and a schema.
_TICKS_PER_SECOND = {"millis": 10**3, "micros": 10**6, "nanos": 10**9}

_READERS: Any = fastavro.read.LOGICAL_READERS
_READERS["long-nearflow-ticks"] = lambda ticks, schema, _: ticks / schema["perSecond"]
_READERS["int-nearflow-days"] = lambda days, *_: days * 86_400


class _Reference(Struct):
    subject: str
    version: int


class _Entry(Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Refusal(Struct):
    error_code: int


class Schema(NamedTuple):
    id: int
    kind: str
    """AVRO, JSON or PROTOBUF."""
    avro: Any = None

    def read_avro(self, data: bytes) -> object:
        """Read one datum. Timestamps and dates come as Unix seconds."""
        stream = io.BytesIO(data)
        try:
            wrapper: Any = fastavro.schemaless_reader(
                stream, self.avro, None, handle_unicode_errors="surrogateescape"
            )
        except Exception as error:  # fastavro has no error of its own for bad data.
            cause = "it ends too soon" if isinstance(error, EOFError) else repr(error)
            raise BadInput(f"the message does not fit Avro schema {self.id}: {cause}") from None
        if stream.read(1):
            raise BadInput(f"the message does not fit Avro schema {self.id}: bytes are left over")
        return wrapper["datum"]


class Registry:
    """Fetches each schema once: the schema of an id never changes."""

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        login, _, host = parts.netloc.rpartition("@")
        self._url = f"{parts.scheme}://{host}{parts.path.rstrip('/')}"
        headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if login:
            pair = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
            headers |= urllib3.make_headers(basic_auth=pair, basic_auth_encoding="utf-8")
        self._http = urllib3.PoolManager(headers=headers, timeout=TIMEOUT_SECONDS, retries=False)
        self._schemas: dict[int, Schema] = {}
        self._refused: dict[int, str] = {}
        self._refused_until = 0.0

    def schema(self, id: int) -> Schema:
        if id in self._schemas:
            return self._schemas[id]
        if time.monotonic() >= self._refused_until:
            self._refused, self._refused_until = {}, time.monotonic() + REFUSAL_SECONDS
        if id not in self._refused:
            try:
                self._schemas[id] = self._load(id)
                return self._schemas[id]
            except BadInput as error:
                self._refused[id] = str(error)
        raise BadInput(self._refused[id])

    def _load(self, id: int) -> Schema:
        entry = self._get(f"/schemas/ids/{id}", f"the message's schema id {id}")
        kind = entry.schema_type or "AVRO"
        if kind != "AVRO":
            return Schema(id, kind)
        named: dict[str, Any] = {}
        texts = self._with_references(entry, set())
        try:
            for at, text in enumerate(texts):
                # fastavro remembers the named types only with a schema that is a record.
                field = {"name": "datum", "type": json.loads(text, object_hook=_plain)}
                wrapper = {"type": "record", "name": f"_Wrapper{at}", "fields": [field]}
                parsed = fastavro.parse_schema(wrapper, named, _ignore_default_error=True)
        except Exception as error:  # fastavro has errors of many kinds for bad schemas.
            raise BadInput(f"the message's schema {id} is not valid Avro: {error!r}") from None
        return Schema(id, kind, parsed)

    def _with_references(self, entry: _Entry, seen: set[str]) -> list[str]:
        """Return the text of a schema, after those of the schemas whose types it names."""
        texts = []
        for reference in entry.references or []:
            path = f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
            if path not in seen:
                seen.add(path)
                what = f"version {reference.version} of {reference.subject}, which the schema uses,"
                texts += self._with_references(self._get(f"{path}?deleted=true", what), seen)
        return [*texts, entry.schema]

    def _get(self, path: str, what: str) -> _Entry:
        registry = f"the Schema Registry at {self._url}"
        try:
            answer = self._http.request("GET", self._url + path)
        except urllib3.exceptions.HTTPError as error:
            raise Unavailable(f"cannot reach {registry}: {error}") from None
        if answer.status in (401, 403):
            raise Unavailable(f"{registry} refused our login (HTTP {answer.status})")
        try:
            if answer.status == 200:
                return msgspec.json.decode(answer.data, type=_Entry)
            code = msgspec.json.decode(answer.data, type=_Refusal).error_code
        except (msgspec.DecodeError, ValueError):
            code = None
        # A 404 without one of these codes comes from a wrong URL, and says nothing of the schema.
        if answer.status == 404 and code in _NOT_FOUND:
            raise BadInput(f"{what} is unknown to the Schema Registry")
        raise Unavailable(f"{registry} gave no schema (HTTP {answer.status}); check it and its URL")


def _plain(part: dict[str, Any]) -> dict[str, Any]:
    """Change a part of a schema so that times are read as seconds, and UUIDs as they are.

    fastavro would make objects of them, and fail on one out of range in a field that we ignore.
    """
    logical = part.get("logicalType")
    if not isinstance(logical, str) or logical == "decimal":
        return part
    kind, _, unit = logical.removeprefix("local-").partition("-")
    if kind == "timestamp" and unit in _TICKS_PER_SECOND:
        return part | {"logicalType": "nearflow-ticks", "perSecond": _TICKS_PER_SECOND[unit]}
    if logical == "date":
        return part | {"logicalType": "nearflow-days"}
    return {key: value for key, value in part.items() if key != "logicalType"}
