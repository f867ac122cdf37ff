"""JSON Schemas of the public topics. `make schemas` writes them, and OpenAPI, to docs/schemas."""

import sys
from pathlib import Path
from typing import Any

import msgspec

from nearflow.schemas.control import Command, Outcome, Rejected
from nearflow.schemas.edge import Edge
from nearflow.schemas.limits import MAX_ID_BYTES, MAX_WEIGHT
from nearflow.schemas.openapi import openapi, without_examples

DIALECT = "https://json-schema.org/draft/2020-12/schema"
MESSAGES: dict[str, Any] = {
    "edges": Edge,
    "control": Command,
    "results": Outcome,
    "rejected": Rejected,
}

# Source checks these a column at a time, so `Edge` does not carry them. JSON Schema counts
# characters where Source counts bytes: it may pass an id that Source refuses, never the reverse.
_ID_LIMITS = {"minLength": 1, "maxLength": MAX_ID_BYTES}
_EDGE_LIMITS: dict[str, dict[str, Any]] = {
    "user": _ID_LIMITS,
    "item": _ID_LIMITS,
    "weight": {"minimum": -MAX_WEIGHT, "maximum": MAX_WEIGHT},
}


def json_schema(topic: str) -> dict[str, Any]:
    schema = msgspec.json.schema(MESSAGES[topic])
    without_examples(schema["$defs"])
    if topic == "edges":
        for field, limits in _EDGE_LIMITS.items():
            schema["$defs"]["Edge"]["properties"][field].update(limits)
    return {"$schema": DIALECT, "title": f"nearflow.{topic}", **schema}


def write_schemas(folder: Path) -> None:
    documents = {topic: json_schema(topic) for topic in MESSAGES} | {"openapi": openapi()}
    for name, document in documents.items():
        text = msgspec.json.format(msgspec.json.encode(document))
        (folder / f"{name}.json").write_bytes(text + b"\n")


if __name__ == "__main__":
    write_schemas(Path(sys.argv[1]))
