"""Source: turn what users send into a checked batch, or say which row is wrong and why.

Well-formed JSON is decoded by msgspec in one call. Anything that it refuses is read again a row
at a time by the lenient standard decoder, and judged as Python rows are, to name the fault.
"""

import json
import math
import re
import reprlib
from codecs import BOM_UTF8
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from itertools import groupby
from numbers import Real
from types import NoneType
from typing import Any, TypeVar

import msgspec
import numpy as np
import pyarrow as pa

from nearflow.formats.tables.times import read_numbers, read_time
from nearflow.operators.tagging import checked_tagging, tag_entry, tagging_of
from nearflow.schemas import wire
from nearflow.schemas.arrays import Floats
from nearflow.schemas.batch import EdgeBatch, tag_column
from nearflow.schemas.edge import Edge, EraseRequest, RenameRequest, id_bytes
from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.limits import MAX_ID_BYTES, MAX_KEY_BYTES
from nearflow.schemas.query import NodeId
from nearflow.schemas.records import Amendment, Erase, Keyed, Logged, Record, Rename, Tagging, Write
from nearflow.schemas.tags import packed

T = TypeVar("T")

_ARRAY = msgspec.json.Decoder(list[Edge])
_LINES = msgspec.json.Decoder(Edge)
_LENIENT = json.JSONDecoder()
_SPACE = re.compile(r"[ \t\r\n]*")
_SHAPE = "(user, item[, weight[, time]])"


