"""Edges in columns: the form in which they travel from a reader or a request to Split."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from nearflow.schemas.arrays import Bytes, Floats, Ints
from nearflow.schemas.errors import BadInput
from nearflow.schemas.limits import MAX_ID_BYTES, MAX_WEIGHT, MIN_WEIGHT
from nearflow.schemas.query import SIDES, Side
from nearflow.schemas.tags import require_tags, unpacked

_TAGS = "user_tags", "item_tags"


@dataclass(frozen=True, slots=True)
class EdgeBatch:
    """Row r adds `weights[r]` to the edge between `users[r]` and `items[r]`.

    Rows apply in order. Ids are Arrow strings without nulls; `times` are Unix seconds,
    NaN where a row has none. The tags that a row adds to its two ids are packed.
    """

    users: pa.StringArray
    items: pa.StringArray
    weights: Floats
    times: Floats
    user_tags: pa.StringArray | None = None
    item_tags: pa.StringArray | None = None

    @classmethod
    def of(
        cls,
        users: Sequence[str] | pa.StringArray,
        items: Sequence[str] | pa.StringArray,
        weights: Sequence[float] | Floats | None = None,
        times: Sequence[float] | Floats | None = None,
        user_tags: Sequence[str] = (),
        item_tags: Sequence[str] = (),
    ) -> Self:
        """Build a batch from any columns. Weights default to 1 and times to none."""
        rows = len(users)
        return cls(
            pa.array(users, pa.string()),
            pa.array(items, pa.string()),
            np.ones(rows) if weights is None else np.array(weights, np.float64),
            np.full(rows, np.nan) if times is None else np.array(times, np.float64),
            tag_column(user_tags),
            tag_column(item_tags),
        )

    @classmethod
    def from_arrow(cls, rows: pa.RecordBatch) -> Self:
        """Take the columns that `columns` names. Others are passed over."""
        users, items, weights, times = rows.columns[:4]
        tags = {name: rows[name] for name in _TAGS if name in rows.schema.names}
        filled = {name: column for name, column in tags.items() if len(utf8(column)[1])}
        return cls(users, items, np.array(weights), np.array(times), **filled)

    @classmethod
    def join(cls, batches: Sequence[Self]) -> Self:
        if len(batches) == 1:
            return batches[0]
        return cls(
            pa.concat_arrays([batch.users for batch in batches]),
            pa.concat_arrays([batch.items for batch in batches]),
            np.concatenate([batch.weights for batch in batches]),
            np.concatenate([batch.times for batch in batches]),
            *(_joined_tags(batches, side) for side in SIDES),
        )

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: slice | Ints) -> Self:
        def part(column: Any) -> Any:
            return column[rows] if isinstance(rows, slice) else column.take(rows)

        return type(self)(**{name: part(column) for name, column in self.columns().items()})

    def columns(self) -> dict[str, Any]:
        """Return the columns that it has, in order and by name."""
        names = "users", "items", "weights", "times", *_TAGS
        return {name: column for name in names if (column := getattr(self, name)) is not None}

    def ids(self, side: Side) -> pa.StringArray:
        return self.users if side == "user" else self.items

    def tags(self, side: Side) -> pa.StringArray | None:
        return self.user_tags if side == "user" else self.item_tags

    def stamped(self, now: Floats | float) -> Self:
        """Return the batch with `now` as the time of each row that has none."""
        return replace(self, times=np.where(np.isnan(self.times), now, self.times))

    def faults(self) -> Iterator[tuple[int, str]]:
        """Yield (row, reason) for each row that may not enter the graph, in row order."""
        user_bytes, item_bytes = (np.diff(utf8(ids)[0]) for ids in (self.users, self.items))
        size = np.abs(self.weights)
        good = (size == 0) | ((size >= MIN_WEIGHT) & (size <= MAX_WEIGHT))
        good &= ~np.isinf(self.times)
        for length in (user_bytes, item_bytes):
            good &= (length > 0) & (length <= MAX_ID_BYTES)
        bad_tags = tag_faults(self.item_tags) | tag_faults(self.user_tags)
        good[list(bad_tags)] = False
        for row in np.flatnonzero(~good).tolist():
            reason = (
                id_fault("user", user_bytes[row])
                or id_fault("item", item_bytes[row])
                or str(bad_tags.get(row, ""))
                or _weight_fault(self.weights[row])
            )
            yield row, reason or "time is not finite"


def utf8(strings: pa.StringArray) -> tuple[Ints, Bytes]:
    """Return (offsets, text), where string r is `text[offsets[r]:offsets[r + 1]]`.

    The text is a read-only view.
    """
    if not len(strings):
        return np.zeros(1, np.int64), np.frombuffer(b"", np.uint8)
    _, offset_buffer, text_buffer = strings.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32, len(strings) + 1, 4 * strings.offset)
    text = np.frombuffer(text_buffer or b"", np.uint8)[offsets[0] : offsets[-1]]
    text.flags.writeable = False
    return np.subtract(offsets, offsets[0], dtype=np.int64), text


def tag_column(tags: Sequence[str]) -> pa.StringArray | None:
    """Return the packed tags of some rows as a column, unless no row has any."""
    return pa.array(tags, pa.string()) if any(tags) else None


def tag_faults(tags: pa.StringArray | None) -> dict[int, BadInput]:
    """Return what is wrong with each row's packed tags. Each distinct value is checked once."""
    if tags is None:
        return {}
    encoded, errors = tags.dictionary_encode(), {}
    for code, text in enumerate(encoded.dictionary.to_pylist()):
        try:
            require_tags(unpacked(text))
        except BadInput as error:
            errors[code] = error.with_traceback(None)
    codes = encoded.indices.to_numpy()
    return {row: errors[codes[row]] for row in np.flatnonzero(np.isin(codes, [*errors])).tolist()}


def _joined_tags(batches: Sequence[EdgeBatch], side: Side) -> pa.StringArray | None:
    if all(batch.tags(side) is None for batch in batches):
        return None
    return pa.concat_arrays([batch.tags(side) or pa.repeat("", len(batch)) for batch in batches])


def id_fault(side: str, size: int) -> str | None:
    if size > MAX_ID_BYTES:
        return f"{side} has {size:,} bytes; the limit is {MAX_ID_BYTES:,}"
    return None if size else f"{side} is empty"


def _weight_fault(weight: float) -> str | None:
    if not np.isfinite(weight):
        return f"weight is {weight}, not a finite number"
    if weight and not MIN_WEIGHT <= abs(weight) <= MAX_WEIGHT:
        return f"weight is {weight:g}; its size must be from {MIN_WEIGHT:g} to {MAX_WEIGHT:g}"
    return None
