"""JSON objects, one on each line or in one array. Only the keys of an edge are decoded.

An array is cut into its elements as it streams by, whatever its line breaks.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, count
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from nearflow.formats.files.text import UNDECODABLE, LineBlock, is_decoded, row_too_long
from nearflow.formats.tables.columns import by_name, describe, requested, side_tagged_by
from nearflow.formats.tables.table import (
    SAMPLE_ROWS,
    UNREAD_ROWS,
    Cells,
    Fault,
    Table,
    Unread,
    shown,
)
from nearflow.formats.tables.tag_cells import cells_of, tags_in
from nearflow.formats.wiki.json_filter import select_objects
from nearflow.schemas.arrays import Ints
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import MAX_ROW_BYTES, ReadOptions

Objects = list[tuple[int, bytes]]
"""The texts of some objects, each with its place in the file."""

_COMMENTS = rb"(?:[ \t]*(?:(?:#|%|//).*)?\n)*+"
# The first line may be damaged: that makes it a bad row, not the file another format.
_OBJECT = re.compile(rb"(" + _COMMENTS + rb')(?:.*\n)??[ \t]*\{\s*(?:"(?:[^"\\\n]|\\.)*+"\s*:|\})')
JSON_ERRORS = msgspec.DecodeError, UnicodeDecodeError, RecursionError
_FIELDS: dict[str, tuple[Any, ...]] = {
    "user": (str | int,),
    "item": (str | int,),
    "weight": (float | str, 1.0),
    "time": (float | str | None, None),
}
_TAG = str | int | float | bool | None
_TAG_FIELD = list[_TAG] | _TAG, None
_OWN_KEYS = {"tag": "item_tags", "user-tag": "user_tags"}
_PREAMBLE = re.compile(rb"(?:\s|(?:#|%|//).*\n)*+")
_ARRAY = re.compile(_PREAMBLE.pattern + rb'\[\s*(?:\{\s*(?:["}]|\Z)|\]\s*\Z|\Z)')
_NESTING = np.zeros(256, np.int8)
_NESTING[list(b"[{")], _NESTING[list(b"]}")] = 1, -1
_IS_MARK = _NESTING.astype(bool)
_IS_MARK[list(b'",')] = True


def is_json(head: LineBlock) -> bool:
    return bool(_OBJECT.match(head.data))


def read_json_lines(head: LineBlock, rest: Iterator[LineBlock], options: ReadOptions) -> Table:
    start = _OBJECT.match(head.data)
    head = head.from_line(head.line + (start[1].count(b"\n") if start else 0))
    return read_objects("JSON lines", head.lines(), map(LineBlock.lines, rest), options)


def read_objects(
    kind: str, head: Objects, rest: Iterator[Objects], options: ReadOptions, unit: str = "line"
) -> Table:
    names = _keys_of(head, unit)
    columns = by_name(names, options)
    keys = {role: names[column] for role, column in columns.items()}
    for role, request in requested(options).items():
        if request is None and (key := _OWN_KEYS.get(role, role)) not in keys.values():
            keys.setdefault(role, key)  # A weight, time or tag may first appear far into the file.
    fields: list[Any] = [(_field(role), *_FIELDS.get(role, _TAG_FIELD)) for role in keys]
    rename = {_field(role): key for role, key in keys.items()}
    try:
        decoder = msgspec.json.Decoder(msgspec.defstruct("Edge", fields, rename=rename, gc=False))
    except ValueError:
        raise BadInput("the keys of an edge may not hold quotes or control characters") from None
    selected = (select_objects(objects, options, unit) for objects in chain([head], rest))
    cells = (_decode(objects, decoder, list(keys)) for objects in selected)
    unread = partial(_unread, head[:UNREAD_ROWS], keys.values())
    return Table(cells, [f"{kind}: {describe(columns, names)}"], unit=unit, unread=unread)


def _unread(objects: Objects, taken: Collection[str]) -> Unread:
    unread: Unread = {}
    for _, data in objects:
        with suppress(*JSON_ERRORS):
            for key, value in msgspec.json.decode(data, type=dict[str, Any]).items():
                if key not in taken and isinstance(value, str | int | float):
                    unread.setdefault(shown(key), []).append(str(value))
    return unread


def _keys_of(head: Objects, unit: str) -> list[str]:
    keys: dict[str, None] = {}
    decoder = msgspec.json.Decoder(dict[str, msgspec.Raw])
    for _, data in head[:SAMPLE_ROWS]:
        with suppress(*JSON_ERRORS):
            keys |= dict.fromkeys(decoder.decode(data))
    if not keys:
        place, data = head[0]
        try:
            decoder.decode(data)
        except JSON_ERRORS as error:
            raise BadInput(f"{unit} {place}: {json_fault(data, error)}") from None
    return list(keys)


def _decode(objects: Objects, decoder: msgspec.json.Decoder[Any], roles: Sequence[str]) -> Cells:
    edges, lines, faults = [], [], []
    for line, data in objects:
        try:
            edges.append(decoder.decode(data))
            lines.append(line)
        except JSON_ERRORS as error:
            if data.strip():
                faults.append(Fault(line, json_fault(data, error)))
    columns = {}
    for role in roles:
        values = list(map(attrgetter(_field(role)), edges))
        if not side_tagged_by(role):
            columns[role] = _texts(values) if role in ("user", "item") else _numbers(values)
        elif values.count(None) < len(values):
            columns[role] = pa.array(map(tags_in, values), pa.list_(pa.string()))
    return cells_of(lines, columns, faults)


def _field(role: str) -> str:
    return re.sub(r"\W", "_", role)


def _texts(values: list[Any]) -> pa.StringArray:
    with suppress(pa.ArrowTypeError):
        return pa.array(values, pa.string())
    return pa.array([_text(value) for value in values], pa.string())


def _text(value: str | float | None) -> str | None:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return None if value is None else str(value)


def _numbers(values: list[Any]) -> pa.Array:
    with suppress(pa.ArrowInvalid, pa.ArrowTypeError):
        return pa.array(values, pa.float64())
    return _texts(values)


def json_fault(data: bytes, error: Exception) -> str:
    """Say why an object did not decode."""
    if not is_decoded(data.decode(errors="surrogateescape")):
        return UNDECODABLE
    if isinstance(error, msgspec.ValidationError):
        return str(error)
    if re.search(rb":\s*-?(?:NaN|Infinity)\s*[,}]", data):
        return "NaN and Infinity are not finite numbers"
    return f"not one whole JSON object ({error})"


def is_json_array(head: bytes) -> bool:
    return bool(_ARRAY.match(head))


def split_json_array(chunks: Iterator[bytes]) -> tuple[Objects, Iterator[Objects], str]:
    """Return the first elements, the rest in groups, and the unit in which their places count."""
    groups = filter(None, _elements(chunks))
    head = next(groups, [])
    if len({line for line, _ in head}) == len(head):
        return head, groups, "line"
    numbers = count(1)  # Where objects share a line, its number would not help.
    numbered = ([(next(numbers), data) for _, data in group] for group in chain([head], groups))
    return next(numbered), numbered, "object"


def _elements(chunks: Iterator[bytes]) -> Iterator[Objects]:
    head = next(chunks)
    opening = preamble.end() if (preamble := _PREAMBLE.match(head)) else 0
    line, rest = 1 + head.count(b"\n", 0, opening), head[opening + 1 :]
    for chunk in chain([b""], chunks):
        rest += chunk
        ends, is_closed = _ends(rest)
        group, start = [], 0
        for end in ends.tolist():
            padded, start = rest[start:end], end + 1
            line += padded.count(b"\n")
            if element := padded.lstrip():
                group.append((line - element.count(b"\n"), element))
                if len(element) > MAX_ROW_BYTES:
                    raise row_too_long(group[-1][0])
        yield group
        if is_closed:
            _require_end(chain([rest[start - 1 :].removeprefix(b"]")], chunks), line)
            return
        rest = rest[start:]
        if len(rest) > MAX_ROW_BYTES:
            raise row_too_long(line)
    raise BadInput(f"line {line}: the JSON array is truncated, or a quote or bracket is left open")


def _ends(data: bytes) -> tuple[Ints, bool]:
    """Find the comma after each element, and last the array's closing bracket if it is there.

    `data` starts between two elements.
    """
    text = np.frombuffer(data.replace(b"\\\\", b"__").replace(b'\\"', b"__"), np.uint8)
    places = np.flatnonzero(_IS_MARK[text])
    places = places[~np.logical_xor.accumulate(text[places] == ord('"'))]
    depths = np.cumsum(_NESTING[text[places]])
    commas = places[(depths == 0) & (text[places] == ord(","))]
    closing = places[depths < 0][:1]
    if len(closing):
        return np.append(commas[commas < closing[0]], closing), True
    return commas, False


def _require_end(chunks: Iterable[bytes], line: int) -> None:
    if any(chunk.strip() for chunk in chunks):
        raise BadInput(f"line {line}: the JSON array ends here, but the file goes on")
