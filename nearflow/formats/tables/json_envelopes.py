"""One JSON object that holds a table under one of its keys.

The rows are objects, as in `{"data": [{…}, …]}`, or lists whose names come first, as in Quarry's
`{"headers": […], "rows": [[…], …]}` and in what pandas calls `split`.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

import msgspec

from nearflow.formats.tables.columns import named_roles
from nearflow.formats.tables.json_arrays import Objects, split_json_array
from nearflow.formats.tables.json_objects import JSON_ERRORS, read_objects
from nearflow.formats.tables.table import Table, shown
from nearflow.schemas.reading import ReadOptions

_ROWS = re.compile(rb'"((?:[^"\\\n]|\\.){1,100}+)"\s*:\s*(\[)\s*([\[{\]])')
_NEXT_OBJECT = re.compile(rb"\}[ \t]*\n\s*\{")
_NAMES = "headers", "columns"
_MOST_TRIES = 20


class Envelope(NamedTuple):
    key: str
    opening: int
    """The place of the bracket that opens the rows."""
    names: list[str] | None


def find_envelope(head: bytes, options: ReadOptions) -> Envelope | None:
    """Return None for JSON lines, even if their objects hold lists."""
    if not re.match(rb"\s*\{", head) or _NEXT_OBJECT.search(head) or _is_row(head, options):
        return None
    for match in islice(_ROWS.finditer(head), _MOST_TRIES):
        above = _object(head[: match.start(2)] + b"0}")
        if above is None or {"user", "item"} & named_roles(list(above)[:-1], options):
            continue
        names = next((above[key] for key in _NAMES if isinstance(above.get(key), list)), None)
        key = match[1].decode(errors="replace")
        if names is not None and key in ("rows", "data"):
            names = list(map(str, names)) if match[3] != b"{" else None
            return Envelope(key, match.start(2), names)
        if match[3] == b"{" and key not in _NAMES:
            return Envelope(key, match.start(2), None)
    return None


def read_envelope(envelope: Envelope, chunks: Iterator[bytes], options: ReadOptions) -> Table:
    first, rest, unit = split_json_array(chunks, envelope.opening, _closes_object)
    if not first:
        return Table(iter(()))
    groups: Iterator[Objects] = chain([first], rest)
    if (names := envelope.names) is not None:
        groups = ([(place, _named(names, row)) for place, row in group] for group in groups)
    return read_objects(f"JSON under {shown(envelope.key)}", next(groups), groups, options, unit)


def _is_row(head: bytes, options: ReadOptions) -> bool:
    first = _object(head.lstrip().partition(b"\n")[0], msgspec.Raw)
    return first is not None and "user" in named_roles(list(first), options)


def _closes_object(rest: bytes) -> bool:
    return _object(b'{"": 0' + rest) is not None


def _object(data: bytes, values: Any = Any) -> dict[str, Any] | None:
    with suppress(*JSON_ERRORS):
        return msgspec.json.decode(data, type=dict[str, values])
    return None


def _named(names: list[str], row: bytes) -> bytes:
    """A row that does not fit the names is left as it is, to be refused."""
    with suppress(*JSON_ERRORS, ValueError):
        values = msgspec.json.decode(row, type=list[msgspec.Raw])
        return msgspec.json.encode(dict(zip(names, values, strict=True)))
    return row
