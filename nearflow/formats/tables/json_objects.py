"""JSON objects, one on each line or in one array. Only the keys that have a role are decoded."""

import ast
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from operator import attrgetter
from typing import Any

import msgspec
import pyarrow as pa

from nearflow.formats.files.text import UNDECODABLE, LineBlock, is_decoded
from nearflow.formats.tables.columns import requested, side_tagged_by
from nearflow.formats.tables.json_arrays import Objects
from nearflow.formats.tables.roles import choose_roles
from nearflow.formats.tables.sample import Sample
from nearflow.formats.tables.table import SAMPLE_ROWS, Cells, Fault, Roles, Table
from nearflow.formats.tables.tag_cells import cells_of, tags_in
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions

_COMMENTS = rb"(?:[ \t]*(?:(?:#|%|//).*)?\n)*+"
# The first line may be damaged: that makes it a bad row, not the file another format.
_OBJECT = re.compile(rb"(" + _COMMENTS + rb')(?:.*\n)??[ \t]*\{\s*(?:"(?:[^"\\\n]|\\.)*+"\s*:|\})')
_DICT = re.compile(rb"\s*\{u?'[^'\n]*+':")
JSON_ERRORS = msgspec.DecodeError, UnicodeDecodeError, RecursionError
_ID, _OPTIONAL_ID = (str | int,), (str | int | None, None)
_FIELDS = {"weight": (float | str | None, 1.0), "time": (float | str | None, None)}
_VALUE = str | int | float | bool | None
_OTHER_FIELD = list[_VALUE] | _VALUE, None
_OWN_KEYS = {"tag": "item_tags", "user-tag": "user_tags"}
_API_MARKS = {"bot": "bot", "anonymous": "anon"}


def is_json(head: LineBlock) -> bool:
    return bool(_OBJECT.match(head.data))


def is_python(head: LineBlock) -> bool:
    """Some review dumps are called JSON, but have a dict on each line, as Python prints it."""
    return bool(_DICT.match(head.data))


def read_json_lines(head: LineBlock, rest: Iterator[LineBlock], options: ReadOptions) -> Table:
    start = _OBJECT.match(head.data)
    head = head.from_line(head.line + (start[1].count(b"\n") if start else 0))
    return read_objects("JSON lines", head.lines(), map(LineBlock.lines, rest), options)


def read_python_lines(head: LineBlock, rest: Iterator[LineBlock], options: ReadOptions) -> Table:
    groups = ([(n, _as_json(text)) for n, text in block.lines()] for block in chain([head], rest))
    return read_objects("Python dicts", next(groups), groups, options)


def read_objects(
    kind: str, head: Objects, rest: Iterator[Objects], options: ReadOptions, unit: str = "line"
) -> Table:
    sample = _sample(head, unit)
    roles = choose_roles(sample, options)
    decoder = _RowDecoder(sample, roles, options)
    cells = map(decoder.cells, chain([head], rest))
    return Table(cells, [f"{kind}: {roles.summary}", *roles.advice], unit=unit, roles=roles)


