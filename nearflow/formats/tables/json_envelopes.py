"""One JSON object that holds a table under one of its keys.

The rows are objects, as in `{"data": [{…}, …]}`, or lists whose names are given once, as in
Quarry's `{"headers": […], "rows": [[…], …]}` and in what pandas calls `split`.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

import msgspec

from nearflow.formats.tables.columns import named_roles
from nearflow.formats.tables.json_arrays import PREAMBLE, Objects, split_json_array
from nearflow.formats.tables.json_objects import JSON_ERRORS, read_objects
from nearflow.formats.tables.table import Table, shown
from nearflow.schemas.reading import ReadOptions

_ROWS = re.compile(rb'"((?:[^"\\\n]|\\.){1,100}+)"\s*:\s*(\[)\s*([\[{\]])')
_NEXT_OBJECT = re.compile(rb"\}[ \t]*\n\s*\{")
_NAMES = re.compile(rb'"(?:headers|columns)"\s*:\s*(\[(?:"(?:[^"\\]|\\.)*+"|[\s,0-9])*+\])')
_MOST_TRIES = 20


class Envelope(NamedTuple):
    key: str
    opening: int
    """The place of the bracket that opens the rows."""
    names: list[str] | None


def find_envelope(head: bytes, options: ReadOptions) -> Envelope | None:
    """Return None for JSON lines, even if their objects hold lists."""
    start = preamble.end() if (preamble := PREAMBLE.match(head)) else 0
    if not head.startswith(b"{", start) or _NEXT_OBJECT.search(head):
        return None
    if "user" in named_roles(_keys(head[start:].partition(b"\n")[0]) or [], options):
        return None
    names = _names(head)
    for match in islice(_ROWS.finditer(head), _MOST_TRIES):
        key, above = match[1].decode(errors="replace"), _keys(head[start : match.start(2)] + b"0}")
        if above is None or {"user", "item"} & named_roles(above[:-1], options):
            continue
        if match[3] == b"{" and key not in ("headers", "columns"):
            return Envelope(key, match.start(2), None)
        if names and key in ("rows", "data"):
            return Envelope(key, match.start(2), names)
    return None


def read_envelope(envelope: Envelope, chunks: Iterator[bytes], options: ReadOptions) -> Table:
    first, rest, unit = split_json_array(chunks, envelope.opening, _closes_object)
    if not first:
        return Table(iter(()))
    groups: Iterator[Objects] = chain([first], rest)
    if (names := envelope.names) is not None:
        groups = ([(place, _named(names, row)) for place, row in group] for group in groups)
    return read_objects(f"JSON under {shown(envelope.key)}", next(groups), groups, options, unit)


def _names(head: bytes) -> list[str] | None:
    with suppress(*JSON_ERRORS):
        if match := _NAMES.search(head):
            return list(map(str, msgspec.json.decode(match[1])))
    return None


def _closes_object(rest: bytes) -> bool:
    return _keys(b'{"": 0' + rest) is not None


def _keys(data: bytes) -> list[str] | None:
    """Return None unless this is one whole object."""
    with suppress(*JSON_ERRORS):
        return list(msgspec.json.decode(data, type=dict[str, msgspec.Raw]))
    return None


def _named(names: list[str], row: bytes) -> bytes:
    """A row that does not fit the names is left as it is, to be refused."""
    with suppress(*JSON_ERRORS, ValueError):
        values = msgspec.json.decode(row, type=list[msgspec.Raw])
        return msgspec.json.encode(dict(zip(names, values, strict=True)))
    return row