class Source:
    """Accepts every row or none. Errors count rows from 1."""

    def from_body(self, body: bytes, key: str | None = None) -> Record:
        """Read a JSON array, one JSON object, JSON lines or a binary record.

        `key` is an idempotency key that came beside the body.
        """
        if not body.startswith(wire.MAGIC):
            return _keyed(Write(self._from_json(body)), key)
        record = wire.decode_record(body)
        if isinstance(record, Tagging):
            return checked_tagging(record)
        if isinstance(record, Write):
            self.check(record.batch)
            if wire.version_of(body) == 1:  # Its client sent numbers as they were given.
                record.batch.times[:] = read_numbers(record.batch.times)
        return _keyed(record, key) if isinstance(record, Keyed) else record

    def amendment_from_body(self, kind: type[Amendment], body: bytes, key: str | None) -> Record:
        """Read the JSON that sets tags, renames or erases, or a binary record of that kind."""
        if body.startswith(wire.MAGIC):
            if not isinstance(record := self.from_body(body, key), kind):
                raise BadInput("the record is of another kind than this route takes")
            return record
        body = body.removeprefix(BOM_UTF8)
        if kind is not Tagging:
            return _keyed(_renaming(body) if kind is Rename else _erasure(body), key)
        if not body.strip():
            raise BadInput('the body is empty; send JSON like [{"item": "Tea", "tags": ["hot"]}]')
        return self.tagging_from_rows(_json_rows(body.decode(errors="surrogateescape")))

    def from_messages(
        self, bodies: Sequence[bytes], arrivals: Floats
    ) -> tuple[list[tuple[int, Logged]], list[tuple[int, str]]]:
        """Judge each body alone.

        Returns records, each with the place of its last body, and the places of refused bodies
        with the reasons. A run of plain JSON bodies becomes one write, which is far quicker.
        """
        records, refused = [], []
        runs = groupby(range(len(bodies)), lambda at: bodies[at].startswith(b"{") or -1 - at)
        pending = [list(run) for _, run in runs][::-1]
        while pending:
            run = pending.pop()
            try:
                records.append((run[-1], self._from_run([bodies[at] for at in run], arrivals[run])))
            except (msgspec.DecodeError, ValueError, RecursionError) as error:
                if len(run) == 1:
                    refused.append((run[0], str(error)))
                else:
                    pending += [run[len(run) // 2 :], run[: len(run) // 2]]
        return records, refused

    def first_times(self, bodies: Sequence[bytes]) -> Floats:
        """Return the time of each body's first row; NaN if it has none or cannot be read."""
        values = list(map(_first_time, bodies))
        with suppress(BadInput):
            return _times(values)
        times = np.full(len(values), np.nan)
        for at, value in enumerate(values):
            with suppress(ValueError):
                times[at] = _time(value)
        return times

    def _from_run(self, bodies: list[bytes], arrivals: Floats) -> Logged:
        if len(bodies) == 1:
            return Logged(self.from_body(bodies[0]), arrivals)
        groups = [_LINES.decode_lines(body) for body in bodies]
        batch = self.check(_columns([edge for group in groups for edge in group]))
        return Logged(Write(batch), np.repeat(arrivals, [len(group) for group in groups]))

    def _from_json(self, body: bytes) -> EdgeBatch:
        body = body.removeprefix(BOM_UTF8)
        start = body.lstrip()[:1]
        if not start:
            raise BadInput("the body is empty; send a JSON array or JSON lines of edges")
        try:
            edges = _ARRAY.decode(body) if start == b"[" else _LINES.decode_lines(body)
        except (msgspec.DecodeError, ValueError, RecursionError):
            return self.from_rows(_json_rows(body.decode(errors="surrogateescape")))
        return self.check(_columns(edges))

    def from_rows(self, rows: Iterable[object]) -> EdgeBatch:
        """Read tuples of (user, item[, weight[, time]]), or mappings with those keys."""
        if isinstance(rows, str | bytes | Mapping) or not isinstance(rows, Iterable):
            raise BadInput(f"edges must be a list of rows, not {reprlib.repr(rows)}")
        return self.check(_columns(_convert(_edge, rows)))

    def tagging_from_rows(self, rows: Iterable[object]) -> Tagging:
        """Read mappings with the keys of `TagEntry`."""
        if isinstance(rows, str | bytes | Mapping) or not isinstance(rows, Iterable):
            raise BadInput(f"tags must be a list of dicts, not {reprlib.repr(rows)}")
        return tagging_of(_convert(tag_entry, rows))

    def check(self, batch: EdgeBatch) -> EdgeBatch:
        """Return the batch if all of it may enter the graph."""
        for row, reason in batch.faults():
            size = max(len(ids[row].as_py().encode()) for ids in (batch.users, batch.items))
            raise (TooLarge if size > MAX_ID_BYTES else BadInput)(f"row {row + 1}: {reason}")
        return batch


def _first_time(body: bytes) -> object:
    with suppress(msgspec.DecodeError, ValueError, RecursionError, IndexError):
        if body.startswith(wire.MAGIC):
            record = wire.decode_record(body)
            return record.batch.times[0] if isinstance(record, Write) else None
        return (_ARRAY.decode(body) if body[:1] == b"[" else _LINES.decode_lines(body))[0].time
    return None


def _renaming(body: bytes) -> Rename:
    request = _request(body, RenameRequest, '{"item": "Tea", "to": "Chai"}')
    return Rename(NodeId.of(request.item, request.user), str(request.to))


def _erasure(body: bytes) -> Erase:
    request = _request(body, EraseRequest, '{"user": "ann"}')
    return Erase(NodeId.of(request.item, request.user))


def _request(body: bytes, shape: type[T], example: str) -> T:
    try:
        return msgspec.json.decode(body, type=shape)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise BadInput(f"the body must be like {example}: {error!s:.200}") from None


def _keyed(write: Keyed, key: str | None) -> Keyed:
    """Check what lets a write count once, with the key that came beside it if there is one."""
    if key is not None:
        write = msgspec.structs.replace(write, key=key)
    if write.key is not None:
        _check_key("an idempotency key", write.key)
    if isinstance(write, Write) and (piece := write.piece):
        _check_key("a replay's id", piece.replay)
        if not 0 <= piece.first_row < 2**63:
            raise BadInput(f"a replay cannot go on from row {piece.first_row}")
        if piece.last and len(write.batch):
            raise BadInput("the write that ends a replay must hold no edges")
    return write


def _check_key(what: str, key: str) -> None:
    try:
        size = len(key.encode())
    except UnicodeEncodeError:
        raise BadInput(f"{what} must be valid UTF-8") from None
    if not 0 < size <= MAX_KEY_BYTES:
        raise BadInput(f"{what} must have 1 to {MAX_KEY_BYTES} bytes, not {size:,}")


def _json_rows(text: str) -> Iterator[dict[str, object]]:
    """Yield the objects of a JSON array or of JSON lines, NaN and lone surrogates included."""
    at = _skip_space(text, 0)
    in_array = text.startswith("[", at)
    at, row = _skip_space(text, at + in_array), 0
    while at < len(text) and not (in_array and text[at] == "]"):
        row += 1
        if in_array and row > 1:
            if text[at] != ",":
                raise BadInput(f"row {row}: not valid JSON: expected a comma before it")
            at = _skip_space(text, at + 1)
        value, at = _json_object(text, at, row)
        yield value
        at = _skip_space(text, at)
    if in_array and text[at:].rstrip() != "]":
        cause = "text follows the array" if at < len(text) else "the array is not closed"
        raise BadInput(f"after row {row}: not valid JSON: {cause}")


def _json_object(text: str, at: int, row: int) -> tuple[dict[str, object], int]:
    try:
        value, end = _LENIENT.raw_decode(text, at)
    except json.JSONDecodeError as error:
        raise BadInput(f"row {row}: not valid JSON: {error}") from None
    except ValueError:
        raise BadInput(f"row {row}: a number has too many digits") from None
    except RecursionError:
        raise BadInput(f"row {row}: the JSON is nested too deeply") from None
    if not isinstance(value, dict):
        raise BadInput(f"row {row}: expected a JSON object, not {reprlib.repr(value)}")
    return value, end


def _skip_space(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at


def _convert(convert: Callable[[Any], T], values: Iterable[object]) -> list[T]:
    """Convert a value of each row, and put the row's number on a refusal."""
    converted: list[T] = []
    for value in values:
        try:
            converted.append(convert(value))
        except ValueError as error:
            kind = TooLarge if isinstance(error, TooLarge) else BadInput
            raise kind(f"row {len(converted) + 1}: {error}") from None
    return converted


def _edge(row: Any) -> Edge:
    """Name the fields of a row. Their types are checked later, a column at a time."""
    if isinstance(row, (tuple, list)) or (isinstance(row, np.ndarray) and row.ndim == 1):
        if not 2 <= len(row) <= 4:
            raise ValueError(f"expected {_SHAPE}, not {len(row)} values")
        return Edge(*row)
    if not isinstance(row, (dict, Mapping)):
        raise ValueError(f"expected {_SHAPE} or a dict, not {reprlib.repr(row)}")
    if "user" not in row or "item" not in row:
        raise ValueError(f"{'item' if 'user' in row else 'user'} is missing")
    tags = row.get("user_tags"), row.get("item_tags")
    return Edge(row["user"], row["item"], row.get("weight", 1.0), row.get("time"), *tags)


def _columns(edges: Sequence[Edge]) -> EdgeBatch:
    return EdgeBatch(
        _ids("user", [edge.user for edge in edges]),
        _ids("item", [edge.item for edge in edges]),
        _weights([edge.weight for edge in edges]),
        _times([edge.time for edge in edges]),
        _tags([edge.user_tags for edge in edges]),
        _tags([edge.item_tags for edge in edges]),
    )


def _tags(values: Sequence[object]) -> pa.StringArray | None:
    return None if set(map(type, values)) <= {NoneType} else tag_column(_convert(packed, values))


def _ids(side: str, values: Sequence[object]) -> pa.StringArray:
    kinds = set(map(type, values))
    with suppress(UnicodeError, OverflowError):
        if kinds == {str}:
            return pa.array(values, pa.string())
        if kinds == {int}:
            return pa.array(values, pa.int64()).cast(pa.string())
    return pa.array(_convert(lambda value: id_bytes(side, value), values), pa.string())


def _weights(values: Sequence[object]) -> Floats:
    if set(map(type, values)) <= {float, int}:
        with suppress(OverflowError):
            return np.array(values, np.float64)
    return np.array(_convert(_weight, values), np.float64)


def _times(values: Sequence[object]) -> Floats:
    kinds = set(map(type, values))
    if kinds == {NoneType}:
        return np.full(len(values), np.nan)
    if kinds <= {float, int}:
        with suppress(OverflowError):
            if np.isfinite(times := np.array(values, np.float64)).all():
                return read_numbers(times)
    return np.array(_convert(_time, values), np.float64)


def _weight(value: object) -> float:
    return 1.0 if value is None else _number("weight", value)


def _time(value: object) -> float:
    if value is None:
        return math.nan
    if isinstance(value, str):
        try:
            return read_time(value)
        except ValueError:
            raise ValueError(
                f"time must be a Unix time or ISO 8601, not {reprlib.repr(value)}"
            ) from None
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    seconds = _number("time", value)
    return seconds if abs(seconds) < 1e10 else float(read_numbers(np.array([seconds]))[0])


def _number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, int, Real, Decimal)):
        raise ValueError(f"{name} must be a number, not {reprlib.repr(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} is {number}, not a finite number")
    return number