def text_of(value: object) -> str:
    """Spell a value as a cell of a table. A null, a list and an object are empty."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value) if isinstance(value, str | int) else ""


def json_fault(data: bytes, error: Exception) -> str:
    """Say why an object did not decode."""
    if not is_decoded(data.decode(errors="surrogateescape")):
        return UNDECODABLE
    if isinstance(error, msgspec.ValidationError):
        return str(error)
    if re.search(rb":\s*-?(?:NaN|Infinity)\s*[,}]", data):
        return "NaN and Infinity are not finite numbers"
    return f"not one whole JSON object ({error})"


def _as_json(line: bytes) -> bytes:
    """Nothing is run: only literals are read. A line that is not one is left to be refused."""
    with suppress(SyntaxError, ValueError, TypeError, MemoryError, RecursionError, OverflowError):
        return msgspec.json.encode(ast.literal_eval(line.decode().strip()))
    return line


def _sample(head: Objects, unit: str) -> Sample:
    rows, decoder = [], msgspec.json.Decoder(dict[str, msgspec.Raw])
    for _, data in head[:SAMPLE_ROWS]:
        with suppress(*JSON_ERRORS):
            rows.append(decoder.decode(data))
    names = list(dict.fromkeys(chain.from_iterable(rows)))
    if not names:
        place, data = head[0]
        try:
            decoder.decode(data)
        except JSON_ERRORS as error:
            raise BadInput(f"{unit} {place}: {json_fault(data, error)}") from None
        raise BadInput(f"{unit} {place}: the object has no keys, so it has no user and no item")
    return Sample(names, len(names), lambda at: [_raw_text(row.get(names[at])) for row in rows])


def _raw_text(value: msgspec.Raw | None) -> str:
    with suppress(*JSON_ERRORS):
        return text_of(value and msgspec.json.decode(value))
    return ""


class _RowDecoder:
    def __init__(self, sample: Sample, roles: Roles, options: ReadOptions) -> None:
        keys = {role: sample.names[column] for role, column in roles.columns.items()}
        late = {r: _OWN_KEYS.get(r, r) for r, asked in requested(options).items() if asked is None}
        for role, key in (late | (_API_MARKS if roles.is_wiki else {})).items():
            if key not in sample.names:  # It may first appear far into the file.
                keys.setdefault(role, key)
        # MediaWiki's API says that an edit is a bot's with `"bot": ""`.
        self._marks = {
            role
            for role, key in _API_MARKS.items()
            if roles.is_wiki and keys.get(role) == key
            if role not in roles.columns or not sample.filled(roles.columns[role])
        }
        # A row that is to be left out may well have no user or item.
        id = _OPTIONAL_ID if roles.is_wiki or options.where else _ID
        types: dict[str, tuple[Any, ...]] = {}
        for role, key in keys.items():
            types.setdefault(
                key, id if role in ("user", "item") else _FIELDS.get(role, _OTHER_FIELD)
            )
        fields = {key: f"field{number}" for number, key in enumerate(types)}
        self._getters = {role: attrgetter(fields[key]) for role, key in keys.items()}
        self._decoder = _decoder_of(fields, types)

    def cells(self, objects: Objects) -> Cells:
        rows, lines, faults, decode = [], [], [], self._decoder.decode
        for line, data in objects:
            try:
                rows.append(decode(data))
                lines.append(line)
            except JSON_ERRORS as error:
                if data.strip():
                    faults.append(Fault(line, json_fault(data, error)))
        columns = {r: self._column(r, list(map(get, rows))) for r, get in self._getters.items()}
        return cells_of(lines, {r: c for r, c in columns.items() if c is not None}, faults)

    def _column(self, role: str, values: list[Any]) -> pa.Array | None:
        if side_tagged_by(role):
            has_tags = values.count(None) < len(values)
            return pa.array(map(tags_in, values), pa.list_(pa.string())) if has_tags else None
        if role in _FIELDS:
            with suppress(pa.ArrowInvalid, pa.ArrowTypeError):
                return pa.array(values, pa.float64())
        if role in self._marks:
            values = [value == "" or value for value in values]
        with suppress(pa.ArrowTypeError):
            return pa.array(values, pa.string()).fill_null("")
        return pa.array(list(map(text_of, values)), pa.string())


def _decoder_of(
    fields: dict[str, str], types: dict[str, tuple[Any, ...]]
) -> msgspec.json.Decoder[Any]:
    declared: list[Any] = [(field, *types[key]) for key, field in fields.items()]
    rename = {field: key for key, field in fields.items()}
    try:
        return msgspec.json.Decoder(msgspec.defstruct("Edge", declared, rename=rename, gc=False))
    except ValueError:
        raise BadInput("the keys of an edge may not hold quotes or control characters") from None
